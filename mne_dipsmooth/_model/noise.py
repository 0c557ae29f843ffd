"""The noise, as samples without signal show it.

In time it is one autoregression. In the whitened directions of the leadfield, with
energies E, its pattern is c E^(b/2) ((1 - w) I + w S) E^(b/2), where S is the samples'
own covariance. Each band of frequencies then departs from that pattern by a weight of
its own. Weights, levels and the autoregression are measured on each half of the
samples as the other half predicts it, mean included: so the baseline will have to
predict the window, and a short one gives all bands one pattern.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.ndimage import correlate1d

from .constants import DEFAULTS, Constants
from .covariance import along, misfit, scatter, shrunk

_SHARES = np.arange(10) / 10  # the values that are tried for b and w
_N_LAGS = 26
_MIN_RANK = 12  # with fewer steps or directions, five sources would reach the median


@dataclass(frozen=True)
class Noise:
    """The noise of one step, along the directions where the leadfield lies."""

    whitener: np.ndarray  # (n_directions, n_directions); data @ whitener has unit noise
    weights: np.ndarray  # likewise, from there: see `dipolar_weights`
    lagged: np.ndarray  # the autocorrelation from lag 0 to the autoregression's order
    sample_variance: float = 1.0  # of one sample, as a multiple of one step's
    slope: float = 0.0  # b
    excess: float = 1.0  # of the window's variance over the quiet samples'
    is_rough: bool = False  # whether too little background has shown its pattern
    bands: tuple[float, ...] = ()  # their centres, in cycles per step
    band_precisions: tuple[np.ndarray, ...] = ()  # each (n_directions, n_directions)

    @classmethod
    def white(cls, n_directions: int) -> "Noise":
        """Return the paper's noise."""
        eye = np.eye(n_directions)
        return cls(eye, dipolar_weights(eye), np.ones(1))

    @property
    def level(self) -> float:
        """The mean variance of one quiet sample, over the covariance's."""
        colour = np.linalg.inv(self.whitener)
        return float(
            np.sum(colour**2) / len(colour) * self.sample_variance / self.excess
        )

    @cached_property
    def autocorrelation(self) -> np.ndarray:
        """The autocorrelation from lag 0, as far as it matters."""
        rho, row = list(self.lagged), self._predictors[-1]
        while 1 < len(rho) < _N_LAGS:
            rho.append(-row[:-1] @ rho[1 - len(row) :] / row[-1])
        return np.array(rho)

    @property
    def correlation_time(self) -> float:
        """The steps that count as one."""
        return float(2 * self.autocorrelation @ self.autocorrelation - 1)

    @cached_property
    def _predictors(self) -> np.ndarray:
        return np.linalg.inv(np.linalg.cholesky(toeplitz(self.lagged)))

    def filter(self, steps: np.ndarray) -> np.ndarray:
        """Make the noise white along the first axis, by taking out what is foreseen."""
        n = min(len(steps), len(self.lagged))
        white = correlate1d(
            steps, self._predictors[-1], 0, origin=(len(self.lagged) - 1) // 2
        )
        white[:n] = np.tensordot(self._predictors[:n, :n], steps[:n], 1)
        return white

    def raised_to(self, steps: np.ndarray) -> "Noise":
        """Raise the level to that of ``steps``, if they are louder in most directions.

        Sources fill few directions, so they leave the median singular value alone. For
        noise, its square is near n - m / 3 (Gavish and Donoho 2014, IEEE TIT 60:5040).
        """
        m, n = sorted(steps.shape)
        if m < _MIN_RANK:
            return self
        values = np.linalg.svd(self.filter(steps @ self.whitener), compute_uv=False)
        excess = max(np.median(values) / np.sqrt(n - m / 3), 1)
        return replace(self, whitener=self.whitener / excess, excess=excess**2)

    def precisions(self, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Q and W of each band: the noise has the precision Σ Q ⊗ W."""
        white = self.filter(np.eye(n_steps))
        if not self.bands:
            return (white.T @ white)[None], np.eye(len(self.whitener))[None]
        parts = _split(white, self.bands)
        return parts.mT @ parts, np.array(self.band_precisions)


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
    memory = np.exp(-step / constants.slow_time) * max(_lag_one(steps, energy), 0)

    def fast(x: np.ndarray) -> np.ndarray:
        """Drop the slowest background, of which there are too few samples."""
        return x[..., 1:, :] - memory * x[..., :-1, :]

    variances = (fast(steps) ** 2).mean((0, 1))
    slope = float(_SHARES[_likeliest(variances, energy ** _SHARES[:, None])])
    shape = energy ** (slope / 2)
    halves = np.array(np.split(steps / shape, 2, axis=1))
    means = halves.mean(2, keepdims=True)
    seen, unseen = halves - means, halves[::-1] - means
    whitener, of_halves = _pattern(fast(steps / shape), fast(seen), fast(unseen))
    whitener /= shape[:, None]
    weights = dipolar_weights(whitener.T * energy @ whitener)
    seen, unseen = seen @ of_halves, unseen @ of_halves
    weighted = whitener @ weights
    order = min(constants.max_order, halves.shape[2] // 4)
    noise = Noise(
        whitener=whitener / np.sqrt(_mean_power(unseen @ weights)),
        weights=weights,
        lagged=_burg(np.concatenate(unseen @ weights), order, constants.noise_floor),
        sample_variance=_mean_power(samples @ weighted) / _mean_power(steps @ weighted),
        slope=slope,
    )
    if n_stretches * steps.shape[1] * step < constants.trusted_duration:
        return noise
    bands = tuple(step * x for x in constants.bands if step * x < 0.5)
    return _with_bands(noise, bands, steps @ whitener, seen, unseen)


def _with_bands(
    noise: Noise, bands: tuple[float, ...], *stretches: np.ndarray
) -> Noise:
    """Give each band its pattern, from the arguments of `_pattern` with time at -2."""
    if len(bands) < 2:
        return noise
    split = [
        np.moveaxis(_split(noise.filter(np.moveaxis(x, -2, 0)), bands), 1, -2)
        for x in stretches
    ]
    precisions = []
    for whole, seen, unseen in zip(*split, strict=True):
        whitener, of_halves = _pattern(whole, seen, unseen)
        before, after = (
            _mean_power(x @ noise.weights) for x in (unseen, unseen @ of_halves)
        )
        precisions.append(whitener @ whitener * before / after)
    return replace(noise, bands=bands, band_precisions=tuple(precisions))


def _split(white: np.ndarray, bands: tuple[float, ...]) -> np.ndarray:
    """Share the power of each cosine along the first axis between its nearest bands."""
    logs = np.log((np.arange(len(white)) + 0.5) / (2 * len(white)))
    shares = np.array([np.interp(logs, np.log(bands), x) for x in np.eye(len(bands))])
    return np.einsum("bf,f...->bf...", shares**0.5, dct(white, axis=0, norm="ortho"))


def _pattern(
    whole: np.ndarray, seen: np.ndarray, unseen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shrink a covariance so that each half that is ``seen`` best predicts the other.

    Return the symmetric whiteners of the whole and of each half.
    """
    values, axes = np.linalg.eigh([scatter(x) for x in seen])
    held_out = along(axes, np.array([scatter(x) for x in unseen])).ravel()
    weight = _SHARES[_likeliest(held_out, shrunk(values.ravel(), 1 - _SHARES[:, None]))]
    of_halves = axes / np.sqrt(1 + weight * (values[:, None] - 1)) @ axes.mT
    values, axes = np.linalg.eigh(scatter(whole))
    return axes / np.sqrt(1 + weight * (values - 1)) @ axes.T, of_halves[:, None]


def _lag_one(steps: np.ndarray, energy: np.ndarray) -> float:
    x = steps * energy**0.25
    return float(np.vdot(x[:, 1:], x[:, :-1]) / np.vdot(x, x))


def _burg(x: np.ndarray, order: int, floor: float) -> np.ndarray:
    """Return the autocorrelation of ``x`` (n_stretches, n_times, n), by Burg's method.

    Sums over lags would taper it, which takes slow noise in a short stretch for fast.
    """
    forward, backward, predictor, rho, error = x, x, np.zeros(0), np.ones(1), 1.0
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.sum(forward**2) + np.sum(backward**2)
        k = 2 * np.sum(forward * backward) / max(power, 1e-300)
        rho = np.r_[rho, k * error + predictor @ rho[:0:-1]]
        predictor, error = np.r_[predictor - k * predictor[::-1], k], error * (1 - k**2)
        forward, backward = forward - k * backward, backward - k * forward
    return np.r_[1, (1 - floor) * rho[1:]]


def noise_from_lowpass(
    energy: np.ndarray,
    width: int,
    sfreq: float,
    lowpass: float,
    constants: Constants = DEFAULTS,
) -> Noise:
    """Trust the covariance, and take the spectrum as flat up to ``lowpass``."""
    n_lags = 1 if lowpass >= sfreq / 2 else constants.max_order + 1
    within = np.arange(1 - width, width)
    lags = width * np.arange(n_lags)[:, None] + within
    of_samples = np.sinc(min(2 * lowpass / sfreq, 1) * lags)
    covariance = of_samples @ (width - np.abs(within)) / width**2
    rho = np.r_[1, (1 - constants.noise_floor) * covariance[1:] / covariance[0]]
    whitener = np.eye(len(energy)) / covariance[0] ** 0.5
    return Noise(whitener, dipolar_weights(np.diag(energy)), rho, 1 / covariance[0])


def dipolar_weights(gram: np.ndarray) -> np.ndarray:
    """Return the matrix, of unit norm, that noise is multiplied by to be measured.

    Only noise that resembles a dipole's field misleads, but many directions must count
    for a steady estimate. So each counts by the root of its energy in ``gram``, GᵀG.
    """
    weights = _matrix_power(gram, 0.25)
    return weights / np.linalg.norm(weights)


def _likeliest(variances: np.ndarray, models: np.ndarray) -> int:
    """Return the row of ``models`` that, up to a factor, best fits ``variances``."""
    return int(misfit(variances, models).round(9).argmin())  # ties go to the simplest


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
