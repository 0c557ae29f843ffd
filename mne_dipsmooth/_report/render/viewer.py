"""The data of the slice viewer, which ``viewer.js`` draws.

The axial slices are the tiles of one image, from the bottom up. They hold no face.
Positions are in voxels, and a region is runs of voxels in C order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from PIL import Image

from ..._viz.brain.backdrops import Backdrop
from ..._viz.brain.views import TAIL, rasterise
from ..._viz.constants import DISPLAY
from ..._viz.snapshots import Focus
from ..blocks import Viewer

_STEP = 1.5  # mm
_COLUMNS = 12


def make_viewer(slices: Backdrop, foci: Sequence[Focus]) -> Viewer:
    """Resample the MRI round the source points, and add the sources at their peaks."""
    reach = 1e3 * DISPLAY.kept_margin
    origin = np.floor(slices.points.min(0) - reach)
    shape = np.ceil((slices.points.max(0) + reach - origin) / _STEP).astype(int)
    places = origin + _STEP * np.moveaxis(np.indices(shape), 0, -1)
    volume = np.array([slices.sample(plane) for plane in places])
    n_rows = -(-shape[2] // _COLUMNS)
    tiles = np.zeros((n_rows * _COLUMNS, shape[1], shape[0]), np.uint8)
    tiles[: shape[2]] = 255 * volume.T.clip(0, 1)
    sheet = np.block([list(row) for row in np.split(tiles, n_rows)])
    layout = {
        "shape": shape.tolist(),
        "columns": _COLUMNS,
        "origin": origin.tolist(),
        "step": _STEP,
        "frame": slices.frame,
        "radiological": bool(slices.radiological),
        "sources": [_describe(x, slices, origin, shape) for x in foci],
    }
    return Viewer(Image.fromarray(sheet), layout)


def _describe(
    focus: Focus, slices: Backdrop, origin: np.ndarray, shape: np.ndarray
) -> dict[str, Any]:
    mark = focus.peak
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
