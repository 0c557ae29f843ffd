"""The forward filter, (7) and (8), and the backward filter, (13) and (14)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._model.problem import Problem
from .model import Cloud, Model, Particles, squared_residuals
from .proposal import draw_prior, propose

# Each block of particles has its own generator, so threads cannot change the result.
_BLOCK = 1024

Mapper = Callable[..., Iterator[np.ndarray]]  # ``map``, or that of a thread pool


@dataclass(frozen=True)
class FilterStep:
    """A filter's distribution at one step."""

    cloud: Cloud
    log_evidence: float  # the paper's L: log of the mean unnormalised weight
    effective_size: float  # of all the filter's particles, before any subsampling


def run_filter(
    problem: Problem,
    model: Model,
    n_particles: int,
    rng: np.random.Generator,
    *,
    backward: bool,
    mapper: Mapper = map,
) -> Iterator[FilterStep]:
    """Yield the filter at each step: from the first, or ``backward`` from the last."""
    blocks = [slice(i, i + _BLOCK) for i in range(0, n_particles, _BLOCK)]
    streams = [np.random.default_rng(s) for s in rng.integers(2**63, size=len(blocks))]
    steps = range(len(problem.data))
    variance = problem.pooled_variance
    draws = [partial(draw_prior, model)] * len(blocks)
    for t in reversed(steps) if backward else steps:
        particles = Particles.empty(n_particles, problem.max_dipoles)
        fill = partial(_fill, problem, np.array(problem.data[t], float), variance[t])
        parts = mapper(fill, draws, map(particles.take, blocks), streams)
        log_weights = np.concatenate(list(parts))
        largest = log_weights.max()
        weights = np.exp(log_weights - largest)
        log_evidence = largest + np.log(weights.mean())
        weights /= weights.sum()
        cloud = Cloud(particles, weights)
        yield FilterStep(cloud, log_evidence, effective_size(weights))
        ancestors = resample(weights, n_particles, rng)
        draws = [
            partial(propose, model, backward, particles, ancestors[block])
            for block in blocks
        ]


def _fill(
    problem: Problem,
    data: np.ndarray,
    variance: float,
    draw: Callable[[Particles, np.random.Generator], np.ndarray],
    out: Particles,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw one block of particles, and return its unnormalised log weights."""
    log_weights = draw(out, rng)
    squares = squared_residuals(out, problem.gain, problem.gain_norm, data)
    return log_weights - 0.5 * squares / variance


def effective_size(weights: np.ndarray) -> float:
    """Return the number of equal weights that would be as precise as ``weights``."""
    return float(1 / np.square(weights / weights.sum()).sum())


def resample(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``n`` sorted indices, by systematic resampling."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums, (np.arange(1, n + 1) - rng.random()) / n * sums[-1])


def subsample(cloud: Cloud, n: int | None, rng: np.random.Generator) -> Cloud:
    """Draw ``n`` particles from the multinomial, or keep all if there are no more.

    A particle drawn several times is kept once, with that many times the weight.
    """
    weights = cloud.weights
    if n is not None and n < len(weights):
        drawn = rng.choice(len(weights), n, p=weights)
        weights = np.bincount(drawn, minlength=len(weights)) / n
    kept = np.flatnonzero(weights)
    return Cloud(cloud.particles.take(kept), weights[kept])
