"""Gains between the source points, by local polynomial regression."""

from collections.abc import Sequence

import numpy as np

_UPPER = np.triu_indices(3)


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
