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
# Dipoles absorb much of a model's error, so the residual shows only part of it.
_MARGIN = 2.5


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
        return np.vecdot(courses @ products, courses) / (courses**2 @ kept)

    def smoothed(variance: np.ndarray) -> np.ndarray:
        # A geometric mean, or a spike's residual would spill over the quiet before it.
        return np.exp(pooling @ np.log(np.maximum(variance, 1e-3)) / pooling.sum(1))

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
    pooled = variance_along(courses)
    # Model error grows with what the dipoles explain; the rest is in the residual.
    explained = ((problem.data - residual) ** 2).sum(1)
    power = np.minimum(problem.likelihood.signal_power, explained)
    likelihood = replace(problem.likelihood, signal_power=power)
    seen = _seen_error(likelihood, pooled, (courses**2).sum(1))
    least, most = likelihood.least_model_error, likelihood.model_error
    return replace(
        likelihood,
        model_error=most if least is None else min(max(_MARGIN * seen, least), most),
        unexplained=seen**2 * len(weights),
        least_variance=smoothed(np.diag(products) / kept),
        least_pooled_variance=_NOISE_SHARE * smoothed(pooled),
    )


def _seen_error(
    likelihood: Likelihood, pooled: np.ndarray, repeats: np.ndarray
) -> float:
    """Return the model error that would leave this residual at the strongest steps."""
    power = likelihood.signal_power * repeats
    seen = (pooled - likelihood.correlation_time) @ power / max(power @ power, 1)
    return float(np.sqrt(max(seen, 0)))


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
