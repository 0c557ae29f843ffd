"""A FreeSurfer subject made by fitting the template to one T1 image.

Its scanner RAS is the image's. Its surface RAS is upright in the head, with x = 0 on
the midline. The folds of its cortex, and so its atlas, are the template's.
"""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from scipy import ndimage
from scipy.linalg import polar

from ..._utils.files import staged
from ..._utils.messages import option
from ..surfaces.boundaries import Surface, make_outer_skull, write_shells
from .dicom import import_extra
from .folder import VOXELS_TO_SURFACE, write_talairach
from .registration import Registration, check_affine, fit_affine, fit_warp, flatten
from .segmentation import template_atlas
from .subject_head import find_scalp
from .t1_image import Volume
from .template import SUBJECT, ensure_subject, read_fiducials, read_inner_skull

_RECORD = "fitted-template.json"
_SHAPE = (256, 256, 256)
_WARP_REACH = 13  # voxels across; the atlas is looked for this near its affine place


def has_template_folding(folder: Path) -> bool:
    """Tell whether a subject was made from a T1 alone, with the template's cortex."""
    return (folder / _RECORD).is_file()


def image_centre(folder: Path) -> list[float] | None:
    """Return the middle of the image that a subject was made from, if it is noted."""
    path = folder / _RECORD
    return json.loads(path.read_text()).get("image_centre") if path.is_file() else None


def ensure_t1_subject(image: Volume, folder: Path) -> None:
    """Make the subject in ``folder``, unless it was made from this image before."""
    digest = image.digest()
    if _is_made_from(digest, folder):
        logger.info(f"Using the earlier fit of the template to this T1, in {folder}")
        _keep_private(folder)
        return
    import_extra("dipy.align.imwarp", "mri")  # before any time is spent
    logger.info("Fitting the template to the T1")
    flat, name = flatten(image), f"the {option('t1')} image"
    affine = fit_affine(flat)
    likeness = check_affine(flat, affine, name)
    scalp, registration = find_scalp(flat, affine, name), fit_warp(flat, affine)
    folder.parent.mkdir(parents=True, exist_ok=True)
    template = ensure_subject() / SUBJECT
    with staged(folder.parent) as scratch, mne.use_log_level("error"):
        (made := scratch / folder.name).mkdir(0o700)
        _write_subject(made, template, image, scalp, registration)
        middle = np.divide(image.voxels.shape, 2)
        record = {
            "about": "mne-dipsmooth fitted its template to one T1 image. The folds of "
            "the cortex and the atlas are the template's, not this person's.",
            "image_sha256": digest,
            "image_centre": apply_trans(image.affine, middle).round(3).tolist(),
            "correlation": round(likeness, 3),
            "files": [x.relative_to(made).as_posix() for x in made.rglob("*.*")],
        }
        (made / _RECORD).write_text(json.dumps(record, indent=1))
        _keep_private(made)
        if not _is_made_from(digest, folder):  # by another run, meanwhile
            if folder.is_dir():
                folder.rmdir()
            made.rename(folder)
    logger.info(f"The new subject is in {folder}")


def _keep_private(folder: Path) -> None:
    """Shut out all but the owner, as the T1 and the scalp hold the face."""
    for path in [folder, *folder.rglob("*")]:
        with suppress(OSError):  # it is another's, or the disk has no permissions
            path.chmod(path.stat().st_mode & 0o700)


def _is_made_from(digest: str, folder: Path) -> bool:
    """Tell whether the subject is there, and refuse a folder that holds another."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return False
    try:
        record = json.loads((folder / _RECORD).read_text())
        is_same, files = record["image_sha256"] == digest, record["files"]
    except (OSError, ValueError, KeyError, TypeError):
        is_same = False
    if not is_same:
        raise FileExistsError(
            f"{folder} exists and was not made from this image. With {option('t1')}, "
            f"{option('subject')} names a new folder: choose another name."
        )
    if missing := [name for name in files if not (folder / name).exists()]:
        raise FileNotFoundError(
            f"{folder} has lost {missing[0]}. Delete that folder to have it made again."
        )
    return True


def _write_subject(
    folder: Path, template: Path, image: Volume, scalp: Surface, fit: Registration
) -> None:
    for name in ("bem", "surf", "mri/transforms"):
        (folder / name).mkdir(parents=True)
    to_scanner = fit.affine.copy()
    to_scanner[:3, :3] = polar(fit.affine[:3, :3])[0]
    to_surface = np.linalg.inv(to_scanner)

    def carry(points: np.ndarray) -> np.ndarray:
        return apply_trans(to_surface, fit.to_image(1e3 * points)) / 1e3

    cortex = []
    for hemi in ("lh", "rh"):
        for name in ("inflated", "sphere", "sphere.reg", "curv"):
            path = f"surf/{hemi}.{name}"
            shutil.copyfile(template / path, folder / path)
        for path in (f"surf/{hemi}.white", f"surf/{hemi}.pial"):
            points, tris = mne.read_surface(template / path)
            cortex.append(points)
            mne.write_surface(folder / path, 1e3 * carry(points / 1e3), tris)
    mni = np.concatenate(cortex)
    scalp, skull = scalp.carried(to_surface), read_inner_skull()
    skull = Surface(carry(skull.rr), skull.tris)
    skull = skull.enclosing(carry(mni / 1e3)).inside(scalp)
    write_shells(folder / "bem", skull, make_outer_skull(skull, scalp), scalp)
    mne.write_head_bem(folder / f"bem/{folder.name}-head.fif", scalp.rr, scalp.tris)
    points = [
        {"kind": FIFF.FIFFV_POINT_CARDINAL, "ident": k, "r": r}
        for k, r in enumerate(scalp.nearest(carry(read_fiducials()))[0], 1)
    ]
    mne.io.write_fiducials(folder / f"bem/{folder.name}-fiducials.fif", points, "mri")
    # The affine map that comes nearest to the warp, on the cortex.
    scanner = np.c_[fit.to_image(mni), np.ones(len(mni))]
    write_talairach(folder, np.linalg.lstsq(scanner, mni)[0].T)
    _write_images(folder / "mri", image, to_scanner @ VOXELS_TO_SURFACE, fit)


def _write_images(
    folder: Path, image: Volume, affine: np.ndarray, fit: Registration
) -> None:
    """Write the T1 and the atlas in FreeSurfer's 1 mm voxels, under new headers."""
    import nibabel

    floor, ceiling = np.percentile(image.voxels[::2, ::2, ::2], [2, 99.9])
    scaled = ((image.voxels - floor) * np.float32(255 / (ceiling - floor))).clip(0, 255)
    t1 = Volume(scaled, image.affine).resampled(affine, _SHAPE).voxels
    nibabel.MGHImage(t1.round().astype(np.uint8), affine).to_filename(folder / "T1.mgz")
    atlas = template_atlas()
    theirs, ours = np.asarray(atlas.dataobj), np.zeros(_SHAPE, np.int16)
    placed = ndimage.affine_transform(
        theirs[::2, ::2, ::2] > 0,
        np.diag([0.5, 0.5, 0.5, 1]) @ np.linalg.inv(fit.affine @ atlas.affine) @ affine,
        output_shape=_SHAPE,
        order=0,
    )
    near = np.argwhere(ndimage.maximum_filter(placed, _WARP_REACH))
    for voxels in np.array_split(near, 8):
        at = fit.to_template(apply_trans(affine, voxels))
        at = apply_trans(np.linalg.inv(atlas.affine), at)
        ours[tuple(voxels.T)] = ndimage.map_coordinates(theirs, at.T, order=0)
    nibabel.MGHImage(ours, affine).to_filename(folder / "aparc+aseg.mgz")
