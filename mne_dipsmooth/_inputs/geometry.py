"""The source points, and the kind of head around them."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from .._grid import SourceGrid
from .leadfield import Leadfield

_CORTEX_THICKNESS = 3e-3  # m
_LONE_POINT_SPACING = 5e-3  # m, when there is no neighbour to measure
_SPACING_POINTS = 200
_SPHERE_POINTS = 12
_FEWEST_ELECTRODES = 8
_SPHERE_TOLERANCE = 1e-4  # m; spheres miss by under a µm, real heads by some mm


def make_grid(fwd: mne.Forward) -> SourceGrid:
    """Describe the source points of ``fwd``."""
    positions = np.array(fwd["source_rr"], float)
    spaces = list(fwd["src"])
    counts = [len(space["vertno"]) for space in spaces]
    on_surface = np.repeat([space["type"] == "surf" for space in spaces], counts)
    spacings, volumes = np.empty((2, len(positions)))
    for mask, n_dimensions in [(on_surface, 2), (~on_surface, 3)]:
        if mask.any():
            spacing = _spacing(positions[mask], n_dimensions)
            depth = _CORTEX_THICKNESS if n_dimensions == 2 else spacing
            spacings[mask], volumes[mask] = spacing, spacing**2 * depth
    return SourceGrid(
        kind=fwd["src"].kind,
        vertices=[np.array(space["vertno"], int) for space in spaces],
        positions=positions,
        spacing=float(np.median(spacings)),
        volumes=volumes,
        mri_head_t=np.array(fwd["mri_head_t"]["trans"], float),
    )


def _spacing(positions: np.ndarray, n_dimensions: int) -> float:
    """Return the typical distance between neighbours."""
    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    probes = positions[:: max(1, len(positions) // _SPACING_POINTS)]
    # On an irregular mesh the very nearest point is untypically near.
    n_neighbours = 4 if n_dimensions == 2 else 1
    distances = tree.query(probes, k=n_neighbours + 1)[0][:, 1:]
    distances = distances[np.isfinite(distances) & (distances > 0)]
    return float(np.median(distances)) if distances.size else _LONE_POINT_SPACING


def is_sphere(
    leadfield: Leadfield, positions: np.ndarray, usable: np.ndarray, info: mne.Info
) -> bool:
    """Tell whether the leadfield has the symmetry of a sphere, in MEG or in EEG.

    With centre c, a point r's MEG gain vectors are orthogonal to r - c, and its
    EEG gain vector lies in the plane through r, the electrode and c. Either way
    there are known normals n with n · c = n · r.
    """
    candidates = np.flatnonzero(usable)
    if leadfield.n_components == 1 or len(candidates) < 4:
        return False
    spread = np.linspace(0, len(candidates) - 1, _SPHERE_POINTS).astype(int)
    points = candidates[np.unique(spread)]
    vectors = leadfield.fields(points).transpose(0, 2, 1)
    places = np.broadcast_to(positions[points, None], vectors.shape)
    is_eeg = np.array([ch["kind"] == FIFF.FIFFV_EEG_CH for ch in info["chs"]])
    if _planes_meet(vectors[:, ~is_eeg], np.vecdot(vectors, places)[:, ~is_eeg]):
        return True
    if is_eeg.sum() < _FEWEST_ELECTRODES:
        return False
    electrodes = np.array([ch["loc"][:3] for ch in info["chs"]])[is_eeg]
    if not np.isfinite(electrodes).all():
        return False
    normals = np.cross(vectors[:, is_eeg], electrodes - places[:, is_eeg])
    # A reference electrode adds terms that are affine in the electrode's position.
    affine = np.c_[electrodes, np.ones(len(electrodes))]
    normals -= affine @ (np.linalg.pinv(affine) @ normals)
    return _planes_meet(normals, np.vecdot(normals, places[:, is_eeg]))


def _planes_meet(normals: np.ndarray, offsets: np.ndarray) -> bool:
    """Tell whether the planes n · x = offset have a point in common."""
    lengths = np.linalg.norm(normals, axis=-1)
    valid = np.isfinite(lengths) & (lengths > 0)
    if valid.sum() < 12:
        return False
    normals = normals[valid] / lengths[valid, None]
    offsets = offsets[valid] / lengths[valid]
    centre = np.linalg.lstsq(normals, offsets)[0]
    return bool(np.sqrt(np.mean((normals @ centre - offsets) ** 2)) < _SPHERE_TOLERANCE)
