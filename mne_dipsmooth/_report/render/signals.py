"""The signals of single discharges, packed for ``review.js``.

A discharge's piece has a row for each channel of the montages, and last its map. It
is each row's largest size (float32, in µV, fT or fT/cm), and then the rows' values
(int8, with -128 for none). These are square roots of shares of that size, so that an
artefact does not make the rest of its row coarse.
"""

from typing import Any

import mne
import numpy as np
from scipy.interpolate import RBFInterpolator

from ..._inputs.channels import monitor_kinds
from ..._inputs.montage import read_montage
from ..._recordings.timeline import timeline_of
from ..._spikes.excerpts import is_shown
from ..._spikes.groups import SpikeGroups
from ..._viz.sensors import montages
from ..._viz.sensors.montages import Montage, Trace
from ..._viz.sensors.topographies import MIN_SENSORS, choose_channels
from ..._viz.style import SENSORS
from ..preparation import Recording

_HALF_WIDTH = 1.5  # s
_MIN_RATE = 200.0  # Hz, after decimation
_MAP = 28  # pixels across
_PER_BUNDLE = 3  # MEG sensors: those at which the averages are largest
_MAX_EXTRAS = 8  # of the ECG, EOG and channels that were left out


class Signals:
    """Reads from the recording if there is one, and else from the kept epochs."""

    def __init__(self, groups: SpikeGroups, recording: Recording | None) -> None:
        self.groups, self.recording = groups, recording
        self.info = info = groups[0].result._record.info
        self.kinds, self.extras = np.array(info.get_channel_types()), {}
        times = groups[0].evoked.times[is_shown(groups[0].evoked.times)]
        sfreq = info["sfreq"]
        if recording is not None:
            self.recorded = read_montage(recording.raw.info, info)
            whole, sfreq = self.recorded.info, recording.raw.info["sfreq"]
            reach = round(_HALF_WIDTH * sfreq)
            times = np.arange(-reach, reach + 1) / sfreq
            extras = {x: montages.short_name(x) for x in monitor_kinds(whole)}
            is_usable = np.isin(whole.get_channel_types(), self.kinds)
            for name in np.array(whole.ch_names)[is_usable].tolist():
                if name not in info.ch_names:
                    extras.setdefault(name, f"{montages.short_name(name)} (left out)")
            self.extras = dict(list(extras.items())[:_MAX_EXTRAS])
        step, self.zero = max(int(sfreq / _MIN_RATE), 1), int(np.abs(times).argmin())
        self.kept = slice(self.zero % step, None, step)
        self.times = times[self.kept]
        self.montages = _montages(groups)
        ends = [k for x in self.montages for trace in x.traces for k in _ends(trace)]
        self.extra_rows = range(info["nchan"], info["nchan"] + len(self.extras))
        self.stored = sorted({*ends, *self.extra_rows})
        self.mapped, self.picks = choose_channels(
            info, "eeg" if "eeg" in self.kinds else None
        )
        self.places, self.to_pixels = _flat_map(info, self.picks)

    def has(self, spike: int) -> bool:
        """Tell whether there is a signal to show."""
        return self.recording is not None or spike in self.groups._excerpts

    def layout(self) -> dict[str, Any]:
        """Describe the pieces. A line is a stored row, less another if it has two."""
        extras = [
            [name, 0, k == 0, [self.stored.index(self.extra_rows[k])], True]
            for k, name in enumerate(self.extras.values())
        ]
        shown = []
        for name, kind, blocks in self.montages:
            lines = [
                [x.name, x.side, k == 0, [*map(self.stored.index, _ends(x))], False]
                for block in blocks
                for k, x in enumerate(block)
            ]
            shown.append(
                {"name": name, "unit": SENSORS[kind][1], "lines": lines + extras}
            )
        return {
            "montages": shown,
            "size": [len(self.stored), len(self.times), _MAP],
            "span": self.times[[0, -1]].tolist(),
            "mapUnit": SENSORS[self.mapped][1],
            "sensors": self.places.round(2).tolist(),
        }

    def piece(self, spike: int, time: float) -> bytes:
        """Pack one discharge."""
        if self.recording is None:
            data = self.groups._excerpts[spike].astype(float)
        else:
            raw, filters, gains = self.recording
            data = filters.read_around(timeline_of(raw), time, _HALF_WIDTH)
            data = data if gains is None else data * gains[:, None]
            names = self.recorded.info.ch_names
            rows = [*map(names.index, [*self.info.ch_names, *self.extras])]
            data = self.recorded.convert(data)[rows]
        data = np.ma.masked_invalid(data)
        data -= np.ma.median(data, axis=1, keepdims=True)
        kinds = [*self.kinds, *["eeg"] * len(self.extras)]
        data = data.filled(np.nan) * [[SENSORS[x][2]] for x in kinds]
        if len(eeg := np.flatnonzero(self.kinds == "eeg")):
            data[eeg] -= data[eeg].mean(0)
        field = data[self.picks, self.zero]
        field = np.abs(field) if self.mapped == "grad" else field
        top = np.abs(field).max(initial=0)  # the spline overshoots at the rim
        lines = [
            *data[self.stored, self.kept],
            (self.to_pixels @ field).clip(-top, top),
        ]
        tops = [np.abs(x[np.isfinite(x)]).max(initial=1e-9) for x in lines]
        shares = np.concatenate([x / top for x, top in zip(lines, tops, strict=True)])
        values = np.rint(127 * np.sign(shares) * np.sqrt(np.abs(shares)))
        values = np.nan_to_num(values, nan=-128).astype(np.int8)
        return np.array(tops, "<f4").tobytes() + values.tobytes()


def _montages(groups: SpikeGroups) -> list[Montage]:
    """Return the montages. Of a bundle of MEG, the largest sensors get a line each."""
    info = groups[0].result._record.info
    sizes = np.max([np.ptp(x.result._record.data, axis=1) for x in groups], axis=0)
    kinds, found = np.array(info.get_channel_types()), []
    if "eeg" in kinds:
        found = montages.make_montages(
            info, "eeg", [int(np.argmax(sizes * (kinds == "eeg")))]
        )
    for kind in (x for x in ("mag", "grad") if x in kinds):
        blocks = [
            [
                Trace(f"{name} {info.ch_names[x.argmax()]}", side, x[None])
                for x in weights[np.argsort(-weights @ sizes)[:_PER_BUNDLE]]
            ]
            for name, side, weights in sum(montages.sensor_groups(info, kind), [])
        ]
        found.append(Montage(SENSORS[kind][0], kind, blocks))
    return found


def _flat_map(info: mne.Info, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels' places in a unit circle, and their weights in each pixel."""
    if len(picks) < MIN_SENSORS:
        return np.empty((0, 2)), np.full((_MAP**2, len(picks)), np.nan)
    x, y, z = montages.centred_places(info, picks).T
    turn = np.arctan2(y, x)
    places = np.arctan2(np.hypot(x, y), z)[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    places /= 1.08 * np.linalg.norm(places, axis=1).max()
    pixels = (np.indices((_MAP, _MAP)).reshape(2, -1).T + 0.5) * 2 / _MAP - 1
    # A little smoothing lets the two gradiometers of a pair share their place.
    spline = RBFInterpolator(places, np.eye(len(picks)), smoothing=1e-3)
    return places, spline(pixels[:, ::-1] * (1, -1))


def _ends(trace: Trace) -> list[int]:
    """Return the channel of a line, and its reference unless that is the average."""
    (weights,) = trace.weights
    return [int(weights.argmax()), *np.flatnonzero(weights == -1).tolist()]
