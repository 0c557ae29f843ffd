"""Place close dipoles two at a time, as a start for a chain.

Moved one at a time, two close dipoles block each other, and one dipole between two
sources never splits. So each huddle of static dipoles is replaced by the best pair
of points around it. This only sets a start: the sweeps that follow have the say.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .._jit import kernel
from ..problem import Problem
from .model import SEPARATION

_HUDDLE = 0.04  # m between dipoles that are placed together
_ALIKE = 0.4  # correlation of two gains, above which the same holds
_REACH = 0.025  # m around them that is searched
_MOST_CANDIDATES = 200
_MOST_POLISHES = 3  # scans of every point next to the pair
_N_COMPONENTS = 4  # time courses that stand for the data
_RIDGE = 0.001  # beside unit gain; keeps nearly silent components out
_LEAST_GAIN = 10.0  # log likelihood for which a second dipole is tried


def best_pairs(
    problem: Problem, points: np.ndarray, *, anywhere: bool = False
) -> list[tuple[int, list[int]]]:
    """Return, for each huddle of ``points``, its first's index and its new points.

    With ``anywhere``, points all over the head are tried too: in EEG one deep dipole
    can pass for two that are far apart.
    """
    data = problem.data / np.sqrt(problem.likelihood.pooled_variance)[:, None]
    courses = np.linalg.eigh(data @ data.T)[1][:, -_N_COMPONENTS:]
    topographies = (courses.T @ data).astype(np.float32)
    distances = cdist(problem.positions[points], problem.positions)
    n_huddles, labels = connected_components(
        (distances[:, points] < _HUDDLE) | _alike(problem.gain[points])
    )
    placed = []
    for huddle in range(n_huddles):
        inside = labels == huddle
        near = (distances[inside].min(0) < _REACH) & (problem.location_prior > 0)
        candidates = _thinned(
            near, _MOST_CANDIDATES // 4 if anywhere else _MOST_CANDIDATES
        )
        if anywhere:
            far = _thinned(problem.location_prior > 0, _MOST_CANDIDATES)
            candidates = np.union1d(candidates, far)
        others = problem.gain[points[~inside]].reshape(-1, data.shape[1])
        found = _best_of(problem, candidates, others, topographies)
        for _ in range(_MOST_POLISHES if len(found) == 2 else 0):
            gaps = cdist(problem.positions[found], problem.positions).min(0)
            near = (gaps < 1.8 * problem.spacing) & (problem.location_prior > 0)
            candidates = _thinned(near, _MOST_CANDIDATES)
            found, before = _best_of(problem, candidates, others, topographies), found
            if found == before:
                break
        placed.append((int(inside.argmax()), found))
    return placed


def _alike(gains: np.ndarray) -> bool:
    """Tell whether these are two dipoles whose fields overlap, as is usual in EEG."""
    if len(gains) != 2:
        return False
    first, second = gains
    own = np.linalg.norm(first @ first.T) * np.linalg.norm(second @ second.T)
    return bool(np.linalg.norm(first @ second.T) ** 2 > _ALIKE**2 * own)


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
    n = len(candidates)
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
    together[cdist(positions, positions) < SEPARATION + problem.spacing / 2] = 0
    if together.max() - alone.max() < 2 * _LEAST_GAIN:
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
