"""Turn written times into seconds from the first sample of a recording.

Where a table can be read in two ways that both fit the recording, it is refused.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from dateutil.parser import parse

from .._utils.messages import option

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
_UNIT_WORDS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uμ]s|microseconds?",
    "min": r"min(?:ute)?s?",
    "samples": r"samples?",
}
_NUMBER = re.compile(r"([+-]?[.,]?\d[\d.,' ’]*(?:e[+-]?\d+)?) ?(m?s|sec)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?) ?([ap]m)?", re.I)
_DATED = re.compile(
    r"(\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3})[-/. ]\d{1,4})[ T]"
    r"(\d+:.+?) ?(Z|[+-]\d\d:?\d\d)?"
)
_DAY = 86400.0


@dataclass(frozen=True)
class Clock:
    """What is known of a recording's time."""

    sfreq: float
    duration: float  # s
    first_time: float = 0.0  # s from the start of acquisition to the first sample
    meas_date: datetime | None = None  # the start of acquisition

    def holds(self, times: np.ndarray) -> np.ndarray:
        """Mark the times, in s from the first sample, that are in the recording."""
        return (times >= 0) & (times <= self.duration)

    def seconds_in(self, unit: str) -> float:
        """Return the length of one ``unit`` in s."""
        return 1 / self.sfreq if unit == "samples" else _SECONDS[unit]


def looks_like_time(text: str) -> bool:
    """Tell whether a cell is a number, a clock time, or a date with a clock time."""
    if dated := _DATED.fullmatch(text):
        text = dated[2]
    if number := _NUMBER.fullmatch(text.replace("−", "-")):
        return not np.isnan(_number(number[1]))
    return bool(_CLOCK.fullmatch(text))


def unit_of(name: str) -> str | None:
    """Return the unit that a column's name gives, if any."""
    for unit, words in _UNIT_WORDS.items():
        if any(re.fullmatch(words, word) for word in name.split()):
            return unit
    return None


def read_times(
    cells: dict[int, str], clock: Clock, unit: str | None, origin: str | None
) -> tuple[np.ndarray, str | None]:
    """Return s from the first sample, and the unit if the cells are numbers.

    ``cells`` are by line number, and each of them `looks_like_time`.
    """
    with_colon = {line: text for line, text in cells.items() if ":" in text}
    if not with_colon:
        if unit in ("clock", "elapsed"):
            raise ValueError(
                f"{option('time_unit', unit)} needs times such as 10:15:03.250."
            )
        unit = unit or _written_unit(cells) or _seconds_if_clear(cells, clock)
        return from_origin(read_spans(cells, clock, unit), clock, origin), unit
    if plain := {k: text for k, text in cells.items() if k not in with_colon}:
        raise ValueError(
            f"It mixes numbers, in {name_cells(plain, 1)}, with clock times, in "
            f"{name_cells(with_colon, 1)}. Write all times in one way."
        )
    if all(_DATED.fullmatch(text) for text in cells.values()):
        return _dated_times(cells, clock), None
    return _clock_times(cells, clock, unit, origin), None


def read_spans(cells: dict[int, str], clock: Clock, unit: str) -> np.ndarray:
    """Return lengths of time in s. A unit written in a cell holds for that cell."""
    parts = [_NUMBER.fullmatch(text.replace("−", "-")) for text in cells.values()]
    if unread := {
        k: x for (k, x), p in zip(cells.items(), parts, strict=True) if not p
    }:
        raise ValueError(f"There is no number in {name_cells(unread)}.")
    texts = [part[1].strip() for part in parts if part]
    grouping = _grouping(cells, texts, clock, unit)
    values = [_number(text.replace(grouping, "")) for text in texts]
    units = [unit_of((part[2] or "").lower()) or unit for part in parts if part]
    return np.array(values) * [clock.seconds_in(x) for x in units]


def from_origin(times: np.ndarray, clock: Clock, origin: str | None) -> np.ndarray:
    """Count from the first sample, which in a FIF file need not be at time 0."""
    shifted = times - clock.first_time
    if origin is not None or clock.first_time == 0:
        return shifted if origin == "acquisition" else times
    fits, fits_shifted = clock.holds(times).all(), clock.holds(shifted).all()
    if fits != fits_shifted:
        return times if fits else shifted
    if not (clock.holds(times).any() or clock.holds(shifted).any()):
        return times
    raise ValueError(
        f"The recording's first sample is {clock.first_time:.3f} s after the start of "
        f"acquisition, and times such as {times[0]:g} s may count from either. Pass "
        f"{option('time_origin', 'file')} for the first sample, or "
        f"{option('time_origin', 'acquisition')}, as in MNE's events and annotations."
    )


def name_cells(cells: dict[int, str], limit: int = 5) -> str:
    """List cells for a message."""
    named = ", ".join(f"line {k} ({x[:40]!r})" for k, x in list(cells.items())[:limit])
    return named + (f" and {len(cells) - limit} more" if len(cells) > limit > 1 else "")


def _number(text: str) -> float:
    """Read a number whose last separator, if it is the only such, is the decimal."""
    if not (match := re.fullmatch(r"(.*?)(?:([.,])(\d*))?(e.*)?", text.strip(), re.I)):
        return np.nan
    whole, point, fraction, exponent = match.groups("")
    if point and point in whole:
        whole, fraction = whole + point + fraction, ""
    if not re.fullmatch(r"[+-]?(\d*|\d{1,3}(\D\d{2,3})*\D\d{3})", whole):
        return np.nan
    return float(f"{re.sub(r'[^0-9+-]', '', whole)}.{fraction}0{exponent}")


def _grouping(cells: dict[int, str], texts: list[str], clock: Clock, unit: str) -> str:
    """Return the separator of thousands in numbers such as 12,345; else a space."""
    grouped = [match for text in texts if (match := _GROUPED.fullmatch(text))]
    if not grouped:
        return " "
    sign = grouped[0][1]
    others = [x for x in texts if sign in x and not _GROUPED.fullmatch(x)]
    if others:
        decimal = any(re.fullmatch(rf"[^{sign}]*[{sign}][^.,]*", x) for x in others)
        return " " if decimal else sign
    if unit in ("ms", "us", "samples"):  # as decimals, all would be under a second
        return sign
    largest = max(abs(_number(match[0].replace(sign, ""))) for match in grouped)
    if sign == "," and largest * clock.seconds_in(unit) <= clock.duration:
        doubtful = {k: x for k, x in cells.items() if sign in x}
        raise ValueError(
            f"The comma in {name_cells(doubtful, 1)} may mark decimals or thousands. "
            "Write the times with a decimal point."
        )
    return " "


def _written_unit(cells: dict[int, str]) -> str | None:
    """Return a unit if every cell has its own."""
    return (
        "s" if all(x.lower().endswith(("s", "sec")) for x in cells.values()) else None
    )


def _seconds_if_clear(cells: dict[int, str], clock: Clock) -> str:
    """Take bare numbers for seconds, unless they are whole, as ms and samples are."""
    values = read_spans(cells, clock, "s")
    if np.any(values % 1):
        return "s"
    fitting = [
        unit
        for unit in ("s", "ms", "samples")
        if values.max() * clock.seconds_in(unit) <= clock.first_time + clock.duration
    ]
    raise ValueError(
        f"The times, as in {name_cells(cells, 1)}, are whole numbers with no unit. "
        f"Pass {option('time_unit')} {' or '.join(fitting or ['s', 'ms', 'samples'])}, "
        'or name the column as in "time (ms)".'
    )


def _since_midnight(text: str) -> float:
    dated = _DATED.fullmatch(text)
    if not (match := _CLOCK.fullmatch(dated[2] if dated else text)):
        raise ValueError(f"{text!r} is not a time such as 10:15:03.250.")
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _clock_times(
    cells: dict[int, str], clock: Clock, unit: str | None, origin: str | None
) -> np.ndarray:
    """Read h:mm:ss as the time of day or as time elapsed, whichever alone fits."""
    times = np.array([_since_midnight(text) for text in cells.values()])
    if unit == "clock" and clock.meas_date is None:
        raise ValueError("The recording has no start time, so times of day are no use.")
    if clock.meas_date is None or unit == "elapsed":
        return from_origin(times, clock, origin)
    midnight = clock.meas_date.replace(hour=0, minute=0, second=0, microsecond=0)
    start = (clock.meas_date - midnight).total_seconds() + clock.first_time
    # Spreadsheets show a time of day as mm:ss.0, without its hours.
    has_hours = all(text.count(":") > 1 for text in cells.values())
    by_day = (times - start) % (_DAY if has_hours else 3600)
    n_by_day = clock.holds(by_day).sum()
    n_elapsed = max(clock.holds(times - t).sum() for t in (0, clock.first_time))
    agree = np.allclose(by_day, times - clock.first_time, rtol=0, atol=1e-4)
    if unit != "clock" and (agree or n_elapsed > n_by_day):
        return from_origin(times, clock, origin)
    if not has_hours or (unit != "clock" and 0 < n_elapsed == n_by_day):
        raise ValueError(
            f"Times as in {name_cells(cells, 1)} may be times of day (the recording "
            f"starts at {clock.meas_date:%H:%M:%S}) or the time elapsed. Pass "
            f"{option('time_unit', 'elapsed')}, or {option('time_unit', 'clock')} with "
            "the hours written."
        )
    if np.any(twice := clock.holds(by_day + _DAY)):
        doubtful = {k: x for (k, x), t in zip(cells.items(), twice, strict=True) if t}
        raise ValueError(
            f"The recording passes the time of day in {name_cells(doubtful)} more than "
            "once. Add the date, as in 2024-01-31 10:15:03.250."
        )
    return by_day


def _dated_times(cells: dict[int, str], clock: Clock) -> np.ndarray:
    """Read dates in the order, of day and month, that fits the recording."""
    parts = [match for text in cells.values() if (match := _DATED.fullmatch(text))]
    # MNE writes the annotations of an undated recording as times in 1970.
    undated = all(part[1].startswith("1970-01-") for part in parts)
    start = datetime(1970, 1, 1, tzinfo=UTC) if undated else clock.meas_date
    if start is None:
        raise ValueError("The recording has no start time, so dates are no use.")
    lags = np.array([_since_midnight(x[2]) - clock.first_time for x in parts])

    def read(dayfirst: bool) -> np.ndarray:
        dates = (f"{x[1]} 00:00 {x[3] or 'Z'}" for x in parts)
        return lags + [
            (parse(x, dayfirst=dayfirst) - start).total_seconds() for x in dates
        ]

    try:
        readings = [read(not parts[0][1][:4].isdigit()), read(False)]
    except ValueError:
        raise ValueError(
            f"Write dates, as in {name_cells(cells, 1)}, as 2024-01-31."
        ) from None
    return max(readings, key=lambda times: clock.holds(times).sum())
