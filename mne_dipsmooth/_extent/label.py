"""From each point's probability to one patch, and from two patches to a distance."""

import numpy as np
from scipy.spatial import KDTree

from .._heads.forward.grid import SourceGrid
from .constants import EXTENT


def label_points(grid: SourceGrid, probability: np.ndarray) -> np.ndarray:
    """Return the likeliest points of the likelier side that overlap the patch best.

    Their number maximises the Dice overlap, with expected areas for the true ones.
    """
    assert grid.areas is not None
    expected = probability * grid.areas
    is_left = np.arange(len(expected)) < len(grid.vertices[0])
    on_side = is_left == (2 * expected[is_left].sum() > expected.sum())
    points = np.flatnonzero(on_side & (expected > 0))
    points = points[np.argsort(-probability[points], kind="stable")]
    sizes = np.cumsum(grid.areas[points]) + expected.sum()
    return np.sort(points[: np.argmax(np.cumsum(expected[points]) / sizes) + 1])


def measure_spread(grid: SourceGrid, early: np.ndarray, late: np.ndarray) -> float:
    """Return how far the ``late`` map's label reaches beyond the ``early`` one's."""
    start, end = (grid.positions[label_points(grid, x)] for x in (early, late))
    return float(np.quantile(KDTree(start).query(end)[0], EXTENT.reached))
