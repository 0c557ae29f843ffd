"""The tempered Gaussian likelihood of Problem.data, which has unit noise.

With model error e, signal power P, correlation time τ and a topography that lasts D
steps, one step has the variance v = 1 + e² P. Steps count as independent at the
pooled variance V = τ + D e² P, so each step's likelihood is raised to the power v / V
(a power likelihood: Bissiri, Holmes and Walker 2016, JRSS B 78:1103).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .constants import Constants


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
    # What the residual of a first fit shows, where that is more; see residual.py.
    min_variance: np.ndarray | float = 0.0
    min_pooled_variance: np.ndarray | float = 0.0
    # If given, a fit that leaves little may lower the model error down to this.
    min_model_error: float | None = None
    unexplained: float = 0.0  # by a first fit, as a share of the strong steps' signal

    @classmethod
    def plain(cls, n_steps: int) -> "Likelihood":
        """Return the paper's likelihood: white noise and no model error."""
        return cls(1.0, 0.0, np.zeros(n_steps), np.ones(n_steps))

    @cached_property
    def variance(self) -> np.ndarray:
        """Variance of one step taken alone, shape (n_steps,)."""
        error = self.model_error**2 * self.signal_power
        return np.maximum(1 + error, self.min_variance)

    @cached_property
    def pooled_variance(self) -> np.ndarray:
        """Variance at which the steps count as independent, shape (n_steps,)."""
        error = self.model_error**2 * self.signal_power
        pooled = self.correlation_time + self.duration * error
        return np.maximum(np.maximum(pooled, self.min_pooled_variance), self.variance)


def dipole_penalty(
    likelihood: Likelihood, step: float, constants: Constants
) -> np.ndarray:
    """Return the log likelihood that each dipole pays at each step.

    That is min(r Δ, c / D) (1 - v / V)^8 + s P / (2 V) for a step Δ. The first term
    restores some of the Occam factor that tempering weakens. By the second a dipole
    must explain a share s of the signal, as a poor head's error looks like small
    dipoles. Both are zero for the plain likelihood.
    """
    c, pooled = constants, likelihood.pooled_variance
    limit = np.minimum(
        c.penalty_rate * step, c.penalty_per_topography / likelihood.duration
    )
    occam = limit * (1 - likelihood.variance / pooled) ** c.penalty_exponent
    share = min(
        c.share_of_unexplained * likelihood.unexplained,
        c.share_per_model_error * max(likelihood.model_error - c.model_errors[0], 0),
        c.max_required_share,
    )
    return occam + share * likelihood.signal_power / pooled / 2


def sharpest(given: Likelihood, found: list[Likelihood]) -> Likelihood:
    """Return one likelihood for chains that have each revised the ``given`` one."""
    return replace(
        given,
        model_error=min(x.model_error for x in found),
        unexplained=min(x.unexplained for x in found),
        signal_power=np.max([x.signal_power for x in found], axis=0),
        min_variance=np.min([x.variance for x in found], axis=0),
        min_pooled_variance=np.min([x.pooled_variance for x in found], axis=0),
    )


def joined(
    whole: Likelihood, learnt: list[Likelihood], kept: list[slice]
) -> Likelihood:
    """Put together the ``kept`` steps of what each segment has learnt."""
    # The largest, since a quiet segment shows none of the head's error.
    error = max(x.model_error for x in learnt)
    # Each segment keeps its own e² P.
    powers = [x.signal_power * (x.model_error / (error or 1)) ** 2 for x in learnt]
    parts = [
        np.array([power, x.variance, x.pooled_variance])[:, steps]
        for power, x, steps in zip(powers, learnt, kept, strict=True)
    ]
    power, variance, pooled = np.hstack(parts)
    return replace(
        whole,
        model_error=error,
        signal_power=power,
        min_variance=variance,
        min_pooled_variance=pooled,
    )
