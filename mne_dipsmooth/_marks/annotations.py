"""Put annotations on the timeline: a recording's own, or those of another file."""

import re
import shutil
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import mne
import numpy as np

from .._recordings.edf import is_edf, read_edf
from .._recordings.files import File, files_of, read_parts
from .._recordings.timeline import Timeline
from .times import TimeFormat, from_origin

_SUFFIX = re.compile(r"\.(fif|fif\.gz|vmrk|amrk)$", re.IGNORECASE)
_DIGITS = 5  # of an onset in s; MNE rounds them to six


class Note(NamedTuple):
    """An annotation at its time."""

    time: float
    duration: float
    text: str
    extras: dict[str, Any]


def holds_annotations(path: Path) -> bool:
    """Tell a file of annotations from a table."""
    with path.open("rb") as file:
        is_text = file.read(17) == b"# MNE-Annotations"
    return is_text or is_edf(path) or bool(_SUFFIX.search(path.name))


def read_annotations(
    source: Path | mne.Annotations, timeline: Timeline, given: TimeFormat
) -> list[Note]:
    """Return the annotations of a file or an object, at their times on the timeline."""
    if isinstance(source, Path):
        if is_edf(source):
            return _from_edf(source, timeline, given)
        source = _read_with_mne(source, timeline.sfreq)
    start, onsets = source.orig_time, source.onset
    is_own = source is timeline.raw.annotations
    if is_own or (start and start == timeline.meas_date):
        times = onsets - timeline.first_time
    elif start and timeline.meas_date:
        lag = (start - timeline.meas_date).total_seconds()
        times = timeline.from_clock(onsets + lag - timeline.first_time)
    elif [x.get("time") for x in source.extras] == onsets.tolist():
        times = onsets  # from find_spikes, which says what they count from
    else:
        times = from_origin(onsets, timeline.without_pauses(), given.origin)
    columns = times.tolist(), source.duration.tolist(), source.description.tolist()
    notes = list(map(Note, *columns, source.extras))
    if given.encoding and is_own:
        notes = [x._replace(text=_decode_again(x.text, given.encoding)) for x in notes]
    for file in files_of(timeline.raw):
        if file.is_discontinuous_edf:
            notes = _across_gaps(notes, file, given.encoding, is_own)
    return [x._replace(time=x.time + given.shift) for x in notes]


def _read_with_mne(path: Path, sfreq: float) -> mne.Annotations:
    """Read a copy if need be, as MNE knows a format only by its lower-case suffix."""
    suffix = match[0].lower() if (match := _SUFFIX.search(path.name)) else ".txt"
    if path.name.endswith(suffix):
        has_header = path.with_suffix(".vhdr").is_file()
        return mne.read_annotations(path, "auto" if has_header else sfreq)
    with TemporaryDirectory() as folder:
        return mne.read_annotations(shutil.copy(path, f"{folder}/a{suffix}"), sfreq)


def _from_edf(path: Path, timeline: Timeline, given: TimeFormat) -> list[Note]:
    """Such a file has a start of its own, which MNE does not read."""
    header, lag = read_edf(path), 0.0
    if timeline.meas_date is not None:
        start = datetime.strptime(header.start, "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC)
        lag = (start - timeline.meas_date).total_seconds() + header.fraction
    lag += given.shift - timeline.lead
    onsets, durations, texts = [*zip(*header.notes, strict=True)] or ((), (), ())
    times = timeline.from_clock(np.add(onsets, lag), snap=True).tolist()
    return [
        Note(time, duration, _decode(text, given.encoding), {})
        for time, duration, text in zip(times, durations, texts, strict=True)
    ]


def _across_gaps(
    notes: list[Note], file: File, encoding: str | None, restore: bool
) -> list[Note]:
    """Move the annotations that came from an EDF+D file, and leave the user's own.

    MNE takes their onsets on the clock for times. So it has them late after a gap,
    and has dropped those that are then past the end, which ``restore`` brings back.
    """
    starts, clock = read_parts(file.path)
    ends, lag = np.r_[starts[1:], np.inf], file.at - file.first

    def time_of(onset: float) -> float:
        k = clock[1:].searchsorted(onset, "right")
        return float(min(onset - clock[k] + starts[k], ends[k]) + lag)

    written = [(t, d, _decode(x, encoding)) for t, d, x in read_edf(file.path).notes]
    texts: dict[float, set[str]] = {}
    for onset, _, text in written:
        texts.setdefault(round(onset, _DIGITS), set()).add(text)
    # Labels may have been renamed since, but then all their onsets are the file's.
    found = [texts.get(round(x.time - lag, _DIGITS), set()) for x in notes]
    users = {x.text for x, same in zip(notes, found, strict=True) if not same}
    moved, names = [], dict[str, str]()
    for note, same in zip(notes, found, strict=True):
        if "time" not in note.extras and (note.text in same or note.text not in users):
            names |= dict.fromkeys({note.text} & same or same, note.text)
            note = note._replace(time=time_of(note.time - lag))
        moved.append(note)
    end = file.first + file.duration
    deleted = {x for t, _, x in written if file.first <= t <= end} - names.keys()
    if restore and (names or not notes):
        moved += [
            Note(time_of(onset), duration, names.get(text, text), {})
            for onset, duration, text in written
            if onset > end and text not in deleted and time_of(onset) < end + lag
        ]
    return moved


def _decode(text: bytes, encoding: str | None) -> str:
    """Decode as `read_recording` does: EDF+ asks for UTF-8, and seldom gets it."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode(encoding or "latin1", "replace")


def _decode_again(text: str, encoding: str) -> str:
    """Undo the Latin-1 that stood in for an encoding which the file does not state."""
    if max(text, default="") > "\xff":
        return text
    return text.encode("latin1").decode(encoding, "replace")
