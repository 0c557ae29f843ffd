"""Cut filtered epochs out of a recording, reading only a piece around each mark."""

import math
from collections.abc import Sequence

import mne
import numpy as np
from pandas import DataFrame

from ..._marks.marks import Mark, Marks, described_mark
from ..._recordings.edf import stated_band
from ..._recordings.filters import Filters
from ..._recordings.timeline import Timeline, timeline_of
from ..._utils.messages import name_some
from ..._utils.mne_objects import sensor_types
from ..._utils.progress import progress_bar
from .constants import EPOCH
from .cuts import Cuts, Spikes, allocate
from .spans import MAX_SHIFT

OUTSIDE = "outside the recording"
AT_END = "too near an end of the recording"
IN_BAD = "in or next to a BAD span"
AT_JOIN = "too near a pause or a join"
DUPLICATE = "within 40 ms of another mark"
NOT_FINITE = "with missing samples"

_COLUMNS = ["time", "label", "origin", "score", "time_of_day"]


def cut_epochs(
    raw: mne.io.BaseRaw,
    marks: Marks,
    filters: Filters,
    span: tuple[float, float],
    shown: float = 0.0,
    gains: np.ndarray | None = None,
) -> Cuts:
    """Return an epoch over ``span`` (s) for each mark; see `make_spike_epochs`.

    It goes on to ``shown`` s, holding its last value where the recording cannot.
    Each channel is multiplied by its entry of ``gains``.
    """
    sfreq = raw.info["sfreq"]
    rate = max(EPOCH.min_rate, EPOCH.rate_per_lowpass * filters.lowpass)
    step = max(int(sfreq / rate), 1) if filters.lowpass else 1
    first = math.floor(span[0] * sfreq / step)
    needed, last = (math.ceil(x * sfreq / step) for x in (span[1], max(span[1], shown)))
    offsets, count = step * np.arange(first, last + 1), needed - first + 1
    timeline = timeline_of(raw)
    bad = np.rint(marks.bad_spans * sfreq).astype(int)
    data = allocate((len(marks.spikes), len(raw.ch_names), len(offsets)))
    times = np.array([x.time for x in marks.spikes])
    good = (sensor_types(raw.info) != "") & ~np.isin(raw.ch_names, raw.info["bads"])
    used: list[int] = []
    drop_log: list[tuple[str, ...]] = [()] * len(times)
    with progress_bar("Reading", len(times)) as bar:
        for k in np.argsort(times, kind="stable").tolist():
            samples = round(times[k] * sfreq) + filters.delay + offsets
            reason = _reason_to_skip(times[k], samples[:count], timeline, bad)
            if reason is None and used and times[k] - times[used[-1]] <= 2 * MAX_SHIFT:
                reason = DUPLICATE
            if reason is None:
                end = bad[bad[:, 0] > samples[0], 0].min(initial=raw.n_times)
                start = bad[bad[:, 1] < samples[0], 1].max(initial=-1) + 1
                epoch = filters.read(timeline, samples.clip(max=end - 1), start)
                tail = epoch[:, count:]  # only for show, so its gaps are filled
                np.copyto(tail, epoch[:, [count - 1]], where=~np.isfinite(tail))
                data[len(used)] = epoch if gains is None else epoch * gains[:, None]
                reason = None if np.isfinite(epoch[good]).all() else NOT_FINITE
            used += [] if reason else [k]
            drop_log[k] = (reason,) if reason else ()
            bar.update()
    if not used:
        raise ValueError(f"No mark can be used: {describe_skipped(marks, drop_log)}.")
    spikes = [marks.spikes[k] for k in used]
    codes = {x: k for k, x in enumerate(dict.fromkeys(x.label for x in spikes), 1)}
    events = np.zeros((len(used), 3), int)
    events[:, 0] = raw.first_samp + np.rint(times[used] * sfreq)
    events[:, 2] = [codes[x.label] for x in spikes]
    info = _filtered_info(raw, filters, step)
    return Cuts(
        data,
        info,
        np.arange(first, last + 1) / info["sfreq"],
        events,
        codes,
        _metadata(spikes, timeline),
        np.array(used),
        tuple(drop_log),
        sfreq,
    )


def describe_skipped(marks: Marks, drop_log: Sequence[tuple[str, ...]]) -> str:
    """Count the skipped marks by reason, and give their times."""
    times: dict[str, list[str]] = {}
    for mark, reasons in zip(marks.spikes, drop_log, strict=True):
        for reason in reasons:
            times.setdefault(reason, []).append(f"{mark.time:.2f} s")
    return "; ".join(f"{len(x)} {why} ({name_some(x, 5)})" for why, x in times.items())


def _metadata(spikes: list[Mark], timeline: Timeline) -> DataFrame:
    table = DataFrame(spikes)[_COLUMNS].assign(recording_duration=timeline.duration)
    table["time_of_day"] = timeline.time_of_day(table["time"].to_numpy())
    if any(x.group for x in spikes):
        table["reviewed_group"] = [x.group or "" for x in spikes]
    return table


def describe_epochs(epochs: Spikes) -> tuple[DataFrame, float]:
    """Return a row for each spike, and the length of their recording if it is known."""
    if epochs.metadata is not None and "recording_duration" in epochs.metadata:
        table = epochs.metadata.reset_index(drop=True)
        return table.reindex(columns=_COLUMNS), float(table["recording_duration"][0])
    marks = [described_mark(np.nan, 0.0, name, "") for name in event_names(epochs)]
    return DataFrame(marks)[_COLUMNS], np.nan


def event_names(epochs: Spikes) -> list[str]:
    """Return the name of each epoch's event, or else its code."""
    names = {code: name for name, code in epochs.event_id.items()}
    return [str(names.get(code, code)) for code in epochs.events[:, 2]]


def _reason_to_skip(
    time: float, samples: np.ndarray, timeline: Timeline, bad: np.ndarray
) -> str | None:
    first, last = samples[[0, -1]] / timeline.sfreq
    if not 0 <= time <= timeline.duration:
        return OUTSIDE
    if first < 0 or last >= timeline.duration:
        return AT_END
    if timeline.part_at(first) != timeline.part_at(last):
        return AT_JOIN
    if np.any((bad[:, 0] <= samples[-1]) & (bad[:, 1] >= samples[0])):
        return IN_BAD
    return None


def _filtered_info(raw: mne.io.BaseRaw, filters: Filters, step: int) -> mne.Info:
    sfreq, (highpass, lowpass) = raw.info["sfreq"] / step, stated_band(raw)
    band = {
        "highpass": max(highpass, filters.highpass),
        "lowpass": min(lowpass, filters.lowpass or sfreq, sfreq / 2),
    }
    return mne.Info({**raw.info.copy(), **band, "sfreq": sfreq})
