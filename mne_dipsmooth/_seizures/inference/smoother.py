"""The two-filter smoother of one rhythm: whether it is on, and at which frequency.

The state in each window is "off" or a fundamental frequency. A rhythm is born, glides,
jumps and dies as a Markov chain. Its amplitudes and phases are integrated out.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp

from ..._model.evidence import log_student
from ..constants import DEFAULTS
from .spectra import Spectra


class Rhythm(NamedTuple):
    """One field that oscillates, and the posterior of its path."""

    spectra: Spectra  # with the other rhythms in their noise
    field: np.ndarray  # (n_directions,) of unit norm
    score: float  # the log odds against no rhythm at any step
    probability: np.ndarray  # (n_steps, n_frequencies) of each fundamental
    covariance: np.ndarray | float  # of the field, without the head's error

    @property
    def on(self) -> np.ndarray:
        """The probability that the rhythm is on, at each step."""
        return self.probability.sum(1)


def cell_odds(spectra: Spectra, field: np.ndarray) -> np.ndarray:
    """Return the log odds in each cell that it holds ``field``, and not noise alone."""
    amplitude, precision = spectra.along(field)
    along, n = np.abs(amplitude) ** 2 * precision, 2 * len(field)
    strengths = np.array(DEFAULTS.strengths)[:, None, None]
    left = np.maximum(spectra.energy - along * strengths / (1 + strengths), 0)
    odds = log_student(2 * left, n, DEFAULTS.dof) - np.log1p(strengths)
    odds -= log_student(2 * spectra.energy, n, DEFAULTS.dof)
    top = odds.max(0)
    odds = DEFAULTS.temper * (top + np.log(np.exp(odds - top).mean(0)))
    # A rhythm is a peak of the spectrum. Its flanks are not, nor is slow drift.
    peaks = maximum_filter1d(np.abs(amplitude), 5, axis=1) + 1e-300
    return np.minimum(odds, odds * (np.abs(amplitude) / peaks) ** DEFAULTS.peakedness)


def follow(
    spectra: Spectra, field: np.ndarray, covariance: np.ndarray | float = 0.0
) -> Rhythm:
    """Smooth the rhythm that has this field. In a running seizure it is never off."""
    odds, frequencies = cell_odds(spectra, field), spectra.frequencies
    above = spectra.harmonics - np.eye(len(frequencies))
    # Each harmonic is there or not. They cannot stand in for a missing fundamental.
    more = (np.logaddexp(odds, 0) - np.log(2)) @ above.T
    odds += np.minimum(more, 2 * np.maximum(odds, 0))
    start, moves = chain(frequencies, spectra.running)
    # However large a transient is, it adds little: a seizure must last.
    transient = logsumexp(odds, axis=1, b=1 / len(frequencies))
    off = np.logaddexp(np.log1p(-DEFAULTS.burst), np.log(DEFAULTS.burst) + transient)
    logs = np.c_[np.zeros(len(odds)), np.maximum(odds - off[:, None], -30)]
    score, posterior = smooth(logs, start, moves)
    return Rhythm(spectra, field, score, posterior[:, 1:], covariance)


def chain(frequencies: np.ndarray, running: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the first state's prior, and the moves from each row. State 0 is off."""
    allowed = frequencies > 0.95 * DEFAULTS.band[0]
    newborn = allowed / frequencies / np.sum(allowed / frequencies)
    width = frequencies[1] - frequencies[0] + DEFAULTS.glide * frequencies[:, None]
    glide = allowed * np.exp(-0.5 * ((frequencies - frequencies[:, None]) / width) ** 2)
    glide /= glide.sum(1, keepdims=True)
    birth, death = (1, 0) if running else (DEFAULTS.birth, DEFAULTS.death)
    moves = np.full((len(frequencies) + 1,) * 2, float(death))
    moves[0] = np.r_[1 - birth, birth * newborn]
    moves[1:, 1:] = (1 - DEFAULTS.jump) * glide + DEFAULTS.jump * newborn
    moves[1:, 1:] *= 1 - death
    return moves[0], moves


def smooth(
    logs: np.ndarray, start: np.ndarray, moves: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return a Markov chain's log evidence, and its posterior at each step.

    ``logs`` (n_steps, n_states) are the log likelihoods.
    """
    tops = logs.max(1)
    likelihood = np.exp(logs - tops[:, None])
    posterior, totals, predicted = np.empty_like(logs), np.empty(len(logs)), start
    for step, now in enumerate(likelihood):
        totals[step] = predicted @ now
        posterior[step] = predicted * now / totals[step]
        predicted = posterior[step] @ moves
    later = np.ones(len(start))
    for step in range(len(logs) - 1, 0, -1):
        later = moves @ (later * likelihood[step]) / totals[step]
        posterior[step - 1] *= later
    return float(np.log(totals).sum() + tops.sum()), posterior
