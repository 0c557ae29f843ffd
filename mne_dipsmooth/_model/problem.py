"""What an engine is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .constants import DEFAULTS, Constants
from .expectation import Expectation
from .head_error import HeadError
from .noise import Noise
from .prior import StepPrior


@dataclass(frozen=True)
class Problem:
    """One recording on one head.

    A moment ``q`` (A·m, head frame) at point ``p`` gives the data
    ``gain_norm[p] * q @ gain[p]``. With fixed orientations ``gain[p]`` is the outer
    product of the normal and its field, so every point has three components.
    """

    data: np.ndarray  # (n_steps, n_directions), unit noise
    gain: np.ndarray  # (n_points, 3, n_directions) float32, unit norm per point
    gain_norm: np.ndarray  # (n_points,)
    positions: np.ndarray  # (n_points, 3) m
    spacing: float  # m, typical distance between neighbouring points
    location_prior: np.ndarray  # (n_points,) sums to 1; 0 where no dipole may be
    step: float  # s
    noise: Noise
    head_error: HeadError
    prior: StepPrior
    max_dipoles: int
    is_eeg: bool = False
    constants: Constants = DEFAULTS
    expected: tuple[Expectation, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether the likelihood is the paper's: white, Gaussian and exact."""
        return self.head_error.size == 0 and len(self.noise.lagged) == 1

    @cached_property
    def filtered(self) -> np.ndarray:
        """The data with their noise white in time too."""
        return self.noise.filter(self.data)

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of each step's noise and head error, in one direction."""
        weights = self.noise.weights @ self.noise.weights
        spread = np.einsum("tij,ij->t", self.head_error.patterns, weights)
        return 1 + spread @ self.head_error.variances(self.data)

    @property
    def pooled_variance(self) -> np.ndarray:
        """The variance at which the steps count as independent."""
        return self.noise.correlation_time * self.variance
