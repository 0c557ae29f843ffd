"""The noise as the baseline shows it.

Along a direction with the share E of the leadfield's energy, the variance is a Eᵇ.
With ρ the autocorrelation of the noise and r that of the data, the correlation time
is τ = 1 + 2 max(Σ ρₖ², Σ ρₖ rₖ) over lags k ≥ 1: Bartlett's (1935) factor on the
variance of a regression on autocorrelated series.
"""

from dataclasses import dataclass

import numpy as np

from .constants import DEFAULTS, Constants
from .likelihood import Likelihood


@dataclass(frozen=True)
class Noise:
    """The noise of one step, along the directions where the leadfield lies."""

    sd: np.ndarray  # (n_directions,) in whitened units
    autocorrelation: np.ndarray  # from lag 0, in steps
    sample_variance: float  # of one sample, as a multiple of one step's
    slope: float = 0.0  # of log variance against the log energy of the direction


def average_steps(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average the rows of ``samples`` between consecutive ``edges``."""
    return np.add.reduceat(samples[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None]


def noise_from_baseline(
    baseline: np.ndarray,
    energy: np.ndarray,
    width: int,
    step: float,
    *,
    even: bool = False,
    constants: Constants = DEFAULTS,
) -> Noise | None:
    """Measure the noise in ``baseline`` (n_samples, n_directions), if it has any.

    A covariance is often off by a factor. One that lacks the brain's own background
    (ad hoc, diagonal, empty room) is off the more, the more a direction resembles
    a dipole's field. So the variance is fitted as a power of the direction's energy,
    unless it is to be ``even``: the covariance's own samples cannot show that power.
    """
    width = min(width, max(len(baseline) // 2, 1))
    steps = average_steps(baseline, np.arange(0, len(baseline) + 1, width))
    variances = (steps**2).mean(0)
    if variances @ energy < constants.noiseless_variance * energy.sum():
        return None
    slope = 0.0 if even else _variance_slope(variances, energy, constants)
    shape = energy**slope
    weights = _direction_weights(energy / shape)
    level = (variances / shape) @ weights
    scale = np.sqrt(weights / shape)
    n_lags = min(len(steps) // 3, int(constants.max_lag / step)) + 1
    autocorrelation = _autocorrelation(steps * scale, n_lags)
    of_mean = min(_share_of_mean(autocorrelation, len(steps)), constants.max_mean_share)
    sample_level = ((baseline * scale) ** 2).sum(1).mean()
    return Noise(
        sd=np.sqrt(level * shape * (1 + of_mean) / (1 - of_mean)),
        autocorrelation=autocorrelation * (1 - of_mean) + of_mean * _taper(n_lags),
        sample_variance=float(sample_level / level),
        slope=slope,
    )


def noise_from_lowpass(
    n_directions: int,
    width: int,
    sfreq: float,
    lowpass: float,
    constants: Constants = DEFAULTS,
) -> Noise:
    """Trust the covariance, and take the spectrum as flat up to ``lowpass``."""
    n_lags = 1 if lowpass >= sfreq / 2 else int(constants.max_lag * sfreq / width) + 1
    within = np.arange(1 - width, width)
    lags = width * np.arange(n_lags)[:, None] + within
    of_samples = np.sinc(min(2 * lowpass / sfreq, 1) * lags)
    covariance = of_samples @ (width - np.abs(within)) / width**2
    return Noise(
        sd=np.full(n_directions, np.sqrt(covariance[0])),
        autocorrelation=covariance / covariance[0],
        sample_variance=float(1 / covariance[0]),
    )


def weigh_steps(
    data: np.ndarray,
    energy: np.ndarray,
    noise: Noise,
    step: float,
    model_error: float,
    constants: Constants = DEFAULTS,
) -> Likelihood:
    """Find how long noise and topographies last, in ``data`` of unit noise."""
    weights = _direction_weights(energy / noise.sd**2)
    weighted = data * np.sqrt(weights)
    rho = noise.autocorrelation[1:]
    # Noise misleads as far as its time course resembles the signal's, or its own.
    signal_rho = _autocorrelation(weighted, len(rho) + 1)[1:]
    correlation_time = 1 + 2 * max(rho @ rho, rho @ signal_rho)
    power = np.maximum((data**2).sum(1) - data.shape[1], 0)
    span = round(constants.topography_span / step)
    duration = _topography_duration(weighted, weights @ weights, span)
    return Likelihood(
        float(correlation_time), model_error, power, np.maximum(duration, 1)
    )


def _direction_weights(energy: np.ndarray) -> np.ndarray:
    """Weigh directions between evenly and by energy, so that many count."""
    weights = np.sqrt(energy)
    return weights / weights.sum()


def _variance_slope(
    variances: np.ndarray, energy: np.ndarray, constants: Constants
) -> float:
    if len(energy) < 8:
        return 0.0
    x = np.log(energy) - np.log(energy).mean()
    y = np.log(np.maximum(variances, constants.noiseless_variance * variances.max()))
    slope = float(x @ y / max(x @ x, 1.0))
    return min(slope, 1.0) if slope > constants.chance_slope else 0.0


def _share_of_mean(autocorrelation: np.ndarray, n_steps: int) -> float:
    """Return the variance of the baseline's mean, over that of one step.

    Removing the mean took that much away from the baseline, and adds it to the data.
    It also lowered every lag of ``autocorrelation`` by as much, which is undone here.
    """
    summed = max(2 * autocorrelation.sum() - 1, 0.5)
    n_summed = 2 * _taper(n_steps)[: len(autocorrelation)].sum() - 1
    return summed / (n_steps - n_summed + summed)


def _taper(n_lags: int) -> np.ndarray:
    return 1 - np.arange(n_lags) / n_lags


def _autocorrelation(x: np.ndarray, n_lags: int) -> np.ndarray:
    """Pool the columns of ``x``; lags past its length are zero."""
    sums = [np.vdot(x[lag:], x[: max(len(x) - lag, 0)]) for lag in range(n_lags)]
    return np.array(sums) / max(sums[0], 1e-300)


def _topography_duration(x: np.ndarray, chance: float, span: int) -> np.ndarray:
    """Count the rows within ``span`` of each that point its way, beyond chance."""
    unit = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-150)
    duration = np.ones(len(x))
    for lag in range(1, min(span, len(x) - 1) + 1):
        alike = (np.vecdot(unit[lag:], unit[:-lag]) ** 2 - chance) / max(
            1 - chance, 0.1
        )
        duration[lag:] += alike
        duration[:-lag] += alike
    return duration


def step_width(
    samples: np.ndarray, baseline: np.ndarray | None, sfreq: float, constants: Constants
) -> int:
    """Choose how many samples make a step: about 4 ms, less for a faster signal."""
    width = max(
        min(int(sfreq * constants.step + 0.25), len(samples) // constants.min_steps), 1
    )
    if width == 1:
        return 1
    direction = np.linalg.eigh(samples.T @ samples)[1][:, -1]
    course = samples @ direction
    noise = 1.0 if baseline is None else float(np.mean((baseline @ direction) ** 2))
    noise *= (1 + np.sqrt(samples.shape[1] / len(samples))) ** 2  # at its loudest
    while width > 1:
        steps = course[: len(course) // width * width].reshape(-1, width)
        if steps.var(1).mean() - noise < 0.2 * np.mean(course**2):
            break
        width //= 2
    return width
