"""A rhythm's size through time, and when that rises."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, gaussian_filter1d, uniform_filter1d

from ..._sources.onsets import HALF_RISE_SHARE, ONSET_SHARE, first_supported, rise_times
from ..._sources.positions import nearest_true
from ..constants import DEFAULTS
from .smoother import Rhythm

_N_DRAWS = 512


class Envelope(NamedTuple):
    """One rhythm at each step. Amplitudes are those of a field of unit norm."""

    on: np.ndarray  # bool
    supported: np.ndarray  # bool: the step's own window shows it
    frequency: np.ndarray  # Hz; held while it is off
    waves: np.ndarray  # (n_steps, n_frequencies) complex; 0 but at its harmonics
    size: np.ndarray
    error: np.ndarray  # standard deviation of one step's size
    strength: float  # its power over the noise's, in its best 3 s
    shown: float  # s, from which the windows show it with no gap of over one


def measure(rhythm: Rhythm, field: np.ndarray) -> Envelope:
    """Sum the power of the harmonics, less the noise's."""
    spectra, on = rhythm.spectra, rhythm.on >= min(0.5, rhythm.on.max())
    fundamental = rhythm.probability.argmax(1)[nearest_true(on)]
    comb = spectra.harmonics[fundamental]
    amplitude, precision = spectra.along(field)
    power, variance = np.abs(amplitude) ** 2, 1 / precision
    # A harmonic whose noise is as large as the rhythm at its onset tells little.
    faint = ONSET_SHARE**2 * np.quantile((comb * power).sum(1)[on], 0.8)
    weights = comb * faint / (faint + variance)
    weights /= weights.max(1, keepdims=True)
    total = (weights * (power - variance)).sum(1)
    size = np.sign(total) * np.sqrt(np.abs(total))
    size = gaussian_filter1d(size, 0.7, mode="nearest").clip(0)
    error = np.sqrt((weights**2 * variance).sum(1) / (weights**2).sum(1) / 2)
    excess = comb * power * precision
    supported = on & (excess.max(1) > DEFAULTS.support)
    frequency, waves = spectra.frequencies[fundamental], comb * amplitude
    strength = uniform_filter1d(on * excess.sum(1), 6).max()
    first = first_supported(supported | binary_closing(supported, np.ones(2)), size)
    shown = spectra.times[on.argmax() if first is None else first]
    return Envelope(on, supported, frequency, waves, size, error, strength, shown)


def draw_rises(
    envelope: Envelope, times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of when the envelope rises through 20% and 50% of its peak."""
    noise = gaussian_filter1d(rng.standard_normal((_N_DRAWS, len(times))), 1.5)
    spread = np.hypot(envelope.error, DEFAULTS.size_error * envelope.size.max())
    draws = np.maximum(envelope.size + spread * noise / noise.std(), 0)
    # A real envelope waxes and wanes. Its rise is that after which it mostly stays up.
    level = ONSET_SHARE * (draws * envelope.on).max(1, keepdims=True)
    lowest = np.minimum(draws - level, level).cumsum(1).argmin(1, keepdims=True)
    is_up = np.arange(len(times)) > lowest
    onsets = rise_times(draws, times, envelope.on, ONSET_SHARE, is_up)
    halves = rise_times(draws, times, envelope.on, HALF_RISE_SHARE)
    # A window smears an abrupt start.
    return onsets + rng.normal(0, DEFAULTS.window / 5, _N_DRAWS), halves
