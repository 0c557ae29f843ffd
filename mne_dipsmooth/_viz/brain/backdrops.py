"""What maps are drawn on: MRI slices, the brain from outside, glass, or an outline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy.ndimage import gaussian_filter, map_coordinates

from ..._atlas.subject import Anatomy
from ..._heads.forward.grid import SourceGrid
from ..._heads.mri.folder import read_mri, subject_folder, surface_to_scanner
from ..._heads.mri.t1_subject import has_template_folding
from ..._utils.checks import check_choice
from ..._utils.files import PathLike
from .. import style
from ..constants import DISPLAY
from ..style import INK, SMALL

# A view looks along one axis (0, 1, 2: sagittal, coronal, axial) and shows these.
PLANES = ([1, 2], [0, 2], [0, 1])
_SIDES = ("PA", "LR", "LR")
MM = np.diag([1e3, 1e3, 1e3, 1.0])  # the transform from m to mm
_MNI_CENTRE, _MNI_REACH = (0.0, -17.0, 8.0), 108.0  # mm
_BRAIN = (0.0, 0.015, 0.045), (0.07, 0.09, 0.06)  # m: a typical centre and half-axes
_FLUID = (4, 5, 14, 15, 24, 43, 44)  # FreeSurfer's numbers
_SEAM = 0.02  # inches between views
_WHITE = 1.25  # times the brightness of white matter
_SCALP = 12.0  # mm from the grid to the schematic head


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
    voxels: Any = None  # scaled so that white is 1
    to_voxels: Any = None
    head: str = "No MRI: an outline"  # whose it is, as pictures say
    frame: str = "head frame"

    def limits(self, view: int) -> tuple[float, float, float, float]:
        """Return the left, right, bottom and top of a view."""
        x, y = self.centre[PLANES[view]]
        return x - self.reach, x + self.reach, y - self.reach, y + self.reach

    def sample(self, places: np.ndarray) -> np.ndarray:
        """Return the MRI at ``places`` (..., 3), black where a face could be."""
        at = np.moveaxis(apply_trans(self.to_voxels, places), -1, 0)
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

    @property
    def ink(self) -> str:
        """A colour that shows on it."""
        return "w" if self.mode == "slices" else INK

    @property
    def ground(self) -> str:
        """The colour round the head."""
        return "k" if self.mode == "slices" else "w"


def make_backdrop(
    grid: SourceGrid, mode: str, subject: str | None, subjects_dir: PathLike | None
) -> Backdrop:
    """Read the anatomy that ``mode`` needs."""
    check_choice("mode", mode, ("auto", "slices", "glass", "outline"))
    if mode == "auto":
        mode = "slices" if _has_mri(subject, subjects_dir) else "outline"
    if mode == "outline":
        return _framed(grid, mode, MM, margin=_SCALP + 22)
    purpose = f"mode={mode!r}"
    mri = read_mri(subject, subjects_dir, "T1", purpose)
    to_surface = MM @ head_to_surface(grid)
    folder = subject_folder(subject, subjects_dir, purpose)
    if mode == "glass":
        if not (path := folder / "mri/transforms/talairach.xfm").is_file():
            raise FileNotFoundError(f"{purpose} needs {path}, which is missing.")
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]
        from_head = MM @ to_mni @ np.linalg.inv(grid.mri_head_t)
        points, centre = apply_trans(from_head, grid.positions), np.array(_MNI_CENTRE)
        spacing, head = 1e3 * grid.spacing, "A standard brain, not this person's"
        return Backdrop(mode, from_head, points, spacing, centre, _MNI_REACH, head=head)
    voxels = np.asarray(mri.dataobj, np.float32).reshape(mri.shape[:3])
    from_head, to_voxels = (
        surface_to_scanner(mri) @ to_surface,
        np.linalg.inv(mri.affine),
    )
    # The brain sets the brightness: the scalp's fat is far brighter.
    at = apply_trans(to_voxels @ from_head, grid.positions)
    brain = map_coordinates(voxels, at.T, order=0)
    voxels /= _WHITE * np.percentile(brain, 95) or voxels.max() or 1
    head, frame = _whose(Anatomy(folder))
    mri = {"voxels": voxels, "to_voxels": to_voxels, "head": head, "frame": frame}
    return _framed(grid, mode, from_head, 12, **mri)


def _whose(anatomy: Anatomy) -> tuple[str, str]:
    """Name an MRI, and the frame of its coordinates."""
    if anatomy.is_template:
        return "The fsaverage template, not this person's head", "MNI"
    return "This person's MRI", "scanner RAS"


def name_backdrop(figure: Figure, backdrop: Backdrop) -> None:
    """Write whose head it is in the picture, which may go to a slide alone."""
    look: dict = {"size": SMALL - 2, "color": backdrop.ink, "alpha": 0.75}
    figure.text(0.005, 0.03 / figure.get_figheight(), backdrop.head, **look)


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


def draw_backdrop(
    ax: Axes, backdrop: Backdrop, view: int, cut: np.ndarray, mirrored: bool = False
) -> None:
    """Draw one view. A slice passes through the point ``cut``."""
    limits = backdrop.limits(view)
    if backdrop.mode == "slices":
        picture = backdrop.sample(slice_places(backdrop, view, cut[view]))
        ax.imshow(picture, "gray", vmin=0, vmax=1, extent=limits, origin="lower")
        place = f"{'xyz'[view]} = {style.whole(cut[view])}"
        _write(ax, backdrop, (0.03, 0.045), place, size=SMALL - 1)
    elif backdrop.mode == "glass":
        from nilearn.plotting.glass_brain import plot_brain_schematics

        plot_brain_schematics(ax, "xyz"[view], alpha=0.5)
    elif backdrop.mode == "outline":
        _draw_outline(ax, backdrop, view)
    way = -1 if mirrored else 1
    for x, side in zip((0.07, 0.93), _SIDES[view][::way], strict=True):
        _write(ax, backdrop, (x, 0.93), side, ha="center", size=SMALL, weight="bold")
    if view == 2:
        right = backdrop.centre[0] + way * 0.84 * backdrop.reach
        low = limits[2] + 0.06 * backdrop.reach
        ax.plot([right - 10, right + 10], [low, low], color=backdrop.ink, lw=1.2)
        _write(ax, backdrop, (0.99, 0.07), "20 mm", ha="right", size=SMALL - 2)
    ax.set(xlim=limits[:2][::way], ylim=limits[2:], aspect="equal")
    ax.set_autoscale_on(False)
    ax.set_axis_off()


def _write(
    ax: Axes, backdrop: Backdrop, at: tuple[float, float], text: str, **look: Any
) -> None:
    look |= {"color": backdrop.ink, "path_effects": style.halo(backdrop.ground)}
    ax.text(*at, text, transform=ax.transAxes, va="center", **look)


def _has_mri(subject: str | None, subjects_dir: PathLike | None) -> bool:
    if subject is None and subjects_dir is None:
        return False
    folder = subject_folder(subject, subjects_dir, "A map on slices")
    if not (found := (folder / "mri" / "T1.mgz").is_file()):
        logger.info("The subject has no mri/T1.mgz, so an outline is drawn instead.")
    return found


def _framed(
    grid: SourceGrid,
    mode: str,
    from_head: np.ndarray,
    margin: float,
    **mri: Any,
) -> Backdrop:
    points = apply_trans(from_head, grid.positions)
    low, high = points.min(0), points.max(0)
    spacing = 1e3 * grid.spacing
    reach = max((high - low).max() / 2 + spacing / 2, 70) + margin
    centre = (low + high) / 2
    return Backdrop(mode, from_head, points, spacing, centre, reach, **mri)


def slice_places(backdrop: Backdrop, view: int, depth: float) -> np.ndarray:
    """Return where the pixels of a slice lie, about 1 mm apart: (n, n, 3)."""
    left, right, bottom, top = backdrop.limits(view)
    n = round(right - left)
    shares = (np.arange(n) + 0.5) / n
    places = np.full((n, n, 3), depth)
    across = np.meshgrid(
        left + shares * (right - left), bottom + shares * (top - bottom)
    )
    places[..., PLANES[view]] = np.stack(across, axis=-1)
    return places


def _draw_outline(ax: Axes, backdrop: Backdrop, view: int) -> None:
    """Draw the shadow of the source space, inside a schematic head."""
    flat, turn = backdrop.points[:, PLANES[view]], np.linspace(0, 2 * np.pi, 180)
    normals = np.column_stack([np.cos(turn), np.sin(turn)])
    brain = hull(flat, normals, backdrop.spacing / 2)
    ax.fill(*brain.T, fc="0.95", ec="0.8", lw=0.6)
    if np.ptp(backdrop.points[:, :2], axis=0).min() < 1e3 * DISPLAY.whole_brain:
        return
    head = brain + _SCALP * normals
    line: dict[str, Any] = {"fc": "w", "ec": "0.35", "lw": 0.9}
    ax.fill(*head.T, zorder=0.5, **line)
    (left, low), (right, high) = head.min(0), head.max(0)
    x, y = (left + right) / 2, (low + high) / 2
    if view == 0:
        nose = (
            [right - 12, right - 1, right + 11, right - 20],
            y + np.r_[8, 4, -24, -30],
        )
        ax.fill(*nose, zorder=0.4, **line)
        return
    if view == 2:
        ax.fill(x + np.r_[-14, 0, 14], high + np.r_[-6, 11, -6], zorder=0.4, **line)
    for side in (left, right):
        ax.fill(side + 6 * np.cos(turn), y + 15 * np.sin(turn), zorder=0.4, **line)


def hull(points: np.ndarray, normals: np.ndarray, pad: float) -> np.ndarray:
    """Return a smooth convex hull, about ``pad`` outside the points, by its normals."""
    corners = points[[(points @ normal).argmax() for normal in normals]]
    # Averaging the corners over directions takes out the steps of the grid.
    weights = np.exp(25 * (normals @ normals.T - 1))
    smooth = weights @ corners / weights.sum(1, keepdims=True)
    return smooth + (pad + np.vecdot(normals, corners - smooth).mean()) * normals


def make_brain(grid: SourceGrid, anatomy: Anatomy | None) -> Backdrop:
    """Return the brain as a mask in surface RAS; with no segmentation, an outline."""
    from nibabel import Nifti1Image, as_closest_canonical

    if anatomy is None or anatomy.atlas is None:
        return make_backdrop(grid, "outline", None, None)
    numbers = anatomy.atlas_voxels
    mask = ((numbers > 0) & ~np.isin(numbers, _FLUID, kind="sort")).view(np.uint8)
    image = Nifti1Image(mask, anatomy.atlas.header.get_vox2ras_tkr())
    image = as_closest_canonical(image)
    mask = np.asarray(image.dataobj)
    spans = [np.flatnonzero(mask.any(tuple(x)))[[0, -1]] for x in PLANES]
    low, high = apply_trans(image.affine, np.transpose(spans))
    from_head, head = MM @ np.linalg.inv(grid.mri_head_t), _whose(anatomy)[0]
    if has_template_folding(anatomy.folder):
        head = "The template's brain, fitted to this person's MRI"
    return Backdrop(
        "brain",
        from_head,
        apply_trans(from_head, grid.positions),
        1e3 * grid.spacing,
        (low + high) / 2,
        (high - low).max() / 2 + 6,
        mask,
        np.linalg.inv(image.affine),
        head,
    )


def draw_brain(ax: Axes, brain: Backdrop, view: int, eye: int) -> None:
    """Draw the view along an axis, from its positive (1) or negative (-1) end."""
    if brain.mode == "brain":
        affine = np.linalg.inv(brain.to_voxels)
        ends = apply_trans(affine, [[-0.5] * 3, np.array(brain.voxels.shape) - 0.5])
        picture = _shade(brain.voxels, view, eye, np.diag(affine)[view])
        extent = tuple(ends[:, PLANES[view]].T.ravel())
        ax.imshow(picture.T, "gray", vmin=0, vmax=1, extent=extent, origin="lower")
    mirrored = eye == (-1, 1, -1)[view]
    draw_backdrop(ax, brain, view, brain.centre, mirrored)


def _shade(mask: np.ndarray, view: int, eye: int, voxel: float) -> np.ndarray:
    """Light the first voxel on each line of sight, and darken the sulci."""
    seen = np.flip(mask, view) if eye > 0 else mask
    hit = seen.any(view)

    def blurred(values: np.ndarray, width: float) -> np.ndarray:
        total, weight = (gaussian_filter(x * hit, width / voxel) for x in (values, 1.0))
        return total / weight.clip(1e-6)

    depth = blurred(voxel * seen.argmax(view), max(1.0, 0.7 * voxel))
    slope = np.hypot(*np.gradient(blurred(depth, 1.5), voxel))
    sunk = (depth - blurred(depth, 4.0)).clip(0, 5)
    grey = 0.66 + 0.27 / np.sqrt(1 + slope**2) - 0.045 * sunk
    return 1 - (1 - grey) * gaussian_filter(1.0 * hit, 0.6)


def add_views(figure: Figure, left: float, top: float, side: float) -> list[Axes]:
    """Add three square axes in a row. Lengths are in inches."""
    width, height = figure.get_size_inches()
    size = (side - _SEAM) / width, (side - _SEAM) / height
    return [
        figure.add_axes(((left + k * side) / width, (top - side) / height, *size))
        for k in range(3)
    ]
