"""What an engine is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._prior import StepPrior


@dataclass(frozen=True)
class Likelihood:
    """Noise and model error at each step, for data scaled to unit noise.

    Noise repeats for ``correlation_time`` steps. Model error grows with the signal
    and repeats for as long as the topography lasts.
    """

    correlation_time: float  # in steps
    model_error: float  # relative accuracy to which a topography is trusted
    signal_power: np.ndarray  # (n_steps,) squared norm above the noise
    duration: np.ndarray  # (n_steps,) steps that share this step's topography
    # What the residual of a first fit shows, where that is more; see grid/residual.py.
    least_variance: np.ndarray | float = 0.0
    least_pooled_variance: np.ndarray | float = 0.0
    # If given, a fit that leaves little may lower the model error down to this.
    least_model_error: float | None = None
    unexplained: float = 0.0  # by a first fit, as a share of the strong steps' signal

    @classmethod
    def plain(cls, n_steps: int) -> "Likelihood":
        """Return the paper's likelihood: white noise and no model error."""
        return cls(1.0, 0.0, np.zeros(n_steps), np.ones(n_steps))

    @cached_property
    def variance(self) -> np.ndarray:
        """Variance of one step taken alone, shape (n_steps,)."""
        error = self.model_error**2 * self.signal_power
        return np.maximum(1 + error, self.least_variance)

    @cached_property
    def pooled_variance(self) -> np.ndarray:
        """Variance at which the steps count as independent, shape (n_steps,)."""
        error = self.model_error**2 * self.signal_power
        pooled = self.correlation_time + self.duration * error
        return np.maximum(np.maximum(pooled, self.least_pooled_variance), self.variance)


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
    likelihood: Likelihood
    prior: StepPrior
    max_dipoles: int
