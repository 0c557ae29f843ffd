"""The surfaces of a head, and the boundary element model (BEM) made of them."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..constants import HEADS

MNE_DATA = Path(mne.__file__).parent / "data"
SHELLS = ("inner_skull", "outer_skull", "outer_skin")
_NEARBY_TRIANGLES = 16


class Surface(NamedTuple):
    """A closed mesh whose triangles run anticlockwise, seen from outside."""

    rr: np.ndarray  # (n_vertices, 3) m
    tris: np.ndarray  # (n_triangles, 3)

    def normals(self) -> np.ndarray:
        """Return the outward unit normal at each vertex."""
        normals = np.zeros(self.rr.shape)
        np.add.at(normals, self.tris, _cross(self.rr[self.tris])[:, None])
        return _unit(normals)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest places on the mesh, and how far outside the points are."""
        corners = self.rr[self.tris]
        n_nearby = min(_NEARBY_TRIANGLES, len(corners))
        nearby = KDTree(corners.mean(axis=1)).query(points, n_nearby)[1]
        places = _nearest_in_triangles(points[:, None], corners[nearby])
        distances = np.linalg.norm(points[:, None] - places, axis=-1)
        best = np.arange(len(points)), distances.argmin(axis=1)
        outward = self.normals()[self.tris[nearby[best]]].sum(axis=1)
        side = np.sign(np.vecdot(points - places[best], outward))
        return places[best], side * distances[best]

    def carried(self, affine: np.ndarray) -> "Surface":
        """Apply an affine map that is in mm."""
        return Surface(apply_trans(affine, 1e3 * self.rr) / 1e3, self.tris)

    def enclosing(self, brain: np.ndarray) -> "Surface":
        """Bulge an inner skull outwards wherever points of the brain reach it."""
        places, outside = self.nearest(brain)
        reaching = outside > -HEADS.min_csf
        needed = patch_weights(self.rr, places[reaching])
        needed *= outside[reaching] + HEADS.min_csf
        shifts = needed.max(axis=1, initial=0)
        return Surface(self.rr + shifts[:, None] * self.normals(), self.tris)

    def inside(self, scalp: "Surface") -> "Surface":
        """Pull an inner skull in wherever it leaves no room for bone and skin."""
        shifts = (scalp.nearest(self.rr)[1] + HEADS.min_gap).clip(0)
        return Surface(self.rr - shifts[:, None] * self.normals(), self.tris)


def patch_weights(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * cdist(points, others, "sqeuclidean") / HEADS.patch_width**2)


def read_surface(path: Path) -> Surface:
    """Read a FreeSurfer surface, or the first in a FIF file."""
    if path.suffix == ".fif":
        mesh = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")[0]
        return Surface(mesh["rr"], mesh["tris"])
    try:
        points, tris = mne.read_surface(path, verbose="error")
    except (ValueError, IndexError) as error:
        raise ValueError(f"Cannot read {path} as a surface: {error}") from error
    return Surface(points / 1e3, tris)


def remesh(surface: Surface, origin: np.ndarray, grade: int = 3) -> Surface:
    """Return an icosahedral mesh of where rays from ``origin`` last leave a surface."""
    rays = icosphere(grade)
    corners = (surface.rr - origin)[surface.tris]
    corners = corners[np.abs(np.linalg.det(corners)) > 0]
    # A ray hits a triangle if it is a sum of the corners with no negative weight.
    to_weights = np.linalg.inv(corners.transpose(0, 2, 1)).reshape(-1, 3)
    lengths = []
    for ray in rays.rr:
        weights = (to_weights @ ray).reshape(-1, 3)
        hits = weights[(weights >= -1e-9).all(axis=1)]
        if not len(hits):
            raise ValueError("A surface of the head is not closed around the brain.")
        lengths.append(1 / hits.sum(axis=1).min())
    return Surface(origin + rays.rr * np.array(lengths)[:, None], rays.tris)


def make_outer_skull(inner: Surface, scalp: Surface) -> Surface:
    """Move the inner skull outwards by a skull's thickness, where there is room."""
    gap = -scalp.nearest(inner.rr)[1]
    if gap.min() <= 0:
        raise ValueError("The inner skull reaches through the scalp.")
    thickness = np.minimum(HEADS.skull_thickness, HEADS.max_skull_share * gap)
    # Averaged normals do not cross in the creases of the skull's base.
    normals = inner.normals()
    around = KDTree(inner.rr).query_ball_point(inner.rr, HEADS.skull_smoothing)
    outward = _unit(np.array([normals[near].sum(axis=0) for near in around]))
    return Surface(inner.rr + thickness[:, None] * outward, inner.tris)


def write_shells(folder: Path, inner: Surface, outer: Surface, scalp: Surface) -> None:
    """Write the three surfaces as FreeSurfer keeps them in ``bem``."""
    for name, shell in zip(SHELLS, (inner, outer, scalp), strict=True):
        mne.write_surface(folder / f"{name}.surf", 1000 * shell.rr, shell.tris)


def solve_bem(inner: Surface, outer: Surface, scalp: Surface) -> mne.bem.ConductorModel:
    """Return the three-layer BEM solution, once MNE has found the surfaces nested."""
    with TemporaryDirectory() as subjects_dir, mne.use_log_level("error"):
        folder = Path(subjects_dir, "head", "bem")
        folder.mkdir(parents=True)
        write_shells(folder, inner, outer, scalp)
        model = mne.make_bem_model("head", None, HEADS.conductivity, subjects_dir)
        for shell in model:  # big-endian as read, which MNE's MEG kernel refuses
            shell["tris"] = shell["tris"].astype(int)
        return mne.make_bem_solution(model)


def icosphere(grade: int) -> Surface:
    """Return FreeSurfer's unit sphere."""
    path = MNE_DATA / "icos.fif.gz"
    sphere = mne.read_bem_surfaces(path, s_id=9000 + grade, verbose="error")
    return Surface(_unit(sphere["rr"]), sphere["tris"])


def _nearest_in_triangles(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Take the foot on the plane if it is in the triangle, else the nearest edge."""
    normal = _unit(_cross(corners))
    edges = np.roll(corners, -1, axis=-2) - corners
    offsets = points[..., None, :] - corners
    foot = points - np.vecdot(offsets[..., 0, :], normal)[..., None] * normal
    is_in = (np.vecdot(np.cross(edges, offsets), normal[..., None, :]) >= 0).all(-1)
    along = (np.vecdot(offsets, edges) / np.vecdot(edges, edges)).clip(0, 1)
    misses = offsets - along[..., None] * edges
    edge = np.vecdot(misses, misses).argmin(axis=-1)[..., None, None]
    on_edge = points - np.take_along_axis(misses, edge, axis=-2)[..., 0, :]
    return np.where(is_in[..., None], foot, on_edge)


def _cross(corners: np.ndarray) -> np.ndarray:
    first, second, third = np.moveaxis(corners, -2, 0)
    return np.cross(second - first, third - first)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
