"""Tell whether a kind is more than chance, and whether the brain is its source."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import binom

from .._inputs.channels import monitor_kinds
from .._recordings.stream import Stream
from .._screening.heartbeats import pulse_intervals
from .background import Background, Block, sharpness, spread
from .constants import DETECTION
from .kinds import Average, Kind, average, is_apart, nearest
from .scan import BRAIN, CHANNEL, Scanner
from .templates import Template, cut, lags, make_template, merit


class Candidate(NamedTuple):
    """A kind that recurs beyond chance."""

    template: Template
    matches: np.ndarray  # in the sample
    sample: Block
    artefact: str  # why it is set aside, if it is

    def describe(self, kept: list[float]) -> str:
        """Say why it is set aside, and show its best wave that is at no ``kept`` s."""
        best = np.sort(self.matches, order="score")[::-1]
        times = (best["sample"] + self.template.lag) / self.sample.rate
        examples = (f" (as at {x:.2f} s)" for x in times[is_apart(times, kept)])
        return f"a kind {self.artefact}{next(examples, '')}"

    def follows(self, other: "Candidate") -> bool:
        """Tell whether most waves of the rarer kind are locked to the other's."""
        few, many = sorted((self.matches, other.matches), key=len)
        peaks = few["sample"]
        gaps = (nearest(many, peaks)["sample"] - peaks) / self.sample.rate
        near = gaps[np.abs(gaps) < 2 * DETECTION.gap]
        if len(near) <= len(few) / 2:
            return False
        locked = np.sum(np.abs(near - np.median(near)) < DETECTION.phase)
        # Some beat of the heart is near any spike.
        chance = binom.sf(locked - 2, len(few) - 1, self.sample.share_near(len(many)))
        return bool(locked > len(few) / 2 and chance < DETECTION.by_chance)


def _is_train(wave: np.ndarray, rate: float) -> bool:
    """Tell whether a wave's main course repeats within a short period."""
    wave = gaussian_filter1d(wave, DETECTION.mains_blur * rate)
    course = np.linalg.svd(wave, full_matrices=False)[2][0]
    likeness = np.correlate(course, course, "full")[len(course) - 1 :]
    periods = find_peaks(likeness, DETECTION.train)[0]
    return bool(np.any(periods <= DETECTION.longest_period * rate))


@dataclass(frozen=True)
class Judge:
    """Judges the kinds that grow in one sample of a recording."""

    raw: mne.io.BaseRaw
    background: Background
    scanner: Scanner
    sample: Block

    def __call__(self, kind: Kind) -> Candidate | None:
        """Return None for a kind that chance explains."""
        matches = kind.real(DETECTION.candidate_decoys)
        if len(matches) < DETECTION.min_count:
            return None
        best = np.sort(matches, order="score")[::-1][: DETECTION.n_best]
        # Each is scored without itself in the template, which it would always fit.
        waves = cut(self.sample, best["column"])
        others = [make_template(np.delete(waves, k, 0)).wave for k in range(len(waves))]
        sizes = np.sum(waves * others, axis=(1, 2))
        best["score"] = sizes * best["score"] / best["size"]
        clear = best[best["score"] >= DETECTION.clear_score]
        if len(clear) < DETECTION.min_count or merit(clear) < DETECTION.min_merit:
            return None
        template = kind.above(np.median(clear["size"]))
        matches = matches[matches["size"] >= template.floor]
        mean = average(self.background, template, matches)
        template = replace(template, lag=mean.first_peak)
        return Candidate(template, matches, self.sample, self._artefact(mean, matches))

    def _artefact(self, mean: Average, matches: np.ndarray) -> str:
        """Return the first reason that holds for setting a kind aside, or nothing."""
        middle, rate = mean.wave.shape[1] // 2, self.sample.rate
        wave = mean.wave * np.sqrt(mean.n_waves)  # with the noise of one
        odds = self.scanner.weigh_wave(wave, middle + round(mean.first_peak))
        heart, eyes, channel = (
            odds.get(x, -np.inf) - odds[BRAIN] for x in ("heart", "eyes", CHANNEL)
        )
        narrowest, narrow, wide = (
            np.linalg.norm(sharpness(mean.wave, x * rate), axis=0).max()
            for x in (DETECTION.muscle_width, *DETECTION.widths[1::2])
        )
        is_heart = self._meets_the_ecg(matches)
        if is_heart is None:
            is_sharp = narrow > DETECTION.heart_sharpness * wide
            is_heart = is_sharp and heart > -DETECTION.far
            is_heart = is_heart and any(pulse_intervals(matches["sample"]))
        is_blunt = narrow < DETECTION.blink_sharpness * wide
        is_dipolar = max(heart, eyes, channel) < -DETECTION.far
        reasons = {
            "like the heartbeat": is_heart,
            "too faint to see in the traces": not mean.is_visible,
            "like eye movements": eyes > (0 if is_blunt else DETECTION.near),
            "in one channel": channel > -DETECTION.near,
            "like muscle": narrowest > narrow and not is_dipolar,
            "in trains, like alpha or spindles": _is_train(mean.wave, rate),
            "too slow": narrow < DETECTION.min_sharpness * wide,
        }
        return next((why for why, holds in reasons.items() if holds), "")

    @cached_property
    def _ecg_leads(self) -> list[Stream]:
        info = self.raw.info
        return [
            Stream(self.raw, 0.0, 1.0 * np.isin([info.ch_names], name))
            for name, organ in monitor_kinds(info).items()
            if organ == "heart" and name not in info["bads"]
        ]

    def _meets_the_ecg(self, matches: np.ndarray) -> bool | None:
        """Tell whether most matches are on heartbeats; None with no ECG that beats."""
        second = round(self.sample.rate)
        samples = spread(matches["sample"].astype(int).tolist(), DETECTION.n_averaged)
        around = lags(self.sample.rate, (-DETECTION.gap, DETECTION.gap))
        for lead in self._ecg_leads:
            waves = np.array([lead.read(k - second, k + second)[0] for k in samples])
            shared = np.ptp(waves[:, around - second].mean(0))
            beat = np.median(np.ptp(waves[:, : -second + 2 * around[0]], axis=1))
            if 0 < shared < 2 * beat:  # a loose lead shows the discharge alone
                return bool(shared > beat / 2)
        return None
