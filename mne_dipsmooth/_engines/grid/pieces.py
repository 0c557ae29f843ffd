"""A long recording is cut, so that each piece has a fine grid of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem import Likelihood, Problem

_PIECE_STEPS = 128
_MARGIN_STEPS = 32  # that pieces see of each other; longer than a dipole's mean life
LONGEST_PIECE = _PIECE_STEPS + 2 * _MARGIN_STEPS


class Piece(NamedTuple):
    seen: slice  # the steps that its chains see
    kept: slice  # those that they answer for

    @property
    def inner(self) -> slice:
        return slice(
            self.kept.start - self.seen.start, self.kept.stop - self.seen.start
        )


def cut(n_steps: int, *, whole: bool) -> list[Piece]:
    """Return the pieces; one if the recording is short or must stay ``whole``."""
    short = whole or n_steps <= LONGEST_PIECE
    n_pieces = 1 if short else -(-n_steps // _PIECE_STEPS)
    edges = np.linspace(0, n_steps, n_pieces + 1).round().astype(int).tolist()
    return [
        Piece(
            slice(max(start - _MARGIN_STEPS, 0), min(stop + _MARGIN_STEPS, n_steps)),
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


def joined(
    whole: Likelihood, pieces: list[Piece], learnt: list[Likelihood]
) -> Likelihood:
    """Put together what the pieces have learnt of the likelihood."""
    parts = [
        np.array([x.signal_power, x.variance, x.pooled_variance])[:, piece.inner]
        for piece, x in zip(pieces, learnt, strict=True)
    ]
    power, variance, pooled = np.hstack(parts)
    error = min(x.model_error for x in learnt)
    return replace(
        whole,
        model_error=error,
        signal_power=power,
        least_variance=variance,
        least_pooled_variance=pooled,
    )
