"""Turn written times into seconds from the first sample of a recording.

Where a table can be read in two ways that both fit the recording, it is refused.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import compress
from numbers import Real

import numpy as np
from dateutil.parser import parse

from .._recordings.timeline import ZONE, Timeline, read_zone, write_zone
from .._utils.checks import check_choice
from .._utils.messages import option

_UNIT_WORDS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "us": r"[uμ]s|microseconds?",
    "min": r"min(?:ute)?s?",
    "samples": r"samples?",
}
_NUMBER = re.compile(r"([+-]?[.,]?\d[\d.,' ’]*(?:e[+-]?\d+)?) ?(m?s|sec)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = re.compile(
    rf"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?) ?([ap]m)? ?({ZONE})?", re.IGNORECASE
)
_DATED = re.compile(r"(\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3})[-/. ]\d{1,4})[ T](\d+:.+)")
_NO_START = "The recording has no start time, so {} are no use."
DAY = 86400.0
Cells = dict[int, str]  # a column of a table, by line number


@dataclass(frozen=True)
class TimeFormat:
    """What the user said of the times in a file. None is to be found out."""

    column: str | None = None
    unit: str | None = None
    origin: str | None = None
    zone: str | None = None
    shift: float = 0.0  # s to add to every mark
    encoding: str | None = None  # of the labels

    def __post_init__(self) -> None:
        units = ("s", "ms", "us", "min", "samples", "clock", "elapsed", None)
        check_choice("time_unit", self.unit, units)
        check_choice("time_origin", self.origin, ("file", "acquisition", "clock", None))
        if self.zone is not None:
            read_zone(self.zone)
        if not isinstance(self.shift, Real) or not np.isfinite(self.shift):
            raise ValueError(f"time_shift must be a number of s, got {self.shift!r}.")
        try:
            b" ".decode(self.encoding or "ascii", "ignore")
        except LookupError:
            raise ValueError(
                f"{option('encoding')} must be such as cp1251, cp1250 or shift_jis, "
                f"got {self.encoding!r}."
            ) from None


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
    cells: Cells, timeline: Timeline, given: TimeFormat
) -> tuple[np.ndarray, str | None]:
    """Read cells that look like times. Return the unit too, if they are numbers."""
    unit = given.unit
    with_colon = {line: text for line, text in cells.items() if ":" in text}
    if not with_colon:
        if unit in ("clock", "elapsed"):
            raise ValueError(
                f"{option('time_unit', unit)} needs times such as 10:15:03.250."
            )
        unit = unit or _seconds_if_clear(cells, timeline)
        times = read_spans(cells, timeline, unit) + given.shift
        if unit == "samples":  # no samples are counted in a pause
            timeline = timeline.without_pauses()
        return from_origin(times, timeline, given.origin), unit
    if plain := {k: text for k, text in cells.items() if k not in with_colon}:
        raise ValueError(
            f"It mixes numbers, in {name_cells(plain, 1)}, with clock times, in "
            f"{name_cells(with_colon, 1)}. Write all times in one way."
        )
    if given.origin == "file":
        timeline = timeline.without_pauses()
    clock = _ClockTimes(cells, timeline, given)
    dates = [match[1] for text in cells.values() if (match := _DATED.fullmatch(text))]
    return clock.on_dates(dates) if len(dates) == len(cells) else clock.undated(), None


def read_spans(cells: Cells, timeline: Timeline, unit: str) -> np.ndarray:
    """Return lengths of time in s. A unit written in a cell holds for that cell."""
    found = {k: _NUMBER.fullmatch(x.replace("−", "-")) for k, x in cells.items()}
    if unread := {k: x for k, x in cells.items() if not found[k]}:
        raise ValueError(f"There is no number in {name_cells(unread)}.")
    parts = list(filter(None, found.values()))
    texts = [part[1].strip() for part in parts]
    grouping = _grouping(cells, texts, timeline, unit)
    values = [_number(text.replace(grouping, "")) for text in texts]
    units = [unit_of((part[2] or "").lower()) or unit for part in parts]
    return np.array(values) * [timeline.seconds_in(x) for x in units]


def from_origin(
    times: np.ndarray, timeline: Timeline, origin: str | None
) -> np.ndarray:
    """Return the times of marks that are written as s from a start.

    They may count from the first sample or, in a FIF file, from the start of
    acquisition. They may count pauses, as those in EDF+D do.
    """
    shifted, on_clock = times - timeline.first_time, timeline.from_clock(times)
    if origin is None and timeline.is_paused and timeline.first_time == 0:
        usual, other = (on_clock, times)[:: 1 if timeline.counts_pauses else -1]
        is_other = timeline.holds(other).all() and not timeline.holds(usual).all()
        return other if is_other else usual
    if origin == "clock":
        return on_clock
    if origin is not None or timeline.first_time == 0:
        return shifted if origin == "acquisition" else times
    fits, fits_shifted = timeline.holds(times).all(), timeline.holds(shifted).all()
    if fits != fits_shifted:
        return times if fits else shifted
    if not (timeline.holds(times).any() or timeline.holds(shifted).any()):
        return times
    raise ValueError(
        f"The recording's first sample is {timeline.first_time:.3f} s after the start "
        f"of acquisition, and times such as {times[0]:g} s may count from either. Pass "
        f"{option('time_origin', 'file')} for the first sample, or "
        f"{option('time_origin', 'acquisition')}, as in MNE's events and annotations."
    )


def name_cells(cells: Cells, limit: int = 5) -> str:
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


def _grouping(cells: Cells, texts: list[str], timeline: Timeline, unit: str) -> str:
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
    if sign == "," and largest * timeline.seconds_in(unit) <= timeline.duration:
        doubtful = {k: x for k, x in cells.items() if sign in x}
        raise ValueError(
            f"The comma in {name_cells(doubtful, 1)} may mark decimals or thousands. "
            "Write the times with a decimal point."
        )
    return " "


def _seconds_if_clear(cells: Cells, timeline: Timeline) -> str:
    """Take bare numbers for seconds, unless they are whole, as ms and samples are."""
    values = read_spans(cells, timeline, "s")
    has_units = all(x.lower().endswith(("s", "sec")) for x in cells.values())
    if has_units or np.any(values % 1):
        return "s"
    units, end = ["s", "ms", "samples"], timeline.first_time + timeline.duration
    fitting = [x for x in units if values.max() * timeline.seconds_in(x) <= end]
    raise ValueError(
        f"The times, as in {name_cells(cells, 1)}, are whole numbers with no unit. "
        f"Pass {option('time_unit')} {' or '.join(fitting or units)}, "
        'or name the column as in "time (ms)".'
    )


def is_in_utc(text: str) -> bool:
    """Tell whether a cell is a clock time that says it is in UTC."""
    zone = ":" in text and _clock_parts(text)[5]
    return bool(zone) and not read_zone(str(zone))


def _clock_parts(text: str) -> re.Match[str]:
    dated = _DATED.fullmatch(text)
    if not (match := _CLOCK.fullmatch(dated[2] if dated else text)):
        raise ValueError(f"{text!r} is not a time such as 10:15:03.250.")
    return match


def _since_midnight(parts: re.Match[str]) -> float:
    hours = int(parts[1] or 0)
    if parts[4]:
        hours = hours % 12 + 12 * (parts[4].lower() == "pm")
    return 3600 * hours + 60 * int(parts[2]) + float(parts[3].replace(",", "."))


class _ClockTimes:
    """Cells such as 10:15:03.250, which may have a date and a time zone."""

    def __init__(self, cells: Cells, timeline: Timeline, given: TimeFormat) -> None:
        self.cells, self.timeline, self.given = cells, timeline, given
        parts = list(map(_clock_parts, cells.values()))
        self.seconds = np.array(list(map(_since_midnight, parts)))
        self.zones = np.array([read_zone(x[5]) if x[5] else np.nan for x in parts])
        self.has_zone = not np.isnan(self.zones).all()

    def undated(self) -> np.ndarray:
        """Read h:mm:ss as the time of day or as time elapsed, whichever alone fits."""
        cells, timeline, given = self.cells, self.timeline, self.given
        times, date = self.seconds + given.shift, timeline.meas_date
        unit = "clock" if self.has_zone else given.unit
        if unit == "clock" and date is None:
            raise ValueError(_NO_START.format("times of day"))
        if date is None or unit == "elapsed":
            return from_origin(times, timeline, given.origin)
        midnight = date.replace(hour=0, minute=0, second=0, microsecond=0)
        start = (date - midnight).total_seconds() + timeline.lead
        # Spreadsheets show a time of day as mm:ss.0, without its hours.
        has_hours = all(text.count(":") > 1 for text in cells.values())
        shifts = self._zone_shifts((times - start) % DAY)
        readings = [(times + x - start) % (DAY if has_hours else 3600) for x in shifts]
        on_clock = self._in_one_zone(readings if has_hours else readings[:1])
        n_by_day = self._n_inside(on_clock)
        n_elapsed = max(self._n_inside(times - t) for t in (0, timeline.first_time))
        agree = np.allclose(on_clock, times - timeline.first_time, rtol=0, atol=1e-4)
        if unit != "clock" and (agree or n_elapsed > n_by_day):
            return from_origin(times, timeline, given.origin)
        if not has_hours or (unit != "clock" and 0 < n_elapsed == n_by_day):
            raise ValueError(
                f"Times as in {name_cells(cells, 1)} may be times of day (the "
                f"recording starts at {date:%H:%M:%S}) or the time elapsed. Pass "
                f"{option('time_unit', 'elapsed')}, or {option('time_unit', 'clock')} "
                "with the hours written."
            )
        by_day, next_day = (timeline.from_clock(on_clock + x) for x in (0, DAY))
        if np.any(twice := timeline.holds(by_day) & timeline.holds(next_day)):
            doubtful = name_cells(dict(compress(cells.items(), twice)))
            raise ValueError(
                f"The recording passes the time of day in {doubtful} more than once. "
                "Add the date, as in 2024-01-31 10:15:03.250."
            )
        return np.where(timeline.holds(next_day), next_day, by_day)

    def on_dates(self, dates: list[str]) -> np.ndarray:
        """Read dates in the order, of day and month, that fits the recording."""
        # MNE writes the annotations of an undated recording as times in 1970.
        undated = all(x.startswith("1970-01-") for x in dates)
        start = datetime(1970, 1, 1, tzinfo=UTC) if undated else self.timeline.meas_date
        if start is None:
            raise ValueError(_NO_START.format("dates"))
        lags, orders = self.seconds - self.timeline.lead + self.given.shift, []
        for dayfirst in (not dates[0][:4].isdigit(), False):
            try:
                days = {x: parse(f"{x} 00:00 Z", dayfirst=dayfirst) for x in set(dates)}
            except ValueError:
                example = name_cells(self.cells, 1)
                raise ValueError(
                    f"Write dates, as in {example}, as 2024-01-31."
                ) from None
            times = lags + [(days[x] - start).total_seconds() for x in dates]
            orders.append([times + x for x in self._zone_shifts(times)])
        readings = max(orders, key=lambda x: max(map(self._n_inside, x)))
        return self.timeline.from_clock(self._in_one_zone(readings))

    def _zone_shifts(self, times: np.ndarray) -> list[np.ndarray]:
        """Return each way to bring the written ``times`` to the recording's clock."""
        timeline, zones, zone = self.timeline, self.zones, self.given.zone
        if not self.has_zone:
            theirs = {0.0, timeline.utc_offset or 0.0}
            if zone is not None and not timeline.is_local:
                theirs = {read_zone(zone)}
            return [np.full(len(zones), -x) for x in theirs]
        # Summer time may end in the night, but the recorder's clock runs on.
        ours = {0.0, zones[np.nanargmin(times - zones)]}
        if timeline.utc_offset is not None:
            ours = {0.0}
        elif zone is not None:
            ours = {read_zone(zone)}
        return [np.nan_to_num(x - zones) for x in ours]

    def _n_inside(self, seconds: np.ndarray) -> int:
        """Count the moments on the clock from the first sample to the last."""
        paused = np.nanmax(self.timeline.clock - self.timeline.starts)
        return int(
            np.sum((seconds >= 0) & (seconds <= self.timeline.duration + paused))
        )

    def _in_one_zone(self, readings: list[np.ndarray]) -> np.ndarray:
        """Return the only reading that fits the recording."""
        fitting = [x for x in readings if self._n_inside(x) == len(x)]
        fitting = fitting or list(filter(self._n_inside, readings))
        if len(fitting) < 2:
            return (fitting or readings)[0]
        doubt = "The recording does not say in which time zone its start is, and times"
        if not self.has_zone:
            doubt = "The recording's start is in UTC, and times with no zone,"
        local = self.timeline.utc_offset or max(np.nan_to_num(self.zones), key=abs)
        raise ValueError(
            f"{doubt} as in {name_cells(self.cells, 1)} fit it in two ways. Pass "
            f"{option('time_zone', write_zone(local))} if "
            f"{'it' if self.has_zone else 'each'} is local time, or else "
            f"{option('time_zone', 'UTC')}."
        )
