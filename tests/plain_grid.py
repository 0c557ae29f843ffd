"""Tiny problems, and the model in dense matrices that are slow and easy to check."""

from dataclasses import replace

import helpers
import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from mne_dipsmooth._engines.grid.cells import Space
from mne_dipsmooth._engines.grid.component import Window
from mne_dipsmooth._engines.grid.smoother import run_grid_smoother
from mne_dipsmooth._model.head_error import HeadError
from mne_dipsmooth._model.noise import Noise
from mne_dipsmooth._model.prior import StepPrior
from mne_dipsmooth._model.problem import Problem

# Far busier than the default, so that a few steps hold births, deaths and moves.
BUSY = StepPrior(0.3, 0.2, 0.008, 0.3, 0.8, (1e-9, 1e-6))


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
        noise=Noise.white(n_directions),
        head_error=HeadError.white(0.0, n_directions),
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


def run(problem, seed=0, n_threads=1, **constants):
    """Run the real engine."""
    problem = replace(problem, constants=replace(problem.constants, **constants))
    rng = np.random.default_rng(seed)
    return run_grid_smoother(
        problem, n_threads=n_threads, rng=rng, progress=lambda n: None
    )


def walk(positions, weights, sd, spacing, reach=2.5):
    width = max(sd, 0.6 * spacing)
    squares = cdist(positions, positions) ** 2 / width**2
    steps = np.exp(-squares / 2) * (squares < (reach * (1 + 1e-4)) ** 2) * weights
    move = (sd / width) ** 2
    steps *= move / steps.sum(1, keepdims=True)
    return steps + (1 - move) * np.eye(len(positions))


def window(problem):
    return Window(problem, Space(problem), problem.data)


def noise_covariance(window):
    """Return the covariance of ``window.data.ravel()``."""
    return np.linalg.inv(sum(map(np.kron, window.in_time, window.in_space)))


def log_gaussian(data, covariance):
    return multivariate_normal.logpdf(data.ravel(), cov=covariance)


def exact_maps(window, course, size, n_dipoles):
    """Weigh every choice of points for still dipoles that follow a known course.

    Return the log of each choice's likelihood, over that of noise alone.
    """
    gain, noise = window.space.gain.astype(float), noise_covariance(window)
    logs = np.empty([len(gain)] * n_dipoles)
    for points in np.ndindex(logs.shape):
        fields = size**2 * sum(gain[p].T @ gain[p] for p in points)
        covariance = noise + np.kron(np.outer(course, course), fields)
        logs[points] = log_gaussian(window.data, covariance)
    return logs - log_gaussian(window.data, noise)
