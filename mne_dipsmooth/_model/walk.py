"""The random walk of a dipole's position (the paper's matrix M)."""

import numpy as np
from scipy.sparse import csr_array

from .._utils.jit import kernel

_REACH = 2.5  # standard deviations beyond which a step is impossible


def walk_matrix(
    positions: np.ndarray,
    weights: np.ndarray,
    sd: float,
    spacing: float,
    reach: float = _REACH,
    *,
    origins: np.ndarray | None = None,
) -> csr_array:
    """Return the probability of a step from each row's point to each column's.

    Steps are Gaussian with ``sd`` along each axis, times the ``weights`` of the
    destinations. A Gaussian much narrower than the grid would never move, so there
    staying put is mixed with a wider step, which keeps the variance. With
    ``origins``, a mask, all other points stay put. A row's entries are in any order.
    """
    n_points = len(positions)
    width = max(sd, 0.6 * spacing)
    order = np.argsort(positions[:, 0], kind="stable").astype(np.int32)
    indptr, indices, data = _walk_rows(
        np.ascontiguousarray(positions[order].T, float),
        np.ascontiguousarray(weights[order], float),
        order,
        np.ones(n_points, bool) if origins is None else origins,
        float(width),
        reach * (1 + 1e-4),  # neighbours at just the reach count, whatever the rounding
        float((sd / width) ** 2),
    )
    return csr_array((data, indices, indptr), shape=(n_points, n_points))


@kernel
def _walk_rows(
    positions: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    origins: np.ndarray,
    width: float,
    reach: float,
    move: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Build the rows from points sorted by x, so that only a slab is searched."""
    x, y, z = positions[0], positions[1], positions[2]
    n_points = len(x)
    indptr = np.zeros(n_points + 1, np.int32)
    indices, data = np.empty(32 * n_points, np.int32), np.empty(32 * n_points)
    margin = reach * width
    squares, near = np.empty(n_points), np.empty(n_points, np.int64)
    ranks = np.empty_like(order)
    for k in range(n_points):
        ranks[order[k]] = k
    for row in range(n_points):
        i, start = ranks[row], indptr[row]
        if start + n_points > len(data):
            indices = np.concatenate((indices, indices))
            data = np.concatenate((data, data))
        indices[start], data[start] = row, weights[i]
        end, mass = start + 1, weights[i]
        if origins[row] and move > 0:
            low, high = (
                np.searchsorted(x, x[i] - margin),
                np.searchsorted(x, x[i] + margin),
            )
            xs, ys, zs = x[low:high], y[low:high], z[low:high]
            for k in range(high - low):
                dx, dy, dz = xs[k] - x[i], ys[k] - y[i], zs[k] - z[i]
                squares[k] = (dx * dx + dy * dy + dz * dz) / width**2
            n_near = 0
            for k in range(high - low):  # with no branch, which would be mispredicted
                near[np.uint64(n_near)] = k
                n_near += squares[k] < reach**2
            for k in near[:n_near]:
                j = low + k
                if j != i and weights[j] > 0:
                    indices[end] = order[j]
                    data[end] = np.exp(-0.5 * squares[k]) * weights[j]
                    mass += data[end]
                    end += 1
        if mass > 0:
            for k in range(start, end):
                data[k] *= move / mass
        data[start] += 1 - move if mass > 0 else 1
        indptr[row + 1] = end
    return indptr, indices[: indptr[-1]], data[: indptr[-1]]
