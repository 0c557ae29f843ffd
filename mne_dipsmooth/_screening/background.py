"""The background of one type of sensor, summed up for the screening."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .._model.covariance import tamed
from .constants import SCREENING


class Scatter(NamedTuple):
    """A covariance of channels, and the number of independent samples behind it."""

    matrix: np.ndarray  # (n, n)
    dof: float

    def pick(self, rows: np.ndarray) -> "Scatter":
        """Keep, or reorder, these channels."""
        return Scatter(self.matrix.take(rows, 0).take(rows, 1), self.dof)


class Background(NamedTuple):
    """What the channels do between the spikes."""

    wide: Scatter  # at all frequencies
    band: Scatter  # where the brain dominates

    def pick(self, rows: np.ndarray) -> "Background":
        """Keep, or reorder, these channels."""
        return Background(self.wide.pick(rows), self.band.pick(rows))


def from_samples(pieces: np.ndarray, sfreq: float, is_eeg: bool) -> Background:
    """Sum up ``pieces``, (n_pieces, n_channels, n_times), less their transients."""
    pieces = pieces - np.median(pieces, axis=2, keepdims=True)
    spectra = dct(_clip_transients(pieces, is_eeg), norm="ortho")[..., 1:]
    frequencies = np.arange(1, pieces.shape[2]) * sfreq / (2 * pieces.shape[2])
    n_low = max(int(np.sum(frequencies <= SCREENING.band)), 1)
    # Power falls as 1/f. Levelling it gives every rhythm a say.
    levelled = spectra[..., :n_low] * np.sqrt(frequencies[:n_low])
    return Background(_scatter(spectra), _scatter(levelled))


def from_covariance(matrix: np.ndarray, n_samples: float, sfreq: float) -> Background:
    """Take a noise covariance of ``n_samples`` consecutive samples as it is."""
    scatter = Scatter(matrix, n_samples * min(SCREENING.independent_rate / sfreq, 1))
    return Background(scatter, scatter)


def _clip_transients(pieces: np.ndarray, is_eeg: bool) -> np.ndarray:
    """Scale down the samples at which any channel is far above its usual level.

    Spikes and blinks then count for little. All channels of a sample are scaled
    alike, which keeps the relations between them.
    """
    size = np.abs(pieces - np.median(pieces, 1, keepdims=True) if is_eeg else pieces)
    step = max(1, size.shape[0] * size.shape[2] // SCREENING.median_samples)
    usual = np.median(size[..., ::step], axis=(0, 2))
    # A channel that is mostly still must not silence the others.
    usual = np.maximum(usual, np.median(usual))
    if not usual.all():
        return np.zeros_like(pieces)
    excess = (size / usual[:, None]).max(axis=1, keepdims=True) / SCREENING.clip
    return tamed(pieces, excess**2)


def _scatter(spectra: np.ndarray) -> Scatter:
    rows = np.concatenate(list(spectra), axis=1)
    power = np.mean(spectra**2, axis=0)
    totals = power.sum(axis=1, keepdims=True)
    shape = np.sum(power / np.where(totals > 0, totals, 1), axis=0)
    # Satterthwaite's degrees of freedom, for a sum of squares of unequal variances.
    dof = len(spectra) * shape.sum() ** 2 / np.sum(shape**2) if shape.any() else 0.0
    return Scatter(rows @ rows.T / rows.shape[1], float(dof))
