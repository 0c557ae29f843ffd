"""Find the waves that match templates, and keep those that chance does not explain.

Background matches a template upside down as often as the right way up, and discharges
do not. So the upside-down matches, the *decoys*, count the false ones at any score.
All arrays are whitened.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .background import Block
from .constants import DETECTION

# ``sample`` is where the wave peaks in the stream, between samples.
_FIELDS = dict(column=int, sample=float, kind=int, size=float, score=float, decoy=bool)
MATCH = np.dtype(list(_FIELDS.items()))
_MEDIAN_OF_NORMAL = 0.6745  # of the absolute value


@dataclass(frozen=True)
class Template:
    """A discharge of unit energy, as a few products of a topography and a course."""

    topographies: np.ndarray  # (rank, n_rows) orthonormal
    courses: np.ndarray  # (rank, n_samples), the strongest first
    floor: float = 0.0  # the least size of a match
    lag: float = 0.0  # samples from a match to its mark

    @property
    def wave(self) -> np.ndarray:
        """The discharge, (n_rows, n_samples)."""
        return self.topographies.T @ self.courses

    def sizes(self, block: Block) -> np.ndarray:
        """Return the product with the wave that peaks at each column."""
        parts = zip(self.topographies @ block.data, self.courses, strict=True)
        sizes = sum(np.correlate(row, course) for row, course in parts)
        return np.pad(sizes, np.abs(lags(block.rate)[[0, -1]]))

    def resembles(self, waves: np.ndarray) -> np.ndarray:
        """Mark the waves (n, n_rows, n_samples) that are it, plus usual background.

        An artefact or another focus can score high by sheer size, but leaves much over:
        in all, in the topography or in the time course.
        """
        wave, topography = self.wave, self.topographies[0]
        course = self.courses[0] / np.linalg.norm(self.courses[0])
        alike = np.ones(len(waves), bool)
        for parts, own in [
            (waves.reshape(len(waves), wave.size), wave.ravel()),
            (waves @ course, topography),
            (topography @ waves, course),
        ]:
            on = (parts @ own) ** 2
            off = np.vecdot(parts, parts) - on
            alike &= off <= DETECTION.noisy * len(own) + DETECTION.unlike * on
        return alike


def lags(rate: float, span: tuple[float, float] = DETECTION.wave) -> np.ndarray:
    """Return the samples of a span, counted from the peak."""
    return np.arange(round(span[0] * rate), round(span[1] * rate) + 1)


def cut(block: Block, columns: np.ndarray) -> np.ndarray:
    """Return the waves that peak at these columns, (n, n_rows, n_samples)."""
    return block.data[:, columns[:, None] + lags(block.rate)].swapaxes(0, 1)


def make_template(waves: np.ndarray) -> Template:
    """Average aligned waves, and keep the components that stand out of the noise."""
    sizes = np.linalg.norm(waves, axis=(1, 2)).clip(1e-30)
    weights = 1 / np.maximum(sizes, np.median(sizes))
    mean = np.tensordot(weights / weights.sum(), waves, 1)
    left, strengths, right = np.linalg.svd(mean, full_matrices=False)
    noise = np.sum(np.sqrt(mean.shape)) / np.sqrt(len(waves))
    rank = np.clip(np.sum(strengths > 1.5 * noise), 1, DETECTION.max_rank)
    shares = strengths[:rank, None] / max(np.linalg.norm(strengths[:rank]), 1e-30)
    return Template(left[:, :rank].T, shares * right[:rank])


def surrounding_level(around: np.ndarray) -> np.ndarray:
    """Return the standard deviation along the last axis, robustly, and at least 1."""
    return np.maximum(np.median(np.abs(around), axis=-1) / _MEDIAN_OF_NORMAL, 1)


def match(block: Block, templates: Sequence[Template]) -> np.ndarray:
    """Return the waves that match some template, each with the best of them."""
    sizes = np.array([template.sizes(block) for template in templates])
    floors = np.maximum([x.floor for x in templates], DETECTION.min_score)
    # A wave that rings, or is another kind's reverse, also matches upside down.
    fits = np.maximum(sizes, -DETECTION.reversed * sizes)
    columns = block.peaks(fits.max(0), DETECTION.reversed * floors.min())
    kinds = fits[:, columns].argmax(0)
    before, at, after = (sizes[kinds, columns + k] for k in (-1, 0, 1))
    around = lags(block.rate, (-DETECTION.surround, DETECTION.surround))
    levels = surrounding_level(sizes[kinds[:, None], columns[:, None] + around])
    scores = np.abs(at) / levels
    kept = (np.abs(at) >= floors[kinds]) & (scores >= DETECTION.min_score)
    for k, template in enumerate(templates):
        own = kept & (kinds == k)
        kept[own] = template.resembles(cut(block, columns[own]))
    bend = np.sign(at) * np.maximum(np.abs(2 * at - before - after), 1e-9)
    samples = block.samples[columns] + np.clip((after - before) / (2 * bend), -0.5, 0.5)
    fields = [columns, samples, kinds, np.abs(at), scores, at < 0]
    return np.rec.fromarrays(fields, dtype=MATCH)[kept].view(np.ndarray)


def merit(matches: np.ndarray, highest: float = np.inf) -> float:
    """Return the matches' log likelihood, less what the choice of their times gains."""
    scores = matches["score"].clip(DETECTION.chance, highest)
    return float(np.sum(scores**2 - DETECTION.chance**2) / 2)


def beyond_chance(matches: np.ndarray, share: float, duration: float) -> np.ndarray:
    """Keep each kind's matches down to the score at which decoys reach this share.

    Few decoys are a rough count, so there are no fewer than Gaussian noise of this
    ``duration`` has, by Rice's formula.
    """
    kept = [matches[:0]]
    for kind in np.unique(matches["kind"]):
        own = np.sort(matches[matches["kind"] == kind], order="score")[::-1]
        decoys, real = np.cumsum(own["decoy"]), np.cumsum(~own["decoy"])
        expected = DETECTION.frequency * duration * np.exp(-(own["score"] ** 2) / 2)
        decoys = np.maximum(decoys, expected)
        count = np.flatnonzero(decoys <= share * real).max(initial=-1) + 1
        kept.append(own[:count][~own["decoy"][:count]])
    return np.sort(np.concatenate(kept), order="sample")
