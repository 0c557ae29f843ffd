"""Cut filtered epochs out of a recording, reading only a piece around each mark."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d
from tqdm.auto import tqdm

from .._inputs.channels import name_some, sensor_types
from .filters import Filters
from .marks import Mark, Marks

OUTSIDE = "outside the recording"
AT_END = "too near an end of the recording"
IN_BAD = "in or next to a BAD span"
DUPLICATE = "within 40 ms of another mark"
NOT_FINITE = "with missing samples"

_REACH = 0.02  # s; smooth_spikes looks this far from a mark for the peak
_LONGEST_MARK = 1.0  # s; more is a run of spikes or a seizure
_SHARP = 0.06  # s; about the length of a spike, and less than that of its slow wave
_MARGIN = 0.25  # s read past an epoch: readers that resample spoil a piece's end
_LEAST_RATE = 500.0  # Hz, after decimation
_RATE_PER_LOWPASS = 7.0  # leaves what would alias under 1%


@dataclass(frozen=True)
class Cut:
    """The epochs, and what became of each mark."""

    epochs: mne.EpochsArray
    used: list[Mark]  # of each epoch, at the time that is its 0
    skipped: list[tuple[Mark, str]]  # with the reason
    n_spans: int  # used marks that had a duration


def cut_epochs(
    raw: mne.io.BaseRaw,
    marks: Marks,
    filters: Filters,
    span: tuple[float, float],
    mark_at: str | None = None,
) -> Cut:
    """Return an epoch over ``span`` (s) for each mark that can be used."""
    _refuse_long(marks.spikes, mark_at)
    sfreq, step = raw.info["sfreq"], _decimation(filters)
    offsets = step * np.arange(
        np.floor(span[0] * sfreq / step), np.ceil(span[1] * sfreq / step) + 1, dtype=int
    )
    bad = np.rint(marks.bad_spans * sfreq).astype(int)
    data = np.empty((len(marks.spikes), len(raw.ch_names), len(offsets)))
    used: list[Mark] = []
    skipped, n_spans = [], 0
    placed = [(_placed(raw, filters, x, mark_at or "peak"), x) for x in marks.spikes]
    for time, mark in tqdm(sorted(placed), desc="Reading", delay=2, disable=None):
        samples = round(time * sfreq) + filters.delay + offsets
        reason = _reason_to_skip(time, samples, raw, bad)
        if reason is None and used and time - used[-1].time <= 2 * _REACH:
            reason = DUPLICATE
        if reason is None:
            data[len(used)] = _read_filtered(raw, filters, samples, bad)
            good = ~np.isin(raw.ch_names, raw.info["bads"])
            reason = None if np.isfinite(data[len(used), good]).all() else NOT_FINITE
        if reason is None:
            used.append(mark._replace(time=time))
            n_spans += mark.duration > _REACH
        else:
            skipped.append((mark, reason))
    if not used:
        raise ValueError(f"No mark can be used: {describe_skipped(skipped)}.")
    info = _filtered_info(raw.info, filters, step)
    epochs = mne.EpochsArray(
        data[: len(used)], info, tmin=offsets[0] / sfreq, proj=False
    )
    return Cut(epochs, used, skipped, n_spans)


def describe_skipped(skipped: Sequence[tuple[Mark, str]]) -> str:
    """Count the skipped marks by reason, and give their times."""
    times: dict[str, list[str]] = {}
    for mark, reason in skipped:
        times.setdefault(reason, []).append(f"{mark.time:.2f} s")
    return "; ".join(f"{len(x)} {why} ({name_some(x, 5)})" for why, x in times.items())


def _refuse_long(marks: Sequence[Mark], mark_at: str | None) -> None:
    long = [mark.where for mark in marks if mark.duration > _LONGEST_MARK]
    if long and mark_at is None:
        raise ValueError(
            f"{len(long)} marks last over {_LONGEST_MARK:g} s, too long for a spike: "
            f"{name_some(long)}. Say where the spike is in them with --mark-at start, "
            "middle or peak."
        )


def _placed(raw: mne.io.BaseRaw, filters: Filters, mark: Mark, mark_at: str) -> float:
    """Return the time of the spike in a mark that may be a span."""
    if mark.duration <= _REACH or mark_at == "start":
        return mark.time
    if mark_at == "middle":
        return mark.time + mark.duration / 2
    sfreq = raw.info["sfreq"]
    first, last = (round(t * sfreq) for t in (mark.time, mark.time + mark.duration))
    if not 0 <= first < raw.n_times - filters.delay:
        return mark.time
    start = max(first - round(sfreq), 0)
    stop = min(last + round(_MARGIN * sfreq), raw.n_times)
    good = (sensor_types(raw.info) != "") & ~np.isin(raw.ch_names, raw.info["bads"])
    piece = filters.apply(np.nan_to_num(raw.get_data(None, start, stop)[good]))
    sharp = piece - uniform_filter1d(piece, int(_SHARP * sfreq) | 1)
    scale = np.median(np.abs(sharp), axis=1)
    power = np.sum((sharp[scale > 0] / scale[scale > 0, None]) ** 2, axis=0)
    inside = power[first - start + filters.delay :][: last - first + 1]
    return (first + int(inside.argmax())) / sfreq


def _reason_to_skip(
    time: float, samples: np.ndarray, raw: mne.io.BaseRaw, bad: np.ndarray
) -> str | None:
    if not 0 <= time * raw.info["sfreq"] <= raw.n_times:
        return OUTSIDE
    if samples[0] < 0 or samples[-1] >= raw.n_times:
        return AT_END
    if np.any((bad[:, 0] <= samples[-1]) & (bad[:, 1] >= samples[0])):
        return IN_BAD
    return None


def _read_filtered(
    raw: mne.io.BaseRaw, filters: Filters, samples: np.ndarray, bad: np.ndarray
) -> np.ndarray:
    """Let the filters settle before the epoch, but not on a BAD span's artefact."""
    after_bad = bad[bad[:, 1] < samples[0], 1].max(initial=-1) + 1
    margin = round(_MARGIN * raw.info["sfreq"])
    start = max(samples[0] - max(filters.settling, margin), after_bad)
    piece = raw.get_data(None, start, min(samples[-1] + margin, raw.n_times))
    with np.errstate(invalid="ignore"):
        return filters.apply(piece)[:, samples - start]


def _decimation(filters: Filters) -> int:
    if not filters.lowpass:
        return 1
    needed = max(_LEAST_RATE, _RATE_PER_LOWPASS * filters.lowpass)
    return max(int(filters.sfreq / needed), 1)


def _filtered_info(info: mne.Info, filters: Filters, step: int) -> mne.Info:
    sfreq = info["sfreq"] / step
    band = {
        "highpass": max(info["highpass"] or 0.0, filters.highpass),
        "lowpass": min(info["lowpass"] or sfreq, filters.lowpass or sfreq, sfreq / 2),
    }
    return mne.Info({**info.copy(), **band, "sfreq": sfreq})
