"""Learn the noise from what a first fit leaves over.

The baseline can understate the noise of the window: slow drifts grow with the
distance from it, a covariance fits the very samples that it came from too well, and
the head model may be worse than was assumed. All three show in the residual, and
unless they are allowed for, further dipoles are fitted to them.
"""

from dataclasses import replace

import numpy as np

from ..problem import Likelihood, Problem
from .model import LEVEL, NODE
from .nodes import Cells, Nodes

_SPAN = 0.08  # s, sd of the window over which a topography is followed
_POOLING = 0.02  # s, sd of the window over which the estimates are averaged
_FEWEST_DIRECTIONS = 4  # left by the dipoles, for the residual to tell anything
# The residual also holds real sources too weak to fit, so only part of it counts.
_NOISE_SHARE = 0.6


def allow_for_residual(
    problem: Problem, cells: Cells, nodes: Nodes, paths: np.ndarray, levels: np.ndarray
) -> Likelihood:
    """Return the problem's likelihood, with variances no less than the residual's."""
    # Only noise that looks like a dipole's field matters.
    weights = np.sqrt(np.einsum("pic,pic->c", cells.gain, cells.gain).astype(float))
    weights /= weights.sum()
    residual, kept = _residual(problem.data, nodes, paths, levels, weights)
    kept = np.maximum(kept, _FEWEST_DIRECTIONS / len(weights))
    products = (residual * weights) @ residual.T
    lags = problem.step * np.subtract.outer(*2 * [np.arange(len(residual))])
    pooling = np.exp(-0.5 * (lags / _POOLING) ** 2)

    def variance_along(courses: np.ndarray) -> np.ndarray:
        seen = np.vecdot(courses @ products, courses)
        # A geometric mean, or a spike's residual would spill over the quiet before it.
        logs = np.log(np.maximum(seen / (courses**2 @ kept), 1e-3))
        return np.exp(pooling @ logs / pooling.sum(1))

    # Noise misleads as far as it follows the course of the topography at hand.
    likeness = (problem.data * weights) @ problem.data.T
    norms = np.sqrt(np.maximum(np.diag(likeness), 1e-30))
    cosines = likeness / norms / norms[:, None]
    courses = (
        np.minimum(norms, norms[:, None])
        * cosines
        * np.abs(cosines)
        * np.exp(-0.5 * (lags / _SPAN) ** 2)
    )
    np.fill_diagonal(courses, norms)
    courses /= norms[:, None]
    return replace(
        problem.likelihood,
        least_variance=variance_along(np.eye(len(residual))),
        least_pooled_variance=_NOISE_SHARE * variance_along(courses),
    )


def _residual(
    data: np.ndarray,
    nodes: Nodes,
    paths: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's residual, and the weighted share of unit noise left in it."""
    paths = paths[(paths[..., NODE] >= 0).any(1)]
    at = paths[..., NODE].T
    sizes = np.where(at >= 0, levels[paths[..., LEVEL].T], 0)
    design = nodes.gain[:, at].transpose(1, 2, 0, 3) * sizes[..., None, None]
    design = design.reshape(len(data), 3 * len(paths), data.shape[1]).astype(float)
    gram = design @ design.mT
    inverse = np.linalg.inv(gram + np.eye(gram.shape[-1]))
    fitted = design.mT @ (inverse @ (design @ data[..., None]))
    absorbed = inverse @ ((design * weights) @ design.mT)
    kept = 1 - np.trace(2 * absorbed - inverse @ gram @ absorbed, axis1=1, axis2=2)
    return data - fitted[..., 0], kept
