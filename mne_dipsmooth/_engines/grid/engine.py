"""The grid smoother as an engine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._model.posterior import Posterior
from ..._model.problem import Problem
from ..interface import Options, Size
from .model import N_LEVELS
from .nodes import gather_cells
from .segments import cut, max_steps
from .smoother import run_grid_smoother

_MAX_NODES = 4000  # the open points and the closed cells of a whole brain


class GridEngine:
    """See ``Engine``."""

    merges_samples, n_passes, n_results, memory_options = True, 1, 1, "n_jobs"

    def check_limits(self, size: Size, options: Options) -> None:
        """Accept any size: the work grows only as the number of states."""

    def working_bytes(self, size: Size, options: Options) -> int:
        """Count a chain for each thread that has work, and the maps that are kept."""
        c = options.constants
        n_segments = len(cut(size.n_steps, c))
        n_busy = min(options.n_threads, n_segments * c.n_chains)
        n_maps = c.n_chains * c.n_sweeps
        per_step = 3 * size.n_points + n_maps * min(size.n_points, _MAX_NODES)
        return n_busy * chain_bytes(size, options) + 4 * size.n_steps * per_step

    def run(
        self,
        problem: Problem,
        options: Options,
        rng: np.random.Generator,
        progress: Callable[[int], None],
        memo: dict[str, Any],
    ) -> Posterior:
        """Sample the posterior."""
        if "cells" not in memo:
            memo["cells"] = gather_cells(problem)
        return run_grid_smoother(
            problem,
            n_threads=options.n_threads,
            rng=rng,
            progress=progress,
            cells=memo["cells"],
        )


def chain_bytes(size: Size, options: Options) -> int:
    """Estimate the memory that one chain works in."""
    n_steps = min(size.n_steps, max_steps(options.constants))
    per_node = n_steps * (6 * N_LEVELS + 3 + 9 * options.max_dipoles)
    return 4 * min(size.n_points, _MAX_NODES) * (per_node + 9 * size.n_directions)
