"""The double two-filter smoother: two filters, then one weighting per step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._model.posterior import ParticleRun
from ..._model.problem import Problem
from ..._utils.threads import thread_map
from .collapse import CollapseTest
from .estimates import estimate
from .filters import FilterStep, effective_size, run_filter, subsample
from .model import make_model
from .smoothing import smooth
from .tracks import make_posterior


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
    forward, backward, filtered, smoothed, checks = [], [], [], [], []

    def thin(step: FilterStep) -> FilterStep:
        return step._replace(cloud=subsample(step.cloud, n_subsample, rng))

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
            smoothed.append(estimate(problem, cloud, rng))
            collapsed = incompatible or is_collapsed(t, cloud, smoothed[t])
            size = effective_size(cloud.weights)
            checks.append((weighting, size, incompatible, collapsed))
            progress(1)
    weightings, sizes, incompatibles, collapses = zip(*checks, strict=True)
    return ParticleRun(
        smoothed=make_posterior(problem, smoothed),
        filtered=make_posterior(problem, filtered),
        weighting=np.array(weightings),
        effective_sample_size={
            "forward": np.array([step.effective_size for step in forward]),
            "backward": np.array([step.effective_size for step in backward]),
            "smoothing": np.array(sizes),
        },
        n_incompatible=sum(incompatibles),
        collapsed=np.array(collapses),
    )
