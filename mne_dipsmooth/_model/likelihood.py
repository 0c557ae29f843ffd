"""The likelihood of Problem.data, which has unit noise.

Noise repeats for the correlation time τ. Model error e grows with the signal power P,
and repeats for the D steps that a topography lasts. So steps count as independent at
the pooled variance V = τ + D e² P. One step is Gaussian with the variance
v = 1 + min(D, M) e² P, and raised to the power v / V (Bissiri, Holmes and Walker 2016,
JRSS B 78:1103). A power weakens a dipole's Occam factor and a variance does not, so the
repeats in v keep head error from passing for small dipoles; more than M would hide a
lasting source, or the second of two. M grows with e, as a good head needs few. Both
variances are raised to what a residual shows (residual.py).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .constants import DEFAULTS, Constants
from .noise import Noise, autocorrelation


@dataclass(frozen=True)
class Likelihood:
    """Noise and model error at each step, for data scaled to unit noise."""

    correlation_time: float  # τ, in steps
    model_error: float  # e, the relative accuracy to which a topography is trusted
    signal_power: np.ndarray  # P, (n_steps,) squared norm above the noise
    duration: np.ndarray  # D, (n_steps,) steps that share this step's topography
    constants: Constants = DEFAULTS
    # If given, the engine revises the likelihood by the residual of a first fit,
    # which it measures with these `Noise.weights`.
    weights: np.ndarray | None = None
    n_trials: int = 1  # across which the noise was measured
    min_variance: np.ndarray | float = 0.0
    min_pooled_variance: np.ndarray | float = 0.0
    # If given, a fit that leaves little may lower the model error down to this.
    min_model_error: float | None = None

    @classmethod
    def plain(cls, n_steps: int) -> "Likelihood":
        """Return the paper's likelihood: white noise and no model error."""
        return cls(1.0, 0.0, np.zeros(n_steps), np.ones(n_steps))

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance v in each step's Gaussian, (n_steps,)."""
        poorness = min(self.model_error / self.constants.max_model_error, 1)
        repeats = np.clip(self.constants.max_repeats * poorness, 1, self.duration)
        error = repeats * self.model_error**2 * self.signal_power
        return np.maximum(1 + error, self.min_variance)

    @cached_property
    def pooled_variance(self) -> np.ndarray:
        """The variance V at which the steps count as independent, (n_steps,)."""
        least = np.maximum(self.min_pooled_variance, self.variance)
        error = self.duration * self.model_error**2 * self.signal_power
        return np.maximum(self.correlation_time + error, least)


def weigh_steps(
    data: np.ndarray,
    noise: Noise,
    step: float,
    model_error: float,
    constants: Constants = DEFAULTS,
) -> Likelihood:
    """Find how long noise and topographies last, in filtered ``data`` of unit noise.

    With ρ the autocorrelation of the noise and r that of the data, τ is
    1 + 2 max(Σ ρₖ², Σ ρₖ rₖ) over lags k ≥ 1: Bartlett's (1935) factor on the variance
    of a regression, since noise misleads as far as its course resembles the signal's.
    """
    weighted, rho = data @ noise.weights, noise.filtered_autocorrelation[1:]
    of_data = autocorrelation(weighted[None], len(rho) + 1)[1:]
    correlation_time = float(1 + 2 * max(rho @ rho, rho @ of_data))
    chance = float(np.sum((noise.weights @ noise.weights) ** 2))
    duration = _topography_duration(weighted, chance, round(constants.span / step))
    # A very short window cuts its topography short, but not the error that it has.
    duration *= max(constants.max_repeats / len(data), 1)
    return Likelihood(
        correlation_time,
        model_error,
        signal_power(data),
        duration,
        constants,
    )


def signal_power(data: np.ndarray) -> np.ndarray:
    """Return the squared norm of each row, less that of unit noise."""
    return np.maximum((data**2).sum(1) - data.shape[1], 0)


def _topography_duration(x: np.ndarray, chance: float, span: int) -> np.ndarray:
    """Count the rows within ``span`` of each that point its way, beyond chance."""
    unit = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-150)
    duration = np.ones(len(x))
    for lag in range(1, min(span, len(x) - 1) + 1):
        alike = np.vecdot(unit[lag:], unit[:-lag]) ** 2 - chance
        duration[lag:] += alike
        duration[:-lag] += alike
    return np.maximum(duration, 1)


def sharpest(given: Likelihood, found: list[Likelihood]) -> Likelihood:
    """Return one likelihood for chains that have each revised the ``given`` one."""
    return replace(
        given,
        model_error=min(x.model_error for x in found),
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
