"""When a recording starts, to the fraction of a second, and on what clock."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np

from .._utils.messages import option
from .edf import EDF_SUFFIXES, read_header

ZONE = r"Z|(?:UTC|GMT)(?:[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d(?::?\d\d)?"
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
# Other formats hold the time on the recorder's wall, which MNE labels as UTC.
_MAY_BE_UTC = (".fif", ".gz", ".sqd", ".con", "")


@dataclass(frozen=True)
class Clock:
    """What is known of a recording's time."""

    sfreq: float
    duration: float  # s
    first_time: float = 0.0  # s from the start of acquisition to the first sample
    meas_date: datetime | None = None  # the start of acquisition, as MNE has it
    fraction: float = 0.0  # s by which it really started later
    utc_offset: float | None = None  # s; if it is known, meas_date is truly in UTC
    is_local: bool = False  # the format holds a time with no zone

    @property
    def lead(self) -> float:
        """The time from ``meas_date`` to the first sample, in s."""
        return self.first_time + self.fraction

    def holds(self, times: np.ndarray) -> np.ndarray:
        """Mark the times, in s from the first sample, that are in the recording."""
        return (times >= 0) & (times <= self.duration)

    def seconds_in(self, unit: str) -> float:
        """Return the length of one ``unit`` in s."""
        return 1 / self.sfreq if unit == "samples" else _SECONDS[unit]


def clock_of(raw: mne.io.BaseRaw) -> Clock:
    """Return a recording's clock."""
    info, path = raw.info, Path(raw.filenames[0] or "")
    offset = read_zone(info["utc_offset"]) if info.get("utc_offset") else None
    return Clock(
        info["sfreq"],
        raw.n_times / info["sfreq"],
        raw.first_time,
        info["meas_date"],
        _lost_fraction(path, info["meas_date"]),
        offset,
        offset is None and path.suffix.lower() not in _MAY_BE_UTC,
    )


def edf_start(path: Path) -> datetime:
    """Return the instant from which MNE counts the annotations of an EDF+ file."""
    with path.open("rb") as file:
        fields = file.read(184)[168:].decode("latin1")
    start = datetime.strptime(fields, "%d.%m.%y%H.%M.%S")
    return start.replace(
        microsecond=int(read_header(path).fraction % 1 * 1e6), tzinfo=UTC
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


def _lost_fraction(path: Path, meas_date: datetime | None) -> float:
    """Return the fraction of a second that MNE drops from some formats' start."""
    if meas_date is None or meas_date.microsecond:
        return 0.0
    if path.suffix.lower() in EDF_SUFFIXES and path.is_file():
        header = read_header(path)
        # A start that the user has set is taken as it is.
        return header.fraction if header.start_time == f"{meas_date:%H.%M.%S}" else 0.0
    if path.suffix == ".data" and (head := path.with_suffix(".head")).is_file():
        stamp = rf"start_ts=\S+ {meas_date:%H:%M:%S}(\.\d+)"
        if match := re.search(stamp, head.read_text("latin1")):
            return float(match[1])
    return 0.0
