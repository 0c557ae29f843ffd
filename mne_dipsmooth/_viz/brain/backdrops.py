"""What maps are drawn on: MRI slices, the brain from outside, glass, or an outline."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel import Nifti1Image, as_closest_canonical
from scipy.ndimage import gaussian_filter, map_coordinates

from ..._atlas.subject import Anatomy
from ..._heads.forward.grid import SourceGrid
from ..._heads.mri.folder import read_mri, subject_folder, surface_to_scanner
from ..._heads.mri.t1_subject import has_template_folding
from ..._utils.checks import check_choice
from ..._utils.files import PathLike
from ..constants import DISPLAY
from ..style import Side

MM = np.diag([1e3, 1e3, 1e3, 1.0])  # the transform from m to mm
_MNI_CENTRE, _MNI_REACH = np.array([0.0, -17.0, 8.0]), 108.0  # mm
_BRAIN = (0.0, 0.015, 0.045), (0.07, 0.09, 0.06)  # m: a typical centre and half-axes
_FLUID = (4, 5, 14, 15, 24, 43, 44)  # FreeSurfer's numbers
_WHITE = 1.25  # times the brightness of white matter
_TEMPLATE, _OWN = "The fsaverage template, not this person's head", "This person's MRI"


@dataclass(frozen=True)
class Backdrop:
    """An anatomy, in a frame whose axes point right, forward and up, in mm.

    That is scanner RAS for slices, MNI for the glass brain, surface RAS for the
    brain seen from outside, and else the head frame.
    """

    mode: str
    from_head: np.ndarray  # (4, 4) from the head frame in m
    points: np.ndarray  # (n_points, 3) the source points
    spacing: float
    centre: np.ndarray
    reach: float  # half of the width of a view
    head: str = "No MRI: an outline"  # whose it is, as pictures say
    frame: str = "head frame"
    voxels: Any = None  # scaled so that white is 1
    affine: Any = None  # from the voxels
    radiological: bool = False  # whether the left is drawn on the right
    _reliefs: dict[str, np.ndarray] = field(default_factory=dict)

    def sample(self, places: np.ndarray) -> np.ndarray:
        """Return the MRI at ``places`` (..., 3), black where a face could be."""
        at = np.moveaxis(apply_trans(np.linalg.inv(self.affine), places), -1, 0)
        normals, limits = self._bounds
        beyond = (places.astype(np.float32) @ normals.T - limits).max(-1)
        return map_coordinates(self.voxels, at, order=1) * (-beyond / 3).clip(0, 1)

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The planes round the brain, of which the source points may be a part."""
        normals = np.array([x for x in np.ndindex(5, 5, 5) if {0, 4} & set(x)]) - 2.0
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        limits = (self.points @ normals.T).max(0)
        if np.ptp(self.points, axis=0).min() < 1e3 * DISPLAY.whole_brain:
            radii = np.linalg.norm(normals @ self.from_head[:3, :3] * _BRAIN[1], axis=1)
            typical = normals @ apply_trans(self.from_head, _BRAIN[0]) + radii
            limits = np.maximum(limits, typical)
        limits += 1e3 * DISPLAY.kept_margin
        return normals.astype(np.float32), limits.astype(np.float32)

    def relief(self, side: Side) -> np.ndarray:
        """Return the brain from outside. Each side is worked out once."""
        if side.name not in self._reliefs:
            voxel = self.affine[side.axis, side.axis]
            self._reliefs[side.name] = _light(self.voxels, side, voxel)
        return self._reliefs[side.name]


def make_backdrop(
    grid: SourceGrid, mode: str, subject: str | None, subjects_dir: PathLike | None
) -> Backdrop:
    """Read the anatomy that ``mode`` needs."""
    check_choice("mode", mode, ("auto", "slices", "glass", "outline"))
    if mode == "auto":
        mode = "slices" if _has_mri(subject, subjects_dir) else "outline"
    if mode == "outline":
        return _framed(grid, mode, MM, margin=34)  # for the scalp, the nose and letters
    purpose = f"mode={mode!r}"
    mri = read_mri(subject, subjects_dir, "T1", purpose)
    to_surface = head_to_surface(grid)
    folder = subject_folder(subject, subjects_dir, purpose)
    if mode == "glass":
        if not (path := folder / "mri/transforms/talairach.xfm").is_file():
            raise FileNotFoundError(f"{purpose} needs {path}, which is missing.")
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]
        glass = _framed(grid, mode, MM @ to_mni @ to_surface)
        head = "A standard brain, not this person's"
        return replace(glass, centre=_MNI_CENTRE, reach=_MNI_REACH, head=head)
    slices = _framed(grid, mode, surface_to_scanner(mri) @ MM @ to_surface)
    voxels = np.asarray(mri.dataobj, np.float32).reshape(mri.shape[:3])
    # The brain sets the brightness: the scalp's fat is far brighter.
    at = apply_trans(np.linalg.inv(mri.affine), slices.points)
    brain = map_coordinates(voxels, at.T, order=0)
    voxels /= _WHITE * np.percentile(brain, 95) or voxels.max() or 1
    is_template = Anatomy(folder).is_template
    head, frame = (_TEMPLATE, "MNI") if is_template else (_OWN, "scanner RAS")
    return replace(slices, voxels=voxels, affine=mri.affine, head=head, frame=frame)


def make_brain(grid: SourceGrid, anatomy: Anatomy | None) -> Backdrop:
    """Return the brain as a mask in surface RAS; with no segmentation, an outline."""
    if anatomy is None or anatomy.atlas is None:
        return make_backdrop(grid, "outline", None, None)
    numbers = anatomy.atlas_voxels
    mask = ((numbers > 0) & ~np.isin(numbers, _FLUID, kind="sort")).view(np.uint8)
    image = Nifti1Image(mask, anatomy.atlas.header.get_vox2ras_tkr())
    image = as_closest_canonical(image)
    mask = np.asarray(image.dataobj)
    spans = [np.flatnonzero(mask.any(x))[[0, -1]] for x in ((1, 2), (0, 2), (0, 1))]
    low, high = apply_trans(image.affine, np.transpose(spans))
    head = _TEMPLATE if anatomy.is_template else _OWN
    if has_template_folding(anatomy.folder):
        head = "The template's brain, fitted to this person's MRI"
    brain = _framed(grid, "brain", MM @ np.linalg.inv(grid.mri_head_t))
    brain = replace(brain, centre=(low + high) / 2, reach=(high - low).max() / 2 + 6)
    return replace(brain, voxels=mask, affine=image.affine, head=head)


def head_to_surface(grid: SourceGrid) -> np.ndarray:
    """Return the transform to surface RAS in m, with a warning if there is none."""
    if np.allclose(grid.mri_head_t, np.eye(4)):
        warn(
            "The forward solution was made with no head-to-MRI transform, so the "
            "sources may be drawn at the wrong place on this anatomy. Leave out "
            "subject, or make the forward solution with the subject's trans.",
            module="mne_dipsmooth",
        )
    return np.linalg.inv(grid.mri_head_t)


def _has_mri(subject: str | None, subjects_dir: PathLike | None) -> bool:
    if subject is None and subjects_dir is None:
        return False
    folder = subject_folder(subject, subjects_dir, "A map on slices")
    if not (found := (folder / "mri" / "T1.mgz").is_file()):
        logger.info("The subject has no mri/T1.mgz, so an outline is drawn instead.")
    return found


def _framed(
    grid: SourceGrid, mode: str, from_head: np.ndarray, margin: float = 12
) -> Backdrop:
    """Return a backdrop whose views hold the source points, with a margin in mm."""
    points, spacing = apply_trans(from_head, grid.positions), 1e3 * grid.spacing
    low, high = points.min(0), points.max(0)
    reach = max((high - low).max() / 2 + spacing / 2, 70) + margin
    return Backdrop(mode, from_head, points, spacing, (low + high) / 2, reach)


def _light(mask: np.ndarray, side: Side, voxel: float) -> np.ndarray:
    """Light the first voxel on each line of sight, and darken the sulci."""
    seen = np.flip(mask, side.axis) if side.frame[2, side.axis] > 0 else mask
    hit = seen.any(side.axis)

    def blurred(values: np.ndarray, width: float) -> np.ndarray:
        total, weight = (gaussian_filter(x * hit, width / voxel) for x in (values, 1.0))
        return total / weight.clip(1e-6)

    depth = blurred(voxel * seen.argmax(side.axis), max(1.0, 0.7 * voxel))
    slope = np.hypot(*np.gradient(blurred(depth, 1.5), voxel))
    sunk = (depth - blurred(depth, 4.0)).clip(0, 5)
    grey = 0.66 + 0.27 / np.sqrt(1 + slope**2) - 0.045 * sunk
    return 1 - (1 - grey) * gaussian_filter(1.0 * hit, 0.6)
