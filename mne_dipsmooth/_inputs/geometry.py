"""Tell from a leadfield whether the head is a sphere."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._heads.surfaces.sphere import MIN_ELECTRODES, meeting_point
from .leadfield import Leadfield

_SPHERE_POINTS = 12
_SPHERE_TOLERANCE = 1e-4  # m; spheres miss by under a µm, real heads by some mm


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
    if is_eeg.sum() < MIN_ELECTRODES:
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
    units = normals[valid] / lengths[valid, None]
    return meeting_point(units, offsets[valid] / lengths[valid])[1] < _SPHERE_TOLERANCE
