"""What the pipeline knows of an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._model.constants import DEFAULTS, Constants
from .._model.posterior import Posterior
from .._model.prior import DipolePrior
from .._model.problem import Problem


@dataclass(frozen=True)
class Options:
    """What the user chose, with the defaults filled in."""

    method: str
    max_dipoles: int
    model_error: float | None  # None: from the kind of head
    position_error: float | None  # m per axis; None likewise
    prior: DipolePrior
    n_particles: int | None  # None for the grid method
    n_subsample: int | None  # None for the grid method, or for all particles
    n_threads: int
    constants: Constants = DEFAULTS
    extent: bool = False


class Size(NamedTuple):
    """The dimensions of a problem."""

    n_steps: int
    n_points: int
    n_directions: int


class Engine(Protocol):
    """A way to compute the posterior."""

    merges_samples: bool  # whether a step may be longer than a sample
    n_passes: int  # how often ``progress`` is told of each step
    n_results: int  # posteriors that it returns
    memory_options: str  # the arguments that lower its memory

    def check_limits(self, size: Size, options: Options) -> None:
        """Refuse a problem that would never finish."""

    def working_bytes(self, size: Size, options: Options) -> int:
        """Estimate the peak memory of a run, beyond its inputs."""

    def run(
        self,
        problem: Problem,
        options: Options,
        rng: np.random.Generator,
        progress: Callable[[int], None],
    ) -> Posterior:
        """Return the posterior."""


SHORTEN = "Narrow the window with tmin and tmax, decimate the data"
