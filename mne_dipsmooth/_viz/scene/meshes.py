"""The shapes in the 3D scene, in mm."""

from typing import Any

import mne
import numpy as np
import pyvista as pv
from mne.utils import logger

from ..._heads.mri.folder import subject_folder
from ..._utils.files import PathLike
from ..brain import views

_ANATOMIES = {
    "cortex": ("surf/lh.pial", "surf/rh.pial"),
    "white matter": ("surf/lh.white", "surf/rh.white"),
    "inner skull": ("bem/inner_skull.surf",),
}


def read_anatomy(
    subject: str | None, subjects_dir: PathLike | None
) -> tuple[str, Any] | None:
    """Return the name and mesh of the subject's best surface, in surface RAS."""
    folder = subject_folder(subject, subjects_dir, "A 3D plot on the cortex")
    for name, files in _ANATOMIES.items():
        if all((folder / file).is_file() for file in files):
            parts = [mne.read_surface(folder / file, verbose="error") for file in files]
            meshes = [
                pv.make_tri_mesh(x.astype(float), y.astype(int)) for x, y in parts
            ]
            return name, pv.merge(meshes, merge_points=False)
    logger.info("The subject has no cortex or inner skull; drawing the source space.")
    return None


def hull(points: np.ndarray, spacing: float) -> Any:
    """Return a smooth convex surface half a grid step outside the points."""
    ball = pv.Icosphere(nsub=3)
    ball.points = views.hull(points, np.asarray(ball.points, float), spacing / 2)
    return ball


def envelope(points: np.ndarray, spacing: float) -> Any:
    """Return the surface round the grid cells of some points."""
    step = spacing / 3
    _, field, origin = views.rasterise(points, 1.0, spacing, step)
    image = pv.ImageData(dimensions=field.shape, spacing=(step,) * 3, origin=origin)
    return image.contour([0.5], field.ravel(order="F"), method="flying_edges")


def track(
    points: np.ndarray, times: np.ndarray, shown: np.ndarray, radius: float
) -> Any:
    """Return beads at the ``shown`` samples, joined where they follow each other."""
    path = pv.PolyData(points[shown])
    path["time"] = times[shown]
    bead = pv.Sphere(radius=1.6 * radius, theta_resolution=12, phi_resolution=12)
    beads = path.glyph(geom=bead, scale=False, orient=False)
    moved = np.linalg.norm(np.diff(path.points, axis=0), axis=1) > 1e-3
    starts = np.flatnonzero((np.diff(np.flatnonzero(shown)) == 1) & moved)
    if not starts.size:
        return beads
    path.lines = np.column_stack([np.full_like(starts, 2), starts, starts + 1]).ravel()
    return pv.merge([beads, path.tube(radius=radius, n_sides=10)], merge_points=False)
