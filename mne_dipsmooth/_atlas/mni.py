"""Standard space. Our MNI coordinates are MNI305, as fsaverage's and FreeSurfer's."""

from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._heads.forward.solution import template_head

_SPACING = 0.007  # m, that of make_template_forward


@cache
def template_space() -> dict:
    """Return the template's default grid, as one of MNE's source spaces."""
    return template_head().source_space("volume", _SPACING)[0]


def to_template_grid(positions: np.ndarray) -> csr_array:
    """Share each position (MNI, m) among the grid points around it; columns sum to 1.

    The shares are trilinear. A position with no point around it goes to the nearest.
    """
    space = template_space()
    points = space["rr"][space["vertno"]]
    near = KDTree(points).query(positions, 27)[1]
    offsets = np.abs(points[near] - positions[:, None]) / _SPACING
    shares = np.maximum(1 - offsets, 0).prod(-1)
    shares[:, 0] += 1e-12
    shares /= shares.sum(1, keepdims=True)
    columns = np.arange(len(positions)).repeat(near.shape[1])
    return csr_array(
        (shares.ravel(), (near.ravel(), columns)), (len(points), len(positions))
    )
