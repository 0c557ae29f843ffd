"""The grid smoother's model in dense double precision, slow and easy to check.

Its constants are its own, as the manual's page on the method gives them, so that a
wrong rate in the engine shows. A slot's states are numbered 0 for off, then by (mode,
point, level).
"""

from dataclasses import replace
from functools import reduce

import helpers
import numpy as np
from scipy.spatial.distance import cdist

from mne_dipsmooth._engines.grid.smoother import run_grid_smoother
from mne_dipsmooth._model.constants import DEFAULTS
from mne_dipsmooth._model.likelihood import Likelihood
from mne_dipsmooth._model.prior import StepPrior
from mne_dipsmooth._model.problem import Problem

# Far busier than the default, so that a few steps hold births, deaths and moves.
BUSY = StepPrior(0.3, 0.2, 0.008, 0.3, 0.8, (1e-9, 1e-6))
SEPARATION = 0.015  # m
N_LEVELS = 8


def tiny_problem(n_points, n_steps, max_dipoles=1, *, n_directions=8, seed=0):
    """Return noise on a row of points 10 mm apart, with an uneven location prior."""
    rng = helpers.fixed_rng(seed)
    gain = rng.standard_normal((n_points, 3, n_directions))
    gain += 0.7 * np.roll(gain, 1, axis=0)
    gain *= np.array([1.0, 0.6, 0.1])[:, None]
    gain /= np.linalg.norm(gain, axis=(1, 2), keepdims=True)
    weights = rng.uniform(0.5, 2, n_points)
    return Problem(
        data=rng.standard_normal((n_steps, n_directions)),
        gain=gain.astype(np.float32),
        gain_norm=np.ones(n_points),
        positions=np.outer(np.arange(n_points), [0.01, 0, 0]),
        spacing=0.01,
        location_prior=weights / weights.sum(),
        step=0.004,
        likelihood=Likelihood.plain(n_steps),
        prior=BUSY,
        max_dipoles=max_dipoles,
    )


def with_dipoles(problem, *paths, size=5.0):
    """Add a field of norm ``size`` along each path of points, where -1 is off."""
    data = problem.data.copy()
    for path in paths:
        for step, point in enumerate(path):
            if point >= 0:
                field = problem.gain[point, 0]
                data[step] += size * field / np.linalg.norm(field)
    return replace(problem, data=data)


def run(problem, seed=0, n_threads=1, **options):
    """Run the real engine."""
    rng = np.random.default_rng(seed)
    return run_grid_smoother(
        problem, n_threads=n_threads, rng=rng, progress=lambda n: None, **options
    )


def walk(positions, weights, sd, spacing, spread=0.0, reach=2.5):
    width = max(sd, 0.6 * spacing)
    spread = np.broadcast_to(spread, len(positions))
    squares = cdist(positions, positions) ** 2 / (width**2 + spread + spread[:, None])
    steps = np.exp(-squares / 2) * (squares < (reach * (1 + 1e-4)) ** 2) * weights
    move = (sd / width) ** 2
    steps *= move / steps.sum(1, keepdims=True)
    return steps + (1 - move) * np.eye(len(positions))


def evened(gain, floor=0.05):
    """Shrink the singular values. The engine's differs by a rotation of the moment."""
    _, values, fields = np.linalg.svd(gain.astype(float), full_matrices=False)
    values = values / np.sqrt(values**2 + floor)
    return (values / np.linalg.norm(values, axis=1, keepdims=True))[..., None] * fields


def log_gaussian(data, covariance):
    """Return log N(data; 0, covariance) less a constant, (n_steps, ...)."""
    squares = np.einsum("ti,...ij,tj->t...", data, np.linalg.inv(covariance), data)
    return -(squares + np.linalg.slogdet(covariance)[1]) / 2


def hops(levels, step, moment_sd):
    """Return the chain over levels: many short steps, each with at most one hop."""
    drift = moment_sd**2 / step / 12.8  # as a multiple of the default drift
    hop = np.zeros((N_LEVELS, N_LEVELS))
    for low in range(N_LEVELS - 1):
        hop[low, low + 1] = (120 if levels[low] < 8 else 60 * drift) * step
        hop[low + 1, low] = 60 * drift * step
    n_short = max(64, int(4 * hop.sum(1).max()))
    hop /= n_short
    return np.linalg.matrix_power(hop + np.diag(1 - hop.sum(1)), n_short)


class Model:
    """All that defines the posterior of a problem with the plain likelihood."""

    def __init__(self, problem):
        self.problem, prior, n_slots = problem, problem.prior, problem.max_dipoles
        weights, n_points = problem.location_prior, len(problem.positions)
        top = max(64, np.linalg.norm(problem.data, axis=1).max())
        self.levels = levels = 2.8 * (top / 2.8) ** np.linspace(0, 1, N_LEVELS)
        mode, point, level = np.indices((2, n_points, N_LEVELS)).reshape(3, -1)
        self.point = np.r_[-1, point]
        self.is_at = self.point[:, None] == np.arange(n_points)
        modes = np.array([0.3, 0.7] if prior.walk_sd else [1.0, 0.0])
        kept = np.exp(-24 * problem.step)
        switch = kept * np.eye(2) + (1 - kept) * modes

        first = modes[mode] * weights[point] * np.minimum(levels[level], 8)
        empty = np.exp(-prior.initial_count / n_slots)
        self.first = np.r_[empty, (1 - empty) * first / first.sum()]

        newborn = modes[mode] * weights[point] * (0.97 * (level == 0) + 0.03 / N_LEVELS)
        birth = prior.birth / n_slots
        when_free = np.r_[1 - birth, birth * newborn]
        freed = np.r_[1, np.full(len(point), prior.death)]
        moves = walk(problem.positions, weights, prior.walk_sd, problem.spacing)
        by_mode = np.array([np.eye(n_points), moves])
        self.survival = np.zeros((len(freed), len(freed)))
        self.survival[1:, 1:] = (
            (1 - prior.death)
            * hops(levels, problem.step, prior.moment_sd)[level[:, None], level]
            * switch[mode[:, None], mode]
            * by_mode[mode, point[:, None], point]
        )
        self.transition = self.survival + np.outer(freed, when_free)

        fields = levels[level, None, None] * evened(problem.gain)[point]
        self.fields = np.concatenate([np.zeros_like(fields[:1]), fields])

    def state(self, path):
        """Number the rows (point, level, mode, born) of the engine's paths."""
        point, level, mode = np.moveaxis(path[..., :3], -1, 0)
        at = (mode * self.is_at.shape[1] + point) * N_LEVELS + level
        return np.where(point >= 0, 1 + at, 0)

    def too_close(self):
        """Mark the pairs of states that may not be held together."""
        at, on = self.problem.positions[self.point], self.point >= 0
        return (cdist(at, at) < DEFAULTS.separation) & on & on[:, None]

    def likelihood(self, n_slots):
        """Return it up to a factor per step: (n_steps, n_states[, n_states])."""
        added = self.fields.mT @ self.fields
        if n_slots == 2:
            added = added[:, None] + added
        logs = log_gaussian(self.problem.data, added + np.eye(added.shape[-1]))
        if n_slots == 2:
            logs[:, self.too_close()] = -np.inf
        return np.array([np.exp(step - step.max()) for step in logs])

    def enumerate_paths(self):
        """Weigh every path of one slot, an axis to a step, and sum the marginals."""
        likelihood = self.likelihood(1)
        paths = self.first * likelihood[0]
        for step in likelihood[1:]:
            paths = paths[..., None] * (self.transition * step)
        axes = set(range(paths.ndim))
        return np.array([paths.sum(tuple(axes - {t})) for t in axes]) / paths.sum()

    def forward_backward(self, n_slots=1):
        """Return the joint filter and smoother of one or two slots."""
        likelihood = self.likelihood(n_slots)

        def advance(x, matrix):
            return x @ matrix if n_slots == 1 else matrix.T @ x @ matrix

        filtered, predicted = [], reduce(np.outer, [self.first] * n_slots)
        for step in likelihood:
            filtered.append(predicted * step / (predicted * step).sum())
            predicted = advance(filtered[-1], self.transition)
        smoothed, message = [], 1.0
        for alpha, step in zip(filtered[::-1], likelihood[::-1], strict=True):
            smoothed.append(alpha * message / (alpha * message).sum())
            message = advance(message * step, self.transition.T)
            message /= message.max()
        return np.array(filtered), np.array(smoothed[::-1])

    def summarise(self, states):
        """Return the intensity and the count probabilities of state marginals."""
        if states.ndim == 2:
            return states @ self.is_at, np.c_[states[:, 0], 1 - states[:, 0]]
        none, two = states[:, 0, 0], states[:, 1:, 1:].sum((1, 2))
        intensity = (states.sum(1) + states.sum(2)) @ self.is_at
        return intensity, np.c_[none, 1 - none - two, two]

    def simulate(self, rng):
        """Draw points (n_steps, n_slots) and their data from the model."""
        n_steps, n_slots = len(self.problem.data), self.problem.max_dipoles
        too_close = self.too_close()

        def draw(rows):
            sums = rows.cumsum(1)
            return (sums < rng.random((n_slots, 1)) * sums[:, -1:]).sum(1)

        while True:
            states = [draw(np.tile(self.first, (n_slots, 1)))]
            for _ in range(n_steps - 1):
                states.append(draw(self.transition[states[-1]]))
            states = np.array(states)
            if n_slots == 2 and too_close[tuple(states.T)].any():
                continue
            moments = rng.standard_normal((n_steps, n_slots, 3))
            data = np.einsum("tsi,tsic->tc", moments, self.fields[states])
            data += rng.standard_normal(data.shape)
            # Louder data would stretch the ladder of levels. Choosing by the data
            # alone leaves every posterior as it is.
            if np.linalg.norm(data, axis=1).max() < self.levels[-1]:
                return self.point[states], data
