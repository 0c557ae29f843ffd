"""The posterior over where a patch of cortex is and how large, from one topography.

A patch is a geodesic disc with current along the cortex's normals. With p the chance
that a point is inside and g its field, the topography is y = s Σ p g + noise. The real
outline and the uneven density are Gaussian deviations of variance s² (p (1 - p) + u² p)
at each point, correlated between neighbours. The head's error adds (e |y|)² in every
direction. The density s and the error e are summed out on grids. Given a disc, the
outline's deviations have a Gaussian posterior, whose mean moves each point's p.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import logsumexp, ndtr, softmax

from .constants import EXTENT
from .cortex import AREAS, Cortex

_SCALES = np.geomspace(0.25, 2.5, 20)  # of s, about that which gives the norm of y


class PatchFit(NamedTuple):
    """What one topography says of its patch."""

    probability: np.ndarray  # (n_points,) of being active
    area_probability: np.ndarray  # (len(AREAS),)
    log_evidence: float  # comparable between fits of one topography and neighbourhood


def fit_patch(
    cortex: Cortex,
    gain: np.ndarray,
    topography: np.ndarray,
    centres: np.ndarray,
    nuisance: np.ndarray,
) -> PatchFit:
    """Weigh the discs around ``centres``.

    ``gain`` (n_points, n_directions) is each cell's field at unit density, and
    ``topography`` has unit noise. ``nuisance`` is the covariance of other sources.
    """
    basis = main_directions(gain[centres], EXTENT.patch_directions)
    gain, y = gain @ basis, topography @ basis
    nuisance = basis.T @ nuisance @ basis
    inside, sizes, log_prior = _candidates(cortex, gain, y, centres, nuisance)
    used = np.unique(inside.indices)
    blurred = cortex.blur[used] @ gain
    variances = inside[:, used].astype(float)
    variances.data *= 1 + EXTENT.uneven**2 - variances.data
    products = (blurred[:, :, None] * blurred[:, None]).reshape(len(used), -1)
    spreads = (variances @ products).reshape(-1, len(y), len(y))
    # A single point lies between the grid's, and may face as its neighbours do.
    for k, point in enumerate(inside[sizes == 0].indices):
        row = slice(*cortex.blur.indptr[point : point + 2])
        near = cortex.blur.data[row, None] * gain[cortex.blur.indices[row]]
        spreads[k] = EXTENT.point_variance * near.T @ near
    widths = np.where(sizes == 0, EXTENT.point_density_sd, EXTENT.density_sd)
    levels = 1 + np.square(EXTENT.head_errors) * (y @ y)
    # One decomposition serves every e, as the nuisance is scaled with the noise.
    noise = np.eye(len(y)) + nuisance / np.median(levels)
    log_p, pulls = log_likelihood(y, inside @ gain, spreads, noise, levels, widths)
    log_p += log_prior
    weights, probability = softmax(log_p), np.zeros(len(gain))
    chances = inside[:, used].toarray()
    # The outline's covariance with y, times the pull; 0 for a single point.
    moves = (chances * (1 - chances) * (pulls @ blurred.T)) @ cortex.blur[used][:, used]
    probability[used] = weights @ np.clip(chances + moves, 0, 1)
    return PatchFit(
        np.minimum(probability, 1),
        np.bincount(sizes, weights, len(AREAS)),
        float(logsumexp(log_p)),
    )


def main_directions(gain: np.ndarray, count: int) -> np.ndarray:
    """Return the directions, as columns, that hold most of the fields in ``gain``."""
    return np.linalg.eigh(gain.T @ gain)[1][:, -count:]


def log_likelihood(
    y: np.ndarray,
    fields: np.ndarray,
    spreads: np.ndarray,
    noise: np.ndarray,
    levels: np.ndarray,
    widths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate N(y; s field, level noise + s² spread) over s and the levels, by patch.

    log |s| is normal about the typical density, with the sd ``widths``. Also return
    each patch's pull: the gradient of that log with respect to its field.
    """
    root = np.linalg.cholesky(noise)
    whitener = np.linalg.inv(root)
    y, fields = whitener @ y, fields @ whitener.T
    values, axes = np.linalg.eigh(whitener @ spreads @ whitener.T)
    z, g = y @ axes, (fields[:, None] @ axes)[:, 0]
    # Where the normals cancel, the deviations make most of the field.
    norms = np.sqrt(np.vecdot(g, g) + values.sum(1))
    s = _SCALES[:, None] * np.copysign(np.linalg.norm(y) / norms, np.vecdot(z, g))
    variances = np.add.outer(levels, s[..., None] ** 2 * np.maximum(values, 0))
    residuals = z - s[..., None] * g
    weighted = residuals / variances
    costs = np.log(variances.astype("f4")).sum(-1, float)
    costs += np.vecdot(weighted, residuals)
    costs += (np.log(np.abs(s) / EXTENT.density) / widths) ** 2
    pulls = np.einsum("lsk,lskd->kd", s * softmax(-costs / 2, (0, 1)), weighted)
    log_p = logsumexp(-costs / 2, (0, 1)) - np.log(widths) - np.log(np.diag(root)).sum()
    return log_p, (axes @ pulls[..., None])[..., 0] @ whitener


def _candidates(
    cortex: Cortex,
    gain: np.ndarray,
    y: np.ndarray,
    centres: np.ndarray,
    nuisance: np.ndarray,
) -> tuple[csr_array, np.ndarray, np.ndarray]:
    """Return the discs of each area that fit best, their areas' indices and priors."""
    typical = gain[centres].T @ gain[centres]
    noise = np.eye(len(y)) + nuisance
    noise += EXTENT.rough_error**2 * (y @ y) * typical / np.trace(typical)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    gain, y = gain @ whitener.T, whitener @ y
    kept = []
    for discs in cortex.discs:
        fields = discs[centres] @ gain
        fits = np.abs(fields @ y) / np.maximum(np.linalg.norm(fields, axis=1), 1e-300)
        kept.append(centres[np.argsort(-fits)[: EXTENT.n_centres]])
    inside = vstack([x[at] for x, at in zip(cortex.discs, kept, strict=True)], "csr")
    sizes = np.repeat(np.arange(len(AREAS)), len(kept[0]))
    weights = np.where(sizes, 1, EXTENT.point_weight)
    return inside, sizes, np.log(cortex.areas[np.concatenate(kept)] * weights)


def summarise_area(probability: np.ndarray) -> np.ndarray:
    """Return the area's 5%, 50% and 95% points; 0 where it may be a single point."""
    levels, areas = [0.05, 0.5, 0.95], np.geomspace(1e-5, 2e-2, 200)
    ratios = areas[:, None] / (EXTENT.mean_area * AREAS[1:])
    below = probability[0] + ndtr(np.log(ratios) / EXTENT.area_sd) @ probability[1:]
    summary = np.interp(levels, below, areas)
    if probability[0] > levels[0]:
        # A point stands for anything below the smallest disc.
        summary[:] = 0, np.nan, max(summary[2], AREAS[1])
    return summary
