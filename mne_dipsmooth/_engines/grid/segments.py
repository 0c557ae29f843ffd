"""A long recording is cut, so that each segment has a fine grid of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.constants import DEFAULTS, Constants
from ..._model.problem import Problem


class Segment(NamedTuple):
    seen: slice  # the steps that its chains see
    kept: slice  # those that they answer for

    @property
    def inner(self) -> slice:
        return slice(
            self.kept.start - self.seen.start, self.kept.stop - self.seen.start
        )


def max_steps(constants: Constants) -> int:
    """Return the length of the longest segment."""
    return constants.segment_steps + 2 * constants.overlap_steps


def cut(
    n_steps: int, constants: Constants = DEFAULTS, *, whole: bool = False
) -> list[Segment]:
    """Return the segments; one if the recording is short or must stay ``whole``."""
    margin = constants.overlap_steps
    short = whole or n_steps <= max_steps(constants)
    n_segments = 1 if short else -(-n_steps // constants.segment_steps)
    edges = np.linspace(0, n_steps, n_segments + 1).round().astype(int).tolist()
    return [
        Segment(
            slice(max(start - margin, 0), min(stop + margin, n_steps)),
            slice(start, stop),
        )
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]


def crop(problem: Problem, steps: slice) -> Problem:
    """Return the problem of some steps."""
    likelihood = replace(
        problem.likelihood,
        signal_power=problem.likelihood.signal_power[steps],
        duration=problem.likelihood.duration[steps],
    )
    return replace(problem, data=problem.data[steps], likelihood=likelihood)
