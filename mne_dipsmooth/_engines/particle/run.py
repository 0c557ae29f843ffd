"""The double two-filter smoother: two filters, then one weighting per step."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ..posterior import Posterior
from ..problem import Problem
from .collapse import CollapseTest
from .estimates import N_DRAWS, estimate
from .filters import FilterStep, Mapper, effective_size, run_filter, subsample
from .model import Cloud, Model, make_model
from .smoothing import weigh_backward, weigh_forward
from .tracks import make_posterior


@dataclass(frozen=True)
class ParticleRun:
    """The smoother's and the filter's distributions, and how far to trust them."""

    smoothed: Posterior
    filtered: Posterior
    weighting: np.ndarray  # (n_steps,) 1: backward particles; 2: forward particles
    effective_sample_size: dict[str, np.ndarray]  # forward, backward, smoothing
    n_incompatible: int  # steps at which all smoothing weights were zero
    collapsed: np.ndarray  # (n_steps,) bool: the smoothed map is too confident


@dataclass(frozen=True)
class _Choice:
    """The smoothing distribution at one step."""

    cloud: Cloud
    weighting: int
    incompatible: bool


def run_particle_smoother(
    problem: Problem,
    *,
    n_particles: int,
    n_subsample: int | None,
    n_threads: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
) -> ParticleRun:
    """Run the smoother; ``n_subsample=None`` smooths with all particles.

    ``progress(1)`` is called three times per step. The result does not depend on
    ``n_threads``.
    """
    model = make_model(problem)
    is_collapsed = CollapseTest(problem)
    forward, backward, filtered, smoothed, notes = [], [], [], [], []
    with ThreadPoolExecutor(n_threads) as pool:
        mapper: Mapper = pool.map if n_threads > 1 else map
        arguments = problem, model, n_particles, rng
        for step in run_filter(*arguments, backward=False, mapper=mapper):
            filtered.append(estimate(problem, step.cloud, rng))
            forward.append(replace(step, cloud=subsample(step.cloud, n_subsample, rng)))
            progress(1)
        for step in run_filter(*arguments, backward=True, mapper=mapper):
            backward.append(
                replace(step, cloud=subsample(step.cloud, n_subsample, rng))
            )
            progress(1)
        backward.reverse()
        for t in range(len(problem.data)):
            choice = _choose(model, forward, backward, t, mapper)
            smoothed.append(estimate(problem, choice.cloud, rng))
            collapsed = choice.incompatible or is_collapsed(
                t, choice.cloud, smoothed[t]
            )
            size = effective_size(choice.cloud.weights)
            notes.append((choice.weighting, choice.incompatible, collapsed, size))
            progress(1)
    weighting, incompatible, flags, sizes = map(np.array, zip(*notes, strict=True))
    return ParticleRun(
        smoothed=make_posterior(problem, smoothed),
        filtered=make_posterior(problem, filtered),
        weighting=weighting,
        effective_sample_size={
            "forward": np.array([step.effective_size for step in forward]),
            "backward": np.array([step.effective_size for step in backward]),
            "smoothing": sizes,
        },
        n_incompatible=int(incompatible.sum()),
        collapsed=flags,
    )


def _choose(
    model: Model,
    forward: list[FilterStep],
    backward: list[FilterStep],
    t: int,
    mapper: Mapper,
) -> _Choice:
    """Reweigh the particles of the filter with the higher marginal likelihood.

    If none of them can be joined to any particle of the other filter, they keep
    their own weights.
    """
    if backward[t].log_evidence > forward[t].log_evidence:
        weighting, own = 1, backward[t].cloud
        before = forward[t - 1].cloud if t > 0 else None
        weights = weigh_backward(model, before, own, mapper)
    else:
        weighting, own = 2, forward[t].cloud
        after = backward[t + 1].cloud if t + 1 < len(backward) else None
        weights = weigh_forward(model, own, after, mapper)
    if not weights.any():
        return _Choice(own, weighting, incompatible=True)
    return _Choice(Cloud(own.particles, weights / weights.sum()), weighting, False)


def working_bytes(
    n_steps: int,
    n_points: int,
    n_directions: int,
    max_dipoles: int,
    n_particles: int,
    n_subsample: int | None,
) -> int:
    """Estimate the peak memory of a run, beyond that of the problem itself."""
    kept = min(n_subsample or n_particles, n_particles)
    particle = 16 + 40 * max_dipoles
    walk = 180 * 70 * n_points  # neighbours on a 5 mm grid, while the matrix is built
    filtering = n_particles * (4 * particle + 16 * max_dipoles**2)
    pairs = 2 * 256 * 8 * kept
    fields = 36 * n_directions * min(n_points, kept * max_dipoles)
    maps = 16 * n_points + 36 * min(n_points, n_particles) + 32 * N_DRAWS * max_dipoles
    return walk + filtering + pairs + fields + n_steps * (2 * kept * particle + maps)
