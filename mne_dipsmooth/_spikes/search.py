"""Search a whole recording for discharges like the marked ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import binom

from .._utils.checks import Verbose, check_choice
from .._utils.messages import name_some
from .._utils.progress import progress_bar
from .._utils.threads import one_blas_thread
from .epochs import refuse_long, spike_time
from .filters import design_filters
from .marks import FOUND_TAG, Mark, Marks
from .matches import MIN_SCORE, beyond_chance, match_piece
from .preparation import MarksLike, as_marks, check_raw
from .review import FOUND, OUTLIER_NAME
from .sheet import MAX_MARKS
from .stream import Piece, Stream, fit_whitener
from .templates import Template, align, find_kinds, make_template, similarities
from .times import TimeFormat

T = TypeVar("T")

# In s from the peak. A few marks show only the sharp part; their matches show the rest.
_SHARP, _WAVE = (-0.04, 0.05), (-0.08, 0.16)
_MAX_LAG = 0.016  # s by which a wave is shifted; more makes random waves alike
_GAP = 0.15  # s between two discharges
_EPOCH = (-0.65, 0.25)  # s; a match needs this much usable recording
_PIECE, _SHORTEST_PIECE = 30.0, 5.0  # s
_PIECE_VALUES = 4e6  # read at once
_SAMPLE = 600.0  # s held in memory, for the background and to refine the templates
_MAX_EXAMPLES = 100  # marks of one label that make its templates
_N_RANDOM = 400
_N_REFINEMENTS = 5
_FALSE, _FALSE_WHILE_REFINING = 0.04, 0.3  # decoys for each match that is kept
_MIN_RECURRING, _MIN_HITS = 20, 3  # matches of a doubtful kind, and marks on them
_HIT, _HIT_LEVEL = 0.06, 0.005  # s from a match; the chance of as many such marks
# Of the marks' score. At 0.3, heartbeats took a template over; at 0.4, periodic
# discharges were lost as their shape drifted.
_WEAKEST = 0.35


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
    time_origin : "file" | "acquisition" | None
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
        search = _Search(Stream(raw, notch), marks.bad_spans)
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
    if kinds:
        text = (
            f"A matched filter, whitened against the background, searched the whole "
            f"recording for {len(kinds)} kind{'s' * (len(kinds) > 1)} of marked "
            f"discharge, and found {len(found)} more."
        )
    logger.info(text)
    spikes = sorted(marks.spikes + found, key=lambda mark: mark.time)
    return replace(marks, spikes=spikes, warnings=warnings, search=text)


@dataclass(frozen=True)
class _Kind:
    """Marks that are alike."""

    marks: list[Mark]
    views: np.ndarray  # (n_marks, n_lags, n_rows, n_samples)
    template: Template

    @property
    def fits(self) -> np.ndarray:
        """Each mark's score at each lag."""
        return np.tensordot(self.views, self.template.wave, 2)

    @property
    def floor(self) -> float:
        """The lowest score that is still like the marks."""
        return max(MIN_SCORE, _WEAKEST * float(np.median(self.fits.max(1))))


class _Search:
    """A recording's background, and a sample of it that is held in memory."""

    def __init__(self, stream: Stream, bad_spans: np.ndarray) -> None:
        self._stream, rate = stream, stream.rate
        if not stream.picks:
            raise ValueError("The recording has no good MEG or EEG channel to search.")
        self._before, self._lag = round(-_WAVE[0] * rate), round(_MAX_LAG * rate)
        self._size = self._before + round(_WAVE[1] * rate) + 1
        start, stop = (self._before + round(x * rate) for x in _SHARP)
        self._sharp = slice(start, stop + 1)
        self._gap = max(round(_GAP * rate), 1)
        ends = [(-np.inf, 0), (stream.n_samples / rate, np.inf)]
        self._avoided = np.vstack([bad_spans, ends]) - _EPOCH[::-1]
        seconds = _PIECE_VALUES / (len(stream.picks) * rate * stream.step)
        self._length = round(np.clip(seconds, _SHORTEST_PIECE, _PIECE) * rate)
        self._firsts = range(0, stream.n_samples, self._length)
        firsts = _spread(self._firsts, round(_SAMPLE * rate / self._length))
        pieces = [self._read(first) for first in firsts]
        stretches = [
            x.data[:, self._usable(x.first + np.arange(x.data.shape[1]))]
            for x in pieces
        ]
        whitener = fit_whitener([x[:, stream.lead :] for x in stretches], rate)
        if whitener is None:
            raise ValueError(
                "The recording is too short or too flat to search: outside its BAD "
                "spans it has no background to compare the marks with."
            )
        self._whiten = whitener.apply
        self._sample = {
            k: whitener.apply(x) for k, x in zip(firsts, pieces, strict=True)
        }

    def learn(self, marks: list[Mark]) -> tuple[list[_Kind], list[Mark]]:
        """Return the kinds, and the marks that are in none.

        Only the user's marks count: found ones are alike whatever they are.
        """
        rate, sets = self._stream.rate, dict[tuple[str, str | None], list[Mark]]()
        for mark in marks:
            if mark.origin != FOUND and mark.group != OUTLIER_NAME:
                if self._usable(np.array([mark.time * rate]))[0]:
                    sets.setdefault((mark.label, mark.group), []).append(mark)
        random = self._random_similarities()
        kinds, unlike = [], list[Mark]()
        for own in sets.values():
            own = _spread(_apart(own), _MAX_EXAMPLES)
            views = np.array([self._view_at(round(x.time * rate)) for x in own])
            members = find_kinds(views[..., self._sharp], random)
            kinds += [self._first_kind([own[k] for k in x], views[x]) for x in members]
            unlike += [x for k, x in enumerate(own) if not any(k in m for m in members)]
            if not members and len(own) >= _MIN_HITS:
                kinds += self._if_recurring(self._first_kind(own, views))
        for _ in range(_N_REFINEMENTS if kinds else 0):
            kinds = self._refined(kinds)
        return kinds, [x for x in unlike if not self._is_covered(x, kinds)]

    def run(self, kinds: list[_Kind], known: list[float]) -> list[Mark]:
        """Return the matches in the whole recording, but for those at ``known`` s."""
        if not kinds:
            return []
        parts = []
        with progress_bar("Searching", len(self._firsts)) as bar:
            for first in self._firsts:
                piece = self._sample.get(first) or self._whiten(self._read(first))
                parts.append(self._match(first, piece, kinds))
                bar.update()
        matches, rate = beyond_chance(np.concatenate(parts), _FALSE), self._stream.rate
        # Found marks sit on their waves where the user's do.
        lags = np.array([np.median(x.fits.argmax(1)) - self._lag for x in kinds])
        times = (matches["sample"] + self._before - lags[matches["kind"]]) / rate
        taken = np.sort(known)
        is_new = np.searchsorted(taken, times - _GAP) == np.searchsorted(
            taken, times + _GAP
        )
        return [
            kinds[kind]
            .marks[0]
            ._replace(
                time=time,
                duration=0.0,
                where=f"{time:.3f} s",
                origin=FOUND,
                score=score,
            )
            for time, (_, kind, score, _) in zip(
                times[is_new].tolist(), matches[is_new].tolist(), strict=True
            )
        ]

    def _read(self, first: int, length: int = 0) -> Piece:
        """Read a piece, with enough on each side to judge the waves in it."""
        stop = first + (length or self._length) + self._gap + self._size
        return self._stream.read(first - self._gap, stop)

    def _usable(self, samples: np.ndarray) -> np.ndarray:
        """Mark the peaks whose epochs touch no BAD span and no end."""
        times = samples / self._stream.rate
        starts, stops = np.sort(self._avoided, axis=0).T
        return np.searchsorted(starts, times, "right") == np.searchsorted(stops, times)

    def _match(self, first: int, piece: Piece, kinds: list[_Kind]) -> np.ndarray:
        floors = np.array([x.floor for x in kinds])
        found = match_piece(piece, [x.template for x in kinds], floors, self._gap)
        starts = found["sample"]
        inside = (first <= starts) & (starts < first + self._length)
        return found[inside & self._usable(starts + self._before)]

    def _first_kind(self, marks: list[Mark], views: np.ndarray) -> _Kind:
        waves = np.zeros_like(views[:, 0])
        waves[..., self._sharp] = align(views[..., self._sharp])
        return _Kind(marks, views, make_template(waves))

    def _if_recurring(self, kind: _Kind) -> list[_Kind]:
        """Keep a doubtful kind if it leads to a common wave that the marks lie on.

        Where discharges are frequent, random marks are alike too. The template is then
        made from other matches alone, so that the marks can be its test.
        """
        rate = self._stream.rate
        starts = np.array([x.time for x in kind.marks]) * rate - self._before
        for _ in range(_N_REFINEMENTS):
            found = self._in_sample([kind], _FALSE_WHILE_REFINING)["sample"]
            others = found[np.abs(found[:, None] - starts).min(1) > self._size]
            if len(others) < _MIN_RECURRING:
                return []
            kind = replace(kind, template=make_template(self._waves(others)))
        found = self._in_sample([kind], _FALSE)["sample"]
        hits = sum(self._is_on_a_match(round(x), kind) for x in starts.tolist())
        sampled = min(len(self._sample) * self._length, self._stream.n_samples)
        chance = len(found) * 2 * _HIT * rate / sampled
        is_sure = binom.sf(hits - 1, len(starts), chance) < _HIT_LEVEL
        is_common = len(found) >= _MIN_RECURRING and hits >= _MIN_HITS
        return [kind] if is_sure and is_common else []

    def _is_on_a_match(self, start: int, kind: _Kind) -> bool:
        piece = self._whiten(self._read(start - self._gap, 2 * self._gap))
        near = self._match(start - self._gap, piece, [kind])
        distances = np.abs(near["sample"][~near["decoy"]] - start)
        return bool(np.any(distances <= _HIT * self._stream.rate))

    def _in_sample(self, kinds: list[_Kind], share: float) -> np.ndarray:
        parts = [self._match(first, x, kinds) for first, x in self._sample.items()]
        return beyond_chance(np.concatenate(parts), share)

    def _waves(self, starts: np.ndarray) -> np.ndarray:
        """Cut waves out of the sample."""
        waves = np.empty((len(starts), len(self._stream.picks), self._size), np.float32)
        for wave, start in zip(waves, starts.tolist(), strict=True):
            piece = self._sample[int(start // self._length) * self._length]
            wave[:] = piece.data[:, round(start) - piece.first :][:, : self._size]
        return waves

    def _refined(self, kinds: list[_Kind]) -> list[_Kind]:
        """Make the templates again, from the marks and their matches in the sample."""
        matches, refined = self._in_sample(kinds, _FALSE_WHILE_REFINING), []
        for k, kind in enumerate(kinds):
            marked = kind.views[np.arange(len(kind.views)), kind.fits.argmax(1)]
            found = self._waves(matches["sample"][matches["kind"] == k])
            template = make_template(np.concatenate([marked, found]))
            refined.append(replace(kind, template=template))
        return refined

    def _is_covered(self, mark: Mark, kinds: list[_Kind]) -> bool:
        """Tell whether the search for some kind finds waves like this one anyway."""
        view = self._view_at(round(mark.time * self._stream.rate))
        for kind in kinds:
            fits = np.tensordot(view, kind.template.wave, 2)
            if fits.max() >= kind.floor and kind.template.resembles(
                view[[fits.argmax()]]
            ):
                return True
        return False

    def _view_at(self, peak: int) -> np.ndarray:
        first = peak - self._before - self._lag
        piece = self._stream.read(first, first + self._size + 2 * self._lag)
        return self._view(self._whiten(piece), peak)

    def _view(self, piece: Piece, peak: int) -> np.ndarray:
        first = peak - self._before - self._lag - piece.first
        data = piece.data[:, first : first + self._size + 2 * self._lag]
        return sliding_window_view(data, self._size, axis=1).swapaxes(0, 1)

    def _random_similarities(self) -> np.ndarray:
        """Compare waves at times that have nothing to do with the marks."""
        step = self._size + 2 * self._lag  # so that no two overlap
        peaks = np.add.outer(
            list(self._sample), np.arange(0, self._length - step, step)
        )
        peaks = np.random.default_rng(0).permutation(peaks[self._usable(peaks)])
        views = [
            self._view(self._sample[k // self._length * self._length], k)
            for k in peaks[:_N_RANDOM].tolist()
        ]
        views = [
            x for x in views if np.mean(x**2) > 1e-3
        ]  # not where the recorder was off
        return (
            similarities(np.array(views)[..., self._sharp])
            if views
            else np.empty((0, 0))
        )


def _apart(marks: Iterable[Mark]) -> list[Mark]:
    """Drop second marks of one discharge, which would be alike whatever it is."""
    kept: list[Mark] = []
    for mark in sorted(marks, key=lambda x: x.time):
        if not kept or mark.time - kept[-1].time > _GAP:
            kept.append(mark)
    return kept


def _spread(items: Sequence[T], limit: int) -> list[T]:
    """Return up to ``limit`` of the items, evenly spread."""
    places = np.linspace(0, len(items) - 1, min(len(items), limit))
    return [items[k] for k in np.rint(places).astype(int)]
