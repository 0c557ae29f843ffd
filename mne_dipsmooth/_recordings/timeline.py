"""The one map between a recording's samples, its seconds and the clock on the wall.

A *time* in this package counts the stored samples from the first one, in s, as
``raw.times`` does. It stands still in a pause, while the *clock* runs on.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.messages import option
from .constants import READING
from .files import files_of, lost_fraction, read_parts, read_samples, read_start

ZONE = r"Z|(?:UTC|GMT)(?:[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d(?::?\d\d)?"
# The words of MNE, EEGLAB and BrainVision for a place where samples were joined.
JOIN = re.compile(r"(?:bad |edge )?boundary$|new segment", re.IGNORECASE)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
# Other formats hold the time on the recorder's wall, which MNE labels as UTC.
_MAY_BE_UTC = (".fif", ".gz", ".sqd", ".con", "")


@dataclass(frozen=True)
class Timeline:
    """A recording as unbroken parts, each with its start on the clock."""

    raw: mne.io.BaseRaw
    sfreq: float
    duration: float  # s of samples
    starts: np.ndarray  # (n_parts,) the time of each part's first sample
    clock: np.ndarray  # (n_parts,) s on the clock since the first sample; NaN: unknown
    first_time: float  # as MNE's events and annotations count the first sample
    meas_date: datetime | None  # the start of acquisition, as MNE has it
    lead: float  # s on the clock from ``meas_date`` to the first sample
    utc_offset: float | None  # s; if it is known, meas_date is truly in UTC
    is_local: bool  # the format holds a time with no zone
    counts_pauses: bool  # the format's own seconds are on the clock, as in EDF+D

    @property
    def joins(self) -> np.ndarray:
        """The times at which the recording goes on after a break."""
        return self.starts[1:]

    @property
    def is_paused(self) -> bool:
        """Whether the clock is known to part from the samples."""
        return bool(np.any(np.abs(self.clock - self.starts) > 1 / self.sfreq))

    def holds(self, times: np.ndarray) -> np.ndarray:
        """Mark the times that are in the recording."""
        return (times >= 0) & (times <= self.duration)

    def part_at(self, time: float) -> tuple[float, float]:
        """Return the start and the end of the unbroken part round a time."""
        k = int(self.joins.searchsorted(time, "right"))
        return float(self.starts[k]), float(np.r_[self.joins, self.duration][k])

    def to_clock(self, times: ArrayLike) -> np.ndarray:
        """Return s on the clock since the first sample; NaN where that is unknown."""
        times, pauses = np.asarray(times, float), self.clock - self.starts
        return times + pauses[self.joins.searchsorted(times, "right")]

    def from_clock(self, seconds: ArrayLike, snap: bool = False) -> np.ndarray:
        """Undo `to_clock`. A moment in a pause is NaN, or with ``snap`` the join."""
        seconds, known = np.asarray(seconds, float), np.isfinite(self.clock)
        k = np.flatnonzero(known)[self.clock[known][1:].searchsorted(seconds, "right")]
        times = seconds + (self.starts - self.clock)[k]
        ends = np.r_[self.joins, np.inf][k]
        return np.where(times <= ends, times, ends if snap else np.nan)

    def time_of_day(self, times: ArrayLike) -> list[str]:
        """Write times as on the recorder's clock, with no date; "" where unknown."""
        seconds = self.to_clock(times) + self.lead + (self.utc_offset or 0.0)
        return [
            f"{self.meas_date + timedelta(seconds=round(x, 3)):%H:%M:%S.%f}"[:-3]
            if self.meas_date and np.isfinite(x)
            else ""
            for x in np.atleast_1d(seconds).tolist()
        ]

    def without_pauses(self) -> "Timeline":
        """Return the timeline of a program that takes the samples to be unbroken."""
        return replace(self, clock=self.starts, counts_pauses=False)

    def seconds_in(self, unit: str) -> float:
        """Return the length of one ``unit`` in s."""
        return 1 / self.sfreq if unit == "samples" else _SECONDS[unit]

    def read(self, picks: Sequence[int] | None, start: int, stop: int) -> np.ndarray:
        """Read samples part by part: MNE's Nihon Kohden reader fails across a join."""
        joins = np.rint(self.joins * self.sfreq).astype(int)
        edges = [start, *joins[(start < joins) & (joins < stop)].tolist(), stop]
        pieces = [read_samples(self.raw, picks, a, b) for a, b in pairwise(edges)]
        return np.hstack(pieces) if len(pieces) > 1 else pieces[0]


def timeline_of(raw: mne.io.BaseRaw) -> Timeline:
    """Return the timeline, from the recording and from what its files state."""
    info, path = raw.info, Path(raw.filenames[0] or "")
    offset = read_zone(info["utc_offset"]) if info.get("utc_offset") else None
    parts = _parts_of_files(raw)
    counts_pauses = any(x.is_discontinuous_edf for x in files_of(raw))
    if not counts_pauses:  # whose annotations are not where MNE has them
        is_join = [bool(JOIN.match(x)) for x in raw.annotations.description]
        for time in raw.annotations.onset[is_join] - raw.first_time:
            sample = round(time * info["sfreq"])
            if parts.keys().isdisjoint((sample - 1, sample, sample + 1)):
                parts[sample] = np.nan
    samples = sorted(x for x in parts if x < raw.n_times)
    starts = np.divide(samples, info["sfreq"])
    clock = np.array([parts[x] for x in samples])
    meas_date = info["meas_date"] if np.isfinite(clock[0]) else None
    lead = clock[0] = np.nan_to_num(clock[0])
    # A clock that runs backwards was reset, or made anonymous.
    pauses = clock - lead - starts
    clock[pauses < np.fmax.accumulate(pauses) - READING.clock_rounding] = np.nan
    return Timeline(
        raw=raw,
        sfreq=info["sfreq"],
        duration=raw.n_times / info["sfreq"],
        starts=starts,
        clock=clock - lead,
        first_time=raw.first_time,
        meas_date=meas_date,
        lead=float(lead) + lost_fraction(path, meas_date),
        utc_offset=offset,
        is_local=offset is None and path.suffix.lower() not in _MAY_BE_UTC,
        counts_pauses=counts_pauses,
    )


def read_zone(text: str) -> float:
    """Return by how many s a zone such as ``UTC+1`` or ``-05:00`` is ahead of UTC."""
    if not re.fullmatch(ZONE, text := str(text).strip(), re.I):
        raise ValueError(
            f"{option('time_zone')} must be such as UTC, UTC+1 or UTC-03:30, got "
            f"{text!r}."
        )
    if not (match := re.search(r"([+-])(\d\d??):?(\d\d)?$", text)):
        return 0.0
    return float(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))


def write_zone(seconds: float) -> str:
    """Undo `read_zone`."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02d}:{minutes:02d}"


def _parts_of_files(raw: mne.io.BaseRaw) -> dict[int, float]:
    """Map each part's first sample to the s on the clock since acquisition began."""
    sfreq, files = raw.info["sfreq"], files_of(raw)
    # A crop may have dropped the file that began at meas_date. Otherwise that file's
    # own start is used, since the user may have changed meas_date.
    is_first = files[0].first == raw.first_time
    began = raw.info["meas_date"].timestamp() if raw.info["meas_date"] else 0.0
    if is_first and len(files) > 1:
        began = read_start(files[0].path)
    parts, end = dict[int, float](), np.nan
    for file in files:
        lag = 0.0 if is_first and not parts else read_start(file.path) - began
        starts, clock = read_parts(file.path)
        first = starts.searchsorted(file.first, "right") - 1
        for k in range(first, starts.searchsorted(file.first + file.duration)):
            time, pause = max(starts[k], file.first), lag + clock[k] - starts[k]
            # The files of a split FIF recording follow each other with no break.
            if k > first or not abs(time + pause - end) < 0.5 / sfreq:
                parts[round((file.at + time - file.first) * sfreq)] = time + pause
            end = file.first + file.duration + pause
    return parts
