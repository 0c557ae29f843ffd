"""The marks of spikes: from a recording's annotations, or from a file."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._recordings.edf import is_edf
from .._recordings.timeline import JOIN, Timeline, timeline_of
from .._utils.files import PathLike, as_path
from .._utils.messages import advice, name_some, option
from .annotations import holds_annotations, read_annotations
from .readings import CLOCK, EXACT, SECONDS, UTC, Readings, other_readings
from .review import CANDIDATE, DETECTED, MARKED, ORIGINS, read_verdict
from .sheet import MAX_MARKS, Sheet, read_sheet
from .times import (
    Cells,
    TimeFormat,
    is_in_utc,
    looks_like_time,
    name_cells,
    read_spans,
    read_times,
)

MarksLike: TypeAlias = PathLike | mne.Annotations | ArrayLike | None
UNLABELLED = "unlabelled"
# MNE's words for spans to avoid: "BAD_blink" and "BadSegment", but not "Badezimmer".
_BAD = re.compile(r"(?i:comment/)?(?:(?i:bad|edge)(?![^\W\d_])|[Bb]ad[A-Z])")


class Wanted(NamedTuple):
    """What kind of event the marks are to be of."""

    name: str
    usual: re.Pattern[str] | None = None  # labels that are taken if none are chosen


SPIKES = Wanted("spikes")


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
    time_of_day: str = ""  # of one that is not used

    @property
    def is_bad(self) -> bool:
        """Whether it marks a span to avoid, or a join."""
        return bool(_BAD.match(self.label) or JOIN.match(self.label))


@dataclass(frozen=True)
class Marks:
    """The spikes to analyse, and the spans to avoid."""

    spikes: list[Mark]  # in order of time
    bad_spans: np.ndarray  # (n_spans, 2) in s, with the joins as spans of no length
    warnings: list[str] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)  # labels; may name a person
    set_aside: list[Mark] = field(default_factory=list)
    search: str = ""  # what the search for more did, in a sentence
    moved: str = ""  # how their times were changed, as clauses that start with ";"
    readings: Readings | None = None  # until the signal has decided among them

    def avoiding(self, spans: np.ndarray, warnings: Iterable[str] = ()) -> "Marks":
        """Add spans to avoid, and why."""
        spans = np.vstack([self.bad_spans, spans])
        return replace(self, bad_spans=spans, warnings=[*self.warnings, *warnings])


def read_marks(
    raw: mne.io.BaseRaw,
    source: MarksLike = None,
    labels: str | Sequence[str] = (),
    *,
    time_format: TimeFormat | None = None,
    skip_outside: bool = False,
    wanted: Wanted = SPIKES,
) -> Marks:
    """Return the marks with these labels, or with the only label that there is."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
    timeline, given = timeline_of(raw), time_format or TimeFormat()
    labels = [labels] if isinstance(labels, str) else labels
    read = raw.annotations if source is None else _as_source(source)
    name = "The recording" if source is None else "The list"
    name = str(read) if isinstance(read, Path) else name
    try:
        marks, warnings, form = _read(read, timeline, given, bool(labels))
    except ValueError as error:
        raise ValueError(f"Cannot read the marks in {name}. {error}") from error
    bad = np.vstack([bad_spans_of(raw), _bad_spans([] if source is None else marks)])
    set_aside = [x for x in marks if x.set_aside]
    marks = [x for x in marks if not x.set_aside and not x.is_bad]
    if set_aside and not marks:
        raise ValueError(f"Every mark in {name} is rejected or skipped.")
    labels = labels or _usual_labels(marks, wanted)
    chosen = _choose([x.label for x in marks], labels, name, wanted)
    spikes = [x._replace(label=chosen[x.label]) for x in marks if x.label in chosen]
    _refuse_too_many(len(spikes))
    if skip_outside and (paused := [x.where for x in spikes if np.isnan(x.time)]):
        warnings.append(f"Skipped marks that lie in a pause: {name_some(paused)}.")
        spikes = [x for x in spikes if not np.isnan(x.time)]
    times = np.array([x.time for x in spikes])
    readings = other_readings(times, form, timeline, given, isinstance(read, Path))
    if not skip_outside or not spikes:
        _refuse_outside(spikes, timeline, readings)
    if readings.doubt and wanted is not SPIKES:  # whose marks share no wave
        raise ValueError(readings.doubt)
    spikes.sort(key=lambda mark: mark[:4])
    others = Counter(x.label for x in marks if x.label not in chosen)
    moved = f"; all were moved by {given.shift:+g} s" if given.shift else ""
    return Marks(spikes, bad, warnings, others, set_aside, "", moved, readings)


def own_marks(raw: mne.io.BaseRaw) -> list[Mark]:
    """Return all the recording's annotations, at their true times."""
    return _read(raw.annotations, timeline_of(raw), TimeFormat())[0]


def bad_spans_of(raw: mne.io.BaseRaw, events: Path | None = None) -> np.ndarray:
    """Return the joins and BAD spans of a recording and of its ``events``, (n, 2)."""
    timeline, marks = timeline_of(raw), own_marks(raw)
    try:
        marks += _read(events, timeline, TimeFormat())[0] if events else []
    except ValueError as error:
        if events and b"bad" in events.read_bytes().lower():
            raise ValueError(f"Cannot read {events}. {error}") from error
    return np.vstack([np.c_[timeline.joins, timeline.joins], _bad_spans(marks)])


def has_marks(raw: mne.io.BaseRaw, labels: Sequence[str], wanted: Wanted) -> bool:
    """Tell whether the recording has marks with all these labels, or any that fit."""
    marks = [x for x in own_marks(raw) if not x.is_bad]
    if labels:
        return all(_spellings(x, {_key(mark.label) for mark in marks}) for x in labels)
    return bool(_usual_labels(marks, wanted) if wanted.usual else marks)


def described_mark(time: float, duration: float, text: str, where: str) -> Mark:
    """Make a mark from an annotation's text, which may end in its origin."""
    label, slash, origin = text.rpartition("/")
    if not slash or origin not in ORIGINS[1:]:
        label, origin = text, MARKED
    return Mark(time, duration, label or UNLABELLED, where, origin)


def _bad_spans(marks: list[Mark]) -> np.ndarray:
    # The duration of EEGLAB's boundary is that of what was cut out.
    spans = [
        (x.time, x.time + (0 if JOIN.match(x.label) else x.duration))
        for x in marks
        if x.is_bad and np.isfinite(x.time)
    ]
    return np.reshape(spans, (-1, 2))


def _as_source(marks: MarksLike) -> Path | mne.Annotations | np.ndarray:
    if isinstance(marks, str | os.PathLike):
        return as_path(marks, "marks")
    if isinstance(marks, mne.Annotations):
        return marks
    times = np.atleast_1d(np.asarray(marks))
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(
            "marks must be a file, annotations or a list of times in s. For events, "
            "pass (events[:, 0] - raw.first_samp) / raw.info['sfreq']."
        )
    return times.astype(float)


def _read(
    source: Path | mne.Annotations | np.ndarray,
    timeline: Timeline,
    given: TimeFormat,
    is_choosing: bool = False,
) -> tuple[list[Mark], list[str], str]:
    """Return the marks, warnings, and the form in which the times were written."""
    if isinstance(source, np.ndarray):
        _refuse_too_many(len(source))
        times = source + given.shift
        times = timeline.from_clock(times) if given.origin == "clock" else times
        pairs = zip(times.tolist(), source.tolist(), strict=True)
        marks = [Mark(time, 0.0, UNLABELLED, f"{x:.3f} s") for time, x in pairs]
        return marks, [], SECONDS
    if isinstance(source, Path) and not holds_annotations(source):
        sheet = read_sheet(source, given.column, given.encoding)
        marks, warnings, form = _from_sheet(sheet, timeline, given)
        # Words under an unknown heading go no further, unless the user types them.
        kinds = {_key(x.label) for x in marks if not x.is_bad}
        if not (sheet.has_labels or is_choosing or len(kinds) > 1):
            marks = [x if x.is_bad else x._replace(label=UNLABELLED) for x in marks]
        return marks, warnings, form
    marks = []
    for time, duration, text, extras in read_annotations(source, timeline, given):
        mark = described_mark(time, duration, text, f"{time:.3f} s")
        if mark.origin != MARKED:
            mark = mark._replace(score=float(extras.get("score") or np.nan))
        marks.append(mark._replace(group=extras.get("reviewed_group")))
    return marks, [], CLOCK if isinstance(source, Path) and is_edf(source) else EXACT


def _from_sheet(
    sheet: Sheet, timeline: Timeline, given: TimeFormat
) -> tuple[list[Mark], list[str], str]:
    cells, warnings = _timed_cells(sheet)
    if not cells:
        return [], warnings, EXACT
    if not sheet.review and len({sheet.labels[k] for k in cells}) == 1:
        _refuse_too_many(len(cells))  # no choice of labels leaves fewer
    if sheet.review or (sheet.is_bids and not timeline.is_paused):
        given = replace(given, origin=given.origin or "file")
    if sheet.is_from_mne:
        unbroken = timeline.without_pauses()
        timeline = replace(unbroken, lead=timeline.first_time, utc_offset=None)
    given = replace(given, unit=given.unit or sheet.unit)
    times, unit = read_times(cells, timeline, given)
    form = UTC if any(map(is_in_utc, cells.values())) else SECONDS if unit else CLOCK
    if sheet.review or sheet.is_from_mne or unit == "samples":
        form = EXACT
    durations = dict.fromkeys(cells, 0.0)
    if spans := {k: x for k, x in sheet.durations.items() if x and k in cells}:
        if all(":" in text for text in spans.values()):
            elapsed = TimeFormat(None, "elapsed", "file")
            lengths = read_times(spans, timeline, elapsed)[0]
        else:
            lengths = read_spans(spans, timeline, sheet.duration_unit or unit or "s")
        durations.update(zip(spans, lengths, strict=True))
    elif ends := {k: x for k in cells if looks_like_time(x := sheet.ends.get(k, ""))}:
        stops = read_times(ends, timeline, replace(given, unit=given.unit or unit))[0]
        lengths = np.nan_to_num(stops - times[np.isin(list(cells), list(ends))])
        durations.update(zip(ends, lengths, strict=True))
    if wrong := {k: cells[k] for k, span in durations.items() if span < 0}:
        raise ValueError(f"The duration is not 0 or more in {name_cells(wrong)}.")
    marks, spellings = [], dict[str, str]()
    for (line, text), time in zip(cells.items(), times.tolist(), strict=True):
        where = f"line {line} ({text})"
        mark = described_mark(time, float(durations[line]), sheet.labels[line], where)
        if sheet.review:
            verdict = read_verdict(line, [column[line] for column in sheet.review])
            group = spellings.setdefault(verdict["group"].casefold(), verdict["group"])
            mark = mark._replace(**verdict)._replace(group=group)
        marks.append(mark)
    return marks, warnings, form


def _timed_cells(sheet: Sheet) -> tuple[Cells, list[str]]:
    """Drop remarks and totals, but refuse a mark that has lost its time."""
    timed = {k: x for k, x in sheet.times.items() if looks_like_time(x)}
    rest = {k: x for k, x in sheet.times.items() if k not in timed}
    labels = {_key(sheet.labels[k]) for k in timed} - {""}
    broken = {
        k: x
        for k, x in rest.items()
        if _key(sheet.labels[k]) in labels or re.match(r"\W?\d", x)
    }
    if broken:
        raise ValueError(
            f"There is no time in {name_cells(broken)}. Write it as 12.345 or "
            "10:15:03.250, or delete the line."
        )
    lines = name_some(map(str, rest))
    note = f"Ignored line(s) with no time in the file of marks: {lines}."
    return timed, [note] if rest else []


def _key(label: str) -> str:
    return " ".join(label.casefold().split()).rstrip(".,;") or label


def _usual_labels(marks: list[Mark], wanted: Wanted) -> list[str]:
    """Return the labels that need no choosing, such as those of a review."""
    if not any(x.group is not None for x in marks):
        marks = [
            x
            for x in marks
            if x.origin in (CANDIDATE, DETECTED)
            or (wanted.usual and wanted.usual.search(x.label))
        ]
    return list(dict.fromkeys(x.label for x in marks))


def _choose(
    found: list[str], labels: Sequence[str], source: str, wanted: Wanted
) -> dict[str, str]:
    """Map each spelling of a chosen label to one name."""
    counts = Counter(map(_key, found))
    if not counts:
        more = " A few are enough to search for more." + advice(
            "detect_spikes(raw) finds candidates with no marks.",
            "Or pass --detect, which finds candidates with no marks.",
        )
        raise ValueError(
            f"{source} holds no marks of {wanted.name}. Pass a list of their times "
            f"with {option('marks')}.{more if wanted is SPIKES else ''}"
        )
    listing = "".join(f"\n  {n:5d}  {key!r}" for key, n in counts.most_common(40))
    if len(counts) > 40:
        listing += f"\n  and {len(counts) - 40} rarer labels"
    hint = ""
    if any(re.search(r"[\x80-\xff]{3}", x) for x in found):
        hint = (
            " If its labels look garbled, name their encoding, as in "
            f"{option('encoding', 'cp1251')} for Cyrillic."
        )
    if not labels and len(counts) > 1:
        raise ValueError(
            f"{source} has several labels.{hint} Choose the {wanted.name} with "
            f"{option('labels')}:{listing}"
        )
    names: dict[str, str] = {}
    for name in labels or list(counts):
        keys = _spellings(name, counts)
        if not keys:
            raise ValueError(f"{source} has no label {name!r}.{hint} It has:{listing}")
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


def _refuse_outside(spikes: list[Mark], timeline: Timeline, readings: Readings) -> None:
    if not spikes:
        raise ValueError("Every mark lies in a pause of the recording.")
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
        flags = name_some(readings.others, 3)
        fits = flags and f" All would fit with {flags}."
        raise ValueError(
            f"{len(outside)} of {len(spikes)} marks lie outside the recording, which "
            f"lasts {timeline.duration:.1f} s: {name_some(outside)}.{fits} Check "
            f"that they belong to it, their unit ({option('time_unit')} s, ms, "
            f"samples, clock or elapsed) and their time zone ({option('time_zone')}). "
            f"To go on without them, pass {option('skip_outside', True)}."
        )
