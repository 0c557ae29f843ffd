"""From a continuous recording and its marks to the epochs of spikes."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ..._marks.marks import Marks, MarksLike, read_marks
from ..._marks.peaks import on_their_peaks
from ..._marks.times import TimeFormat
from ..._recordings.filters import Filters, design_filters, onset_doubts
from ..._recordings.head_coils import follow_head
from ..._recordings.units import check_eeg_size
from ..._utils.checks import Verbose
from ..._utils.diagnostic import announce
from ..._utils.docs import fill_doc
from ..._utils.messages import option
from .constants import EPOCH
from .cuts import Cuts
from .cutting import cut_epochs, describe_skipped
from .spans import MAX_SHIFT, check_window


@fill_doc
@verbose
def make_spike_epochs(
    raw: mne.io.BaseRaw,
    marks: MarksLike = None,
    *,
    labels: str | Sequence[str] = (),
    time_column: str | None = None,
    time_unit: str | None = None,
    time_origin: str | None = None,
    time_zone: str | None = None,
    time_shift: float = 0.0,
    encoding: str | None = None,
    mark_at: str | None = None,
    mark_within: float = 0.0,
    skip_outside: bool = False,
    highpass: float = 1.0,
    lowpass: float | None = None,
    notch: float = 0.0,
    tmin: float = EPOCH.span[0],
    tmax: float | None = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Cut a causally filtered epoch around each mark, for :func:`smooth_spikes`.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        The recording. It need not be loaded, and is not modified.
    marks : path-like | instance of mne.Annotations | array-like | None
        A file of marks, annotations, or times in s from the first sample. None
        takes the recording's annotations. See :func:`find_spikes` for more.
    {labels, time_column, time_unit, time_origin, time_zone, time_shift}
    {encoding, mark_at, mark_within, skip_outside}
    highpass : float
        In Hz; 0 is none.
    lowpass : float | None
        In Hz; 0 is none. None is 70, if the sampling rate allows it.
    {notch}
    tmin : float
        The epochs' start, in s from the mark. 20 ms are added for alignment.
    tmax : float | None
        Their end, likewise. None is 0.38, to show the slow wave. An epoch that meets a
        BAD span or the recording's end after 0.18 s then holds its last value.
    {verbose}

    Returns
    -------
    epochs : instance of mne.Epochs
        In order of time, with the labels as event names. ``metadata`` has each
        one's ``time`` (s from the first sample), ``label``, ``origin`` ("marked" or
        "found"), ``score`` and ``time_of_day``, the ``recording_duration``, and after
        a review the ``reviewed_group``. ``drop_log`` tells why a mark was skipped.
    """
    tmax, shown = (EPOCH.span[1], EPOCH.slow_wave) if tmax is None else (tmax, 0.0)
    if not -2 * EPOCH.furthest <= tmin < 0 < tmax <= 2 * EPOCH.furthest:
        raise ValueError(
            f"tmin and tmax must be before and after the mark, in s and within "
            f"{2 * EPOCH.furthest:g} of it; got {tmin:g} and {tmax:g}."
        )
    given = TimeFormat(
        time_column, time_unit, time_origin, time_zone, time_shift, encoding
    )
    read = read_marks(raw, marks, labels, time_format=given, skip_outside=skip_outside)
    filters = design_filters(raw.info["sfreq"], highpass, lowpass, notch)
    check_eeg_size(raw, [x.time for x in read.spikes])
    read = on_their_peaks(raw, read, mark_at, mark_within, notch)
    head = follow_head(raw, [x.time for x in read.spikes])
    read = read.avoiding(head.away, head.notes)
    cuts = prepare_epochs(raw, read, filters, (tmin, tmax), shown=shown)[0]
    cuts.info["dev_head_t"] = head.position
    announce(onset_doubts(cuts.info))
    return cuts.as_epochs()


def prepare_epochs(
    raw: mne.io.BaseRaw,
    marks: Marks,
    filters: Filters,
    span: tuple[float, float],
    gains: np.ndarray | None = None,
    shown: float = EPOCH.slow_wave,
) -> tuple[Cuts, list[str]]:
    """Return the epochs, and the warnings that were given about them."""
    logger.info(f"Filters: {filters.describe()}.")
    span = (span[0] - MAX_SHIFT, span[1] + MAX_SHIFT)
    epochs = cut_epochs(raw, marks, filters, span, shown, gains)
    texts = list(marks.warnings)
    if n := len(marks.spikes) - len(epochs):
        skipped = describe_skipped(marks, epochs.drop_log)
        texts.append(f"Skipped {n} mark{'s' * (n > 1)}: {skipped}.")
    for text in texts:
        warn(text, module="mne_dipsmooth")
    return epochs, texts


def epoch_span(
    tmin: float | None, tmax: float | None, baseline: Sequence[float] | None
) -> tuple[float, float]:
    """Return the ends of an epoch that holds this window and its baseline."""
    given = [t for t in (tmin, tmax, *(baseline or ())) if t is not None]
    if far := [time for time in given if abs(time) > EPOCH.furthest]:
        raise ValueError(
            f"{option('tmin')}, {option('tmax')} and {option('baseline')} are in "
            f"seconds from the mark, at most {EPOCH.furthest:g}: {far[0]:g} ms is "
            f"{far[0] / 1e3:g}."
        )
    check_window(
        EPOCH.window[0] if tmin is None else tmin,
        EPOCH.window[1] if tmax is None else tmax,
    )
    if tmin is not None and not baseline:
        given.append(tmin - EPOCH.baseline)
    return min(*EPOCH.span, *given), max(*EPOCH.span, *given)
