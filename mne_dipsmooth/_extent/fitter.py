"""A source's topography, from its time course and the noise, and the patch it gives."""

from typing import NamedTuple

import numpy as np

from .._model.problem import Problem
from .._sources.topography import matched_filter
from .constants import EXTENT
from .cortex import Cortex
from .model import PatchFit, fit_patch


class Dipole(NamedTuple):
    """A source as the fit of a patch needs it."""

    position: np.ndarray  # (3,) at its peak
    course: np.ndarray  # (n_steps,) in any unit


class Topography(NamedTuple):
    """A weighted sum of the steps."""

    field: np.ndarray  # (n_directions,) with unit noise
    scale: float  # what a source of that course adds, over its field at the peak
    nuisance: np.ndarray  # (n_directions, n_directions) covariance of other sources


class Fitter:
    """Fits patches of one cortex to the data of one problem."""

    def __init__(self, problem: Problem, cortex: Cortex) -> None:
        self.problem, self.cortex = problem, cortex
        moments = cortex.moments * problem.gain_norm[:, None]
        # Each cell's field at unit density, (n_points, n_directions).
        self.gain = np.einsum("pk,pkd->pd", moments, problem.gain)

    def is_on_cortex(self, dipole: Dipole) -> bool:
        """Tell whether a dipole has a course, and its nearest point is cortex."""
        nearest = self._distances(dipole).argmin()
        return bool(self.cortex.areas[nearest] > 0 and dipole.course.any())

    def centres(self, dipole: Dipole) -> np.ndarray:
        """Return the points on which a dipole's patch may be centred."""
        is_near = self._distances(dipole) <= EXTENT.centre_distance
        return np.flatnonzero(is_near & (self.cortex.areas > 0))

    def fit(
        self,
        dipole: Dipole,
        others: list[Dipole],
        steps: slice = slice(None),
        gain: np.ndarray | None = None,
    ) -> PatchFit:
        """Fit a patch to the field that follows a dipole's course over ``steps``."""
        field, scale, nuisance = self.topography(dipole, others, steps)
        gain = scale * (self.gain if gain is None else gain)
        return fit_patch(self.cortex, gain, field, self.centres(dipole), nuisance)

    def topography(
        self, dipole: Dipole, others: list[Dipole], steps: slice
    ) -> Topography:
        """Weigh ``steps`` by a dipole's course.

        What ``others`` add to the sum may be any field of their neighbourhoods.
        """
        problem, n_directions = self.problem, self.gain.shape[1]
        weights, scale = matched_filter(problem, dipole.course, steps)
        nuisance = np.zeros((n_directions, n_directions))
        for other in others:
            distances = self._distances(other)
            near = problem.gain[distances <= distances.min() + EXTENT.neighbourhood]
            fields = near.reshape(-1, n_directions).astype(float)
            own = matched_filter(problem, other.course)[0]
            size = np.linalg.norm(own @ problem.filtered)
            overlap = own @ weights / max(own @ own, 1e-300)
            share = np.hypot(overlap, EXTENT.leak * abs(overlap) ** 0.5)
            nuisance += (size * share) ** 2 * (fields.T @ fields / len(near))
        return Topography(weights @ problem.filtered, scale, nuisance)

    def _distances(self, dipole: Dipole) -> np.ndarray:
        """Return the distance to each point at which a source may be."""
        distances = np.linalg.norm(self.problem.positions - dipole.position, axis=1)
        return np.where(self.problem.location_prior > 0, distances, np.inf)
