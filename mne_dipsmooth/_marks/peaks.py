"""Put marks on the peaks of their spikes, or refuse those that miss them."""

from dataclasses import replace

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._recordings.filters import design_filters
from .._recordings.stream import Stream
from .._utils.checks import check_choice
from .._utils.messages import name_some, option
from .constants import MARKS
from .marks import Mark, Marks
from .offset import common_wave, nearest_waves
from .review import MARKED


def on_their_peaks(
    raw: mne.io.BaseRaw,
    marks: Marks,
    mark_at: str | None,
    within: float,
    notch: float,
    will_search: bool = False,
) -> Marks:
    """Return marks with no duration, each at its spike. See `make_spike_epochs`."""
    check_choice("mark_at", mark_at, ("peak", "start", "middle", None))
    if not 0 <= within <= MARKS.reach:
        raise ValueError(
            f"{option('mark_within')} must be from 0 to {MARKS.reach:g} s, got "
            f"{within:g}."
        )
    long = [x.where for x in marks.spikes if x.duration > MARKS.longest]
    if long and mark_at is None:
        raise ValueError(
            f"{len(long)} marks last over {MARKS.longest:g} s, too long for a spike: "
            f"{name_some(long)}. Say where the spike is in them with "
            f"{option('mark_at')} start, middle or peak."
        )
    stream, warnings, moved = Stream(raw, notch), list(marks.warnings), marks.moved
    times = _times_in_spans(stream, marks.spikes, mark_at, notch)
    if count := sum(x.duration > MARKS.max_shift for x in marks.spikes):
        place = mark_at if mark_at in ("start", "middle") else "sharpest peak"
        moved += f"; {count} had a duration, and were taken at their {place}"
    if within:
        labels = np.array([x.label for x in marks.spikes])
        for own in (labels == label for label in set(labels)):
            times[own] = nearest_waves(stream, times[own], within)
        moved += f"; each was moved by up to {within:g} s, to a wave that they share"
        warnings.append(
            "The marks were moved to the waves beside them that are most alike. Even "
            "background has such waves: check that the traces show the spikes."
        )
    elif miss := _find_miss(stream, marks, times, will_search):
        insist = option("mark_at", "start")
        if mark_at != "start":
            raise ValueError(f"{miss} To take them as they are, pass {insist}.")
        warnings.append(f"{miss} They were taken as they are.")
    pairs = zip(marks.spikes, times.tolist(), strict=True)
    spikes = [x._replace(time=t, duration=0.0) for x, t in pairs]
    spikes.sort(key=lambda mark: mark.time)
    return replace(marks, spikes=spikes, warnings=warnings, moved=moved, readings=None)


def _find_miss(
    stream: Stream, marks: Marks, times: np.ndarray, will_search: bool
) -> str:
    """Say how the marks miss their spikes, and what mends it; or else nothing."""
    # The search and the detector choose their own phase, and a review has seen all.
    is_new = all(x.origin == MARKED and x.group is None for x in marks.spikes)
    if (readings := marks.readings) is None or not is_new:
        return ""
    wave, given = common_wave(stream, times), np.array([x.time for x in marks.spikes])
    for flag, others in readings.others.items():
        differs = ~np.isclose(others, given, rtol=0, atol=MARKS.max_shift)
        own = wave if differs.all() else common_wave(stream, times[differs])
        if own.at_marks > MARKS.clear:
            continue
        rival = common_wave(stream, (others + times - given)[differs])
        if rival.at_marks > max(MARKS.clear, own.at_marks / MARKS.weak):
            return (
                "The marks miss their spikes: as they were read, they lie on no common "
                f"wave. {flag} puts them on one."
            )
    if will_search and 0 < abs(wave.offset) <= MARKS.any_phase:
        return ""
    if wave.offset:
        shift = option("time_shift", round(readings.shift + wave.offset, 3))
        return (
            f"Most marks lie about {1e3 * abs(wave.offset):.0f} ms "
            f"{'before' if wave.offset > 0 else 'after'} a sharp wave that they have "
            f"in common, and not on one. If it is the spike, {shift} moves them there."
        )
    if wave.at_marks > MARKS.seen:
        return ""
    if readings.are_whole and not np.isnan(wave.at_marks):
        found = common_wave(stream, nearest_waves(stream, times, 1.0))
        is_table = readings.is_table and len(times) >= MARKS.min_rounded
        if is_table or found.at_marks > MARKS.clear:
            return (
                "The marks are whole seconds apart and lie on no common wave, so they "
                f"were rounded, and miss their spikes. {option('mark_within', 1)} "
                "moves each to the wave beside it that most of them share."
            )
    return readings.doubt


def _times_in_spans(
    stream: Stream, marks: list[Mark], mark_at: str | None, notch: float
) -> np.ndarray:
    """Return the time of the spike in each mark, which may be a span."""
    times, durations = np.reshape([x[:2] for x in marks], (-1, 2)).T
    is_span = (durations > MARKS.max_shift) & (mark_at != "start")
    times += is_span * durations / 2
    sfreq, timeline = stream.timeline.sfreq, stream.timeline
    filters = design_filters(sfreq, 1.0, None, notch)
    for k in np.flatnonzero(is_span & (mark_at != "middle")):
        reach = durations[k] / 2 + 1  # a second more on each side shows the background
        piece = filters.read_around(timeline, times[k], reach)[stream.picks]
        lags = np.arange(piece.shape[1]) - piece.shape[1] // 2
        is_read = np.isfinite(piece).any(0)
        piece, lags = np.nan_to_num(piece[:, is_read]), lags[is_read]
        if (inside := np.abs(lags) <= round(durations[k] / 2 * sfreq)).any():
            sharp = piece - uniform_filter1d(piece, int(MARKS.sharp * sfreq) | 1)
            scale = np.median(np.abs(sharp), axis=1)
            power = np.sum((sharp[scale > 0] / scale[scale > 0, None]) ** 2, axis=0)
            peak = round(times[k] * sfreq) + lags[inside][power[inside].argmax()]
            times[k] = peak / sfreq
    return times
