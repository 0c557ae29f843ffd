"""Tell whether a kind is more than chance, and whether the brain is its source."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from .._screening.heartbeats import pulse_intervals
from .background import Background, Block
from .constants import DETECTION
from .kinds import Average, Kind, average, nearest, sharpness
from .scan import BRAIN, CHANNEL, Scanner
from .templates import Template, beyond_chance, cut, make_template


class Candidate(NamedTuple):
    """A kind that recurs beyond chance."""

    template: Template
    matches: np.ndarray  # in the sample
    lag: float  # samples from a match to its peak
    rate: float
    artefact: str  # why it is set aside, if it is

    def follows(self, other: "Candidate") -> bool:
        """Tell whether most waves of the rarer kind are locked to the other's."""
        few, many = sorted((self.matches, other.matches), key=len)
        gaps = (nearest(many, few["sample"])["sample"] - few["sample"]) / self.rate
        near = gaps[np.abs(gaps) < DETECTION.surround]
        steady = np.abs(near - np.median(near)) < DETECTION.phase if len(near) else near
        return bool(steady.sum() > len(few) / 2)


def merit(matches: np.ndarray) -> float:
    """Return the matches' log likelihood, less what the choice of their times gains."""
    return float(np.sum((matches["score"] ** 2 - DETECTION.chance**2).clip(0)) / 2)


@dataclass(frozen=True)
class Judge:
    """Judges the kinds that grow in one sample of a recording."""

    raw: mne.io.BaseRaw
    background: Background
    scanner: Scanner
    sample: Block

    def __call__(self, kind: Kind) -> Candidate | None:
        """Return None for a kind that chance explains."""
        matches = beyond_chance(kind.matches, DETECTION.candidate_decoys)
        if len(matches) < DETECTION.min_count:
            return None
        best = np.sort(matches, order="score")[::-1][: DETECTION.n_best]
        clear = best[self._scores_by_the_others(best) >= DETECTION.clear_score]
        if len(clear) < DETECTION.min_count:
            return None
        template = kind.above(np.median(clear["size"]))
        matches = matches[matches["size"] >= template.floor]
        mean = average(self.background, matches)
        artefact = self._artefact(mean, matches)
        return Candidate(template, matches, mean.first_peak, self.sample.rate, artefact)

    def _scores_by_the_others(self, matches: np.ndarray) -> np.ndarray:
        """Score each wave without itself in the template, which it would always fit."""
        waves = cut(self.sample, matches["column"])
        others = (make_template(np.delete(waves, k, 0)).wave for k in range(len(waves)))
        sizes = np.sum(waves * list(others), axis=(1, 2))
        return sizes * matches["score"] / matches["size"]

    def _artefact(self, mean: Average, matches: np.ndarray) -> str:
        column = mean.wave.shape[1] // 2 + round(mean.first_peak)
        field, width = self.scanner.at_peak(mean.wave, column)
        odds = self.scanner.weigh(field * np.sqrt(mean.n_waves), width)
        gains = {name: x - odds[BRAIN] for name, x in odds.items()}
        is_pulse = pulse_intervals(matches["sample"]).any()
        narrow, wide = (
            np.linalg.norm(sharpness(mean.wave, x * self.sample.rate), axis=0).max()
            for x in DETECTION.widths[1::2]
        )
        is_heart = is_pulse and narrow > DETECTION.heart_sharpness * wide
        reasons = {
            "like the heartbeat": is_heart and gains.get("heart", 0) > -DETECTION.near,
            "too faint to see in the traces": not mean.is_visible,
            "like eye movements": gains.get("eyes", 0) > DETECTION.rival_margin,
            "in one channel": gains[CHANNEL] > -DETECTION.near,
            "too slow": narrow < DETECTION.min_sharpness * wide,
        }
        return next((why for why, holds in reasons.items() if holds), "")
