"""The point estimates (28) to (30) at one step, and each dipole's share of the map."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._model.problem import Problem
from .constants import PARTICLE
from .filters import effective_size, resample
from .model import Cloud

_NULL_DIRECTION = 1e-5  # relative gain below which a moment gives no field
_NEGLIGIBLE = 1e-12  # weight of a particle that cannot change an estimate


@dataclass(frozen=True)
class Peak:
    """One estimated dipole."""

    point: int
    moment: np.ndarray  # (3,) A·m
    support: np.ndarray  # the points of its share of the intensity
    share: np.ndarray  # the intensity there; sums to the probability that it is on
    draws: np.ndarray  # (n_draws,) point, or -1
    n_origins: float  # effective number of separate draws behind its position


@dataclass(frozen=True)
class Estimate:
    """What is kept of a distribution at one step."""

    count_probability: np.ndarray  # (max_dipoles + 1,)
    intensity: np.ndarray  # (n_points,) float32
    draws: np.ndarray  # (n_draws, max_dipoles) point, or -1
    peaks: list[Peak]  # as many as the mode of the count


def estimate(problem: Problem, cloud: Cloud, rng: np.random.Generator) -> Estimate:
    """Summarise ``cloud``."""
    kept = np.flatnonzero(cloud.weights > _NEGLIGIBLE)
    weights = cloud.weights[kept] / cloud.weights[kept].sum()
    cloud = Cloud(cloud.particles.take(kept), weights)
    points = cloud.particles.points
    counts = np.bincount(cloud.particles.counts, weights, problem.max_dipoles + 1)
    drawn = rng.permutation(resample(weights, PARTICLE.n_draws, rng))
    modes = _find_modes(points, weights, problem.positions, int(counts.argmax()))
    owners = _match(points, modes, problem.positions)
    return Estimate(
        count_probability=counts,
        intensity=_intensity(points, weights, len(problem.positions)).astype("f4"),
        draws=points[drawn].astype(np.int32),
        peaks=[
            _describe(problem, cloud, mode, owners == k, drawn)
            for k, mode in enumerate(modes)
        ],
    )


def _intensity(points: np.ndarray, weights: np.ndarray, n_points: int) -> np.ndarray:
    rows, columns = np.nonzero(points >= 0)
    return np.bincount(points[rows, columns], weights[rows], n_points)


def _distances(points: np.ndarray, mode: int, positions: np.ndarray) -> np.ndarray:
    """Return the distance from each of ``points`` to ``mode``; infinite for -1."""
    used = points >= 0
    distances = np.full(points.shape, np.inf)
    distances[used] = cdist(positions[[mode]], positions[points[used]])[0]
    return distances


def _find_modes(
    points: np.ndarray, weights: np.ndarray, positions: np.ndarray, count: int
) -> list[int]:
    """Return ``count`` peaks of the intensity, the highest first.

    After each peak, every particle gives up its dipole nearest to it. A map of few
    particles is ragged, and one source would otherwise supply several peaks.
    """
    left = points.copy()
    modes = []
    for _ in range(count):
        modes.append(int(_intensity(left, weights, len(positions)).argmax()))
        nearest = _distances(left, modes[-1], positions).argmin(axis=1)
        left[np.arange(len(left)), nearest] = -1
    return modes


def _match(points: np.ndarray, modes: list[int], positions: np.ndarray) -> np.ndarray:
    """Pair each particle's dipoles with the modes, the closest pair first.

    Returns the index in ``modes`` for each of ``points``, or -1 for one left over.
    """
    owners = np.full(points.shape, -1)
    if not modes:
        return owners
    cost = np.stack([_distances(points, mode, positions) for mode in modes], axis=2)
    for _ in modes:
        best = cost.reshape(len(cost), -1).argmin(axis=1)
        dipole, mode = np.divmod(best, len(modes))
        rows = np.flatnonzero(np.isfinite(cost[np.arange(len(cost)), dipole, mode]))
        owners[rows, dipole[rows]] = mode[rows]
        cost[rows, dipole[rows], :] = np.inf
        cost[rows, :, mode[rows]] = np.inf
    return owners


def _describe(
    problem: Problem, cloud: Cloud, mode: int, owned: np.ndarray, drawn: np.ndarray
) -> Peak:
    """Describe the peak at ``mode``; ``owned`` marks its dipole in each particle."""
    particles = cloud.particles
    points = np.where(owned, particles.points, -1)
    share = _intensity(points, cloud.weights, len(problem.positions))
    support = np.flatnonzero(share)
    rows, columns = np.nonzero(points == mode)
    mean = np.average(particles.moments[rows, columns], 0, cloud.weights[rows])
    _, origin = np.unique(particles.origins[owned], return_inverse=True)
    origin_weights = np.bincount(origin, cloud.weights[owned.any(axis=1)])
    # Drop what gives no field: all but the normal part, if orientations are fixed.
    gain = problem.gain[mode].astype(float)
    axes, values, _ = np.linalg.svd(gain, full_matrices=False)
    axes = axes[:, values > _NULL_DIRECTION * values[0]]
    return Peak(
        point=mode,
        moment=axes @ (axes.T @ mean),
        support=support,
        share=share[support],
        draws=points[drawn].max(axis=1).astype(np.int32),
        n_origins=effective_size(origin_weights),
    )
