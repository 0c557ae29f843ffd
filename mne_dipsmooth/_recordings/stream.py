"""A recording in pieces, whitened in space and time against its own background."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.linalg import solve_toeplitz

from .._heads.sensors.electrode_names import is_auxiliary
from .._model.covariance import tamed
from .._utils.mne_objects import sensor_types
from .constants import READING
from .filters import design_filters
from .timeline import timeline_of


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
        self.step = max(int(sfreq / READING.stream_rate), 1)
        self.rate = sfreq / self.step
        highpass, lowpass = (
            x * (x < READING.highest_cutoff * sfreq) for x in READING.band
        )
        self._filters = design_filters(sfreq, highpass, lowpass, notch)
        self.n_samples = (raw.n_times - self._filters.delay - 1) // self.step + 1
        self.lead = round(READING.stream_lead * self.rate)
        self.timeline = timeline_of(raw)
        # The samples by which a spike peaks late, as only whole ones are taken out.
        times = np.arange(-round(sfreq), round(sfreq)) / sfreq
        spike = self._filters.apply(np.exp(-0.5 * (times[None] / READING.spike) ** 2))
        late = np.average(times, weights=spike[0] ** 16) - self._filters.delay / sfreq
        self.lateness = float(late * self.rate)

    def read(self, first: int, stop: int) -> np.ndarray:
        """Return ``lead`` samples, then ``first`` to ``stop``; zeros past an end."""
        first -= self.lead
        n_rows = len(self.picks if self._mixing is None else self._mixing)
        data = np.zeros((n_rows, stop - first), np.float32)
        low, high = max(first, 0), min(stop, self.n_samples)
        if low < high:
            delay, raw = self._filters.delay, self.timeline.raw
            margin = round(READING.read_past * raw.info["sfreq"])
            end = min(high * self.step + delay + margin, raw.n_times)
            read = self.timeline.read(self.picks, low * self.step, end)
            if not np.isfinite(read.sum()):
                read = np.nan_to_num(read, posinf=0.0, neginf=0.0)
            read = read if self._mixing is None else self._mixing @ read
            kept = self._filters.apply(read)[:, delay :: self.step][:, : high - low]
            data[:, low - first : high - first] = kept
        return data

    def field(self, data: np.ndarray) -> np.ndarray:
        """Return the size of the field at each sample, whatever the EEG's reference."""
        if self._mixing is None and self._is_eeg.sum() > 1:
            data = data - np.outer(self._is_eeg, data[self._is_eeg].mean(0))
        return np.linalg.norm(data, axis=0)


@dataclass(frozen=True)
class Whitener:
    """Turns the background into white noise of variance 1."""

    spatial: np.ndarray  # (n_rows, n_channels)
    temporal: np.ndarray  # (n_rows, order + 1): each row's prediction error filter

    def apply(self, data: np.ndarray) -> np.ndarray:
        """Whiten a piece, causally."""
        rows = self.spatial @ data
        for row, taps in zip(rows, self.temporal, strict=True):
            row[:] = np.convolve(row, taps)[: len(row)]
        return rows.astype(np.float32)


def fit_whitener(stretches: Sequence[np.ndarray], rate: float) -> Whitener | None:
    """Fit stretches of (n_channels, n_samples). None if they are too short, or flat."""
    size = max(round(READING.block * rate), 4 * READING.order)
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
        if level > READING.flat
    ]
    still = sum((x @ x.T).astype(float) for x in scaled) / (len(scaled) * size)
    values, vectors = np.linalg.eigh(still)
    # An average reference, SSS and ICA leave directions with nothing in them.
    floor = READING.spatial_floor * values.mean()
    spatial = (vectors / np.sqrt(values.clip(0) + floor)).T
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
        for lag in range(READING.order + 1)
    ]
    filters = []
    for own in np.transpose(products):
        own[0] = own[0] * (1 + READING.spectral_floor) + 1e-6
        taps = np.r_[1, -solve_toeplitz(own[:-1], own[1:])]
        filters.append(taps / np.sqrt(taps @ own))
    return np.array(filters)
