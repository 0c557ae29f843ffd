"""What an engine returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .expectation import Assumed, Expectation


@dataclass(frozen=True)
class Track:
    """One source, followed through time."""

    probability: float  # that it exists at all
    move_probability: float  # that it moves, if it exists
    active: np.ndarray  # (n_steps,) bool, true somewhere
    # Rows sum to the probability that the source is on; above 0 where it is active.
    maps: csr_array  # (n_steps, n_points)
    draws: np.ndarray  # (n_draws, n_steps) point, or -1 where it is off
    # An engine with point estimates of its own gives them, at the active steps.
    points: np.ndarray | None = None  # (n_steps,)
    moments: np.ndarray | None = None  # (n_steps, 3) A·m
    course: int | None = None  # the same number for sources that share their course
    assumed: Assumed | None = None  # for a source that was taken to exist


@dataclass(frozen=True)
class Posterior:
    """The distribution of the dipoles at each step."""

    count_probability: np.ndarray  # (n_steps, max_dipoles + 1)
    intensity: np.ndarray  # (n_steps, n_points) float32; rows sum to the mean count
    draws: np.ndarray  # (n_draws, n_steps, max_dipoles) point, or -1; equal weights
    tracks: list[Track]  # their draws are numbered like these
    disagreement: float = 0.0  # the weight of explanations with another count
    # What follows the time courses and is no dipole's field, (n_steps, n_directions).
    errors: np.ndarray | None = None
    particles: "ParticleRun | None" = None
    # The posterior with one more expected source, from the work already done.
    given: "Callable[[Expectation], Posterior] | None" = None


@dataclass(frozen=True)
class ParticleRun:
    """The smoother's and the filter's distributions, and how far to trust them."""

    smoothed: Posterior
    filtered: Posterior
    weighting: np.ndarray  # (n_steps,) 1: backward particles; 2: forward particles
    effective_sample_size: dict[str, np.ndarray]  # forward, backward, smoothing
    n_incompatible: int  # steps at which all smoothing weights were zero
    collapsed: np.ndarray  # (n_steps,) bool: the smoothed map is too confident
