"""Spheres that stand in for a head."""

import numpy as np

MIN_ELECTRODES = 8
TYPICAL_SPHERE = (np.array([0.0, 0.0, 0.04]), 0.09)  # m: centre and radius
_HEAD_RADII = (0.04, 0.13)  # m
_ROUND = 0.002  # of the radius
# Standard deviations of points along their second and third axes. A cap on an adult
# has over 45 mm and 0.35 of the first axis, and the brow under 25 mm and 0.25.
_MIN_WIDTH = 0.028  # m
_MIN_DEPTH = 0.25


def sphere_through(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and radius that fit points on the scalp."""
    centre, distances = _fit(points)
    radius = float(distances.mean())
    if not _HEAD_RADII[0] <= radius <= _HEAD_RADII[1]:
        raise ValueError(
            f"The positions on the scalp give a head of radius {radius:.3g} m. They "
            "must be in metres, and spread over the head."
        )
    return centre, radius


def is_round(points: np.ndarray) -> bool:
    """Tell whether the points lie on a perfect sphere, as no real head's do."""
    distances = _fit(points)[1]
    return bool(distances.std() < _ROUND * distances.mean())


def surrounds_head(points: np.ndarray) -> bool:
    """Tell whether the points cover enough of a head to show its centre and size."""
    if len(points) < MIN_ELECTRODES:
        return False
    spreads = np.linalg.svdvals(points - points.mean(axis=0))
    is_wide = spreads[1] / np.sqrt(len(points)) > _MIN_WIDTH
    return bool(is_wide and spreads[2] > _MIN_DEPTH * spreads[0])


def off_the_face(points: np.ndarray) -> np.ndarray:
    """Return the points, in the head frame, that are not on the nose or the cheeks."""
    return points[(points[:, 1] <= 0) | (points[:, 2] >= 0)]


def meeting_point(normals: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a sphere's centre c to planes n · c = offset; also give the rms misfit."""
    centre = np.linalg.lstsq(normals, offsets)[0]
    return centre, float(np.sqrt(np.mean((normals @ centre - offsets) ** 2)))


def _fit(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    design = np.c_[2 * points, np.ones(len(points))]
    centre = meeting_point(design, np.sum(points**2, axis=1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1)
