"""The prior of one slot: a Markov chain over off, or (node, level, mode)."""

from typing import NamedTuple

import numpy as np

from ..._prior import DipolePrior, StepPrior
from ..problem import Problem
from .lanes import N_LANES

N_LEVELS = N_LANES
STILL, MOVING = 0, 1
NODE, LEVEL, MODE, BORN = range(4)  # the columns of a path; NODE is -1 when off

LOWEST_LEVEL = 2.0  # signal-to-noise ratio of one step
VISIBLE_LEVEL = 8.0
SEPARATION = 0.015  # m; dipoles that are active together are at least this far apart
FEW_POINTS = 800  # a grid this small is solved with no shortcut

_LEAST_TOP_LEVEL = 64.0
_RISE_RATE = 120.0  # per second, from each level that is not yet visible
_HOP_RATE = 60.0  # per second, up and down, at the default moment drift
_SWITCH_RATE = 24.0  # per second, at which the mode is drawn anew
_MOVING_SHARE = 0.7
_ABRUPT_SHARE = 0.03  # of the births, at any level instead of the lowest
_STATIC_DEATH = 1e-8
_NEGLIGIBLE = 1e-4  # times the birth probability; see hmm.py
_UPKEEP_RATE = 130.0  # per second
_UPKEEP_PER_TOPOGRAPHY = 5.0
_GOOD_MODEL = 0.02  # model error
# The share of the signal that a dipole must explain, and two bounds on it.
_SHARE_OF_UNEXPLAINED, _SHARE_PER_ERROR, _MOST_SHARE = 0.5, 5.0, 0.11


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
    upkeep: np.ndarray  # (n_steps,) see :func:`upkeep`


def slot_prior(problem: Problem, *, static: bool = False) -> SlotPrior:
    """Share the prior among the slots, on a ladder of levels that spans the data.

    ``static`` dipoles, for searching, do not move, hardly ever die and pay no
    upkeep.
    """
    prior, n_slots = problem.prior, problem.max_dipoles
    power = (problem.data**2).sum(1) / problem.likelihood.variance
    top = max(np.sqrt(power.max()), _LEAST_TOP_LEVEL)
    levels = np.geomspace(LOWEST_LEVEL, top, N_LEVELS)
    moving = _MOVING_SHARE if not static and prior.walk_sd > 0 else 0.0
    modes = np.array([1 - moving, moving])
    forgets = -np.expm1(-_SWITCH_RATE * problem.step)
    newborn = np.full(N_LEVELS, _ABRUPT_SHARE / N_LEVELS)
    newborn[0] += 1 - _ABRUPT_SHARE
    first = np.minimum(levels / VISIBLE_LEVEL, 1)
    return SlotPrior(
        upkeep=np.zeros(len(power)) if static else upkeep(problem),
        levels=_single(levels),
        hop=_single(_hop_matrix(levels, prior, problem.step)),
        switch=_single((1 - forgets) * np.eye(2) + forgets * modes),
        first=_single(np.outer(modes, first / first.sum())),
        newborn=_single(np.outer(modes, newborn)),
        start=float(-np.expm1(-prior.initial_count / n_slots)),
        birth=prior.birth / n_slots,
        death=_STATIC_DEATH if static else prior.death,
        negligible=_NEGLIGIBLE * prior.birth
        if len(problem.positions) > FEW_POINTS
        else 0.0,
    )


def _hop_matrix(levels: np.ndarray, prior: StepPrior, step: float) -> np.ndarray:
    """Return the chain over levels.

    Faint dipoles rise fast and seldom sink. So a source is carried back to before
    it can be seen, yet dipoles that nobody could ever see are rare.
    """
    drift = prior.moment_sd**2 / DipolePrior.moment_drift  # s at the default drift
    faint = levels < VISIBLE_LEVEL
    up = np.where(faint, _RISE_RATE * step, _HOP_RATE * drift)[:-1]
    down = np.full(N_LEVELS - 1, _HOP_RATE * drift)
    rates = np.diag(up, 1) + np.diag(down, -1)
    rates -= np.diag(rates.sum(1))
    n_parts = max(64, int(4 * np.abs(rates).max()))
    return np.linalg.matrix_power(np.eye(N_LEVELS) + rates / n_parts, n_parts)


def upkeep(problem: Problem) -> np.ndarray:
    """Return the log likelihood that each dipole pays at each step.

    Tempering weakens the evidence against a dipole that is not needed, which would
    then linger for its whole prior life. This gives some of that evidence back. On a
    poor head model a dipole must also explain a fair part of what a first fit left,
    as that error looks like small dipoles. Both are zero for the plain likelihood.
    """
    likelihood = problem.likelihood
    weakening = 1 - likelihood.variance / likelihood.pooled_variance
    # A topography that lasts earns its evidence slowly, so it pays slowly too.
    most = np.minimum(
        _UPKEEP_RATE * problem.step, _UPKEEP_PER_TOPOGRAPHY / likelihood.duration
    )
    lingering = most * weakening**8  # all but nothing, until tempering is strong
    excess = max(likelihood.model_error - _GOOD_MODEL, 0)
    share = min(
        _SHARE_OF_UNEXPLAINED * likelihood.unexplained,
        _SHARE_PER_ERROR * excess,
        _MOST_SHARE,
    )
    return lingering + share * likelihood.signal_power / likelihood.pooled_variance / 2


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def empty_paths(n_slots: int, n_steps: int) -> np.ndarray:
    """Return paths that are off throughout, (n_slots, n_steps, 4)."""
    paths = np.zeros((n_slots, n_steps, 4), np.int32)
    paths[..., NODE] = -1
    return paths
