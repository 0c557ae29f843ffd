"""What an EDF or BDF file says that MNE leaves out, or gets wrong in silence."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._heads.sensors.electrode_names import is_auxiliary, parse
from .._utils.files import cached_by_file

_BLOCK = 256  # bytes of header for the file, and again for each signal
# An onset, perhaps a duration, and texts. The first in a record gives its start.
_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\x14")


class Signal(NamedTuple):
    """One channel's part of the header."""

    name: str
    unit: str
    filters: str
    n_samples: int  # in a record


@dataclass(frozen=True)
class Header:
    """The signals, less the annotations, and the times that EDF+ adds."""

    signals: list[Signal]
    start: str  # dd.mm.yyhh.mm.ss
    fraction: float  # s from then to the first sample
    record_length: float  # s
    is_discontinuous: bool
    records: range  # where each starts in the file
    texts: list[tuple[int, int]]  # the place and size of a record's annotations


def is_edf(path: Path) -> bool:
    """Tell whether there is an EDF or BDF file of this name."""
    return path.suffix.lower() in (".edf", ".bdf") and path.is_file()


@cached_by_file
def read_header(path: Path) -> Header:
    """Read the header, and the start that the first record gives itself."""
    with path.open("rb") as file:
        head = file.read(_BLOCK).decode("latin1")
        n = _integer(head[252:256])
        fields = file.read(_BLOCK * n).decode("latin1")

    def column(start: int, width: int) -> list[str]:
        return [fields[start * n + width * k :][:width].strip() for k in range(n)]

    counts = list(map(_integer, column(216, 8)))
    signals = list(map(Signal, column(0, 16), column(96, 8), column(136, 80), counts))
    width = 3 if head.startswith("\xff") else 2
    texts = {
        k: (width * sum(counts[:k]), width * x.n_samples)
        for k, x in enumerate(signals)
        if x.name.endswith("DF Annotations")
    }
    size = max(width * sum(counts), 1)
    records = range(_BLOCK * (n + 1), path.stat().st_size - size + 1, size)
    first = _NOTE.match(next(_texts(path, records, list(texts.values())), b""))
    return Header(
        signals=[x for k, x in enumerate(signals) if k not in texts],
        start=head[168:184],
        fraction=float(first[1]) if first and first[3][:1] in b"\x14" else 0.0,
        record_length=float(head[244:252].strip("\0")),
        is_discontinuous=head[193:197] == "DF+D" and bool(texts),
        records=records,
        texts=list(texts.values()),
    )


@cached_by_file
def record_starts(path: Path) -> np.ndarray:
    """Return the start that each record states, in s on the clock; NaN if none."""
    header = read_header(path)
    notes = map(_NOTE.match, _texts(path, header.records, header.texts[:1]))
    return np.array([float(x[1]) if x else np.nan for x in notes])


@cached_by_file
def read_notes(path: Path) -> list[tuple[float, float, bytes]]:
    """Return each annotation's onset on the clock, its duration and its text.

    MNE drops those that gaps put past the last sample, and reads only ``.edf``.
    """
    header = read_header(path)
    return [
        (float(onset) - header.fraction, float(duration or 0), text)
        for record in _texts(path, header.records, header.texts)
        for onset, duration, texts in _NOTE.findall(record)
        for text in filter(None, texts.split(b"\x14"))
    ]


def channels_to_exclude(path: Path) -> list[str]:
    """Name the signals at another rate than the EEG.

    With such a signal, a piece of a slower channel is read from the wrong time.
    """
    signals = read_header(path).signals
    if not signals:
        raise ValueError(
            "it holds annotations and no signals. Give the recording that they belong "
            "to, and this file as --marks."
        )
    ((usual, _),) = Counter(x.n_samples for x in _eeg(signals)).most_common(1)
    return [x.name for x in signals if x.n_samples != usual]


@cached_by_file
def eeg_rate(path: Path) -> float:
    """Return the rate of most of the EEG, in Hz."""
    header = read_header(path)
    counts = sorted(x.n_samples for x in _eeg(header.signals))
    return counts[len(counts) // 2] / header.record_length


def stated_band(raw: mne.io.BaseRaw) -> tuple[float, float]:
    """Return the high-pass and low-pass, in Hz, that the MEG or EEG has been through.

    MNE takes the narrowest in an EDF's header, even if it is an EMG's or a belt's.
    """
    highpass, lowpass = raw.info["highpass"] or 0.0, raw.info["lowpass"] or np.inf
    if not is_edf(path := Path(raw.filenames[0] or "")):
        return highpass, lowpass

    signals = read_header(path).signals
    highs, lows = (_cutoffs(_eeg(signals), kind) for kind in ("HP", "LP"))
    # A cutoff that is not from the header is that of the user's own filter.
    highs += [highpass] * (highpass not in _cutoffs(signals, "HP"))
    lows += [lowpass] * (lowpass not in _cutoffs(signals, "LP"))
    return max(highs, default=0.0), min(filter(None, lows), default=np.inf)


def _cutoffs(signals: list[Signal], kind: str) -> list[float]:
    """Read "HP:0,5Hz" and the like, but not a time constant such as "HP:10s"."""
    text = " ".join(x.filters for x in signals).replace(",", ".")
    return list(map(float, re.findall(rf"{kind}:\s*(\d*\.?\d+)(?![\d.]* ?s\b)", text)))


def _eeg(signals: list[Signal]) -> list[Signal]:
    likely = [x for x in signals if not is_auxiliary(x.name)]
    return [x for x in signals if parse(x.name)] or likely or signals


def _texts(
    path: Path, records: range, places: list[tuple[int, int]]
) -> Iterator[bytes]:
    with path.open("rb") as file:
        for record in records:
            for place, size in places:
                file.seek(record + place)
                yield file.read(size)


def _integer(field: str) -> int:
    if not (digits := field.strip(" \0")).isdecimal():
        raise ValueError("its header is cut short, or is not that of an EDF file.")
    return int(digits)
