"""A recording in pieces, whitened in space and time against its own background."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np
from scipy.linalg import solve_toeplitz

from .._heads.sensors.electrode_names import is_auxiliary
from .._model.covariance import tamed
from .._utils.mne_objects import sensor_types
from .filters import design_filters
from .timeline import timeline_of

_BAND = (2.0, 40.0)  # Hz
_MIN_RATE = 120.0  # Hz, after decimation
_SETTLING = 0.6  # s, for the filters and the autoregression
_READ_PAST = 0.25  # s; readers that resample spoil a piece's end
_SPIKE = 0.015  # s, the sd of a typical one
_BLOCK = 1.0  # s; a loud block counts no more than a usual one
_ORDER = 8  # of the autoregression
# Of the mean power, added to every direction and to every frequency.
_SPATIAL_FLOOR, _SPECTRAL_FLOOR = 1e-5, 1e-3
_FLAT = 1e-4  # of a usual block's power


class Piece(NamedTuple):
    """Samples at the stream's rate."""

    first: int  # the number of the first
    data: np.ndarray  # (n_rows, n_samples), with zeros where there are none


class Stream:
    """The good MEG and EEG channels, filtered and decimated.

    With ``mixing`` (n_rows, n_channels), the rows are those mixtures of all channels.
    """

    def __init__(
        self, raw: mne.io.BaseRaw, notch: float = 0.0, mixing: np.ndarray | None = None
    ) -> None:
        sfreq, types = raw.info["sfreq"], sensor_types(raw.info)
        self.picks = [
            k
            for k, name in enumerate(raw.ch_names)
            if types[k] and name not in raw.info["bads"] and not is_auxiliary(name)
        ]
        if mixing is not None:
            self.picks = np.flatnonzero(mixing.any(0)).tolist()
            mixing = mixing[:, self.picks]
        self._mixing, self._is_eeg = mixing, types[self.picks] == "eeg"
        self.step = max(int(sfreq / _MIN_RATE), 1)
        self.rate = sfreq / self.step
        highpass, lowpass = (x if x < 0.45 * sfreq else 0.0 for x in _BAND)
        self._filters = design_filters(sfreq, highpass, lowpass, notch)
        self.n_samples = (raw.n_times - self._filters.delay - 1) // self.step + 1
        self.lead = round(_SETTLING * self.rate)
        self._raw, self._timeline = raw, timeline_of(raw)
        # The samples by which a spike peaks late, as only whole ones are taken out.
        times = np.arange(-round(sfreq), round(sfreq)) / sfreq
        top = self._filters.apply(np.exp(-0.5 * (times[None] / _SPIKE) ** 2))[0] ** 16
        late = np.average(times, weights=top) - self._filters.delay / sfreq
        self.lateness = float(late * self.rate)

    def read(self, first: int, stop: int) -> Piece:
        """Return the samples from ``first`` to ``stop``, after ``lead`` more."""
        first -= self.lead
        n_rows = len(self.picks if self._mixing is None else self._mixing)
        data = np.zeros((n_rows, stop - first), np.float32)
        low, high = max(first, 0), min(stop, self.n_samples)
        if low < high:
            delay, raw = self._filters.delay, self._raw
            end = high * self.step + delay + round(_READ_PAST * raw.info["sfreq"])
            end = min(end, raw.n_times)
            read = self._timeline.read(raw, self.picks, low * self.step, end)
            if not np.isfinite(read.sum()):
                read = np.nan_to_num(read, posinf=0.0, neginf=0.0)
            read = read if self._mixing is None else self._mixing @ read
            kept = self._filters.apply(read)[:, delay :: self.step][:, : high - low]
            data[:, low - first : high - first] = kept
        return Piece(first, data)

    def field(self, data: np.ndarray) -> np.ndarray:
        """Return the size of the field at each sample, whatever the EEG's reference."""
        if self._mixing is None and self._is_eeg.sum() > 1:
            data = data - np.outer(self._is_eeg, data[self._is_eeg].mean(0))
        return np.linalg.norm(data, axis=0)


@dataclass(frozen=True)
class Whitener:
    """Turns the background into white noise of variance 1."""

    spatial: np.ndarray  # (n_rows, n_channels)
    temporal: np.ndarray  # (n_rows, _ORDER + 1): each row's prediction error filter

    def apply(self, piece: Piece) -> Piece:
        """Whiten a piece, causally."""
        rows = self.spatial @ piece.data
        for row, taps in zip(rows, self.temporal, strict=True):
            row[:] = np.convolve(row, taps)[: len(row)]
        return Piece(piece.first, rows.astype(np.float32))


def fit_whitener(stretches: Sequence[np.ndarray], rate: float) -> Whitener | None:
    """Fit stretches of (n_channels, n_samples). None if they are too short, or flat."""
    size = max(round(_BLOCK * rate), 4 * _ORDER)
    blocks = [
        x[:, k : k + size]
        for x in stretches
        for k in range(0, x.shape[1] - size + 1, size)
    ]
    powers = np.array([np.mean(np.square(x, dtype=float), axis=1) for x in blocks])
    if not powers.any():
        return None
    usual = np.median(powers[powers.any(1)], axis=0)
    if not usual.any():
        return None
    scale = np.divide(1, np.sqrt(usual), out=np.zeros_like(usual), where=usual > 0)
    levels = np.mean(powers * scale**2, axis=1)
    scaled = [
        tamed(x * scale[:, None], level).astype(np.float32)
        for x, level in zip(blocks, levels, strict=True)
        if level > _FLAT
    ]
    still = sum((x @ x.T).astype(float) for x in scaled) / (len(scaled) * size)
    values, vectors = np.linalg.eigh(still)
    # An average reference, SSS and ICA leave directions with nothing in them.
    spatial = (vectors / np.sqrt(values.clip(0) + _SPATIAL_FLOOR * values.mean())).T
    # Turn the rows so that each has a spectrum of its own, as alpha and muscle have.
    lagged = spatial @ sum(x[:, 1:] @ x[:, :-1].T for x in scaled) @ spatial.T
    spatial = np.linalg.eigh(lagged + lagged.T)[1].T @ spatial
    rows = np.array([spatial.astype(np.float32) @ x for x in scaled])
    return Whitener(spatial * scale, _prediction_error_filters(rows))


def _prediction_error_filters(blocks: np.ndarray) -> np.ndarray:
    """Solve the Yule-Walker equations for (n_blocks, n_rows, n_samples)."""
    size = blocks.shape[2]
    taper = np.hanning(size + 2)[1:-1].astype(np.float32)
    tapered = blocks * taper / np.sqrt(np.sum(taper**2))
    products = [
        np.vecdot(tapered[..., lag:], tapered[..., : size - lag]).mean(0, dtype=float)
        for lag in range(_ORDER + 1)
    ]
    filters = []
    for own in np.transpose(products):
        own[0] = own[0] * (1 + _SPECTRAL_FLOOR) + 1e-6
        taps = np.r_[1, -solve_toeplitz(own[:-1], own[1:])]
        filters.append(taps / np.sqrt(taps @ own))
    return np.array(filters)
