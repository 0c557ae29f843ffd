"""The marks of spikes: from a recording's annotations, or from a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._utils.messages import name_some, option
from .sheet import Row, Sheet, read_sheet
from .times import (
    Clock,
    from_origin,
    looks_like_time,
    name_cells,
    read_spans,
    read_times,
)

UNLABELLED = "unlabelled"
# MNE's words for spans to avoid, and those of BrainVision and EEGLAB for gaps.
_BAD = re.compile(
    r"(?:comment/)?(?:bad|edge(?![a-z]))|new segment|boundary$", re.IGNORECASE
)


class Mark(NamedTuple):
    """One marked event."""

    time: float  # s from the first sample
    duration: float  # s
    label: str
    where: str  # how to find it in its source, for messages


@dataclass(frozen=True)
class Marks:
    """The spikes to analyse, and the spans to avoid."""

    spikes: list[Mark]  # in order of time
    bad_spans: np.ndarray  # (n_spans, 2) s from the first sample
    warnings: list[str]
    others: Counter[str]  # labels that were not chosen; they may name a person


@dataclass(frozen=True)
class TimeFormat:
    """What the user said of the times in a file. None is to be found out."""

    column: str | None = None
    unit: str | None = None
    origin: str | None = None


def read_marks(
    raw: mne.io.BaseRaw,
    source: Path | mne.Annotations | np.ndarray | None = None,
    labels: Sequence[str] = (),
    *,
    time_format: TimeFormat | None = None,
    skip_outside: bool = False,
) -> Marks:
    """Return the marks with these labels, or with the only label that there is."""
    sfreq = raw.info["sfreq"]
    clock = Clock(sfreq, raw.n_times / sfreq, raw.first_time, raw.info["meas_date"])
    own = _from_annotations(raw.annotations, raw.annotations.onset - raw.first_time)
    marks, warnings, name = own, list[str](), "The recording"
    if source is not None:
        name = str(source) if isinstance(source, Path) else "The list"
        try:
            marks, warnings = _read(source, clock, time_format or TimeFormat())
        except ValueError as error:
            raise ValueError(f"Cannot read the marks in {name}. {error}") from error
    chosen = _choose([x.label for x in marks], labels, name)
    spikes = [x._replace(label=chosen[x.label]) for x in marks if x.label in chosen]
    if not skip_outside:
        _refuse_outside(spikes, clock)
    if len(spikes) > 2 and len({round(x.time % 1, 4) % 1 for x in spikes}) == 1:
        warnings.append(
            "All marks are whole seconds apart. If they were rounded, they miss the "
            "peaks: a mark must be within 20 ms of its peak."
        )
    bad = [(x.time, x.time + x.duration) for x in {*own, *marks} if _BAD.match(x.label)]
    others = Counter(
        x.label for x in marks if x.label not in chosen and not _BAD.match(x.label)
    )
    return Marks(sorted(spikes), np.reshape(bad, (-1, 2)), warnings, others)


def _from_annotations(annotations: mne.Annotations, times: np.ndarray) -> list[Mark]:
    return [
        Mark(float(time), float(duration), str(label) or UNLABELLED, f"{time:.3f} s")
        for time, duration, label in zip(
            times, annotations.duration, annotations.description, strict=True
        )
    ]


def _read(
    source: Path | mne.Annotations | np.ndarray, clock: Clock, given: TimeFormat
) -> tuple[list[Mark], list[str]]:
    if isinstance(source, np.ndarray):
        return [Mark(x, 0.0, UNLABELLED, f"{x:.3f} s") for x in source.tolist()], []
    annotations = source
    if isinstance(source, Path):
        with source.open("rb") as file:
            is_mne_text = file.read(17) == b"# MNE-Annotations"
        if not is_mne_text and not source.name.lower().endswith((".fif", ".fif.gz")):
            return _from_sheet(read_sheet(source, given.column), clock, given)
        annotations = mne.read_annotations(source)
    assert isinstance(annotations, mne.Annotations)
    if annotations.orig_time is None or clock.meas_date is None:
        times = from_origin(annotations.onset, clock, given.origin)
    else:
        lag = (annotations.orig_time - clock.meas_date).total_seconds()
        times = annotations.onset + lag - clock.first_time
    return _from_annotations(annotations, times), []


def _from_sheet(
    sheet: Sheet, clock: Clock, given: TimeFormat
) -> tuple[list[Mark], list[str]]:
    rows, warnings = _timed_rows(sheet.rows)
    if not rows:
        return [], warnings
    origin = given.origin or ("file" if sheet.is_bids else None)
    cells = {row.line: row.time for row in rows}
    times, unit = read_times(cells, clock, given.unit or sheet.unit, origin)
    durations = dict.fromkeys(cells, 0.0)
    if spans := {row.line: row.duration for row in rows if row.duration}:
        if all(":" in text for text in spans.values()):
            lengths = read_times(spans, clock, "elapsed", "file")[0]
        else:
            lengths = read_spans(spans, clock, sheet.duration_unit or unit or "s")
        durations.update(zip(spans, lengths, strict=True))
    elif ends := {row.line: row.end for row in rows if looks_like_time(row.end)}:
        starts = dict(zip(cells, times, strict=True))
        stops = read_times(ends, clock, given.unit or unit, origin)[0]
        durations.update((k, t - starts[k]) for k, t in zip(ends, stops, strict=True))
    if wrong := {k: cells[k] for k, span in durations.items() if not span >= 0}:
        raise ValueError(f"The duration is not 0 or more in {name_cells(wrong)}.")
    marks = [
        Mark(
            float(time),
            float(durations[row.line]),
            row.label or UNLABELLED,
            f"line {row.line} ({row.time})",
        )
        for row, time in zip(rows, times, strict=True)
    ]
    return marks, warnings


def _timed_rows(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop remarks and totals, but refuse a mark that has lost its time."""
    timed = [row for row in rows if looks_like_time(row.time)]
    labels = {_key(row.label) for row in timed}
    rest = [row for row in rows if not looks_like_time(row.time)]
    broken = {
        row.line: row.time
        for row in rest
        if (row.label and _key(row.label) in labels) or re.match(r"\W?\d", row.time)
    }
    if broken:
        raise ValueError(
            f"There is no time in {name_cells(broken)}. Write it as 12.345 or "
            "10:15:03.250, or delete the line."
        )
    lines = name_some(str(row.line) for row in rest)
    note = f"Ignored line(s) with no time in the file of marks: {lines}."
    return timed, [note] if rest else []


def _key(label: str) -> str:
    return " ".join(label.casefold().split()).rstrip(".,;") or label


def _choose(found: list[str], wanted: Sequence[str], source: str) -> dict[str, str]:
    """Map each spelling of a chosen label to one name."""
    counts = Counter(_key(label) for label in found if not _BAD.match(label))
    if not counts:
        raise ValueError(
            f"{source} holds no marks of spikes. Pass a list of their times with "
            f"{option('marks')}: this program does not detect spikes."
        )
    listing = "".join(f"\n  {n:5d}  {key!r}" for key, n in counts.most_common(40))
    if len(counts) > 40:
        listing += f"\n  and {len(counts) - 40} rarer labels"
    if not wanted and len(counts) > 1:
        raise ValueError(
            f"{source} has several labels. Choose the spikes with "
            f"{option('labels')}:{listing}"
        )
    names: dict[str, str] = {}
    for name in wanted or list(counts):
        # BrainVision puts a marker's type before its text: "Comment/spike".
        keys = [x for x in counts if _key(name) in (x, x.partition("/")[2])]
        if not keys:
            raise ValueError(f"{source} has no label {name!r}. It has:{listing}")
        names.update(dict.fromkeys(keys, name))
    return {label: names[_key(label)] for label in set(found) if _key(label) in names}


def _refuse_outside(spikes: list[Mark], clock: Clock) -> None:
    outside = [x.where for x in spikes if not 0 <= x.time <= clock.duration]
    if outside:
        raise ValueError(
            f"{len(outside)} of {len(spikes)} marks lie outside the recording, which "
            f"lasts {clock.duration:.1f} s: {name_some(outside)}. Check that they "
            f"belong to it, and their unit ({option('time_unit')} s, ms, samples, "
            "clock or elapsed). To go on without them, pass "
            f"{option('skip_outside', True)}."
        )
