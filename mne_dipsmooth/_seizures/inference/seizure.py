"""From the rhythms that are found to a seizure: its start, spread and rivals."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, label, uniform_filter1d

from ..._model.geometry import depths
from ..constants import DEFAULTS
from .envelope import Envelope, draw_rises, measure
from .rivals import Fields, Verdict, weigh
from .search import as_noise, find_rhythms, refit
from .smoother import Rhythm, follow
from .spectra import Spectra
from .spread import Excess, find_excess, normal_kind

_BRAIN = ("dipole", "pair")


class Found(NamedTuple):
    """A rhythm, with what it is and how large."""

    rhythm: Rhythm
    verdict: Verdict
    envelope: Envelope
    kind: str  # dipole, pair, eyes, channel, alpha, chewing, faint or unclear
    score: float  # log odds that it is there; infinite for the seizure's main rhythm
    onsets: np.ndarray  # (n_draws,) s
    half_rises: np.ndarray

    @property
    def is_sure(self) -> bool:
        """Whether it is the brain's, and more than plain background gives."""
        is_there = self.rhythm.spectra.running or self.score > DEFAULTS.source_score
        return is_there and self.kind in _BRAIN

    @property
    def frequency(self) -> float:
        """Its frequency in its first 3 s."""
        return float(np.median(self.envelope.frequency[self.envelope.on][:6]))

    def is_clear(self, is_first: bool) -> bool:
        """Tell whether it is enough like a focal rhythm to stand beside a surer one."""
        is_placed = self.verdict.fit > DEFAULTS.least_fit
        if not is_first:  # its field holds an unknown share of the earlier ones'
            is_placed = self.verdict.scatter < DEFAULTS.vaguest
        return is_placed and self.kind == "dipole" and self.frequency > DEFAULTS.slowest

    @property
    def onset(self) -> float:
        """The median of the onset's draws."""
        return float(np.quantile(self.onsets, 0.5, method="nearest"))

    @property
    def start(self) -> float:
        """The earlier of its onset and the time from which the data show it."""
        return min(self.envelope.shown, self.onset)


class Seizure(NamedTuple):
    """The rhythms of the brain, the earliest first, and those that are set aside."""

    rhythms: list[Found]
    rivals: list[Found]
    is_widespread: bool  # if the first seconds are of both hemispheres


@dataclass(frozen=True)
class Analysis:
    """One seizure on one head."""

    spectra: Spectra
    fields: Fields
    rng: np.random.Generator

    @cached_property
    def background(self) -> float:
        """The noise's power in a typical window, over all cells and directions."""
        return float(np.median(np.einsum("tfii->t", self.spectra.noise)))

    def run(self) -> Seizure:
        """Find the rhythms, keep those of the seizure, and fit each given the rest."""
        rhythms = find_rhythms(self.spectra, self.fields.error)
        found = [self._describe(x) for x in rhythms]
        rivals = [x for x in found if x.kind not in _BRAIN]
        if brain := [x for x in found if x.is_sure]:
            # The first that is found stands out most. The others only add to it.
            brain = self._select([brain[0]._replace(score=np.inf), *brain[1:]])
        faint = [x for x in rivals if x.kind == "faint"]  # a diffuse onset has many
        clean = self._without(self.spectra, [x for x in rivals if x.kind != "faint"])
        for k, own in enumerate(brain if len(brain) > 1 or rivals else []):
            rest = self._without(clean, brain[:k] + brain[k + 1 :])
            brain[k] = self._describe(self._refit(own, rest))
            if own.score == np.inf and len(brain) > 1:  # only rivals can oust it
                brain[k] = brain[k]._replace(score=np.inf)
        ousted = (x for x in brain if x.kind not in _BRAIN)
        rivals += [x for x in ousted if x.score > DEFAULTS.min_score]
        brain = self._select([x for x in brain if x.is_sure])
        clear: list[Found] = []
        for own in brain:
            if own.score == max(x.score for x in brain) or own.is_clear(not clear):
                clear.append(own)
            else:
                rivals.append(own._replace(kind="unclear"))
        is_wide = bool(clear) and self._is_widespread(clean, clear[0], brain + faint)
        return Seizure(clear, rivals, is_wide)

    def _refit(self, found: Found, rest: Spectra) -> Rhythm:
        """Only a mixture gets a new field: leaving the others out costs precision."""
        if found.verdict.fit < DEFAULTS.dipolar:
            return refit(follow(rest, found.verdict.field), self.fields.error)
        return follow(rest, found.rhythm.field, found.rhythm.covariance)

    def _without(self, spectra: Spectra, found: list[Found]) -> Spectra:
        for x in found:
            spectra = as_noise(spectra, x.rhythm, x.verdict.field, self.fields.error)
        return spectra

    def _describe(self, rhythm: Rhythm) -> Found:
        verdict = weigh(rhythm, self.fields)
        envelope = measure(rhythm, verdict.field)
        rises = draw_rises(envelope, self.spectra.times, self.rng)
        kind = max(verdict.odds, key=verdict.odds.__getitem__)
        if kind in _BRAIN:
            kind = normal_kind(rhythm, envelope, self.fields, self.background) or kind
        return Found(rhythm, verdict, envelope, kind, rhythm.score, *rises)

    def _select(self, found: list[Found]) -> list[Found]:
        """Drop what is brief, faint, apart from the seizure, or at a place again."""
        if not self.spectra.has_baseline:  # what never starts may be the background
            begin = self.spectra.times[0] + DEFAULTS.window
            found = [x for x in found if x.score == np.inf or x.start > begin]
        if len(found) < 2:
            return found
        on = np.array([x.envelope.on for x in found])
        sizes = uniform_filter1d(on * [x.envelope.size for x in found], 5, axis=1)
        scores = [x.score for x in found]
        largest = np.array([sizes[np.greater_equal(scores, x)].max(0) for x in scores])
        largest = np.maximum(largest, DEFAULTS.faintest * largest.max(1, keepdims=True))
        joined = binary_closing(on.any(0), np.ones(DEFAULTS.longest_gap + 1))
        runs = label(on.any(0) | joined)[0]
        main = runs == np.bincount(runs, sizes.sum(0) * (runs > 0)).argmax()
        counts = (on & main & (sizes > DEFAULTS.least_share * largest)).sum(1)
        kept: list[Found] = []
        # Of two at one place the main one stays, unless the other is well ahead.
        leads = [x.start - DEFAULTS.least_lead * (x.score == np.inf) for x in found]
        for k in np.argsort(leads, kind="stable"):
            place = found[k].verdict.position
            gaps = [np.linalg.norm(place - x.verdict.position) for x in kept]
            is_apart = min(gaps, default=np.inf) > DEFAULTS.separation
            if is_apart and counts[k] >= DEFAULTS.least_steps:
                kept.append(found[k])
        return sorted(kept, key=lambda x: x.start)

    def _is_widespread(
        self, spectra: Spectra, first: Found, brain: list[Found]
    ) -> bool:
        if depths(first.verdict.position, self.fields.positions) > DEFAULTS.deep:
            return True
        cells = np.max([x.rhythm.probability for x in brain], axis=0)
        shown = first.envelope.shown
        ends = np.add([shown, max(first.onset, shown)], DEFAULTS.first_seconds)
        start, early, later = spectra.times.searchsorted([first.start, *ends])

        def excess(stop: int | None) -> Excess:
            steps = slice(None) if spectra.running else slice(start, stop)
            return find_excess(spectra, cells, steps, self.fields)

        across, _, above = first.verdict.map @ self.fields.centred
        if np.sign(across) * excess(later).laterality > DEFAULTS.lateralised:
            return False
        if abs(across) > DEFAULTS.midline:  # nearer, a few seconds lean by chance
            if np.sign(across) * excess(early).laterality > DEFAULTS.early_lateralised:
                return False
        # All the convexity looks like the base, and a piece has no baseline against
        # which its fields could be counted.
        may_be_simple = above > -DEFAULTS.basal and not spectra.running
        return first.kind != "dipole" or not may_be_simple or excess(None).n_fields > 2
