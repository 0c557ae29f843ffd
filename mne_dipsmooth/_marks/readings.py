"""The other ways in which the times of marks may have been meant."""

from typing import NamedTuple

import numpy as np

from .._recordings.timeline import Timeline, write_zone
from .._utils.messages import option
from .times import DAY, TimeFormat

# How the times were written. Annotations and samples can be read in one way only.
EXACT, SECONDS, CLOCK, UTC = "exact", "seconds", "clock", "utc"
_ZONES = [*range(-12 * 3600, 14 * 3600 + 1, 1800), 20700]  # s; the last is Nepal's


class Readings(NamedTuple):
    """What the signal is to decide."""

    others: dict[str, np.ndarray]  # the times by an option, where all fit the recording
    doubt: str  # why the marks are refused, unless they are seen to lie on a wave
    shift: float  # s that were added to them
    are_whole: bool  # they may have been rounded to seconds
    is_table: bool


def other_readings(
    times: np.ndarray, form: str, timeline: Timeline, given: TimeFormat, is_table: bool
) -> Readings:
    """List the options that would put all marks elsewhere in the recording."""
    times = np.sort(times)
    clock, others, doubt = timeline.to_clock(times), {}, ""
    if form != EXACT and timeline.is_paused and given.origin is None:
        others[option("time_origin", "file")] = clock
        others[option("time_origin", "clock")] = timeline.from_clock(times)
    is_unzoned = form == UTC and timeline.is_local and given.zone is None
    for zone in _ZONES if form in (CLOCK, UTC) else ():
        flag = option("time_shift", round(given.shift + zone, 3))
        if is_unzoned:
            flag = option("time_zone", write_zone(zone))
        moved = (clock + zone) % DAY if timeline.duration < DAY else clock + zone
        others[flag] = timeline.from_clock(moved)
    others = {
        flag: x
        for flag, x in others.items()
        if timeline.holds(x).all() and not np.allclose(x, times, rtol=0, atol=1e-3)
    }
    fits_stored = option("time_origin", "file") in others
    if is_unzoned and len(others) > fits_stored:
        doubt = (
            "The marks are in UTC, and the recording does not say in which time zone "
            f"it starts. Give that zone, as in {option('time_zone', 'UTC+1')}."
        )
    elif is_table and form == SECONDS and timeline.counts_pauses and fits_stored:
        doubt = (
            "The recording has pauses, and the marks' seconds may count them or not. "
            f"Pass {option('time_origin', 'clock')} if they do, as those in EDF+D, and "
            f"else {option('time_origin', 'file')}."
        )
    # Marks at equal steps were made so, and not rounded.
    steps = (np.diff(x).round(4) for x in (times, clock))
    are_whole = any(np.all(x % 1 == 0) and len(set(x)) > 1 for x in steps)
    return Readings(others, doubt, given.shift, are_whole, is_table)
