"""The caller's epochs, read one at a time so that they need not fit in memory."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np

from ..._heads.sensors.derivations import with_midline
from ..._inputs.channels import monitor_kinds, rows_of
from ..._inputs.montage import Montage, read_montage
from ..._inputs.samples.trials import Average, average_trials, background_covariance
from ..._screening.screen import KeepChannels, Screen, screen_channels
from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice, name_some
from ..._utils.mne_objects import make_evoked, sensor_types
from .cuts import Cuts, Spikes
from .cutting import describe_epochs
from .spans import Spans

_MAX_STRETCHES = 2000  # of background, evenly spread: a quarter of an hour is plenty
_POOLED_STRETCHES = 20  # from which each single spike learns the noise


class Trials:
    """The MEG and EEG of each spike, by its place in the caller's epochs."""

    def __init__(self, epochs: Spikes, spans: Spans) -> None:
        self.spans, self.count, selection = spans, len(epochs.events), epochs.selection
        self.table, self.duration = describe_epochs(epochs)
        self._data: Any = None
        if isinstance(epochs, Cuts):
            self._data = epochs.data
        elif epochs.preload:
            self._data = epochs.get_data(copy=False, verbose="error")
        else:  # the copy shares the recording
            epochs = epochs.copy().drop_bad(verbose="error")
        self._epochs: Any = epochs
        places = np.flatnonzero(np.isin(selection, epochs.selection))
        self._rows = {int(index): row for row, index in enumerate(places)}
        self.failures = {
            index: f"Dropped by MNE: {name_some(epochs.drop_log[selection[index]])}."
            for index in range(self.count)
            if index not in self._rows
        }
        info = with_midline(epochs.info)
        self._picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=True, exclude=())
        if not len(self._picks):
            raise ValueError(
                "The epochs hold no MEG or EEG channel. Check the channel types."
            )
        monitors = [info.ch_names.index(name) for name in monitor_kinds(info)]
        self._picks = np.union1d(self._picks, np.array(monitors, int))
        self.info = mne.pick_info(info, self._picks, verbose="error")
        self._montage: Montage | None = None

    @property
    def usable(self) -> np.ndarray:
        """The spikes that can be read."""
        return np.array([i for i in self._rows if i not in self.failures], int)

    def rows(self, names: Iterable[str]) -> list[int]:
        """Return the rows that :meth:`read` gives to the named channels."""
        return rows_of(names, self.info.ch_names)

    def read(self, index: int, shift: int = 0) -> np.ndarray:
        """Return a spike that is ``shift`` samples late, less its baseline mean."""
        start = self.spans.margin + shift
        data = self._whole(index)[:, start : start + len(self.spans.times)]
        if self.spans.baseline is None:
            return data
        with np.errstate(invalid="ignore"):  # bad channels may hold anything
            return data - data[:, self.spans.baseline].mean(1, keepdims=True)

    def average(self, indices: np.ndarray, shifts: np.ndarray, name: str) -> Average:
        """Average the spikes ``indices``; ``shifts`` has one entry per epoch."""
        mean, residuals = average_trials(self.read(i, shifts[i]) for i in indices)
        evoked = make_evoked(mean, self.info, self.spans.times[0], len(indices), name)
        return Average(evoked, residuals)

    def covariance(self) -> tuple[mne.Covariance, list[Diagnostic]]:
        """Estimate the covariance of the background before the spikes."""
        part, usable = self.spans.background, self.usable
        usable = usable[:: -(-len(usable) // _MAX_STRETCHES)]
        if part is None:
            raise ValueError(
                "The epochs hold too little background before the spikes to estimate "
                "the noise." + advice("cut them from about -0.6 s, or pass cov.")
            )
        return background_covariance(
            self.info, lambda: (self.read(i)[:, part] for i in usable), len(usable)
        )

    def background(self, rows: list[int]) -> np.ndarray | None:
        """Return the background before some spikes, (n, n_rows, n_times)."""
        part, usable = self.spans.background, self.usable
        if part is None or len(usable) < 2:
            return None
        chosen = usable[:: -(-len(usable) // _POOLED_STRETCHES)]
        return np.array([self.read(i)[:, part] for i in chosen])[:, rows]

    def screen(
        self, fwd: mne.Forward, cov: mne.Covariance | None, keep: KeepChannels
    ) -> tuple[mne.Covariance | None, list[Diagnostic]]:
        """Go over to the channels of ``fwd``, and leave out faulty ones and spikes.

        Return ``cov`` on those channels.
        """
        self._montage = montage = read_montage(self.info, fwd, cov, self._sound_sum())
        part = self.spans.background
        indices = [] if part is None else self.usable.tolist()
        stretches = (self.read(index)[:, part] for index in indices)
        self.info, faults = screen_channels(
            montage.info, Screen(fwd, montage.cov), stretches, len(indices), keep
        )
        return montage.cov, montage.diagnostics + faults

    def _sound_sum(self) -> np.ndarray:
        """Add up the spikes, and set aside those that are flat or not finite."""
        names = np.array(self.info.ch_names)
        good = (sensor_types(self.info) != "") & ~np.isin(names, self.info["bads"])
        total = np.zeros((len(names), len(self._epochs.times)))
        for index in self.usable.tolist():
            data = self._whole(index)
            broken = good & ~np.isfinite(data).all(1)
            if broken.any():
                self.failures[index] = f"NaN or infinity in {name_some(names[broken])}."
            elif good.any() and not np.ptp(data[good], axis=1).any():
                self.failures[index] = "All channels are flat."
            else:
                total[good] += data[good]
        if not len(self.usable):
            raise ValueError(
                f"None of the {self.count} spike(s) can be used. The first: "
                f"{self.failures[0]} Check the marks, the rejection limits and the "
                "bad channels."
            )
        return total

    def _whole(self, index: int) -> np.ndarray:
        row = self._rows[index]
        if self._data is None:
            data = self._epochs.get_data(item=slice(row, row + 1), verbose="error")[0]
        else:
            data = self._data[row]
        if np.iscomplexobj(data):
            raise ValueError("The data are complex. Pass the real signal.")
        data = np.asarray(data[self._picks], float)
        return data if self._montage is None else self._montage.convert(data)
