"""Learn the noise from what a first fit leaves over.

The baseline can understate the noise of the window: slow drifts grow with the
distance from it, a covariance fits the very samples that it came from too well, and
the head model may be worse than was assumed. All three show in the residual, and
unless they are allowed for, further dipoles are fitted to them.

With X the design and d the data of a step, the residual is the ridge regression's:
d - Xᵀ (X Xᵀ + I)⁻¹ X d.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from .likelihood import Likelihood
from .problem import Problem


def allow_for_residual(problem: Problem, design: np.ndarray) -> Likelihood:
    """Return the problem's likelihood, with a variance no less than the residual's.

    ``design`` (n_steps, 3 n_dipoles, n_directions) holds the gains of the fitted
    dipoles, times the standard deviations of their moments.
    """
    constants, weights = problem.constants, problem.likelihood.weights
    if weights is None:
        return problem.likelihood
    residual, kept = _residual(problem.data, design, weights)
    kept = np.maximum(kept, constants.min_free_directions / len(weights))
    lags = problem.step * np.subtract.outer(*2 * [np.arange(len(residual))])
    pooling = np.exp(-0.5 * (lags / constants.residual_pooling) ** 2)

    def smoothed(variance: np.ndarray) -> np.ndarray:
        # A geometric mean, or a spike's residual would spill over the quiet before it.
        return np.exp(pooling @ np.log(np.maximum(variance, 1e-3)) / pooling.sum(1))

    # Noise misleads as far as it follows the course of the topography at hand.
    weighted = problem.data @ weights
    likeness = weighted @ weighted.T
    norms = np.sqrt(np.maximum(np.diag(likeness), 1e-30))
    cosines = likeness / norms / norms[:, None]
    courses = (
        np.minimum(norms, norms[:, None])
        * cosines
        * np.abs(cosines)
        * np.exp(-0.5 * (lags / constants.span) ** 2)
    )
    np.fill_diagonal(courses, norms)
    courses /= norms[:, None]
    along = courses @ residual @ weights
    pooled = np.vecdot(along, along) / (courses**2 @ kept)
    # Model error grows with what the dipoles explain; the rest is in the residual.
    explained = ((problem.data - residual) ** 2).sum(1)
    power = np.minimum(problem.likelihood.signal_power, explained)
    likelihood = replace(problem.likelihood, signal_power=power)
    seen = _seen_error(likelihood, pooled, (courses**2).sum(1))
    least, most = likelihood.min_model_error, likelihood.model_error
    return replace(
        likelihood,
        model_error=most
        if least is None
        else min(max(constants.unseen_error_factor * seen, least), most),
        min_variance=smoothed(((residual @ weights) ** 2).sum(1) / kept),
        min_pooled_variance=constants.residual_share * smoothed(pooled),
    )


def allow_for_bursts(
    problem: Problem, likelihood: Likelihood, confirmed: np.ndarray
) -> Likelihood:
    """Count more of the residual as noise, except near the ``confirmed`` steps.

    Real background comes in bursts. A dipole takes the loudest part of one, and leaves
    too little: the more so, the fewer the directions n. So the noise may be 1 + k / n
    times the residual, where otherwise a share s of it counts. Bursts average out
    across N trials, which gives s + (1 + k / n - s) / N.

    Bursts last and spikes do not, so the allowance ends at a multiple of the median
    power around the step. Else a spike's own misfit would hide it.
    """
    c, weights = problem.constants, likelihood.weights
    if weights is None:
        return likelihood
    of_one = 1 + c.burst_directions * np.sum((weights @ weights) ** 2)
    factor = 1 + (of_one / c.residual_share - 1) / likelihood.n_trials
    size, learnt = 2 * round(c.span / problem.step) + 1, likelihood.min_pooled_variance
    around = median_filter((problem.data**2).mean(1), size)
    ceiling = c.burst_ceiling * likelihood.correlation_time * around
    burst = np.minimum(factor * learnt, ceiling) * ~maximum_filter1d(confirmed, size)
    return replace(likelihood, min_pooled_variance=np.maximum(learnt, burst))


def _seen_error(
    likelihood: Likelihood, pooled: np.ndarray, repeats: np.ndarray
) -> float:
    """Return the model error that would leave this residual at the strongest steps."""
    power = likelihood.signal_power * repeats
    seen = (pooled - likelihood.correlation_time) @ power / max(power @ power, 1)
    return float(np.sqrt(max(seen, 0)))


def _residual(
    data: np.ndarray, design: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's residual, and the weighted share of unit noise left in it."""
    gram = design @ design.mT
    inverse = np.linalg.inv(gram + np.eye(gram.shape[-1]))
    fitted = design.mT @ (inverse @ (design @ data[..., None]))
    absorbed = inverse @ (design @ (weights @ weights) @ design.mT)
    kept = 1 - np.trace(2 * absorbed - inverse @ gram @ absorbed, axis1=1, axis2=2)
    return data - fitted[..., 0], kept
