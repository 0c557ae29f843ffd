"""Two kinds of EDF and BDF file that MNE, reading in pieces, gets wrong in silence."""

import re
from collections import Counter
from pathlib import Path
from typing import BinaryIO

from .._anatomy.electrode_names import parse

_BLOCK = 256  # bytes of header for the file, and again for each signal
_GAP = 0.002  # s


def channels_to_exclude(path: Path) -> list[str]:
    """Name the signals at another rate than the EEG, and refuse a file with gaps.

    With such a signal, a piece of a slower channel is read from the wrong time. After
    a gap, annotations no longer lie on their samples.
    """
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        n_signals = _integer(header[252:256].decode("latin1"))
        fields = file.read(_BLOCK * n_signals).decode("latin1")
        names = [fields[16 * k :][:16].strip() for k in range(n_signals)]
        counts = [
            _integer(fields[216 * n_signals + 8 * k :][:8]) for k in range(n_signals)
        ]
        is_text = [name.endswith("DF Annotations") for name in names]
        if header[193:197] == b"DF+D" and any(is_text):
            _refuse_gaps(file, header, counts, is_text.index(True))
    signals = [(names[k], counts[k]) for k in range(n_signals) if not is_text[k]]
    electrodes = [signal for signal in signals if parse(signal[0])]
    usual = Counter(count for _, count in electrodes or signals).most_common(1)[0][0]
    return [name for name, count in signals if count != usual]


def _integer(field: str) -> int:
    if not (digits := field.strip(" \0")).isdecimal():
        raise ValueError("its header is cut short, or is not that of an EDF file.")
    return int(digits)


def _refuse_gaps(file: BinaryIO, header: bytes, counts: list[int], text: int) -> None:
    """Compare the times that the first and the last record give themselves."""
    width = 3 if header.startswith(b"\xff") else 2
    first, size = file.tell(), width * sum(counts)
    last = (file.seek(0, 2) - first) // size - 1
    starts = []
    for record in (0, last):
        file.seek(first + record * size + width * sum(counts[:text]))
        if stamp := re.match(rb"[+-][\d.]+", file.read(width * counts[text])):
            starts.append(float(stamp[0]))
    if len(starts) == 2:
        gaps = starts[1] - starts[0] - last * float(header[244:252])
        if abs(gaps) > _GAP:
            raise ValueError(
                f"it is discontinuous (EDF+D), with {gaps:g} s of gaps, after which "
                "marks would miss their spikes. Export each part as a file of its own."
            )
