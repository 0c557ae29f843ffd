"""The random walk of a dipole's position (the paper's matrix M)."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

_REACH = 2.5  # standard deviations beyond which a step is impossible


def walk_matrix(
    positions: np.ndarray,
    weights: np.ndarray,
    sd: float,
    spacing: float,
    reach: float = _REACH,
) -> csr_array:
    """Return the probability of a step from each row's point to each column's.

    Steps are Gaussian with ``sd`` along each axis, times the ``weights`` of the
    destinations. A Gaussian much narrower than the grid would never move, so there
    staying put is mixed with a wider step, which keeps the variance.
    """
    width = max(sd, 0.6 * spacing)
    tree = KDTree(positions)
    pairs = tree.sparse_distance_matrix(tree, reach * width, output_type="ndarray")
    values = np.exp(-0.5 * (pairs["v"] / width) ** 2) * weights[pairs["j"]]
    totals = np.bincount(pairs["i"], values, len(positions))
    moves = np.where(totals > 0, (sd / width) ** 2, 0.0)
    values *= (moves / np.where(totals > 0, totals, 1.0))[pairs["i"]]
    walk = csr_array((values, (pairs["i"], pairs["j"])), shape=(len(positions),) * 2)
    walk = csr_array(walk + diags_array(1 - moves))
    walk.eliminate_zeros()
    walk.sort_indices()
    return walk
