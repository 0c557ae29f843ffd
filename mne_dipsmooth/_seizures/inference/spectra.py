"""Short spectra of a seizure, and the noise in each of their cells.

A cell is one frequency in one window. Its noise is the baseline's at that frequency,
plus the muscle that the window's high frequencies show.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import get_window

from ..constants import DEFAULTS


@dataclass(frozen=True)
class Spectra:
    """Fourier coefficients, scaled so that a sinusoid's is its amplitude."""

    values: np.ndarray  # (n_steps, n_frequencies, n_directions) complex
    noise: np.ndarray  # (n_steps, n_frequencies, n_directions, n_directions)
    frequencies: np.ndarray  # Hz, evenly spaced
    times: np.ndarray  # s, at the middle of each window
    muscle: np.ndarray  # (n_steps,) the power at high frequencies
    has_baseline: bool
    running: bool = False  # a piece of a seizure, which has no start in the data

    @cached_property
    def harmonics(self) -> np.ndarray:
        """A matrix with ones at the multiples of each row's frequency."""
        orders = self.frequencies / self.frequencies[:, None]
        is_low = orders < DEFAULTS.n_harmonics + 0.5
        return 1.0 * (np.isclose(orders, orders.round()) & is_low)

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the noise's covariance."""
        return np.linalg.inv(self.noise)

    @cached_property
    def weighted(self) -> np.ndarray:
        """The values times the precision."""
        parts = self.precision @ np.stack([self.values.real, self.values.imag], -1)
        return parts[..., 0] + 1j * parts[..., 1]

    @cached_property
    def energy(self) -> np.ndarray:
        """The squared norm of each whitened cell."""
        return np.vecdot(self.values, self.weighted).real

    def along(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the amplitude of ``field`` in each cell, and its precision."""
        precision = self.precision @ field @ field
        return self.weighted @ field / precision, precision


def transform(
    data: np.ndarray, sfreq: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return values, frequencies and times, in Hann windows that overlap by half."""
    half = round(DEFAULTS.window * sfreq / 2)
    pieces = np.lib.stride_tricks.sliding_window_view(data, 2 * half, axis=0)[::half]
    taper = get_window("hann", 2 * half)
    pieces = (pieces - (pieces @ taper / half)[..., None]) * taper
    values = np.fft.rfft(pieces, 4 * half).mT * (2 / half)
    times = (1 + np.arange(len(values))) * half / sfreq
    return values, np.fft.rfftfreq(4 * half, 1 / sfreq), times


def synthesise(spectra: Spectra, waves: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Undo `transform` for ``waves`` (n_steps, n_frequencies), at these times."""
    half, course = 0.25 / np.diff(spectra.frequencies[:2])[0], np.zeros(len(times))
    for middle, wave in zip(spectra.times, waves, strict=True):
        near, cells = np.abs(times - middle) < half, np.flatnonzero(wave)
        lags = times[near] - middle + half
        sines = np.exp(2j * np.pi * np.outer(lags, spectra.frequencies[cells]))
        taper = np.sin(np.pi * lags / half / 2) ** 2
        course[near] += taper * (sines @ wave[cells]).real
    return course


def make_spectra(
    data: np.ndarray,
    baseline: list[np.ndarray],
    sfreq: float,
    lowpass: float,
    generic: np.ndarray,
    channels: np.ndarray | None = None,
) -> Spectra:
    """Transform ``data`` (n_times, n_directions), and describe their noise.

    ``baseline`` holds stretches of background, if there are any. ``generic`` is the
    covariance of activity all over the brain, at any scale. For a piece of a running
    seizure, give the ``channels`` (n, n_directions): its fast rhythm may be as broad as
    muscle's, so its muscle is taken to be independent from one channel to the next.
    """
    is_piece = channels is not None
    margin = is_piece * round(DEFAULTS.window * sfreq / 2)  # its ends are needed too
    padded = np.pad(data, ((margin, margin), (0, 0)))
    values, frequencies, times = transform(padded, sfreq)
    times -= margin / sfreq
    top = min(lowpass, 0.45 * sfreq)
    low, high = DEFAULTS.muscle_band
    fast = (frequencies >= min(low, 0.7 * top)) & (frequencies <= min(high, top))
    lowest = max(0.9 * DEFAULTS.highpass, DEFAULTS.least_cycles * sfreq / len(data))
    kept = (frequencies >= lowest) & (frequencies <= min(DEFAULTS.band[1], top))
    muscle = gaussian_filter1d(_scatter(values[:, fast], 1.5), 0.6, axis=0)
    values, frequencies = values[:, kept], frequencies[kept]
    d = len(generic)
    if channels is not None:
        rows = channels / np.linalg.norm(channels, axis=1, keepdims=True)
        rows *= np.sqrt(d / len(rows))
        muscle = rows.T * np.vecdot(rows @ muscle, rows)[:, None] @ rows
    generic = generic / np.trace(generic) + DEFAULTS.white_share * np.eye(d) / d
    if baseline:
        quiet = [transform(x, sfreq)[0][:, kept] for x in baseline]
        noise = _measured(np.concatenate(quiet), generic)
    else:
        noise = _assumed(values, generic)
    share = frequencies**2 / (frequencies**2 + DEFAULTS.muscle_knee**2)
    noise = noise + DEFAULTS.muscle_factor * share[:, None, None] * muscle[:, None]
    # Simulations may have no noise, and a recorder may have written zeros.
    noise += 1e-8 * np.mean(np.abs(values) ** 2) * np.eye(d)
    tension = np.einsum("tii->t", muscle)
    return Spectra(values, noise, frequencies, times, tension, bool(baseline), is_piece)


def _scatter(values: np.ndarray, loudest: float) -> np.ndarray:
    """Average the outer products along axis 1, holding back the loudest."""
    power = np.vecdot(values, values).real
    limit = loudest * np.median(power, axis=1, keepdims=True)
    values = values * np.sqrt(limit / np.maximum(power, limit + 1e-300))[..., None]
    return (values.mT @ values.conj()).real / values.shape[1]


def _measured(quiet: np.ndarray, generic: np.ndarray) -> np.ndarray:
    scatter = _scatter(quiet.swapaxes(0, 1), DEFAULTS.loudest)
    scatter = gaussian_filter1d(scatter, 1, axis=0)
    # A short baseline has not shown all the patterns that the background has.
    share = min(DEFAULTS.generic_share + len(generic) / len(quiet) / 2, 1)
    # The level is the median over the directions of their power, relative to generic.
    values, axes = np.linalg.eigh(generic)
    level = np.median(np.sum(axes * (scatter @ axes), -2) / values, axis=-1)
    return scatter + share * level[:, None, None] * generic


def _assumed(values: np.ndarray, generic: np.ndarray) -> np.ndarray:
    """Return the generic pattern, at the level of the data's quieter directions."""
    white = values @ np.linalg.inv(np.linalg.cholesky(generic)).T
    level = np.quantile(np.median(np.abs(white) ** 2, axis=2), 0.2, axis=0) / np.log(2)
    return median_filter(level, 21, mode="nearest")[:, None, None] * generic
