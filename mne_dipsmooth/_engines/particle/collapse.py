"""Signs that a map is more confident than its particles justify."""

import numpy as np
from scipy.special import chdtri

from ..._model.problem import Problem
from .constants import PARTICLE
from .estimates import Estimate
from .filters import effective_size
from .model import Cloud

_RESOLVED = 1e-5  # relative eigenvalue that a Gram matrix of float32 gains resolves


class CollapseTest:
    """Judge the smoothing distribution of each step of one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._variance = problem.pooled_variance
        gram = (problem.gain @ problem.gain.transpose(0, 2, 1)).astype(float)
        self._inverse_gram = np.linalg.pinv(gram, rtol=_RESOLVED, hermitian=True)
        self._inverse_gram[problem.location_prior == 0] = 0
        self._threshold = chdtri(3, PARTICLE.false_alarm / len(gram))

    def __call__(self, t: int, cloud: Cloud, estimate: Estimate) -> bool:
        """Return whether any sign of collapse shows at step ``t``."""
        return (
            effective_size(cloud.weights) < PARTICLE.fewest
            or any(peak.n_origins < PARTICLE.fewest for peak in estimate.peaks)
            or self.presses_on_a_bound(cloud)
            or self.leaves_a_dipole(t, cloud)
        )

    def presses_on_a_bound(self, cloud: Cloud) -> bool:
        """Return whether most particles hold a strength at an end of the range.

        A source above the range can also be made of several dipoles side by side.
        """
        low, high = self._problem.prior.strength_range
        margin = min(PARTICLE.bound_margin, (high / low) ** 0.05)
        _, points, moments, _ = cloud.particles
        positions = self._problem.positions[points]
        distance = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=3)
        together = np.linalg.norm((distance < PARTICLE.side_by_side) @ moments, axis=2)
        alone = np.linalg.norm(moments, axis=2)
        pressed = (np.maximum(alone, together) > high / margin) | (alone < low * margin)
        return bool(cloud.weights @ (pressed & (points >= 0)).any(axis=1) > 0.5)

    def leaves_a_dipole(self, t: int, cloud: Cloud) -> bool:
        """Return whether a dipole of free strength would explain much of the residual.

        If the particles have found the posterior, the residual is noise, and what
        one point can explain of it is at most chi-squared with 3 degrees of freedom.
        """
        problem, particles = self._problem, cloud.particles
        rows, columns = np.nonzero(particles.points >= 0)
        points, index = np.unique(particles.points[rows, columns], return_inverse=True)
        moments = np.zeros((len(points), 3))
        weighted = cloud.weights[rows, None] * particles.moments[rows, columns]
        np.add.at(moments, index, weighted)
        moments *= problem.gain_norm[points, None]
        residual = problem.data[t] - np.tensordot(moments, problem.gain[points], 2)
        flat_gain = problem.gain.reshape(-1, len(residual))
        scores = (flat_gain @ residual.astype(np.float32)).reshape(-1, 3)
        explained = np.einsum("pi,pij,pj->p", scores, self._inverse_gram, scores)
        return bool(explained.max() > self._threshold * self._variance[t])
