"""Search a whole recording for discharges like the marked ones."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from scipy.stats import binom

from .._marks.marks import Mark, Marks, MarksLike, read_marks
from .._marks.peaks import on_their_peaks
from .._marks.review import CANDIDATE, FOUND, MARKED, OUTLIER_NAME
from .._marks.sheet import MAX_MARKS
from .._marks.times import TimeFormat
from .._recordings.stream import Stream
from .._utils.checks import Verbose
from .._utils.docs import fill_doc
from .._utils.messages import name_some
from .._utils.threads import one_blas_thread
from .background import Background, Block, spread
from .constants import DETECTION
from .kinds import Average, average, grow, is_apart, match_all, nearest
from .templates import Template, merit


@fill_doc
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
    encoding: str | None = None,
    mark_at: str | None = None,
    mark_within: float = 0.0,
    skip_outside: bool = False,
    notch: float = 0.0,
    verbose: Verbose = None,
) -> mne.Annotations:
    """Search the whole recording for discharges like the marked ones.

    Mark about five of each kind. The marks may lie on different phases, and one in five
    may be wrong. The same input always gives the same result. See :doc:`/detection`.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        The recording. It is read in pieces, and not modified. Bad channels and BAD
        spans are left out.
    marks : path-like | instance of mne.Annotations | array-like | None
        A file of marks, annotations, or times in s from the first sample. None
        takes the recording's annotations.
    {labels, time_column, time_unit, time_origin, time_zone, time_shift}
    {encoding, mark_at, mark_within, skip_outside}
    {notch, verbose}

    Returns
    -------
    annotations : instance of mne.Annotations
        The given marks and the found ones, for :func:`make_spike_epochs` or
        ``raw.set_annotations``. A found one has the label of its kind and ``/found``,
        as in ``"spike/found"``. ``extras`` holds each one's ``time`` (s from the first
        sample), ``origin`` ("marked" or "found") and ``score``: how well a found one
        matches, in standard deviations of the background.
    """
    given = TimeFormat(
        time_column, time_unit, time_origin, time_zone, time_shift, encoding
    )
    read = read_marks(raw, marks, labels, time_format=given, skip_outside=skip_outside)
    read = on_their_peaks(raw, read, mark_at, mark_within, notch, will_search=True)
    return as_annotations(raw, find_more(raw, read, notch))


def as_annotations(raw: mne.io.BaseRaw, marks: Marks) -> mne.Annotations:
    """Give the warnings, and keep each mark's origin in its description."""
    for text in marks.warnings:
        warn(text, module="mne_dipsmooth")
    start = raw.info["meas_date"]
    return mne.Annotations(
        [x.time + (raw.first_time if start else 0) for x in marks.spikes],
        [x.duration for x in marks.spikes],
        [x.label + f"/{x.origin}" * (x.origin != MARKED) for x in marks.spikes],
        start,
        extras=list(map(_extras, marks.spikes)),
    )


def _extras(mark: Mark) -> dict[str, float | str | None]:
    score = None if np.isnan(mark.score) else mark.score
    group = {} if mark.group is None else {"reviewed_group": mark.group}
    return {"time": mark.time, "origin": mark.origin, "score": score, **group}


def find_more(raw: mne.io.BaseRaw, marks: Marks, notch: float) -> Marks:
    """Add the discharges that are like the marks, and say what was done."""
    with one_blas_thread():
        background = Background(Stream(raw, notch), marks.bad_spans)
        kinds, unlike = _learn(background, marks.spikes)
        known = [x.time for x in marks.spikes + marks.set_aside]
        found = _search(background, kinds, known) if kinds else []
    found, warnings = within_limit(found, MAX_MARKS - len(marks.spikes))
    warnings = marks.warnings + warnings
    if unlike:
        which = name_some((f"{x.time:.2f} s" for x in unlike), 5)
        warnings.append(
            f"Nothing was searched for with {len(unlike)} of the marks ({which}): too "
            "few other marks lie on waves like them. That does not show that there are "
            "no more. Mark five or more clear discharges of each kind, on their peaks."
        )
    text = "No kind of discharge stood out among the marks, so none was searched for."
    if count := len(kinds):
        text = (
            f"A matched filter, whitened against the background, searched the whole "
            f"recording for {count} kind{'s' * (count > 1)} of marked "
            f"discharge, and found {len(found)} more."
        )
    logger.info(text)
    spikes = sorted(marks.spikes + found, key=lambda mark: mark.time)
    return replace(marks, spikes=spikes, warnings=warnings, search=text)


def within_limit(found: list[Mark], room: int) -> tuple[list[Mark], list[str]]:
    """Keep the best matches that there is room for, and warn if there were more."""
    if len(found) <= room:
        return found, []
    return sorted(found, key=lambda mark: -mark.score)[:room], [
        f"The search kept only its best {room:,} matches, as the limit is "
        f"{MAX_MARKS:,} marks. The rate of discharges is higher than it seems."
    ]


def _learn(
    background: Background, marks: list[Mark]
) -> tuple[list[tuple[Template, Mark]], list[Mark]]:
    """Return the kinds, and the marks that are on none.

    Only the user's marks count: found ones are alike whatever they are.
    """
    rate, sets = background.rate, dict[tuple[str, str | None], list[Mark]]()
    for mark in sorted(marks, key=lambda x: x.time):
        if mark.origin not in (FOUND, CANDIDATE) and mark.group != OUTLIER_NAME:
            own = sets.setdefault((mark.label, mark.group), [])
            # A second mark of one discharge would be like the first, whatever it is.
            is_new = not own or mark.time - own[-1].time > DETECTION.gap
            if is_new and background.usable(np.rint(mark.time * rate)):
                own.append(mark)
    chosen = [spread(own, DETECTION.max_marks) for own in sets.values()]
    sample = background.sample(round(x.time * rate) for own in chosen for x in own)
    kinds, unlike = [], []
    for own in chosen:
        peaks = np.array([x.time for x in own]) * rate
        sought, is_open = _learn_label(background, sample, peaks)
        kinds += [(x, own[0]) for x in sought]
        unlike += [x for x, left in zip(own, is_open, strict=True) if left]
    return kinds, unlike


def _learn_label(
    background: Background, sample: Block, peaks: np.ndarray
) -> tuple[list[Template], np.ndarray]:
    """Grow marks that are on no kind yet. Return the kinds, and which are still not."""
    kinds, rate = list[Template](), sample.rate
    is_open, is_tried = np.ones(len(peaks), bool), np.zeros(len(peaks), bool)
    for _ in range(DETECTION.max_seeds // DETECTION.seed_batch):
        untried = np.flatnonzero(is_open & ~is_tried).tolist()
        seeds = spread(untried, DETECTION.seed_batch)
        is_tried[seeds] = True
        grown = {k: x for k in seeds if (x := grow(sample, round(peaks[k])))}
        reals = {k: x.real() for k, x in grown.items()}
        for seed in sorted(grown, key=lambda k: -_support(reals[k], peaks, rate)):
            kind, real = grown[seed], reals[seed]
            hits, under = _on_kind(real, np.where(is_open, peaks, np.inf), rate)
            if not is_open[seed] or hits.sum() < 2:
                continue
            # A kind resembles its seed even in noise, so the other marks are its test.
            others = hits[is_open & (np.arange(len(peaks)) != seed)]
            share = sample.share_near(len(real))
            chance = binom.sf(others.sum() - 1, len(others), share)
            mean = average(background, kind.template, real)
            is_common = len(real) >= DETECTION.common or others.mean() >= 0.5
            is_plain = not kinds and mean.is_visible and is_common
            if is_plain or chance < DETECTION.by_chance:
                lag = _marked_lag(mean, peaks[hits] - under["sample"], rate)
                kinds.append(replace(kind.above(np.median(under["size"])), lag=lag))
                is_open &= ~hits
    return kinds, is_open


def _on_kind(
    matches: np.ndarray, peaks: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which marks lie on a kind, at about one phase, and return their matches."""
    under = nearest(matches, peaks)
    offsets = peaks - under["sample"]
    hits = np.abs(offsets) <= DETECTION.gap * rate
    if hits.any():
        hits &= np.abs(offsets - np.median(offsets[hits])) <= DETECTION.phase * rate
    return hits, under[hits]


def _support(matches: np.ndarray, peaks: np.ndarray, rate: float) -> float:
    """Rate a kind by the marks on it, twice if at one phase, and by its matches."""
    hits, under = _on_kind(matches, peaks, rate)
    offsets = (peaks[hits] - under["sample"]) / rate
    agreed = np.sum(np.abs(offsets - offsets[:, None]) < 2 * DETECTION.slack, axis=0)
    return float((hits.sum() + agreed.max(initial=0)) * np.sqrt(merit(matches)))


def _marked_lag(mean: Average, offsets: np.ndarray, rate: float) -> float:
    """Return where the user marks a kind; of several phases, that of the peak."""
    slack = DETECTION.slack * rate
    first, last = offsets.min() - slack, offsets.max() + slack
    within = (first <= mean.lags) & (mean.lags <= last)
    return float(mean.lags[(mean.peaks * within).argmax()])


def _search(
    background: Background, kinds: list[tuple[Template, Mark]], known: list[float]
) -> list[Mark]:
    """Return the matches in the whole recording, but for those at ``known`` s."""
    templates, examples = zip(*kinds, strict=True)
    matches = match_all(background, templates, DETECTION.search_decoys)
    matches["sample"] /= background.rate
    matches = matches[is_apart(matches["sample"], known)]
    return [
        examples[kind]._replace(
            time=time, duration=0.0, where=f"{time:.3f} s", origin=FOUND, score=score
        )
        for time, kind, score in matches[["sample", "kind", "score"]].tolist()
    ]
