"""From a continuous recording and its marks to the epochs of spikes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from .._utils.checks import Verbose, check_choice
from .._utils.files import PathLike, as_path
from .._utils.messages import option
from .epochs import cut_epochs, describe_skipped
from .filters import Filters, design_filters
from .marks import Marks, TimeFormat, read_marks
from .spans import MAX_SHIFT, WINDOW, check_window

_EPOCH = (-0.6, 0.18)  # s, before the room for alignment
_BASELINE = 0.5  # s
_FURTHEST = 5.0  # s from a mark
_SAFE_HIGHPASS = 1.0  # Hz; a zero-phase filter above it shows before a spike


@verbose
def make_spike_epochs(
    raw: mne.io.BaseRaw,
    marks: PathLike | mne.Annotations | ArrayLike | Marks | None = None,
    *,
    labels: str | Sequence[str] = (),
    time_column: str | None = None,
    time_unit: str | None = None,
    time_origin: str | None = None,
    mark_at: str | None = None,
    skip_outside: bool = False,
    highpass: float = 1.0,
    lowpass: float | None = None,
    notch: float = 0.0,
    tmin: float = _EPOCH[0],
    tmax: float = _EPOCH[1],
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Cut a causally filtered epoch around each mark, for :func:`smooth_spikes`.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        The recording. It need not be loaded, and is not modified.
    marks : path-like | instance of mne.Annotations | array-like | None
        A file of marks, annotations, or times in s from the first sample. None
        takes the recording's annotations.
    labels : str | list of str
        The labels that are spikes, in any letter case. Needed if there are several.
    time_column : str | None
        The file's column of times, if its name does not tell.
    time_unit : "s" | "ms" | "samples" | "clock" | "elapsed" | None
        The unit of the file's times, if it does not tell.
    time_origin : "file" | "acquisition" | None
        Whether time 0 is the first sample or the start of acquisition.
    mark_at : "peak" | "start" | "middle" | None
        Where the spike is in a mark with a duration. None is its sharpest peak.
    skip_outside : bool
        Whether to go on if some marks are outside the recording.
    highpass : float
        In Hz; 0 is none.
    lowpass : float | None
        In Hz; 0 is none. None is 70, if the sampling rate allows it.
    notch : float
        The mains frequency in Hz; 0 is none.
    tmin : float
        The epochs' start, in s from the mark. 20 ms are added for alignment.
    tmax : float
        Their end, likewise.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.set_log_level`.

    Returns
    -------
    epochs : instance of mne.Epochs
        In order of time, with the labels as event names. ``metadata`` has each
        one's ``time`` (s from the first sample) and ``label``, and ``drop_log``
        tells why a mark was skipped.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
    check_choice(
        "time_unit", time_unit, ("s", "ms", "samples", "clock", "elapsed", None)
    )
    check_choice("time_origin", time_origin, ("file", "acquisition", None))
    check_choice("mark_at", mark_at, ("peak", "start", "middle", None))
    if not -2 * _FURTHEST <= tmin < 0 < tmax <= 2 * _FURTHEST:
        raise ValueError(
            f"tmin and tmax must be before and after the mark, in s and within "
            f"{2 * _FURTHEST:g} of it; got {tmin:g} and {tmax:g}."
        )
    filters = design_filters(raw.info["sfreq"], highpass, lowpass, notch)
    if not isinstance(marks, Marks):
        marks = read_marks(
            raw,
            _as_source(marks),
            [labels] if isinstance(labels, str) else labels,
            time_format=TimeFormat(time_column, time_unit, time_origin),
            skip_outside=skip_outside,
        )
    logger.info(f"Filters: {filters.describe()}.")
    epochs = cut_epochs(
        raw, marks, filters, (tmin - MAX_SHIFT, tmax + MAX_SHIFT), mark_at
    )
    for text in preparation_warnings(raw, marks, filters, epochs):
        warn(text, module="mne_dipsmooth")
    return epochs


def _as_source(marks: Any) -> Path | mne.Annotations | np.ndarray | None:
    if isinstance(marks, str | os.PathLike):
        return as_path(marks, "marks")
    if isinstance(marks, mne.Annotations | None):
        return marks
    times = np.atleast_1d(marks)
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(
            "marks must be a file, annotations or a list of times in s. For events, "
            "pass (events[:, 0] - raw.first_samp) / raw.info['sfreq']."
        )
    return times.astype(float)


def epoch_span(
    tmin: float | None, tmax: float | None, baseline: Sequence[float] | None
) -> tuple[float, float]:
    """Return the ends of an epoch that holds this window and its baseline."""
    given = [t for t in (tmin, tmax, *(baseline or ())) if t is not None]
    if far := [time for time in given if abs(time) > _FURTHEST]:
        raise ValueError(
            f"{option('tmin')}, {option('tmax')} and {option('baseline')} are in "
            f"seconds from the mark, at most {_FURTHEST:g}: {far[0]:g} ms is "
            f"{far[0] / 1e3:g}."
        )
    check_window(
        WINDOW[0] if tmin is None else tmin, WINDOW[1] if tmax is None else tmax
    )
    if tmin is not None and not baseline:
        given.append(tmin - _BASELINE)
    return min(*_EPOCH, *given), max(*_EPOCH, *given)


def preparation_warnings(
    raw: mne.io.BaseRaw, marks: Marks, filters: Filters, epochs: mne.BaseEpochs
) -> list[str]:
    """Return what the reader of a result should know of its epochs."""
    texts = [*marks.warnings, *filters.warnings()]
    if n := len(marks.spikes) - len(epochs):
        skipped = describe_skipped(marks, epochs.drop_log)
        texts.append(f"Skipped {n} mark{'s' * (n > 1)}: {skipped}.")
    if (raw.info["highpass"] or 0) > _SAFE_HIGHPASS:
        texts.append(
            f"The recording was already high-passed at {raw.info['highpass']:g} Hz. If "
            "that filter was zero-phase, as MNE's is by default, it has smeared each "
            "spike backwards, and onsets may be too early. Use unfiltered data."
        )
    return texts
