"""A recording's files: their samples, and the starts and pauses that MNE drops."""

import re
import struct
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._utils.files import cached_by_file
from .edf import is_edf, read_edf
from .formats import main_file, read_recording


class File(NamedTuple):
    """The stretch of one file that a recording holds, in s."""

    path: Path  # of no file, if the recording was made in memory
    at: float  # the time of its first sample in the recording
    first: float  # that sample's time in the file
    duration: float

    @property
    def is_discontinuous_edf(self) -> bool:
        """Whether it has gaps, after which MNE misplaces its annotations."""
        return is_edf(self.path) and len(read_edf(self.path).parts) > 1


def files_of(raw: mne.io.BaseRaw) -> list[File]:
    """List the files of a recording that may have been cropped and joined."""
    # MNE has no public way to tell which samples came from where in which file.
    firsts, counts = raw._first_samps, raw._last_samps - raw._first_samps + 1
    spans = np.c_[np.cumsum(counts) - counts, firsts, counts] / raw.info["sfreq"]
    paths = (Path(x or "") for x in raw.filenames)
    return [File(x, *span) for x, span in zip(paths, spans.tolist(), strict=True)]


def read_samples(
    raw: mne.io.BaseRaw, picks: Sequence[int] | None, start: int, stop: int
) -> np.ndarray:
    """Read samples of one file; in whole records, if it is an EDF with mixed rates.

    MNE takes any other piece of a slower channel from the wrong time.
    """
    sfreq = raw.info["sfreq"]
    file = [x for x in files_of(raw) if round(x.at * sfreq) <= start][-1]
    edf = read_edf(file.path) if is_edf(file.path) and not raw.preload else None
    if edf is None or edf.eeg_samples >= (size := round(edf.record_length * sfreq)):
        return raw.get_data(picks, start, stop)
    at, first, count = (round(x * sfreq) for x in file[1:])
    records = np.arange(at + -first % size, at + count + 1, size)
    # One more at each end takes the ringing of MNE's resampling.
    near = records[(start - 2 * size < records) & (records < stop + 2 * size)]
    n_rows = len(raw.ch_names if picks is None else picks)
    data = np.full((n_rows, stop - start), np.nan)
    if len(near) > 1:  # what a crop has left of a record stays missing
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            whole = raw.get_data(picks, near[0], near[-1])
        kept = np.arange(max(start, near[0]), min(stop, near[-1]))
        data[:, kept - start] = whole[:, kept - near[0]]
    return data


def read_parts(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return when each unbroken part starts: in s of samples, and on the clock."""
    parts = []
    if is_edf(path):
        parts = read_edf(path).parts
    elif path.is_file() and (main := main_file(path)).suffix.lower() == ".vhdr":
        parts = _brainvision_parts(main)
    elif path.is_file() and path.suffix.lower() == ".eeg":
        parts = _nihon_kohden_parts(path)
    starts, clock = np.transpose(parts or [(0.0, 0.0)])
    return starts, np.r_[0.0, clock[1:] - clock[0]]


@cached_by_file
def read_start(path: Path) -> float:
    """Return a file's start in s since 1970: 0 if it has none, NaN if it is gone."""
    if not path.is_file():
        return np.nan
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            date = read_recording(main_file(path)).info["meas_date"]
    except (OSError, ValueError):
        return np.nan
    return date.timestamp() + lost_fraction(path, date) if date else 0.0


def lost_fraction(path: Path, meas_date: datetime | None) -> float:
    """Return the fraction of a second that MNE drops from some formats' start."""
    if meas_date is None or meas_date.microsecond:
        return 0.0
    if is_edf(path):
        header = read_edf(path)
        # A start that the user has set is taken as it is.
        return header.fraction if header.start[8:] == f"{meas_date:%H.%M.%S}" else 0.0
    if path.suffix == ".data" and (head := path.with_suffix(".head")).is_file():
        stamp = rf"start_ts=\S+ {meas_date:%H:%M:%S}(\.\d+)"
        if match := re.search(stamp, head.read_text("latin1")):
            return float(match[1])
    return 0.0


def _brainvision_parts(header: Path) -> list[tuple[float, float]]:
    """Read the markers "New Segment", which state the start of each part."""
    text = header.read_text("latin1")
    fields = dict(re.findall(r"^(\w+)=(.*\S)", text, re.MULTILINE))
    paths = (header.parent / fields.get("MarkerFile", ""), header.with_suffix(".vmrk"))
    text = next((x.read_text("latin1") for x in paths if x.is_file()), "")
    step = 1e-6 * float(fields.get("SamplingInterval", 0))
    parts = {0.0: np.nan}
    segment = r"=New Segment,[^,]*,(\d+),.*?(\d{20})?\s*$"
    for sample, date in re.findall(segment, text, re.MULTILINE):
        parts[max(int(sample) - 1, 0) * step] = _timestamp(date, "%Y%m%d%H%M%S%f")
    return sorted(parts.items())


def _nihon_kohden_parts(path: Path) -> list[tuple[float, float]]:
    """Read each block's start, which is in decimal digits, and its length."""
    with path.open("rb") as file:

        def read(place: int, layout: str) -> tuple:
            file.seek(place)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        if not read(0, "4s")[0].startswith((b"EEG-", b"QI-", b"DAE-")):
            return []
        (control,), parts, time = read(0x92, "<I"), [], 0.0
        for k in range(read(control + 17, "B")[0]):
            (block,) = read(control + 18 + 20 * k, "<I")
            date, _, tenths = read(block + 0x14, "<6sHI")
            parts.append((time, _timestamp(date.hex(), "%y%m%d%H%M%S")))
            time += tenths / 10
    return parts


def _timestamp(text: str, layout: str) -> float:
    try:
        return datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp()
    except ValueError:  # it is blank, or zeros
        return np.nan
