"""The marks of spikes: from a recording's annotations, or from a file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import warn

from .._recordings.timeline import JOIN, Timeline, timeline_of
from .._utils.messages import advice, name_some, option
from .annotations import holds_annotations, read_annotations
from .review import FOUND, MARKED
from .sheet import MAX_MARKS, Row, Sheet, read_sheet
from .times import (
    TimeFormat,
    is_in_utc,
    looks_like_time,
    name_cells,
    read_spans,
    read_times,
)

FOUND_TAG = f"/{FOUND}"  # ends the description of an annotation that the search made
UNLABELLED = "unlabelled"
# MNE's words for spans to avoid: "BAD_blink" and "BadSegment", but not "Badezimmer".
_BAD = re.compile(r"(?i:comment/)?(?:(?i:bad|edge)(?![^\W\d_])|[Bb]ad[A-Z])")


class Mark(NamedTuple):
    """One marked event."""

    time: float  # s from the first sample; see timeline.py
    duration: float  # s
    label: str
    where: str  # how to find it in its source, for messages
    origin: str = MARKED
    score: float = np.nan  # of a found mark
    group: str | None = None  # from a review, where "" is to be found
    set_aside: str = ""  # from a review: why it is not used

    @property
    def is_bad(self) -> bool:
        """Whether it marks a span to avoid, or a join."""
        return bool(_BAD.match(self.label) or JOIN.match(self.label))


@dataclass(frozen=True)
class Marks:
    """The spikes to analyse, and the spans to avoid."""

    spikes: list[Mark]  # in order of time
    bad_spans: np.ndarray  # (n_spans, 2) in s, with the joins as spans of no length
    warnings: list[str]
    others: Counter[str]  # labels that were not chosen; they may name a person
    set_aside: list[Mark] = field(default_factory=list)
    search: str = ""  # what the search for more did, in a sentence


def read_marks(
    raw: mne.io.BaseRaw,
    source: Path | mne.Annotations | np.ndarray | None = None,
    labels: Sequence[str] = (),
    *,
    time_format: TimeFormat | None = None,
    skip_outside: bool = False,
) -> Marks:
    """Return the marks with these labels, or with the only label that there is."""
    timeline, given = timeline_of(raw), time_format or TimeFormat()
    name = "The recording" if source is None else "The list"
    name = str(source) if isinstance(source, Path) else name
    try:
        read = raw.annotations if source is None else source
        marks, warnings = _read(read, raw, timeline, given)
    except ValueError as error:
        raise ValueError(f"Cannot read the marks in {name}. {error}") from error
    bad = bad_spans_of(raw, [] if source is None else marks)
    set_aside = [x for x in marks if x.set_aside]
    marks = [x for x in marks if not x.set_aside and not x.is_bad]
    if set_aside and not marks:
        raise ValueError(f"Every mark in {name} is rejected or skipped.")
    if not labels and any(x.group is not None for x in marks):
        labels = list(dict.fromkeys(x.label for x in marks))  # they were chosen before
    chosen = _choose([x.label for x in marks], labels, name)
    spikes = [x._replace(label=chosen[x.label]) for x in marks if x.label in chosen]
    _refuse_too_many(len(spikes))
    if not skip_outside:
        _refuse_outside(spikes, timeline)
    elif paused := [x.where for x in spikes if np.isnan(x.time)]:
        warnings.append(f"Skipped marks that lie in a pause: {name_some(paused)}.")
        spikes = [x for x in spikes if not np.isnan(x.time)]
    if len(spikes) > 2 and len({round(x.time % 1, 4) % 1 for x in spikes}) == 1:
        warnings.append(
            "All marks are whole seconds apart. If they were rounded, they miss the "
            "peaks: a mark must be within 20 ms of its peak."
        )
    others = Counter(x.label for x in marks if x.label not in chosen)
    spikes.sort(key=lambda mark: mark[:4])
    return Marks(spikes, bad, warnings, others, set_aside)


def own_marks(raw: mne.io.BaseRaw) -> list[Mark]:
    """Return all the recording's annotations, at their true times."""
    return _read(raw.annotations, raw, timeline_of(raw), TimeFormat())[0]


def bad_spans_of(raw: mne.io.BaseRaw, more: Iterable[Mark] = ()) -> np.ndarray:
    """Return the joins, the recording's BAD spans and those among ``more``, (n, 2)."""
    spans = [(x, x) for x in timeline_of(raw).joins]
    for mark in (*own_marks(raw), *more):
        if mark.is_bad and np.isfinite(mark.time):
            # The duration of EEGLAB's boundary is that of what was cut out.
            length = 0.0 if JOIN.match(mark.label) else mark.duration
            spans.append((mark.time, mark.time + length))
    return np.reshape(spans, (-1, 2))


def read_bad_spans(raw: mne.io.BaseRaw, path: Path) -> np.ndarray:
    """Return the spans to avoid in a file of events that are not the marks."""
    try:
        return bad_spans_of(raw, _read(path, raw, timeline_of(raw), TimeFormat())[0])
    except ValueError as error:
        warn(f"BAD spans in {path.name} are ignored. {error}", module="mne_dipsmooth")
        return bad_spans_of(raw)


def has_marks(raw: mne.io.BaseRaw, labels: Sequence[str]) -> bool:
    """Tell whether the recording has marks with all these labels, or any marks."""
    keys = {_key(x.label) for x in own_marks(raw) if not x.is_bad}
    return bool(keys) and all(_spellings(label, keys) for label in labels)


def described_mark(time: float, duration: float, text: str, where: str) -> Mark:
    """Make a mark from an annotation's text, which may say that it was found."""
    label = text.removesuffix(FOUND_TAG)
    origin = MARKED if label == text else FOUND
    return Mark(time, duration, label or UNLABELLED, where, origin)


def _read(
    source: Path | mne.Annotations | np.ndarray,
    raw: mne.io.BaseRaw,
    timeline: Timeline,
    given: TimeFormat,
) -> tuple[list[Mark], list[str]]:
    if isinstance(source, np.ndarray):
        _refuse_too_many(len(source))
        times = source + given.shift
        times = timeline.from_clock(times) if given.origin == "clock" else times
        pairs = zip(times.tolist(), source.tolist(), strict=True)
        return [Mark(time, 0.0, UNLABELLED, f"{x:.3f} s") for time, x in pairs], []
    if isinstance(source, Path) and not holds_annotations(source):
        return _from_sheet(read_sheet(source, given.column), timeline, given)
    marks = []
    for time, duration, text, extras in read_annotations(source, raw, timeline, given):
        mark = described_mark(time, duration, text, f"{time:.3f} s")
        if mark.origin == FOUND:
            mark = mark._replace(score=float(extras.get("score") or np.nan))
        marks.append(mark._replace(group=extras.get("reviewed_group")))
    return marks, []


def _from_sheet(
    sheet: Sheet, timeline: Timeline, given: TimeFormat
) -> tuple[list[Mark], list[str]]:
    rows, warnings = _timed_rows(sheet.rows)
    if not rows:
        return [], warnings
    if len({(row.label, row.verdict) for row in rows}) == 1:  # no choice leaves fewer
        _refuse_too_many(len(rows))
    if sheet.from_first_sample:
        given = replace(given, origin=given.origin or "file")
    cells = {row.line: row.time for row in rows}
    if sheet.is_from_mne:
        unbroken = timeline.without_pauses()
        timeline = replace(unbroken, lead=timeline.first_time, utc_offset=None)
    elif timeline.is_local and not given.zone and any(map(is_in_utc, cells.values())):
        warnings.append(
            "The marks are in UTC, and the recording does not say in which time zone "
            "it starts. That was taken to be UTC too: if not, all marks are wrong."
            + advice("pass time_zone.", "Then pass --time-zone.")
        )
    times, unit = read_times(
        cells, timeline, replace(given, unit=given.unit or sheet.unit)
    )
    durations = dict.fromkeys(cells, 0.0)
    if spans := {row.line: row.duration for row in rows if row.duration}:
        if all(":" in text for text in spans.values()):
            lengths = read_times(spans, timeline, TimeFormat(None, "elapsed", "file"))[
                0
            ]
        else:
            lengths = read_spans(spans, timeline, sheet.duration_unit or unit or "s")
        durations.update(zip(spans, lengths, strict=True))
    elif ends := {row.line: row.end for row in rows if looks_like_time(row.end)}:
        starts = dict(zip(cells, times, strict=True))
        stops = read_times(ends, timeline, replace(given, unit=given.unit or unit))[0]
        durations.update((k, t - starts[k]) for k, t in zip(ends, stops, strict=True))
    if wrong := {k: cells[k] for k, span in durations.items() if span < 0}:
        raise ValueError(f"The duration is not 0 or more in {name_cells(wrong)}.")
    marks = []
    for row, time in zip(rows, times.tolist(), strict=True):
        where = f"line {row.line} ({row.time})"
        mark = described_mark(
            time, float(np.nan_to_num(durations[row.line])), row.label, where
        )
        marks.append(mark._replace(**row.verdict._asdict()) if row.verdict else mark)
    spellings: dict[str, str] = {}
    for k, mark in enumerate(marks):
        if mark.group:
            name = spellings.setdefault(mark.group.casefold(), mark.group)
            marks[k] = mark._replace(group=name)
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
    counts = Counter(map(_key, found))
    if not counts:
        raise ValueError(
            f"{source} holds no marks of spikes. Pass a list of their times with "
            f"{option('marks')}. A few are enough to search for more."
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
        keys = _spellings(name, counts)
        if not keys:
            raise ValueError(f"{source} has no label {name!r}. It has:{listing}")
        names.update(dict.fromkeys(keys, name))
    return {label: names[_key(label)] for label in set(found) if _key(label) in names}


def _spellings(label: str, keys: Iterable[str]) -> list[str]:
    # BrainVision puts a marker's type before its text: "Comment/spike".
    return [x for x in keys if _key(label) in (x, x.partition("/")[2])]


def _refuse_too_many(count: int) -> None:
    if count > MAX_MARKS:
        raise ValueError(
            f"There are {count:,} marks, and the limit is {MAX_MARKS:,}. Keep only "
            "some of them: an average gains little from more."
        )


def _refuse_outside(spikes: list[Mark], timeline: Timeline) -> None:
    if paused := [x.where for x in spikes if np.isnan(x.time)]:
        unknown = timeline.starts[np.isnan(timeline.clock)]
        cause = "lie in a pause of the recording. Check their clock"
        if len(unknown):
            cause = (
                f"come after a join at {unknown[0]:g} s, where the recording does not "
                "state the time of day. Give them in s from the first sample, or, if "
                f"no time was lost there, pass {option('time_origin', 'file')}"
            )
        raise ValueError(
            f"{len(paused)} of {len(spikes)} marks ({name_some(paused, 3)}) {cause}. "
            f"To go on without them, pass {option('skip_outside', True)}."
        )
    outside = [x.where for x in spikes if not 0 <= x.time <= timeline.duration]
    if outside:
        raise ValueError(
            f"{len(outside)} of {len(spikes)} marks lie outside the recording, which "
            f"lasts {timeline.duration:.1f} s: {name_some(outside)}. Check that they "
            f"belong to it, their unit ({option('time_unit')} s, ms, samples, "
            f"clock or elapsed) and their time zone ({option('time_zone')}). To go "
            f"on without them, pass {option('skip_outside', True)}."
        )
