"""Search a whole recording for discharges like the marked ones."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from .._marks.marks import FOUND_TAG, Mark, Marks
from .._marks.review import FOUND
from .._marks.sheet import MAX_MARKS
from .._marks.times import TimeFormat
from .._recordings.filters import design_filters
from .._recordings.stream import Stream
from .._spikes.epochs.cutting import refuse_long, spike_time
from .._spikes.epochs.preparation import MarksLike, as_marks, check_raw
from .._utils.checks import Verbose, check_choice
from .._utils.messages import name_some
from .._utils.threads import one_blas_thread
from .searcher import Searcher


@verbose
def find_spikes(
    raw: mne.io.BaseRaw,
    marks: MarksLike = None,
    *,
    labels: str | Sequence[str] = (),
    time_column: str | None = None,
    time_unit: str | None = None,
    time_origin: str | None = None,
    time_zone: str | None = None,
    time_shift: float = 0.0,
    mark_at: str | None = None,
    skip_outside: bool = False,
    notch: float = 0.0,
    verbose: Verbose = None,
) -> mne.Annotations:
    """Search the whole recording for discharges like the marked ones.

    Mark about five of each kind. Marks that are no more alike than random stretches
    of the recording find nothing. The same input always gives the same result.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        The recording. It is read in pieces, and not modified. Bad channels and BAD
        spans are left out.
    marks : path-like | instance of mne.Annotations | array-like | None
        A file of marks, annotations, or times in s from the first sample. None
        takes the recording's annotations.
    labels : str | list of str
        The labels that are spikes, in any letter case. Needed if there are several.
    time_column : str | None
        As in :func:`make_spike_epochs`.
    time_unit : "s" | "ms" | "samples" | "clock" | "elapsed" | None
        Likewise.
    time_origin : "file" | "acquisition" | "clock" | None
        Likewise.
    time_zone : str | None
        Likewise.
    time_shift : float
        Likewise.
    mark_at : "peak" | "start" | "middle" | None
        Likewise.
    skip_outside : bool
        Likewise.
    notch : float
        The mains frequency in Hz; 0 is none.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.set_log_level`.

    Returns
    -------
    annotations : instance of mne.Annotations
        The given marks and the found ones, for :func:`make_spike_epochs` or
        ``raw.set_annotations``. A found one has the label of its kind and ``/found``,
        as in ``"spike/found"``. ``extras`` holds each one's ``time`` (s from the first
        sample), ``origin`` ("marked" or "found") and ``score``: how well a found one
        matches, in standard deviations of the background.
    """
    check_raw(raw)
    check_choice("mark_at", mark_at, ("peak", "start", "middle", None))
    given = TimeFormat(time_column, time_unit, time_origin, time_zone, time_shift)
    read = as_marks(raw, marks, labels, given, skip_outside)
    more = find_more(raw, read, mark_at, notch)
    for text in more.warnings:
        warn(text, module="mne_dipsmooth")
    start = raw.info["meas_date"]
    return mne.Annotations(
        [x.time + (raw.first_time if start else 0) for x in more.spikes],
        [x.duration for x in more.spikes],
        [x.label + FOUND_TAG * (x.origin == FOUND) for x in more.spikes],
        start,
        extras=list(map(_extras, more.spikes)),
    )


def _extras(mark: Mark) -> dict[str, float | str | None]:
    score = None if np.isnan(mark.score) else mark.score
    group = {} if mark.group is None else {"reviewed_group": mark.group}
    return {"time": mark.time, "origin": mark.origin, "score": score, **group}


def find_more(
    raw: mne.io.BaseRaw, marks: Marks, mark_at: str | None, notch: float
) -> Marks:
    """Add the discharges that are like the marks, and say what was done."""
    refuse_long(marks.spikes, mark_at)
    filters = design_filters(raw.info["sfreq"], 1.0, None, notch)
    timed = [
        x._replace(time=spike_time(raw, filters, x, mark_at)) for x in marks.spikes
    ]
    with one_blas_thread():
        search = Searcher(Stream(raw, notch), marks.bad_spans, [x.time for x in timed])
        kinds, unlike = search.learn(timed)
        found = search.run(kinds, [x.time for x in timed + marks.set_aside])
    warnings = list(marks.warnings)
    if len(found) > (room := MAX_MARKS - len(timed)):
        found = sorted(found, key=lambda mark: -mark.score)[:room]
        warnings.append(
            f"The search kept only its best {room:,} matches, as the limit is "
            f"{MAX_MARKS:,} marks. The rate of discharges is higher than it seems."
        )
    if unlike:
        which = name_some((f"{x.time:.2f} s" for x in unlike), 5)
        warnings.append(
            f"Nothing was searched for with {len(unlike)} of the marks ({which}): they "
            "are no more like other marks than random stretches of the recording are. "
            "That does not show that there are no more. Mark five or more clear "
            "discharges of each kind, on their peaks."
        )
    text = "No kind of discharge stood out among the marks, so none was searched for."
    if count := sum(bool(x.marks) for x in kinds):
        text = (
            f"A matched filter, whitened against the background, searched the whole "
            f"recording for {count} kind{'s' * (count > 1)} of marked "
            f"discharge, and found {len(found)} more."
        )
    logger.info(text)
    spikes = sorted(marks.spikes + found, key=lambda mark: mark.time)
    return replace(marks, spikes=spikes, warnings=warnings, search=text)
