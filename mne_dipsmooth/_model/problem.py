"""What an engine is given."""

from dataclasses import dataclass

import numpy as np

from .constants import DEFAULTS, Constants
from .likelihood import Likelihood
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
    likelihood: Likelihood
    prior: StepPrior
    max_dipoles: int
    constants: Constants = DEFAULTS
