"""The forward filter, (7) and (8), and the backward filter, (13) and (14)."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from .model import Cloud, Model, Particles, squared_residuals
from .proposal import draw_prior, propose

# Each block of particles has its own generator, so threads cannot change the result.
_BLOCK = 1024

Mapper = Callable[..., Iterator[np.ndarray]]  # ``map``, or that of a thread pool


class FilterStep(NamedTuple):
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
    steps, variance = range(len(problem.data)), problem.pooled_variance
    parents: Particles | None = None
    ancestors = np.arange(n_particles)

    def fill(t: int, block: slice, stream: np.random.Generator) -> np.ndarray:
        """Draw one block of particles, and return its unnormalised log weights."""
        out, data = particles.take(block), np.array(problem.data[t], float)
        if parents is None:
            logs = draw_prior(model, out, stream)
        else:
            logs = propose(model, backward, parents, ancestors[block], out, stream)
        squares = squared_residuals(out, problem.gain, problem.gain_norm, data)
        return logs - 0.5 * squares / variance[t]

    for t in reversed(steps) if backward else steps:
        particles = Particles.empty(n_particles, problem.max_dipoles)
        log_weights = np.concatenate(list(mapper(partial(fill, t), blocks, streams)))
        largest = log_weights.max()
        weights = np.exp(log_weights - largest)
        log_evidence = largest + np.log(weights.mean())
        weights /= weights.sum()
        cloud = Cloud(particles, weights)
        yield FilterStep(cloud, log_evidence, effective_size(weights))
        parents, ancestors = particles, resample(weights, n_particles, rng)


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
