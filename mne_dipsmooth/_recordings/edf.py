"""What an EDF or BDF file says that MNE leaves out, or gets wrong in silence."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .._heads.sensors.electrode_names import parse

EDF_SUFFIXES = (".edf", ".bdf")
_BLOCK = 256  # bytes of header for the file, and again for each signal
_GAP = 0.002  # s


class Signal(NamedTuple):
    """One channel's part of the header."""

    name: str
    unit: str
    n_samples: int  # in a record


@dataclass(frozen=True)
class Header:
    """The signals, less the annotations, and the times that EDF+ adds."""

    signals: list[Signal]
    start_time: str  # hh.mm.ss
    fraction: float  # s from that time to the first sample
    gaps: float  # s missing between the first record and the last


def read_header(path: Path) -> Header:
    """Read the header, and the times that the first and last record give themselves."""
    with path.open("rb") as file:
        head = file.read(_BLOCK).decode("latin1")
        n = _integer(head[252:256])
        fields = file.read(_BLOCK * n).decode("latin1")

        def column(start: int, width: int) -> list[str]:
            return [fields[start * n + width * k :][:width].strip() for k in range(n)]

        counts = list(map(_integer, column(216, 8)))
        signals = list(map(Signal, column(0, 16), column(96, 8), counts))
        texts = [k for k, x in enumerate(signals) if x.name.endswith("DF Annotations")]
        width = 3 if head.startswith("\xff") else 2
        first, size = file.tell(), width * sum(counts)
        last = max((file.seek(0, 2) - first) // max(size, 1) - 1, 0)
        starts = []
        for record in (0, last) if texts else ():
            file.seek(first + record * size + width * sum(counts[: texts[0]]))
            text = file.read(width * counts[texts[0]])
            if stamp := re.match(rb"([+-]\d+\.?\d*)\x14\x14", text):
                starts.append(float(stamp[1]))
    gaps = 0.0
    if len(starts) == 2 and head[193:197] == "DF+D":
        gaps = starts[1] - starts[0] - last * float(head[244:252])
    signals = [x for k, x in enumerate(signals) if k not in texts]
    return Header(signals, head[176:184], starts[0] if starts else 0.0, gaps)


def channels_to_exclude(path: Path) -> list[str]:
    """Name the signals at another rate than the EEG, and refuse a file with gaps.

    With such a signal, a piece of a slower channel is read from the wrong time. After
    a gap, annotations no longer lie on their samples.
    """
    header = read_header(path)
    if not header.signals:
        raise ValueError(
            "it holds annotations and no signals. Give the recording that they belong "
            "to, and this file as --marks."
        )
    if abs(header.gaps) > _GAP:
        raise ValueError(
            f"it is discontinuous (EDF+D), with {header.gaps:g} s of gaps, after which "
            "marks would miss their spikes. Export each part as a file of its own."
        )
    electrodes = [x for x in header.signals if parse(x.name)]
    usual = Counter(x.n_samples for x in electrodes or header.signals).most_common(1)[
        0
    ][0]
    return [x.name for x in header.signals if x.n_samples != usual]


def _integer(field: str) -> int:
    if not (digits := field.strip(" \0")).isdecimal():
        raise ValueError("its header is cut short, or is not that of an EDF file.")
    return int(digits)
