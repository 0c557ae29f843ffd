"""The prior of one slot: a Markov chain over off, or (node, level, mode)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._model.constants import Constants
from ..._model.prior import DipolePrior
from ..._model.problem import Problem
from .lanes import N_LANES

N_LEVELS = N_LANES
STILL, MOVING = 0, 1
NODE, LEVEL, MODE, BORN = range(4)  # the columns of a path; NODE is -1 when off


class SlotPrior(NamedTuple):
    """Probabilities per step, in the form that the kernels take."""

    levels: np.ndarray  # (N_LEVELS,) expected norm of the dipole's whitened field
    hop: np.ndarray  # (N_LEVELS, N_LEVELS) from level to level
    switch: np.ndarray  # (2, 2) from mode to mode
    first: np.ndarray  # (2, N_LEVELS) mode and level at the first step
    newborn: np.ndarray  # (2, N_LEVELS) mode and level at a birth
    start: float  # that the slot is on at the first step
    birth: float  # that a free slot comes on; one freed in this step counts
    death: float
    negligible: float  # see hmm.py


def slot_prior(problem: Problem, *, static: bool = False) -> SlotPrior:
    """Share the prior among the slots, on a ladder of levels that spans the data.

    ``static`` dipoles, for searching, do not move and hardly ever die.
    """
    prior, n_slots, c = problem.prior, problem.max_dipoles, problem.constants
    power = (problem.data**2).sum(1) / problem.likelihood.variance
    top = max(np.sqrt(power.max()), c.min_top_level)
    levels = _levels(top, c)
    moving = c.moving_share if not static and prior.walk_sd > 0 else 0.0
    modes = np.array([1 - moving, moving])
    forgets = -np.expm1(-c.switch_rate * problem.step)
    newborn = np.full(N_LEVELS, c.abrupt_share / N_LEVELS)
    newborn[0] += 1 - c.abrupt_share
    first = np.minimum(levels / c.visible_level, 1)
    return SlotPrior(
        levels=_single(levels),
        hop=_single(_hop_matrix(top, prior.moment_sd, problem.step, c)),
        switch=_single((1 - forgets) * np.eye(2) + forgets * modes),
        first=_single(np.outer(modes, first / first.sum())),
        newborn=_single(np.outer(modes, newborn)),
        start=float(-np.expm1(-prior.initial_count / n_slots)),
        birth=prior.birth / n_slots,
        death=c.static_death if static else prior.death,
        negligible=c.negligible_mass
        * prior.birth
        * (len(problem.positions) > c.few_points),
    )


def _levels(top: float, c: Constants) -> np.ndarray:
    return c.lowest_level * (top / c.lowest_level) ** np.linspace(0, 1, N_LEVELS)


@lru_cache(maxsize=8)  # a search asks for the same few again and again
def _hop_matrix(top: float, moment_sd: float, step: float, c: Constants) -> np.ndarray:
    """Return the chain over levels.

    Faint dipoles rise fast and seldom sink. So a source is carried back to before
    it can be seen, yet dipoles that nobody could ever see are rare.
    """
    levels = _levels(top, c)
    drift = moment_sd**2 / DipolePrior.moment_drift  # s at the default drift
    faint = levels < c.visible_level
    up = np.where(faint, c.rise_rate * step, c.hop_rate * drift)[:-1]
    down = np.full(N_LEVELS - 1, c.hop_rate * drift)
    rates = np.diag(up, 1) + np.diag(down, -1)
    rates -= np.diag(rates.sum(1))
    n_parts = max(64, int(4 * np.abs(rates).max()))
    return np.linalg.matrix_power(np.eye(N_LEVELS) + rates / n_parts, n_parts)


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def empty_paths(n_slots: int, n_steps: int) -> np.ndarray:
    """Return paths that are off throughout, (n_slots, n_steps, 4)."""
    paths = np.zeros((n_slots, n_steps, 4), np.int32)
    paths[..., NODE] = -1
    return paths
