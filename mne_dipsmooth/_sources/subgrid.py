"""Positions between the grid points, where a few points have all of a map.

The mean of such a map clings to them. One Gauss-Newton step moves it, with the
slope of the gain taken from the neighbouring points.
"""

import numpy as np

from .._inputs.problem import Prepared
from .._model.geometry import local_fit
from .._model.problem import Problem
from .moments import gain_at, step_moments
from .positions import SLOPE_RIDGE, Places

_SHARP = 0.3  # of the map's mass near the mean, on one point
_PRIOR_SD = 0.5  # of the move, in grid spacings


def sharpen(prepared: Prepared, places: list[Places], active: np.ndarray) -> None:
    """Refine ``places`` in place; ``active`` is (n_sources, n_steps)."""
    sharp = active & np.array([place.top_share > _SHARP for place in places])
    if not sharp.any():
        return
    moments = step_moments(prepared, places, active)
    residual = prepared.problem.data.copy()
    fields = []
    for place, on, q in zip(places, active, moments, strict=True):
        fields.append((q[on, None] @ gain_at(prepared, place, on))[:, 0])
        residual[on] -= fields[-1]
    for k, place in enumerate(places):
        own = residual[active[k]] + fields[k]
        homes = np.where(sharp[k], place.anchors[:, 0], -1)
        for home in np.unique(homes[sharp[k]]):
            steps = homes == home
            data = own[steps[active[k]]]
            _move(prepared.problem, place, steps, data, moments[k, steps])


def _move(
    problem: Problem,
    place: Places,
    steps: np.ndarray,
    data: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Move ``steps``, which share their first anchor, to the best position near it."""
    home, n_anchors = place.anchors[steps][0, 0], place.anchors.shape[1]
    offsets = (problem.positions - problem.positions[home]) / problem.spacing
    squares = np.vecdot(offsets, offsets)
    near = np.flatnonzero((squares < 2) & (problem.location_prior > 0))
    near = near[np.argsort(squares[near], kind="stable")[: n_anchors - 1]]
    offsets = offsets[near]
    through_home = np.where(near == home, 1e8, 1.0)
    slopes = local_fit(offsets, through_home, [SLOPE_RIDGE])[1:]
    gains = problem.gain[near] * problem.gain_norm[near, None, None]
    jacobians = np.einsum("ijc,tj->tic", np.tensordot(slopes, gains, 1), moments)
    # What another moment at the same point would explain says nothing of the place.
    _, strengths, directions = np.linalg.svd(gains[0], full_matrices=False)
    directions = directions[strengths > 0.02 * strengths[0]]
    jacobians -= jacobians @ directions.T @ directions
    weighted = jacobians / problem.pooled_variance[steps, None, None]
    precision = (weighted @ jacobians.mT).sum(0) + np.eye(3) / _PRIOR_SD**2
    move = np.linalg.solve(precision, np.vecdot(weighted, data[:, None]).sum(0))
    weights = np.clip(move, 0.7 * offsets.min(0), 0.7 * offsets.max(0)) @ slopes
    weights[0] += 1
    padding = (0, n_anchors - len(near))
    anchors, weights = np.pad(near, padding, "edge"), np.pad(weights, padding)
    place.anchors[steps], place.weights[steps] = anchors, weights
    place.positions[steps] = weights @ problem.positions[anchors]
