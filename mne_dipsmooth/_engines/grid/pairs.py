"""Place close dipoles two at a time, as a start for a chain.

Moved one at a time, two close dipoles block each other, and one dipole between two
sources never splits. So each cluster of static dipoles is replaced by the best pair
of points around it. This only sets a start: the sweeps that follow have the say.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..._model.problem import Problem
from ..._utils.jit import kernel

_MAX_POLISHES = 3  # scans of every point next to the pair
_N_COMPONENTS = 4  # time courses that stand for the data
_RIDGE = 0.001  # beside unit gain; keeps nearly silent components out


def best_pairs(
    problem: Problem, points: np.ndarray, *, anywhere: bool = False
) -> list[tuple[int, list[int]]]:
    """Return, for each cluster of ``points``, its first's index and its new points.

    With ``anywhere``, points all over the head are tried too: in EEG one deep dipole
    can pass for two that are far apart.
    """
    c = problem.constants
    data = problem.data / np.sqrt(problem.likelihood.pooled_variance)[:, None]
    courses = np.linalg.eigh(data @ data.T)[1][:, -_N_COMPONENTS:]
    topographies = (courses.T @ data).astype(np.float32)
    distances = cdist(problem.positions[points], problem.positions)
    n_clusters, labels = connected_components(
        (distances[:, points] < c.cluster_distance)
        | _alike(problem.gain[points], c.cluster_correlation)
    )
    placed = []
    for cluster in range(n_clusters):
        inside = labels == cluster
        near = (distances[inside].min(0) < c.pair_reach) & (problem.location_prior > 0)
        candidates = _thinned(
            near, c.max_candidates // 4 if anywhere else c.max_candidates
        )
        if anywhere:
            far = _thinned(problem.location_prior > 0, c.max_candidates)
            candidates = np.union1d(candidates, far)
        others = problem.gain[points[~inside]].reshape(-1, data.shape[1])
        found = _best_of(problem, candidates, others, topographies)
        for _ in range(_MAX_POLISHES if len(found) == 2 else 0):
            gaps = cdist(problem.positions[found], problem.positions).min(0)
            near = (gaps < 1.8 * problem.spacing) & (problem.location_prior > 0)
            candidates = _thinned(near, c.max_candidates)
            found, before = _best_of(problem, candidates, others, topographies), found
            if found == before:
                break
        placed.append((int(inside.argmax()), found))
    return placed


def _alike(gains: np.ndarray, correlation: float) -> bool:
    """Tell whether these are two dipoles whose fields overlap, as is usual in EEG."""
    if len(gains) != 2:
        return False
    first, second = gains
    own = np.linalg.norm(first @ first.T) * np.linalg.norm(second @ second.T)
    return bool(np.linalg.norm(first @ second.T) ** 2 > correlation**2 * own)


def _thinned(mask: np.ndarray, most: int) -> np.ndarray:
    """Return at most ``most`` of the points, in strides that no lattice shares."""
    points = np.flatnonzero(mask)
    if len(points) <= most:
        return points
    golden = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(points[(golden * len(points)).astype(int)])


def _best_of(
    problem: Problem, candidates: np.ndarray, others: np.ndarray, data: np.ndarray
) -> list[int]:
    """Return the best two candidates, or the best one if a second adds little."""
    n, c = len(candidates), problem.constants
    gain = problem.gain[candidates].reshape(3 * n, -1)
    ridge = np.float32(_RIDGE)
    spanned = np.linalg.inv(others @ others.T + ridge * np.eye(len(others), dtype="f4"))
    gain = (gain - gain @ others.T @ spanned @ others).reshape(n, 3, -1)
    factors = np.linalg.cholesky(gain @ gain.mT + ridge * np.eye(3, dtype="f4"))
    unit = (np.linalg.inv(factors) @ gain).reshape(3 * n, -1)
    fits = (unit @ data.T).reshape(n, 3, -1)
    alone = (fits**2).sum((1, 2))
    together = alone[:, None] + _added_fit(unit @ unit.T, fits)
    positions = problem.positions[candidates]
    together[cdist(positions, positions) < c.separation + problem.spacing / 2] = 0
    if together.max() - alone.max() < 2 * c.min_pair_evidence:
        return [int(candidates[alone.argmax()])]
    return candidates[list(divmod(int(together.argmax()), n))].tolist()


@kernel
def _added_fit(products: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Return what dipole j explains beyond dipole i < j, for orthonormal gains."""
    n = len(fits)
    out = np.zeros((n, n))
    m, s, r = np.empty((3, 3)), np.empty((3, 3)), np.empty(3)
    for i in range(n):
        for j in range(i + 1, n):
            for a in range(3):
                for b in range(3):
                    m[a, b] = products[3 * i + a, 3 * j + b]
            for a in range(3):
                for b in range(a + 1):
                    shared = m[0, a] * m[0, b] + m[1, a] * m[1, b] + m[2, a] * m[2, b]
                    s[a, b] = (a == b) - shared
            l1, l2 = s[1, 0] / s[0, 0], s[2, 0] / s[0, 0]
            d1 = s[1, 1] - l1 * s[1, 0]
            l3 = (s[2, 1] - l2 * s[1, 0]) / d1
            d2 = s[2, 2] - l2 * s[2, 0] - l3 * l3 * d1
            for k in range(fits.shape[2]):
                x, y, z = fits[i, 0, k], fits[i, 1, k], fits[i, 2, k]
                for a in range(3):
                    r[a] = fits[j, a, k] - m[0, a] * x - m[1, a] * y - m[2, a] * z
                r1 = r[1] - l1 * r[0]
                r2 = r[2] - l2 * r[0] - l3 * r1
                out[i, j] += r[0] ** 2 / s[0, 0] + r1**2 / d1 + r2**2 / d2
    return out
