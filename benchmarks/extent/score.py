"""Overlap with the true patch, by area on the full surface."""

from functools import cache

import numpy as np

from mne_dipsmooth._estimates.extent_cortex import find_cells

from .simulate import load_head


@cache
def _cells():
    left, right = (find_cells(x) for x in load_head().forward["src"])
    return left, np.where(right >= 0, right + left.max() + 1, -1)


def true_areas(patches):
    """Return the truly active area in the cell of each source point."""
    areas = np.zeros(load_head().forward["nsource"] + 1)  # the last is for no cell
    for patch in patches:
        np.add.at(areas, _cells()[patch.hemi][patch.vertices], patch.areas)
    return areas[:-1]


def dice(mask, truth, areas):
    """Return the Dice overlap of the cells in ``mask`` with the true areas."""
    return 2 * truth[mask].sum() / (areas[mask].sum() + truth.sum())
