"""The noise, as samples without signal show it.

Its covariance is a spatial one times a temporal one (Huizenga et al. 2002, IEEE TBME
49:533). In the whitened directions of the leadfield, with energies E, the spatial one
is c E^(b/2) ((1 - w) I + w S) E^(b/2), where S is the samples' own covariance. In time,
the filter 1 - a z⁻¹ takes out most of the slow background. The weight w, the level c
and the autocorrelation are measured on each half of the samples as the other half
predicts it, mean included: so the baseline will have to predict the window.
"""

from dataclasses import dataclass

import numpy as np

from .constants import DEFAULTS, Constants


@dataclass(frozen=True)
class Noise:
    """The noise of one step, along the directions where the leadfield lies."""

    whitener: np.ndarray  # (n_directions, n_directions); data @ whitener has unit noise
    weights: np.ndarray  # likewise, from there: see `dipolar_weights`
    autocorrelation: np.ndarray  # from lag 0, in steps
    filtered_autocorrelation: np.ndarray
    sample_variance: float  # of one sample, as a multiple of one step's
    memory: float = 0.0  # a
    filtered_sd: float = 1.0  # of unit noise after 1 - a z⁻¹
    slope: float = 0.0  # b

    @property
    def level(self) -> float:
        """The mean variance of one sample, over the covariance's."""
        colour = np.linalg.inv(self.whitener)
        return float(np.sum(colour**2) / len(colour) * self.sample_variance)

    @property
    def correlation_time(self) -> float:
        """The steps that count as one, before the filter."""
        return float(2 * self.autocorrelation @ self.autocorrelation - 1)

    def filter(self, steps: np.ndarray) -> np.ndarray:
        """Filter the rows of ``steps``, so that unit noise stays unit noise."""
        before = np.concatenate([steps[:1], steps[:-1]])
        return (steps - self.memory * before) / self.filtered_sd


def average_steps(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average the rows of ``samples`` between consecutive ``edges``."""
    return np.add.reduceat(samples[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None]


def measure_noise(
    samples: np.ndarray,
    energy: np.ndarray,
    width: int,
    step: float,
    constants: Constants = DEFAULTS,
) -> Noise | None:
    """Fit the noise to ``samples`` (n_stretches, n_times, n_directions), if any.

    ``width`` samples make a step of ``step`` s. Each stretch has a mean of zero.
    """
    n_stretches, n_times, n = samples.shape
    width = min(width, n_times // 4)
    n_used = n_times // (2 * width) * 2 * width
    steps = samples[:, -n_used:].reshape(n_stretches, -1, width, n).mean(2)
    if (steps**2).mean((0, 1)) @ energy < constants.noiseless_variance * energy.sum():
        return None
    # Spikes are slow too, so a is less than the lag-1 autocorrelation: the filter is
    # strong only where the noise is slower still.
    rho = autocorrelation(steps * energy**0.25, 2)[1]
    memory = float(min(max(rho, 0) ** constants.memory_exponent, constants.max_memory))

    def filtered(x: np.ndarray) -> np.ndarray:
        return x[:, 1:] - memory * x[:, :-1]

    variances = (filtered(steps) ** 2).mean((0, 1))
    tried = np.array(constants.shape_values)
    slope = float(tried[_likeliest(variances, energy ** tried[:, None])])
    shape = energy ** (slope / 2)
    halves = np.split(steps / shape, 2, axis=1)
    means = [half.mean(1, keepdims=True) for half in halves]
    seen = [_scatter(filtered(x - mean)) for x, mean in zip(halves, means, strict=True)]
    unseen = [halves[1] - means[0], halves[0] - means[1]]
    values, axes = np.linalg.eigh(seen)
    along = np.sum(axes * ([_scatter(filtered(x)) for x in unseen] @ axes), axis=1)
    models = 1 + tried[:, None] * (values.ravel() - 1)
    weight = float(tried[_likeliest(along.ravel(), models)])
    of_halves = axes / np.sqrt(1 + weight * (values[:, None] - 1)) @ axes.mT
    whitener = np.eye(n)
    if weight:
        scatter = _scatter(filtered(steps / shape))
        whitener = _matrix_power((1 - weight) * whitener + weight * scatter, -0.5)
    whitener /= shape[:, None]
    weights = dipolar_weights(whitener.T * energy @ whitener)
    white = np.concatenate(
        [x @ w @ weights for x, w in zip(unseen, of_halves, strict=True)]
    )
    level = _mean_power(white)
    n_lags = min(steps.shape[1] // 3, round(constants.span / step)) + 1
    weighted = whitener @ weights
    return Noise(
        whitener=whitener / np.sqrt(level),
        weights=weights,
        autocorrelation=autocorrelation(white, n_lags),
        filtered_autocorrelation=autocorrelation(filtered(white), n_lags),
        sample_variance=_mean_power(samples @ weighted) / _mean_power(steps @ weighted),
        memory=memory,
        filtered_sd=np.sqrt(_mean_power(filtered(white)) / level),
        slope=slope,
    )


def noise_from_lowpass(
    energy: np.ndarray,
    width: int,
    sfreq: float,
    lowpass: float,
    constants: Constants = DEFAULTS,
) -> Noise:
    """Trust the covariance, and take the spectrum as flat up to ``lowpass``."""
    n_lags = 1 if lowpass >= sfreq / 2 else int(constants.span * sfreq / width) + 1
    within = np.arange(1 - width, width)
    lags = width * np.arange(n_lags)[:, None] + within
    of_samples = np.sinc(min(2 * lowpass / sfreq, 1) * lags)
    covariance = of_samples @ (width - np.abs(within)) / width**2
    rho, whitener = covariance / covariance[0], np.eye(len(energy))
    weights = dipolar_weights(np.diag(energy))
    return Noise(whitener / covariance[0] ** 0.5, weights, rho, rho, 1 / covariance[0])


def dipolar_weights(gram: np.ndarray) -> np.ndarray:
    """Return the matrix, of unit norm, that noise is multiplied by to be measured.

    Only noise that resembles a dipole's field misleads, but many directions must count
    for a steady estimate. So each counts by the root of its energy in ``gram``, GᵀG.
    """
    weights = _matrix_power(gram, 0.25)
    return weights / np.linalg.norm(weights)


def autocorrelation(x: np.ndarray, n_lags: int) -> np.ndarray:
    """Pool ``x`` (n_stretches, n_times, n); lags past its length are zero."""
    n_times = x.shape[1]
    sums = [np.vdot(x[:, k:], x[:, : max(n_times - k, 0)]) for k in range(n_lags)]
    return np.array(sums) / max(sums[0], 1e-300)


def _likeliest(variances: np.ndarray, models: np.ndarray) -> int:
    """Return the row of ``models`` that, up to a factor, best fits ``variances``."""
    costs = np.log(models).mean(1) + np.log((variances / models).mean(1))
    return int(costs.round(9).argmin())  # a tie goes to the simplest


def _scatter(x: np.ndarray) -> np.ndarray:
    """Return the covariance of ``x`` (..., n), scaled to a mean variance of 1."""
    x = x.reshape(-1, x.shape[-1])
    return x.T @ x / max(np.sum(x**2) / x.shape[1], 1e-300)


def _mean_power(x: np.ndarray) -> float:
    return float(np.vecdot(x, x).mean())


def _matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 0) ** power @ axes.T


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
