"""Spheres that stand in for a head."""

import numpy as np

from ..constants import HEADS

MIN_ELECTRODES = 8


def sphere_through(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and radius that fit points on the scalp."""
    centre, distances = _fit(points)
    radius = float(distances.mean())
    if not HEADS.head_radii[0] <= radius <= HEADS.head_radii[1]:
        raise ValueError(
            f"The positions on the scalp give a head of radius {radius:.3g} m. They "
            "must be in metres, and spread over the head."
        )
    return centre, radius


def is_round(points: np.ndarray) -> bool:
    """Tell whether the points lie on a perfect sphere, as no real head's do."""
    distances = _fit(points)[1]
    return bool(distances.std() < HEADS.roundness * distances.mean())


def surrounds_head(points: np.ndarray) -> bool:
    """Tell whether the points cover enough of a head to show its centre and size."""
    if len(points) < MIN_ELECTRODES:
        return False
    spreads = np.linalg.svdvals(points - points.mean(axis=0))
    is_wide = spreads[1] / np.sqrt(len(points)) > HEADS.min_cap_width
    return bool(is_wide and spreads[2] > HEADS.min_cap_depth * spreads[0])


def _fit(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    design = np.c_[2 * points, np.ones(len(points))]
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1)
