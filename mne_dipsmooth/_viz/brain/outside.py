"""The brain seen from outside, shaded from its segmentation. It needs no OpenGL."""

import numpy as np
from matplotlib.axes import Axes
from mne.transforms import apply_trans
from scipy.ndimage import gaussian_filter

from ..._atlas.subject import Anatomy
from ..._heads.forward.grid import SourceGrid
from .backdrops import MM, PLANES, Backdrop, draw_backdrop, make_backdrop

_FLUID = (4, 5, 14, 15, 24, 43, 44)  # FreeSurfer's numbers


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
    from_head = MM @ np.linalg.inv(grid.mri_head_t)
    return Backdrop(
        "brain",
        from_head,
        apply_trans(from_head, grid.positions),
        1e3 * grid.spacing,
        (low + high) / 2,
        (high - low).max() / 2 + 6,
        mask,
        np.linalg.inv(image.affine),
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
