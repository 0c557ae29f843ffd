"""The prior of a time course: smooth while its dipole lives, and zero otherwise.

A course is a sum of Gaussian bumps of one width, each a width from the next. A bump is
on or off by the birth and death rates, and one that is on has a Gaussian height.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtrs
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from .._utils.jit import kernel
from .constants import Constants
from .prior import StepPrior

_PRECISE, _SILENT = 50.0, 0.01  # a course's norm over the noise; a share of its peak
_NEGLIGIBLE = 20.0  # log odds below the best life
_MARGIN = 5  # steps, centred


class Life(NamedTuple):
    """The bumps that are most probably on."""

    bumps: np.ndarray  # (n_bumps, n_steps), for heights of unit variance
    log_prior: float  # of this life, over its share of the posterior
    presence: np.ndarray  # (n_steps,) probability that the dipole is there


class _Bumps(NamedTuple):
    shapes: np.ndarray  # (n, n_steps)
    reach: np.ndarray  # (n, n_steps) bool: where a bump's dipole counts as there
    log_odds: np.ndarray  # (n,) of a life of that bump alone, against none
    log_join: float  # what two neighbours gain by being one life
    span: int  # bumps between the lobes of one event


class Lives:
    """All lives in a window of ``n_steps``."""

    def __init__(
        self, n_steps: int, step: float, prior: StepPrior, constants: Constants
    ) -> None:
        widths = np.array([x for x in constants.bump_widths if 4 * x <= n_steps])
        # A drifting moment forgets itself in 1 / moment_sd² steps.
        typical = constants.smoothness / prior.moment_sd**2
        spread = np.log(np.maximum(widths, 0.5) / typical) / constants.smoothness_sd
        weights = softmax(-(spread**2) / 2) + 1e-9
        self._sets = [
            _make_bumps(n_steps, step, width, weight, prior, constants)
            for width, weight in zip(widths, weights / weights.sum(), strict=True)
        ]
        self.bumps = np.vstack([x.shapes for x in self._sets])
        self.log_odds = np.concatenate([x.log_odds for x in self._sets])

    def choose(
        self, precision: np.ndarray, pull: np.ndarray
    ) -> tuple[Life, np.ndarray]:
        """Return the life and the heights of a course s with a peak of about 1.

        Its log likelihood is ``pull @ s - s @ precision @ s / 2``.
        """
        tried = [_nested(x, precision, pull) for x in self._sets]
        tops = [logs.max() for *_, logs in tried]
        top, total, presence = max(tops), 0.0, np.zeros(len(pull))
        for bumps, (order, *_, logs), own in zip(self._sets, tried, tops, strict=True):
            if own > top - _NEGLIGIBLE:
                still_on = np.cumsum(np.exp(logs - top)[::-1])[::-1]
                total += still_on[0]
                presence += (bumps.reach[order] * still_on[:, None]).max(0)
        order, factor, fits, logs = tried[k := tops.index(top)]
        n = logs.argmax() + 1
        shapes, root, best = self._sets[k].shapes[order[:n]], factor[:n, :n], fits[:n]
        log_prior = top + np.log(total) - best @ best / 2 + np.log(np.diag(root)).sum()
        heights = dtrtrs(root, best, lower=True, trans=1)[0]
        if best @ best > _PRECISE**2:  # wide bumps may add up to zero where they reach
            presence *= maximum_filter1d(np.abs(heights @ shapes), _MARGIN) > _SILENT
        return Life(shapes, log_prior, presence / total), heights


def _make_bumps(
    n_steps: int,
    step: float,
    width: float,
    weight: float,
    prior: StepPrior,
    constants: Constants,
) -> _Bumps:
    gap = max(width, 1)
    centres = np.arange(-width, n_steps - 1 + width + gap / 2, gap)
    lags = (np.arange(n_steps) - centres[:, None]) / max(width, 1e-3)
    shapes = np.exp(-0.5 * np.minimum(lags**2, 100))
    shapes *= constants.course_sd / np.sqrt((shapes**2).sum(0).max())
    birth, survival = gap * prior.birth, gap * np.log1p(-min(prior.death, 1 - 1e-9))
    ends = np.log(birth) + np.log(-np.expm1(survival))
    log_odds = np.full(len(centres), ends + np.log(weight))
    log_odds[0] += np.log1p(prior.initial_count / birth)
    log_odds[-1] -= np.log(-np.expm1(survival))
    span = 2 * int(constants.lobe_gap / (2 * gap * step)) + 1
    # A source starts faintly, and its field may then be another than later.
    lead = min(width, constants.lead_steps) / max(width, 1e-3)
    reach = (lags >= -constants.bump_reach - lead) & (lags <= constants.bump_reach)
    return _Bumps(shapes, reach, log_odds, survival - ends - np.log(weight), span)


def _nested(
    bumps: _Bumps, precision: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Weigh the lives that hold the highest bump, the highest two, and so on.

    One Cholesky factor serves them all. Return the order, the factor, the whitened
    pulls, and each life's log posterior.
    """
    normal = bumps.shapes @ precision @ bumps.shapes.T
    normal.flat[:: len(normal) + 1] += 1
    pulls = bumps.shapes @ pull
    heights = np.abs(dposv(normal.T, pulls, lower=True)[1])
    # A course passes through zero between its lobes, and is still alive there.
    order = np.lexsort((-heights, -_closed(heights, bumps.span)))
    factor = dpotrf(normal.take(order, 0).take(order, 1).T, lower=True)[0]
    fits = dtrtrs(factor, pulls[order], lower=True)[0]
    ranks = order.argsort()
    joins = np.bincount(np.maximum(ranks[1:], ranks[:-1]), minlength=len(order))
    terms = fits**2 / 2 - np.log(factor.diagonal()) + bumps.log_odds[order]
    return order, factor, fits, (terms + bumps.log_join * joins).cumsum()


@kernel
def _closed(heights: np.ndarray, span: int) -> np.ndarray:
    """Fill the dips that are narrower than ``span``, as a grey closing does."""
    closed, half = heights.copy(), span // 2
    for k in range(half, len(heights) - half):
        closed[k] = np.inf
        for j in range(k - half, k + half + 1):
            closed[k] = min(closed[k], heights[max(j - half, 0) : j + half + 1].max())
    return closed
