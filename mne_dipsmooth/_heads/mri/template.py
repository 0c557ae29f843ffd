"""A FreeSurfer subject made of the templates that MNE and nilearn ship.

The inner skull and the scalp are fsaverage's and the cortex is fsaverage5's. The
outer skull is grown from the inner one. The T1 is the MNI152 brain, a stand-in for
fsaverage's own. Surface RAS, scanner RAS and MNI coincide.
"""

import shutil
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from ..._utils.files import PathLike
from ..cache import building, cache_folder, is_whole
from ..surfaces import boundaries
from ..surfaces.boundaries import MNE_DATA, SHELLS, Surface, icosphere, read_surface
from ..surfaces.scalp_fit import Scalp
from .folder import VOXELS_TO_SURFACE, write_talairach
from .segmentation import write_template_atlas

SUBJECT = "dipsmooth-demo"
TEMPLATE_SUBJECT = "dipsmooth-template"  # marks a forward as not of this person
TEMPLATES = ("fsaverage", SUBJECT, TEMPLATE_SUBJECT)

# From this far below the skull's centre, rays also reach the face and the neck.
_RAY_OFFSET = (0.0, 0.0, -0.02)  # m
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
    "mri/aparc+aseg.mgz",
    "mri/transforms/talairach.xfm",
    *(f"bem/{shell}.surf" for shell in SHELLS),
    *(f"surf/{hemi}.{name}" for hemi in ("lh", "rh") for name in (*_MESHES, "curv")),
)


def ensure_subject(path: PathLike | None = None) -> Path:
    """Return the subjects folder that holds `SUBJECT`, building it if need be."""
    subjects_dir = cache_folder(path)
    if not all(is_whole(subjects_dir / SUBJECT / name) for name in _FILES):
        logger.info(f"Building the template anatomy in {subjects_dir}")
        with building(subjects_dir) as scratch, mne.use_log_level("error"):
            for name in ("bem", "surf", "mri/transforms"):
                (scratch / SUBJECT / name).mkdir(parents=True)
            _write_bem(scratch / SUBJECT)
            _write_mri(scratch / SUBJECT / "mri")
            _write_cortex(scratch / SUBJECT / "surf")
            write_template_atlas(scratch / SUBJECT)
    return subjects_dir


def read_bem(subjects_dir: Path) -> mne.bem.ConductorModel:
    """Return the subject's three-layer BEM solution."""
    return mne.read_bem_solution(subjects_dir / SUBJECT / _BEM, verbose="error")


def read_trans() -> mne.Transform:
    """Return the transform from the head frame to fsaverage's surface RAS."""
    return mne.read_trans(_shipped("trans"), verbose="error")


def read_scalp() -> Surface:
    """Return fsaverage's scalp, with its face and neck, in surface RAS."""
    return read_surface(_shipped("head"))


def read_inner_skull(grade: int = 3) -> Surface:
    """Return fsaverage's inner skull as an icosahedral mesh, in surface RAS."""
    skull, coarse = read_surface(_shipped("inner_skull-bem")), icosphere(grade)
    fine = icosphere(5)  # whose vertices are in the order of the skull's
    return Surface(skull.rr[KDTree(fine.rr).query(coarse.rr)[1]], coarse.tris)


def read_fiducials() -> np.ndarray:
    """Return fsaverage's LPA, nasion and RPA, in surface RAS."""
    points = mne.io.read_fiducials(_shipped("fiducials"), verbose="error")[0]
    return np.array([x["r"] for x in sorted(points, key=lambda x: x["ident"])], float)


def template_scalp() -> Scalp:
    return Scalp(read_scalp(), read_fiducials())


def make_shells(grade: int = 3) -> tuple[Surface, Surface, Surface]:
    """Return the BEM's inner skull, outer skull and scalp."""
    inner = read_inner_skull(grade)
    scalp = boundaries.remesh(read_scalp(), inner.rr.mean(axis=0) + _RAY_OFFSET, grade)
    return inner, boundaries.make_outer_skull(inner, scalp), scalp


def _shipped(name: str) -> Path:
    return MNE_DATA / "fsaverage" / f"fsaverage-{name}.fif"


def _write_bem(subject: Path) -> None:
    for name in ("head", "fiducials"):
        shutil.copyfile(_shipped(name), subject / "bem" / f"{SUBJECT}-{name}.fif")
    shells = make_shells()
    boundaries.write_shells(subject / "bem", *shells)
    mne.write_bem_solution(subject / _BEM, boundaries.solve_bem(*shells))


def _write_mri(folder: Path) -> None:
    import nibabel
    from nilearn.datasets import load_mni152_template
    from nilearn.image import resample_img

    affine = VOXELS_TO_SURFACE @ np.diag([2, 2, 2, 1])
    brain = resample_img(load_mni152_template(resolution=2), affine, (128, 128, 128))
    voxels = brain.get_fdata().clip(0)
    voxels = (255 * voxels / voxels.max()).astype(np.uint8)
    nibabel.save(nibabel.MGHImage(voxels, affine), folder / "T1.mgz")
    write_talairach(folder.parent, np.eye(4))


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
