"""Scan a recording for sharp events whose field is a dipole's.

This is the model's likelihood (doc/method.rst) for a course of one bump. The bump's
height at each sensor is a topography, whose noise is measured for each width of bump.
`evidence` then weighs it under the dipoles, the eyes, the heart and single channels,
each with the head's error, against background alone.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._diagnostics.artefacts import Surroundings
from .._inputs.head import Head
from .._model.constants import DEFAULTS
from .._model.evidence import Topography, evidence, log_student, log_sum
from .._model.head_error import HeadError, typical_model_error
from .._recordings.stream import fit_whitener
from .background import Background, Block, sharpness
from .constants import DETECTION
from .templates import lags, surrounding_level

BRAIN, CHANNEL = "brain", "channel"


class Event(NamedTuple):
    """A sharp wave that a dipole explains."""

    sample: int  # in the stream
    odds: float  # log, against background
    topography: np.ndarray  # whitened, at a spike's usual width, and of unit norm
    place: int  # the channel where it is largest, counted from 1 and with its sign


class Scanner:
    """Weighs topographies along the leadfield's directions, which the stream gives."""

    def __init__(self, head: Head, background: Background) -> None:
        self._widths = np.array(DETECTION.widths) * background.rate
        stretches = background.stretches()
        sharp = ([sharpness(x, width) for x in stretches] for width in self._widths)
        fitted = (fit_whitener(x, background.rate) for x in sharp)
        self._whiteners = np.array([x.spatial for x in fitted if x], np.float32)
        inside = head.grid.positions[:, 2] > DETECTION.lowest_point
        dipoles = head.gain[inside & (head.gain_norm > 0)]
        sizes = np.linalg.norm(head.inward, axis=1, keepdims=True).clip(1e-300)
        self._channels = head.inward / sizes
        self._families = {
            BRAIN: dipoles[:: len(dipoles) // DETECTION.max_points + 1],
            CHANNEL: self._channels[:, None],
            **{k: (x.T @ head.basis)[None] for k, x in Surroundings(head).body.items()},
        }
        size = typical_model_error("sphere", DEFAULTS) * DETECTION.error_factor
        self._error = HeadError.white(size, len(head.energy))
        self._dof = DEFAULTS.meg_dof if "meg" in head.info else DEFAULTS.dof
        self._rivals = cache(self._make_rivals)

    def scan(self, block: Block) -> list[Event]:
        """Return the best events of a plain piece."""
        heights = np.array([sharpness(block.data, x) for x in self._widths])
        white = self._whiteners @ heights
        energy, count = np.sum(white**2, axis=1), white.shape[1]
        least = count + DETECTION.min_excess * np.sqrt(2 * count)
        columns = block.peaks(energy.max(0), least)
        widths = energy[:, columns].argmax(0)
        # Along its own topography, a wave must stand out of those around it.
        around = lags(block.rate, (-DETECTION.surround, DETECTION.surround))
        waves = white[widths[:, None], :, columns[:, None] + around]
        sizes = np.sqrt(energy[widths, columns])
        courses = np.vecdot(waves, white[widths, :, columns][:, None]) / sizes[:, None]
        levels = surrounding_level(courses)
        events = []
        for k in np.argsort(-sizes / levels)[: DETECTION.piece_events]:
            field = heights[widths[k], :, columns[k]] / levels[k]
            odds = self._weigh(field, widths[k])
            if odds[BRAIN] > max(odds.values()) - DETECTION.rival_margin:
                usual, channels = white[1, :, columns[k]], self._channels @ field
                sample, top = int(block.samples[columns[k]]), np.abs(channels).argmax()
                topography = usual / np.linalg.norm(usual)
                place = int(np.copysign(top + 1, channels[top]))
                events.append(Event(sample, odds[BRAIN], topography, place))
        return events

    def weigh_wave(self, wave: np.ndarray, column: int) -> dict[str, float]:
        """Weigh a plain wave's topography at a column, at its most telling width."""
        heights = (sharpness(wave, x)[:, column] for x in self._widths)
        odds = map(self._weigh, heights, range(len(self._widths)))
        return max(odds, key=lambda x: np.ptp(list(x.values())))

    def _weigh(self, field: np.ndarray, width: int) -> dict[str, float]:
        """Return each explanation's log odds against background alone."""
        whitener, families = self._rivals(width, round(np.log2(np.linalg.norm(field))))
        white, dof = self._whiteners[width] @ field, self._dof
        base = np.log(whitener.diagonal()).sum()
        base -= float(log_student(white @ white, len(white), dof))
        return {
            name: base + log_sum(evidence(white @ whitener, x, dof)) - np.log(len(x))
            for name, x in families.items()
        }

    def _make_rivals(self, width: int, octave: int) -> tuple[np.ndarray, dict]:
        """Whiten the noise and the head's error, for topographies of about one size."""
        inward, size = self._whiteners[width].astype(float), 2.0**octave
        error = self._error.covariance(size * np.eye(1, len(inward)))
        covariance = np.eye(len(inward)) + inward @ error @ inward.T
        whitener = Topography(np.zeros(len(inward)), covariance).whitener()
        matrix = size * inward.T @ whitener
        white = {k: (x @ matrix).astype(np.float32) for k, x in self._families.items()}
        return whitener, white
