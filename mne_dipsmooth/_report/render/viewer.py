"""The data of the slice viewer, which ``viewer.js`` draws.

The volume is cut to the brain and its surroundings, as a face could be rebuilt from
a whole head. Its axial slices are the tiles of one image, from the bottom up.
Positions are in voxels, and a region is runs of voxels in C order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from ..._viz.brain.backdrops import Backdrop
from ..._viz.brain.foci import Focus
from ..._viz.brain.marks import TAIL, rasterise
from ..blocks import Viewer

_STEP = 1.5  # mm
_KEPT = 10.0  # mm beyond the cells of the source points
_COARSE = 4  # voxels, along each edge of a cell of the mask
_COLUMNS = 12


def make_viewer(slices: Backdrop, foci: Sequence[Focus], radiological: bool) -> Viewer:
    """Resample the MRI round the source points, and add the sources at their peaks."""
    reach = _KEPT + slices.spacing / 2
    origin = np.floor(slices.points.min(0) - reach)
    cells = (slices.points.max(0) + reach - origin) / (_STEP * _COARSE)
    shape = _COARSE * np.ceil(cells).astype(int)
    to_mm = np.r_[np.c_[_STEP * np.eye(3), origin], [[0, 0, 0, 1]]]
    volume = ndimage.affine_transform(
        slices.voxels, slices.to_voxels @ to_mm, output_shape=tuple(shape), order=1
    )
    volume *= _near(slices.points - origin, shape // _COARSE, reach)
    n_rows = -(-shape[2] // _COLUMNS)
    tiles = np.zeros((n_rows * _COLUMNS, shape[1], shape[0]), np.uint8)
    tiles[: shape[2]] = 255 * volume.T.clip(0, 1)
    sheet = np.block([list(row) for row in np.split(tiles, n_rows)])
    layout = {
        "shape": shape.tolist(),
        "columns": _COLUMNS,
        "origin": origin.tolist(),
        "step": _STEP,
        "radiological": bool(radiological),
        "sources": [_describe(x, slices, origin, shape) for x in foci],
    }
    return Viewer(Image.fromarray(sheet), layout)


def _near(points: np.ndarray, cells: np.ndarray, reach: float) -> np.ndarray:
    """Return 1 among the points, fading to 0 about ``reach`` outside them."""
    centres = _STEP * (
        _COARSE * np.indices(cells.tolist()).reshape(3, -1).T + (_COARSE - 1) / 2
    )
    gaps = KDTree(points).query(centres, distance_upper_bound=reach)[0].reshape(cells)
    mask = ndimage.binary_fill_holes(np.isfinite(gaps)).astype(np.float32)
    mask = np.kron(mask, np.ones([_COARSE] * 3, np.float32))
    return (2 * ndimage.uniform_filter(mask, 2 * _COARSE - 1) - 1).clip(0, 1)


def _describe(
    focus: Focus, slices: Backdrop, origin: np.ndarray, shape: np.ndarray
) -> dict[str, Any]:
    mark = focus.mark()
    points = (slices.points[mark.points] - origin) / _STEP
    _, shadow, low = rasterise(points, 1.0, slices.spacing / _STEP, 1.0)
    voxels = np.argwhere(shadow > 0.5) + np.rint(low).astype(int)
    inside = np.unique(np.ravel_multi_index(voxels.T, shape, mode="clip"))
    runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
    ends = [mark.position, mark.position + 1e-3 * TAIL * mark.direction]
    position, tip = (apply_trans(slices.from_head, ends) - origin) / _STEP
    return {
        "name": focus.name,
        "color": focus.color,
        "position": position.round(2).tolist(),
        "tip": tip.round(2).tolist(),
        "runs": [[int(run[0]), len(run)] for run in runs if len(run)],
    }
