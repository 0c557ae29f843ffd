"""Overlap with the true patch, by area on the full surface."""

from functools import cache

import numpy as np

from mne_dipsmooth._extent.cortex import find_cells

from ..anatomies.simulate import _cortex
from .simulate import SUBJECT, load_head

SURE = 0.8


@cache
def _cells():
    left, right = (find_cells(x) for x in load_head().forward["src"])
    return left, np.where(right >= 0, right + left.max() + 1, -1)


@cache
def cell_areas():
    """Return the area of the cell of each source point."""
    normals = np.concatenate([_cortex(SUBJECT, x)[1] for x in ("lh", "rh")])
    return np.bincount(np.concatenate(_cells()) + 1, np.linalg.norm(normals, axis=1))[
        1:
    ]


def true_areas(patches):
    """Return the truly active area in the cell of each source point."""
    areas = np.zeros(load_head().forward["nsource"] + 1)  # the last is for no cell
    for patch in patches:
        np.add.at(areas, _cells()[patch.hemi][patch.vertices], patch.areas)
    return areas[:-1]


def dice(mask, truth, areas):
    """Return the Dice overlap of the cells in ``mask`` with the true areas."""
    return 2 * truth[mask].sum() / (areas[mask].sum() + truth.sum())


def label_mask(extent):
    """Tell which source points are in an extent's label."""
    sides = zip(("lh", "rh"), extent.stc.vertices, strict=True)
    label = extent.label
    return np.concatenate(
        [np.isin(x, label.vertices) & (h == label.hemi) for h, x in sides]
    )


def score_maps(extents, truth, points=slice(None)):
    """Score the extents' union. ``points`` gives theirs for each of the true head."""
    areas = cell_areas()
    mask = np.any([label_mask(x)[points] for x in extents], axis=0)
    sure = np.any([x.stc.data[points, 0] > SURE for x in extents], axis=0)
    return {
        "dice": dice(mask, truth, areas),
        "sure": areas[sure].sum(),
        "sure_active": truth[sure].sum(),
    }


def score_area(extent, truth):
    low, high = extent.area_interval
    return {"true": truth.sum(), "area": extent.area, "low": low, "high": high}
