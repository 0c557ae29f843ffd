"""Learn the kinds of discharge from a sample of a recording, then match all of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import binom

from .._marks.marks import Mark
from .._marks.review import FOUND, OUTLIER_NAME
from .._recordings.stream import Piece, Stream, fit_whitener
from .._utils.progress import progress_bar
from .matches import MIN_SCORE, above_beat, beyond_chance, match_piece
from .templates import Template, align, find_kinds, make_template, similarities

T = TypeVar("T")

# In s from the peak. A few marks show only the sharp part; their matches show the rest.
_SHARP, _WAVE = (-0.04, 0.05), (-0.08, 0.16)
_MAX_LAG = 0.016  # s by which a wave is shifted; more makes random waves alike
_GAP = 0.15  # s between two discharges
_EPOCH = (-0.65, 0.25)  # s; a match needs this much usable recording
_PIECE, _SHORTEST_PIECE = 30.0, 5.0  # s
_PIECE_VALUES = 4e6  # read at once
_SAMPLE = 600.0  # s held in memory, for the background and to refine the templates;
# and up to half as much again around marks
_MAX_EXAMPLES = 100  # marks of one label that make its templates
_N_RANDOM = 400
_N_REFINEMENTS = 5
_FALSE, _FALSE_WHILE_REFINING = 0.04, 0.3  # decoys for each match that is kept
_MIN_RECURRING, _MIN_HITS = 20, 3  # matches of a doubtful kind, and marks on them
_HIT, _HIT_LEVEL = 0.06, 0.005  # s from a match; the chance of as many such marks
# Of the marks' score. At 0.4, periodic discharges were lost as their shape drifted.
_WEAKEST = 0.3
_CLEAR = 0.65  # likewise; matches above it are taken to be of the marks' shape
_NEARBY, _MIN_RIVALS, _SAME_SHAPE = 15.0, 8, 0.8  # s from a mark; matches; a cosine


@dataclass(frozen=True)
class Kind:
    """Marks that are alike. With none, it is a rival, whose matches are dropped."""

    marks: list[Mark]
    views: np.ndarray  # (n_marks, n_lags, n_rows, n_samples)
    template: Template
    weakest: float = _WEAKEST

    @property
    def fits(self) -> np.ndarray:
        """Each mark's score at each lag."""
        return np.tensordot(self.views, self.template.wave, 2)

    @property
    def score(self) -> float:
        """The marks' median score, each at its best lag."""
        return float(np.median(self.fits.max(1)))

    @property
    def floor(self) -> float:
        """The lowest score that is still like the marks."""
        if not self.marks:
            return MIN_SCORE
        return max(MIN_SCORE, self.weakest * self.score)

    def without_beats(self, matches: np.ndarray) -> "Kind":
        """Raise the floor above the weak among its ``matches``, if they are a pulse."""
        if not self.marks:
            return self
        score = self.score
        is_clear = matches["score"] >= _CLEAR * score
        share = above_beat(matches[~is_clear], matches[is_clear]) / score
        return replace(self, weakest=min(max(share, self.weakest), _CLEAR))


class Searcher:
    """A recording's background, and a sample of it that is held in memory."""

    def __init__(
        self, stream: Stream, bad_spans: np.ndarray, times: list[float]
    ) -> None:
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
        held = {int(x * rate // self._length) * self._length for x in times}
        held.intersection_update(self._firsts)
        firsts = sorted({*firsts, *_spread(sorted(held), len(firsts) // 2)})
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

    def learn(self, marks: list[Mark]) -> tuple[list[Kind], list[Mark]]:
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
        kinds = self._with_rivals(kinds) if kinds else []
        for _ in range(_N_REFINEMENTS if kinds else 0):
            kinds = self._refined(kinds)
        marked = [x for x in kinds if x.marks]
        return kinds, [x for x in unlike if not self._is_covered(x, marked)]

    def run(self, kinds: list[Kind], known: list[float]) -> list[Mark]:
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
        kinds = [x for x in kinds if x.marks]  # rivals come last
        matches = matches[matches["kind"] < len(kinds)]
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

    def _match(self, first: int, piece: Piece, kinds: list[Kind]) -> np.ndarray:
        floors = np.array([x.floor for x in kinds])
        found = match_piece(piece, [x.template for x in kinds], floors, self._gap)
        starts = found["sample"]
        inside = (first <= starts) & (starts < first + self._length)
        return found[inside & self._usable(starts + self._before)]

    def _first_kind(self, marks: list[Mark], views: np.ndarray) -> Kind:
        waves = np.zeros_like(views[:, 0])
        waves[..., self._sharp] = align(views[..., self._sharp])
        return Kind(marks, views, make_template(waves))

    def _if_recurring(self, kind: Kind) -> list[Kind]:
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

    def _with_rivals(self, kinds: list[Kind]) -> list[Kind]:
        """Give a template of their own to weak matches of another shape.

        Heartbeats can outnumber the spikes, and would take their template over. Unlike
        discharges whose shape drifts, they also occur among the marks.
        """
        clear = self._refined([replace(x, weakest=_CLEAR) for x in kinds])
        weak = [replace(x, weakest=0.0) for x in clear]
        matches, rate = self._in_sample(weak, _FALSE_WHILE_REFINING), self._stream.rate
        rivals = []
        for k, kind in enumerate(clear):
            own = matches[(matches["kind"] == k) & (matches["score"] < kind.floor)]
            gaps = np.abs(own["sample"][:, None] / rate - [x.time for x in kind.marks])
            starts = own["sample"][gaps.min(1) < _NEARBY]
            if len(starts) >= _MIN_RIVALS:
                rival = Kind([], kind.views[:0], make_template(self._waves(starts)))
                rival = self._refined([*clear, rival])[-1]
                wave = rival.template.wave
                wins = np.tensordot(kind.views, wave, 2).max(1) > kind.fits.max(1)
                if np.sum(wave * kind.template.wave) < _SAME_SHAPE and not wins.any():
                    rivals.append(rival)
        return [
            replace(kind, weakest=_WEAKEST).without_beats(matches[matches["kind"] == k])
            for k, kind in enumerate(clear)
        ] + rivals

    def _is_on_a_match(self, start: int, kind: Kind) -> bool:
        piece = self._whiten(self._read(start - self._gap, 2 * self._gap))
        near = self._match(start - self._gap, piece, [kind])
        distances = np.abs(near["sample"][~near["decoy"]] - start)
        return bool(np.any(distances <= _HIT * self._stream.rate))

    def _in_sample(self, kinds: list[Kind], share: float) -> np.ndarray:
        parts = [self._match(first, x, kinds) for first, x in self._sample.items()]
        return beyond_chance(np.concatenate(parts), share)

    def _waves(self, starts: np.ndarray) -> np.ndarray:
        """Cut waves out of the sample."""
        waves = np.empty((len(starts), len(self._stream.picks), self._size), np.float32)
        for wave, start in zip(waves, starts.tolist(), strict=True):
            piece = self._sample[int(start // self._length) * self._length]
            wave[:] = piece.data[:, round(start) - piece.first :][:, : self._size]
        return waves

    def _refined(self, kinds: list[Kind]) -> list[Kind]:
        """Make the templates again, from the marks and their matches in the sample."""
        matches, refined = self._in_sample(kinds, _FALSE_WHILE_REFINING), []
        for k, kind in enumerate(kinds):
            marked = kind.views[np.arange(len(kind.views)), kind.fits.argmax(1)]
            own = matches[matches["kind"] == k]
            kind = kind.without_beats(own)
            found = self._waves(own["sample"][own["score"] >= kind.floor])
            waves = np.concatenate([marked, found])
            template = make_template(waves) if len(waves) else kind.template
            refined.append(replace(kind, template=template))
        return refined

    def _is_covered(self, mark: Mark, kinds: list[Kind]) -> bool:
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
