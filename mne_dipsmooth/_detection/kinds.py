"""Grow one wave, the *seed*, into the template of all the waves that are like it.

A seed is a mark, or an event of the scan. Its matches are averaged, and the average is
matched again. That both sorts and aligns them, whatever phase the seed was marked on.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from .._screening.heartbeats import pulse_intervals
from .background import Background, Block, spread
from .constants import DETECTION
from .templates import Template, beyond_chance, cut, lags, make_template, match


class Kind(NamedTuple):
    """Waves of one field and shape."""

    template: Template
    matches: np.ndarray  # in the sample, with the decoys
    duration: float  # of the sample

    def real(self, decoys: float = DETECTION.search_decoys) -> np.ndarray:
        """Return the matches of which chance explains only this share."""
        return beyond_chance(self.matches, decoys, self.duration)

    def above(self, size: float) -> Template:
        """Keep the template to the waves that are not much smaller than ``size``."""
        matches = self.real(DETECTION.growing_decoys)
        lowest, highest = DETECTION.weakest * size, DETECTION.highest_floor * size
        is_clear = matches["size"] >= highest
        floor = _above_pulse(matches[~is_clear], matches[is_clear])
        return replace(self.template, floor=min(max(floor, lowest), highest))


def grow(sample: Block, peak: int) -> Kind | None:
    """Return the kind of the wave near the stream's ``peak``, if it recurs."""
    reach = lags(sample.rate, (-DETECTION.phase, DETECTION.phase))
    columns = np.abs(sample.samples - peak).argmin() + reach
    energy = np.sum(sample.data[:, columns] ** 2, axis=0)
    top = gaussian_filter1d(energy, DETECTION.seed_blur * sample.rate).argmax()
    chosen, duration = columns[[top]], sample.duration
    seed = cut(sample, chosen)
    sharp = np.isin(lags(sample.rate), lags(sample.rate, DETECTION.sharp))
    template = make_template(seed * sharp)
    for count in range(DETECTION.n_rounds):
        kind = Kind(template, match(sample, [template]), duration)
        best = np.sort(kind.real(DETECTION.growing_decoys), order="score")
        if len(best) < 2:
            return None
        size = float(np.sum(template.wave * seed))
        floor = DETECTION.clear * size
        if count >= DETECTION.n_clear_rounds:
            floor = kind.above(size).floor
        best = best[best["size"] >= min(floor, np.sort(best["size"])[-2])]
        before, chosen = chosen, np.sort(best["column"][-DETECTION.max_waves :])
        if count >= DETECTION.n_clear_rounds and np.array_equal(before, chosen):
            break
        template = make_template(cut(sample, chosen))
    return kind if len(kind.real()) >= 2 else None


class Average(NamedTuple):
    """The plain mean of a kind's waves, with their matches in the middle."""

    wave: np.ndarray  # (n_rows, n_samples)
    n_waves: int
    rate: float
    lags: np.ndarray  # samples from the middle, at which it may peak
    peaks: np.ndarray  # how large and sharp it is at each
    is_visible: bool  # in the traces; whitening also brings out much that is not

    @property
    def first_peak(self) -> float:
        """The lag of the spike, whose trough or slow wave may well be larger."""
        tops = find_peaks(np.pad(self.peaks, 1))[0] - 1
        weights = np.exp(-self.lags[tops] / (DETECTION.peak_decay * self.rate))
        return float(self.lags[tops[np.argmax(self.peaks[tops] * weights)]])


def average(background: Background, template: Template, matches: np.ndarray) -> Average:
    """Read some of the matches again, and average them."""
    peaks = [round(x) for x in spread(matches["sample"].tolist(), DETECTION.n_averaged)]
    wave = np.mean([background.read(k, k + 1).data for k in peaks], axis=0)
    wave = wave[:, background.stream.lead :]
    near = lags(background.rate, (-DETECTION.peak_reach, DETECTION.peak_reach))
    # A mean of few waves holds much background, which does not follow their courses.
    courses = template.topographies @ background.whitener.spatial @ wave
    own = wave @ np.linalg.pinv(courses) @ courses
    fields = background.fields(own)[:, wave.shape[1] // 2 + near]
    is_visible = bool(np.any(fields.max(1) > background.usual * DETECTION.visible))
    shifts, sizes = near - background.stream.lateness, np.sqrt(fields.prod(0))
    return Average(wave, len(peaks), background.rate, shifts, sizes, is_visible)


def match_all(
    background: Background, templates: Sequence[Template], decoys: float
) -> np.ndarray:
    """Return the real matches of the whole recording, at their templates' lags."""
    pieces = map(background.whiten, background.pieces("Searching"))
    matches = np.concatenate([match(piece, templates) for piece in pieces])
    matches["sample"] += np.array([x.lag for x in templates])[matches["kind"]]
    return beyond_chance(matches, decoys, background.stream.n_samples / background.rate)


def nearest(matches: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Return the match that is nearest each peak; they are in order of time."""
    samples = matches["sample"]
    return matches[((samples[1:] + samples[:-1]) / 2).searchsorted(peaks)]


def is_apart(times: np.ndarray, others: list[float]) -> np.ndarray:
    """Mark the times, in s, that are of none of the discharges at ``others``."""
    taken, gap = np.sort(others), DETECTION.gap
    return taken.searchsorted(times - gap) == taken.searchsorted(times + gap)


def _above_pulse(weak: np.ndarray, clear: np.ndarray) -> float:
    """Return a size above the ``weak`` matches if they are a pulse, or else 0.

    A heartbeat can have the very shape of a spike, but it goes on steadily through the
    ``clear`` matches. Periodic discharges do not: their clear ones are on the beat.
    """
    steady = pulse_intervals(weak["sample"])
    if not (steady.any() and len(clear)):
        return 0.0
    around = np.r_[False, steady, False][weak["sample"].searchsorted(clear["sample"])]
    if around.mean() < DETECTION.off_beat:
        return 0.0
    return float(np.median(weak["size"])) + DETECTION.beat_margin
