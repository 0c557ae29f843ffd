"""Spheres that stand in for a head."""

import mne
import numpy as np
from mne.io.constants import FIFF

MIN_ELECTRODES = 8
TYPICAL_SPHERE = (np.array([0.0, 0.0, 0.04]), 0.09)  # m: centre and radius
_HEAD_RADII = (0.04, 0.13)  # m


def fit_sphere(
    info: mne.Info, electrodes: dict[str, np.ndarray]
) -> tuple[np.ndarray, float] | None:
    """Fit the electrodes, else the head shape; None if there is neither."""
    if electrodes:
        return sphere_through(np.array(list(electrodes.values())))
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    points = np.reshape(
        [d["r"] for d in info["dig"] or () if d["kind"] in kinds], (-1, 3)
    )
    on_face = (points[:, 1] > 0) & (points[:, 2] < 0)
    points = points[~on_face & points.any(axis=1) & np.isfinite(points).all(axis=1)]
    return sphere_through(points) if len(points) >= MIN_ELECTRODES else None


def sphere_through(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and radius that fit points on the scalp."""
    design = np.c_[2 * points, np.ones(len(points))]
    centre = meeting_point(design, np.sum(points**2, axis=1))[0][:3]
    radius = float(np.linalg.norm(points - centre, axis=1).mean())
    if not _HEAD_RADII[0] <= radius <= _HEAD_RADII[1]:
        raise ValueError(
            f"The positions on the scalp give a head of radius {radius:.3g} m. They "
            "must be in metres: correct them, or remove them with set_montage(None)."
        )
    return centre, radius


def meeting_point(normals: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a sphere's centre c to planes n · c = offset; also give the rms misfit."""
    centre = np.linalg.lstsq(normals, offsets)[0]
    return centre, float(np.sqrt(np.mean((normals @ centre - offsets) ** 2)))
