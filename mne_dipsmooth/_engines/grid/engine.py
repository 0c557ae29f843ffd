"""The grid smoother as an engine."""

from collections.abc import Callable

import numpy as np

from ..._model.posterior import Posterior
from ..._model.problem import Problem
from ..interface import Options, Size
from .smoother import run_grid_smoother

_MAPS_AT_ONCE = 6  # of a whole window, in a thread


class GridEngine:
    """See ``Engine``."""

    merges_samples, n_passes, n_results, memory_options = True, 1, 1, "n_jobs"

    def check_limits(self, size: Size, options: Options) -> None:
        """Accept any size: the work grows only as the number of states."""

    def working_bytes(self, size: Size, options: Options) -> int:
        """Count a window for each thread that has work, and the maps that are kept."""
        c = options.constants
        n_busy = min(options.n_threads, 1 + 3 * size.n_steps // c.segment_steps)
        n_maps = n_busy * _MAPS_AT_ONCE * min(size.n_steps, c.segment_steps)
        return (
            4 * size.n_points * (2 * n_maps + 3 * size.n_steps + 3 * size.n_directions)
        )

    def run(
        self,
        problem: Problem,
        options: Options,
        rng: np.random.Generator,
        progress: Callable[[int], None],
    ) -> Posterior:
        """Return the posterior."""
        return run_grid_smoother(
            problem, n_threads=options.n_threads, rng=rng, progress=progress
        )
