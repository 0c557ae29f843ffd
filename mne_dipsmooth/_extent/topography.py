"""One source's topography, from its time course and the recording's noise."""

from typing import NamedTuple

import numpy as np

from .._inputs.problem import Prepared
from .._model.problem import Problem
from .._sources.topography import matched_filter
from .cortex import Cortex
from .model import PatchFit, fit_patch

_REACH = 0.04  # m, from a dipole to the centre of its patch
_NEIGHBOURHOOD = 0.012  # m, whose fields stand for another source's
_LEAK = 0.3  # of another source's field, that an error in the time courses lets in


class Dipole(NamedTuple):
    """A source as the fit of a patch needs it."""

    position: np.ndarray  # (3,) at its peak
    course: np.ndarray  # (n_steps,) in any unit


class Topography(NamedTuple):
    """A weighted sum of the steps."""

    field: np.ndarray  # (n_directions,) with unit noise
    scale: float  # what a source of that course adds, over its field at the peak
    nuisance: np.ndarray  # (n_directions, n_directions) covariance of other sources


def cell_gain(problem: Problem, cortex: Cortex) -> np.ndarray:
    """Return each cell's field at unit density, (n_points, n_directions)."""
    moments = cortex.moments * problem.gain_norm[:, None]
    return np.einsum("pk,pkd->pd", moments, problem.gain)


def is_on_cortex(problem: Problem, cortex: Cortex, dipole: Dipole) -> bool:
    """Tell whether a dipole has a course, and its nearest point is of the cortex."""
    nearest = distances_from(problem, dipole).argmin()
    return bool(cortex.areas[nearest] > 0 and dipole.course.any())


def distances_from(problem: Problem, dipole: Dipole) -> np.ndarray:
    """Return the distance to each point at which a source may be."""
    distances = np.linalg.norm(problem.positions - dipole.position, axis=1)
    return np.where(problem.location_prior > 0, distances, np.inf)


def centres_near(problem: Problem, cortex: Cortex, dipole: Dipole) -> np.ndarray:
    """Return the points on which a dipole's patch may be centred."""
    is_near = distances_from(problem, dipole) <= _REACH
    return np.flatnonzero(is_near & (cortex.areas > 0))


def fit_dipole(
    prepared: Prepared,
    cortex: Cortex,
    gain: np.ndarray,
    dipole: Dipole,
    others: list[Dipole],
    steps: slice = slice(None),
) -> PatchFit:
    """Fit a patch to the field that follows a dipole's course over ``steps``."""
    field, scale, nuisance = topography(prepared, dipole, others, steps)
    centres = centres_near(prepared.problem, cortex, dipole)
    return fit_patch(cortex, gain * scale, field, centres, nuisance)


def topography(
    prepared: Prepared, dipole: Dipole, others: list[Dipole], steps: slice
) -> Topography:
    """Weigh ``steps`` by a dipole's course.

    What ``others`` add to the sum may be any field of their neighbourhoods.
    """
    problem = prepared.problem
    weights, scale = matched_filter(problem, dipole.course, steps)
    n_directions = problem.data.shape[1]
    nuisance = np.zeros((n_directions, n_directions))
    for other in others:
        distances = distances_from(problem, other)
        near = problem.gain[distances <= distances.min() + _NEIGHBOURHOOD]
        fields = near.reshape(-1, n_directions).astype(float)
        own = matched_filter(problem, other.course)[0]
        size = np.linalg.norm(own @ problem.filtered)
        overlap = own @ weights / max(own @ own, 1e-300)
        nuisance += (size * np.hypot(overlap, _LEAK * abs(overlap) ** 0.5)) ** 2 * (
            fields.T @ fields / len(near)
        )
    return Topography(weights @ problem.filtered, scale, nuisance)
