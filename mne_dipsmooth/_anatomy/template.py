"""A FreeSurfer subject made of the templates that MNE and nilearn ship.

The inner skull and the scalp are fsaverage's and the cortex is fsaverage5's. The
outer shells of the BEM are scaled copies of the inner skull. The T1 is the MNI152
brain, a stand-in for fsaverage's own. Surface RAS, scanner RAS and MNI coincide.
"""

import shutil
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._utils.files import PathLike
from .cache import building, cache_folder

SUBJECT = "dipsmooth-demo"
TEMPLATE_SUBJECT = "dipsmooth-template"  # marks a forward as not of this person

_SHELLS = {"inner_skull": 1.0, "outer_skull": 1.06, "outer_skin": 1.13}
_MESHES = {
    "white": "white_matter",
    "pial": "pial",
    "inflated": "inflated",
    "sphere": "sphere",
    "sphere.reg": "sphere",
}
_BEM = f"bem/{SUBJECT}-bem-sol.fif"
_FILES = (
    _BEM,
    f"bem/{SUBJECT}-head.fif",
    f"bem/{SUBJECT}-fiducials.fif",
    "mri/T1.mgz",
    "mri/transforms/talairach.xfm",
    *(f"bem/{shell}.surf" for shell in _SHELLS),
    *(f"surf/{hemi}.{name}" for hemi in ("lh", "rh") for name in (*_MESHES, "curv")),
)
_IDENTITY_XFM = """MNI Transform File

Transform_Type = Linear;
Linear_Transform =
1 0 0 0
0 1 0 0
0 0 1 0;
"""


def ensure_subject(path: PathLike | None = None) -> Path:
    """Return the subjects folder that holds `SUBJECT`, building it if need be."""
    subjects_dir = cache_folder(path)
    if not all((subjects_dir / SUBJECT / name).exists() for name in _FILES):
        logger.info(f"Building the template anatomy in {subjects_dir}")
        with building(subjects_dir) as scratch, mne.use_log_level("error"):
            for name in ("bem", "surf", "mri/transforms"):
                (scratch / SUBJECT / name).mkdir(parents=True)
            _write_bem(scratch / SUBJECT)
            _write_mri(scratch / SUBJECT / "mri")
            _write_cortex(scratch / SUBJECT / "surf")
    return subjects_dir


def read_bem(subjects_dir: Path) -> mne.bem.ConductorModel:
    """Return the subject's three-layer BEM solution."""
    return mne.read_bem_solution(subjects_dir / SUBJECT / _BEM, verbose="error")


def read_trans() -> mne.Transform:
    """Return the transform from the head frame to fsaverage's surface RAS."""
    return mne.read_trans(_shipped("trans"), verbose="error")


def volume_grid(
    subjects_dir: Path, spacing: float, **bounds: object
) -> mne.SourceSpaces:
    """Return a grid inside ``bem=`` or ``sphere=``, tied to the subject's T1."""
    return mne.setup_volume_source_space(
        SUBJECT,
        pos=1000 * spacing,
        mri="T1.mgz",
        mindist=4,
        subjects_dir=subjects_dir,
        add_interpolator=False,
        **bounds,
    )


def check_spacing(spacing: float) -> None:
    """Refuse a grid step that is in millimetres, or that no head can hold."""
    if not 0.002 <= spacing <= 0.04:
        raise ValueError(
            f"spacing is in metres and must be from 0.002 to 0.04, got {spacing}."
        )


def _shipped(name: str) -> Path:
    return Path(str(files("mne")), "data", "fsaverage", f"fsaverage-{name}.fif")


def _write_bem(subject: Path) -> None:
    for name in ("head", "fiducials"):
        shutil.copyfile(_shipped(name), subject / "bem" / f"{SUBJECT}-{name}.fif")
    skull = mne.read_bem_surfaces(_shipped("inner_skull-bem"))[0]
    centre = skull["rr"].mean(axis=0)
    for shell, scale in _SHELLS.items():
        points = 1000 * (centre + scale * (skull["rr"] - centre))
        mne.write_surface(subject / "bem" / f"{shell}.surf", points, skull["tris"])
    model = mne.make_bem_model(SUBJECT, ico=3, subjects_dir=subject.parent)
    mne.write_bem_solution(subject / _BEM, mne.make_bem_solution(model))


def _write_mri(folder: Path) -> None:
    import nibabel
    from nilearn.datasets import load_mni152_template
    from nilearn.image import resample_img

    # FreeSurfer's orientation, centred on the origin.
    affine = np.array(
        [[-2, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1.0]]
    )
    brain = resample_img(load_mni152_template(resolution=2), affine, (128, 128, 128))
    voxels = brain.get_fdata().clip(0)
    voxels = (255 * voxels / voxels.max()).astype(np.uint8)
    nibabel.save(nibabel.MGHImage(voxels, affine), folder / "T1.mgz")
    (folder / "transforms" / "talairach.xfm").write_text(_IDENTITY_XFM)


def _write_cortex(folder: Path) -> None:
    from nibabel.freesurfer import write_morph_data
    from nilearn.datasets import load_fsaverage, load_fsaverage_data

    meshes = load_fsaverage("fsaverage5")
    curvature = load_fsaverage_data("fsaverage5", data_type="curvature").data
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in _MESHES.items():
            mesh = meshes[key].parts[side]
            mne.write_surface(folder / f"{hemi}.{name}", mesh.coordinates, mesh.faces)
        write_morph_data(folder / f"{hemi}.curv", curvature.parts[side])
