"""The double two-filter smoother: two filters, then one weighting per step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._model.posterior import ParticleRun
from ..._model.problem import Problem
from ..._utils.threads import thread_map
from .collapse import CollapseTest
from .estimates import N_DRAWS, Estimate, estimate
from .filters import FilterStep, effective_size, run_filter, subsample
from .model import make_model
from .smoothing import smooth
from .tracks import make_posterior


@dataclass(frozen=True)
class _SmoothedStep:
    estimate: Estimate
    weighting: int
    effective_size: float
    incompatible: bool
    collapsed: bool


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
    forward, backward, filtered, smoothed = [], [], [], []

    def thin(step: FilterStep) -> FilterStep:
        return replace(step, cloud=subsample(step.cloud, n_subsample, rng))

    with thread_map(n_threads) as mapper:
        steps = partial(run_filter, problem, model, n_particles, rng, mapper=mapper)
        for step in steps(backward=False):
            filtered.append(estimate(problem, step.cloud, rng))
            forward.append(thin(step))
            progress(1)
        for step in steps(backward=True):
            backward.append(thin(step))
            progress(1)
        backward.reverse()
        for t in range(len(problem.data)):
            cloud, weighting, incompatible = smooth(model, forward, backward, t, mapper)
            found = estimate(problem, cloud, rng)
            collapsed = incompatible or is_collapsed(t, cloud, found)
            size = effective_size(cloud.weights)
            smoothed.append(
                _SmoothedStep(found, weighting, size, incompatible, collapsed)
            )
            progress(1)
    return ParticleRun(
        smoothed=make_posterior(problem, [step.estimate for step in smoothed]),
        filtered=make_posterior(problem, filtered),
        weighting=np.array([step.weighting for step in smoothed]),
        effective_sample_size={
            "forward": np.array([step.effective_size for step in forward]),
            "backward": np.array([step.effective_size for step in backward]),
            "smoothing": np.array([step.effective_size for step in smoothed]),
        },
        n_incompatible=sum(step.incompatible for step in smoothed),
        collapsed=np.array([step.collapsed for step in smoothed]),
    )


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
    walk = 180 * 35 * n_points  # neighbours on a 5 mm grid, while the matrix is built
    filtering = n_particles * (4 * particle + 16 * max_dipoles**2)
    pairs = 2 * 256 * 8 * kept
    fields = 36 * n_directions * min(n_points, kept * max_dipoles)
    maps = 16 * n_points + 36 * min(n_points, n_particles) + 32 * N_DRAWS * max_dipoles
    return walk + filtering + pairs + fields + n_steps * (2 * kept * particle + maps)
