"""Positions between the grid points, and the regions around them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from .._model.geometry import local_fit
from .._model.posterior import Track
from .._model.problem import Problem
from .._model.walk import walk_matrix
from .._utils.jit import kernel

SLOPE_RIDGE = 0.02  # squared grid spacings; steadies a fit to points in a plane
_N_ANCHORS = 8
_MODE_WIDTH = 0.02  # m; mass much further than this from the centre barely pulls it
_DIFFUSE = 1e-4  # mass of a point below which a shift changes nothing visible


class Places(NamedTuple):
    """Where one source is at each step; while it is off, where it last was."""

    positions: np.ndarray  # (n_steps, 3)
    covariances: np.ndarray  # (n_steps, 3, 3)
    # The gain at a position is a weighted sum of the gains of nearby points.
    anchors: np.ndarray  # (n_steps, n_anchors)
    weights: np.ndarray  # (n_steps, n_anchors)
    top_share: np.ndarray  # (n_steps,) of the first anchor; 0 if bound to the points
    axis: np.ndarray | None = None  # (3,) of its moment, if that was given


def nearest_true(mask: np.ndarray) -> np.ndarray:
    """Return, for each index, the nearest index at which ``mask`` is true."""
    true = np.flatnonzero(mask)
    return true[np.searchsorted((true[1:] + true[:-1]) / 2, np.arange(len(mask)))]


def locate(track: Track, problem: Problem, position_error: float) -> Places:
    """Find the centre of each active step's map."""
    steps, maps = np.flatnonzero(track.active), track.maps
    centres, covariances, anchors, weights = _summarise_rows(
        maps.indptr.astype(np.int64),
        maps.indices.astype(np.int32, copy=False),
        maps.data.astype(np.float32, copy=False),
        steps,
        np.ascontiguousarray(problem.positions, float),
        max(_MODE_WIDTH, 2 * problem.spacing),
    )
    axis, is_bound = None, False
    if track.assumed is not None:
        expectation, k = track.assumed[:2]
        axis = None if expectation.axes is None else expectation.axes[k]
        is_bound = expectation.is_confined(problem.location_prior)
        if expectation.positions is not None:
            centres[:] = expectation.positions[k]
            gaps = np.linalg.norm(problem.positions - centres[0], axis=1)
            gaps[problem.location_prior == 0] = np.inf
            anchors[:] = np.resize(gaps.argsort()[:_N_ANCHORS], _N_ANCHORS)
            weights = softmax(-4 * (gaps[anchors] / problem.spacing) ** 2, axis=1)
    is_fixed = np.linalg.svdvals(problem.gain[anchors[0, 0]])[1:].sum() < 1e-4
    if track.points is not None or is_fixed:
        # Neighbours on a folded cortex face other ways, so nothing lies between them.
        points = anchors[:, 0] if track.points is None else track.points[steps]
        centres = problem.positions[points]
        anchors, weights = points[:, None], np.ones((len(steps), 1))
        top_share = np.zeros(len(steps))
    else:
        top_share = weights[:, 0] * (not is_bound)
        offsets = problem.positions[anchors] - centres[:, None]
        weights = local_fit(offsets / problem.spacing, weights, [SLOPE_RIDGE])[:, 0]
    covariances += (position_error**2 + problem.spacing**2 / 12) * np.eye(3)
    held = np.searchsorted(steps, nearest_true(track.active))
    by_step = (x[held] for x in (centres, covariances, anchors, weights, top_share))
    return Places._make([*by_step, axis])


@kernel(fastmath={"contract", "reassoc"})
def _summarise_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    mass: np.ndarray,
    rows: np.ndarray,
    positions: np.ndarray,
    width: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's robust mean, covariance, and heaviest points near the mean.

    The mean is reweighted with Cauchy weights, so that of two distant modes it
    settles on one rather than between them.
    """
    centres, covariances = np.zeros((len(rows), 3)), np.zeros((len(rows), 3, 3))
    anchors = np.zeros((len(rows), _N_ANCHORS), np.int64)
    weights = np.zeros((len(rows), _N_ANCHORS))
    for r in range(len(rows)):
        start, stop = indptr[rows[r]], indptr[rows[r] + 1]
        p = mass[start:stop]
        at = np.empty((3, len(p)))
        for k in range(len(p)):
            for i in range(3):
                at[i, k] = positions[indices[start + k], i]
        x, y, z = at[0], at[1], at[2]
        cx = cy = cz = pull = 0.0
        for _ in range(8):
            sx = sy = sz = norm = 0.0
            for k in range(len(p)):
                square = (x[k] - cx) ** 2 + (y[k] - cy) ** 2 + (z[k] - cz) ** 2
                w = p[k] / (1 + pull * square)
                sx, sy, sz, norm = sx + w * x[k], sy + w * y[k], sz + w * z[k], norm + w
            cx, cy, cz, pull = sx / norm, sy / norm, sz / norm, 1 / width**2
        centres[r, 0], centres[r, 1], centres[r, 2] = cx, cy, cz
        for i in range(3):
            for j in range(i + 1):
                u, v, moment, norm = at[i], at[j], 0.0, 0.0
                middle_u, middle_v = centres[r, i], centres[r, j]
                for k in range(len(p)):
                    moment += p[k] * (u[k] - middle_u) * (v[k] - middle_v)
                    norm += p[k]
                covariances[r, i, j] = covariances[r, j, i] = moment / norm
        for k in range(len(p)):
            if p[k] > weights[r, -1]:  # a weight is at most its point's mass
                square = (x[k] - cx) ** 2 + (y[k] - cy) ** 2 + (z[k] - cz) ** 2
                w = p[k] / (1 + 4 * pull * square) ** 2
                _keep_heaviest(anchors[r], weights[r], indices[start + k], w)
        norm = weights[r].sum()
        for k in range(_N_ANCHORS):
            weights[r, k] /= norm
    return centres, covariances, anchors, weights


@kernel
def _keep_heaviest(
    points: np.ndarray, weights: np.ndarray, point: int, weight: float
) -> None:
    """Insert into a list that is sorted by decreasing weight."""
    k = len(weights)
    while k > 0 and weights[k - 1] < weight:
        if k < len(weights):
            points[k], weights[k] = points[k - 1], weights[k - 1]
        k -= 1
    if k < len(weights):
        points[k], weights[k] = point, weight


def shift_matrix(problem: Problem, intensity: np.ndarray, sd: float) -> csr_array:
    """Return the chance that a dipole fitted at each row is really at each column.

    A head that is misplaced, or has other conductivities, moves every fit by a few
    millimetres and leaves no trace in the residual.
    """
    shift = walk_matrix(
        problem.positions,
        problem.location_prior,
        sd,
        problem.spacing,
        origins=intensity.max(0) > _DIFFUSE,
    )
    return shift.astype(np.float32)


def shifted_maps(track: Track, problem: Problem, shift: csr_array) -> csr_array:
    """Widen a source's maps by ``shift``, but not beyond where it was said to be."""
    maps = track.maps.astype(np.float32) @ shift
    if track.assumed and track.assumed.expectation.is_confined(problem.location_prior):
        expectation, k = track.assumed[:2]
        maps.data *= np.isin(maps.indices, expectation.places[:, k])
        factors = track.maps.sum(1) / np.maximum(maps.sum(1), 1e-30)
        maps.data *= np.repeat(factors, np.diff(maps.indptr))
        maps.eliminate_zeros()
    return maps


def credible_points(maps: csr_array, step: int, level: float) -> np.ndarray:
    """Return the fewest points that hold ``level`` of one row's mass."""
    row = slice(maps.indptr[step], maps.indptr[step + 1])
    points, mass = maps.indices[row], maps.data[row]
    order = np.argsort(-mass)
    held = np.cumsum(mass[order], dtype=float)
    return points[order[: np.searchsorted(held, level * held[-1]) + 1]]


def region_volumes(maps: csr_array, on: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return the size of the 95% region at the steps that are ``on``, or else 0."""
    sizes, last = np.zeros(len(on)), b""
    for step in np.flatnonzero(on).tolist():
        row = slice(*maps.indptr[step : step + 2])
        # Most rows of a source that keeps still are the same.
        if (key := maps.data[row].tobytes() + maps.indices[row].tobytes()) != last:
            size, last = volumes[credible_points(maps, step, 0.95)].sum(), key
        sizes[step] = size
    return sizes
