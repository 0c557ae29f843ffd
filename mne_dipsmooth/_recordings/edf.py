"""What an EDF or BDF file says that MNE leaves out, or gets wrong in silence."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import mne
import numpy as np

from .._heads.sensors.electrode_names import is_auxiliary, parse
from .._utils.files import cached_by_file
from .constants import READING

_BLOCK = 256  # bytes of header for the file, and again for each signal
# An onset, perhaps a duration, and texts. The first in a record gives its start.
_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\x14")


class Signal(NamedTuple):
    """One channel's part of the header."""

    name: str
    unit: str
    filters: str
    n_samples: int  # in a record


class EdfFile:
    """A file's signals, less its annotations, and the times that EDF+ adds."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(_BLOCK).decode("latin1")
            n = _integer(head[252:256])
            fields = file.read(_BLOCK * n).decode("latin1")

        def column(start: int, width: int) -> list[str]:
            return [fields[start * n + width * k :][:width].strip() for k in range(n)]

        counts = list(map(_integer, column(216, 8)))
        every = list(map(Signal, column(0, 16), column(96, 8), column(136, 80), counts))
        self.signals = [x for x in every if not x.name.endswith("DF Annotations")]
        likely = [x for x in self.signals if not is_auxiliary(x.name)]
        self.eeg = [x for x in self.signals if parse(x.name)] or likely or self.signals
        width = 3 if head.startswith("\xff") else 2
        self._path, size = path.absolute(), max(width * sum(counts), 1)
        self._records = range(_BLOCK * (n + 1), path.stat().st_size - size + 1, size)
        self._places = [  # and sizes of the annotations in a record
            (width * sum(counts[:k]), width * x.n_samples)
            for k, x in enumerate(every)
            if x.name.endswith("DF Annotations")
        ]
        self.start = head[168:184]  # dd.mm.yyhh.mm.ss
        first = _NOTE.match(next(self._texts(self._places), b""))
        # The s from then to the first sample.
        self.fraction = float(first[1]) if first and first[3][:1] in b"\x14" else 0.0
        self.record_length = float(head[244:252].strip("\0"))  # s
        self.is_discontinuous = head[193:197] == "DF+D" and bool(self._places)

    @cached_property
    def eeg_samples(self) -> int:
        """The samples that most EEG channels have in a record."""
        return mode(x.n_samples for x in self.eeg)

    @cached_property
    def parts(self) -> list[tuple[float, float]]:
        """When each part of an EDF+D starts: in s of samples, and on the clock."""
        if not self.is_discontinuous or not self.signals:
            return []
        notes = map(_NOTE.match, self._texts(self._places[:1]))
        clock = np.array([float(x[1]) if x else np.nan for x in notes])
        starts = self.record_length * np.flatnonzero(np.isfinite(clock))
        clock = clock[np.isfinite(clock)]
        is_first = np.abs(np.diff(clock - starts, prepend=np.inf)) > READING.least_gap
        return list(zip(starts[is_first], clock[is_first], strict=True))

    @cached_property
    def notes(self) -> list[tuple[float, float, bytes]]:
        """Each annotation's onset on the clock, its duration and its text.

        MNE drops those that gaps put past the last sample, and reads only ``.edf``.
        """
        return [
            (float(onset) - self.fraction, float(duration or 0), text)
            for record in self._texts(self._places)
            for onset, duration, texts in _NOTE.findall(record)
            for text in filter(None, texts.split(b"\x14"))
        ]

    def _texts(self, places: list[tuple[int, int]]) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            for record, (place, size) in product(self._records, places):
                file.seek(record + place)
                yield file.read(size)


read_edf = cached_by_file(EdfFile)


def is_edf(path: Path) -> bool:
    """Tell whether there is an EDF or BDF file of this name."""
    return path.suffix.lower() in (".edf", ".bdf") and path.is_file()


def stated_band(raw: mne.io.BaseRaw) -> tuple[float, float]:
    """Return the high-pass and low-pass, in Hz, that the MEG or EEG has been through.

    MNE takes the narrowest in an EDF's header, even if it is an EMG's or a belt's.
    """
    highpass, lowpass = raw.info["highpass"] or 0.0, raw.info["lowpass"] or np.inf
    if not is_edf(path := Path(raw.filenames[0] or "")):
        return highpass, lowpass
    edf = read_edf(path)
    highs, lows = (_cutoffs(edf.eeg, kind) for kind in ("HP", "LP"))
    # A cutoff that is not from the header is that of the user's own filter.
    highs += [highpass] * (highpass not in _cutoffs(edf.signals, "HP"))
    lows += [lowpass] * (lowpass not in _cutoffs(edf.signals, "LP"))
    return max(highs, default=0.0), min(filter(None, lows), default=np.inf)


def _cutoffs(signals: list[Signal], kind: str) -> list[float]:
    """Read "HP:0,5Hz" and the like, but not a time constant such as "HP:10s"."""
    text = " ".join(x.filters for x in signals).replace(",", ".")
    return list(map(float, re.findall(rf"{kind}:\s*(\d*\.?\d+)(?![\d.]* ?s\b)", text)))


def _integer(field: str) -> int:
    if not (digits := field.strip(" \0")).isdecimal():
        raise ValueError("its header is cut short, or is not that of an EDF file.")
    return int(digits)
