"""The shape of the source space: its midline, its depth, and its local slopes."""

from collections.abc import Sequence

import numpy as np

MIRROR = np.array([-1.0, 1.0, 1.0])
_UPPER = np.triu_indices(3)


def midline(positions: np.ndarray) -> float:
    """Return the x of the plane that parts the source points into two hemispheres."""
    return float(positions[:, 0].min() + positions[:, 0].max()) / 2


def mirror_images(positions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Reflect ``positions`` in the midline of the source ``points``."""
    return positions * MIRROR + [2 * midline(points), 0, 0]


def depths(positions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far ``positions`` lie inside the outermost of the ``points``."""
    axes = np.array([x for x in np.ndindex(3, 3, 3) if x != (1, 1, 1)]) - 1.0
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return ((axes @ points.T).max(1) - positions @ axes.T).min(-1)


def local_fit(
    offsets: np.ndarray, weights: np.ndarray, ridges: Sequence[float]
) -> np.ndarray:
    """Return (XᵀWX + R)⁻¹ XᵀW for points at ``offsets`` (..., n, 3) from a place.

    Applied to the points' gains, row 0 gives the gain at that place, and rows 1 to 3
    its slopes. One ridge fits a plane, and a second adds the quadratic terms.
    """
    terms = [np.ones_like(offsets[..., :1]), offsets]
    terms.append(offsets[..., _UPPER[0]] * offsets[..., _UPPER[1]])
    design = np.concatenate(terms[: len(ridges) + 1], axis=-1)
    ridge = np.diag(np.repeat([0.0, *ridges], (1, 3, 6)[: len(ridges) + 1]))
    weighted = design.mT * weights[..., None, :]
    return np.linalg.solve(weighted @ design + ridge, weighted)
