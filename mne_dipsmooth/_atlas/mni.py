"""Standard space. Our MNI coordinates are MNI305, as fsaverage's and FreeSurfer's."""

from functools import cache

import mne
import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._heads.forward.solution import volume_grid
from .._heads.mri.template import SUBJECT, ensure_subject, read_bem

_SPACING = 0.007  # m, that of make_template_forward


@cache
def template_space() -> dict:
    """Return the template's default grid, as one of MNE's source spaces."""
    subjects_dir = ensure_subject()
    with mne.use_log_level("error"):
        bem = read_bem(subjects_dir)
        return volume_grid(SUBJECT, subjects_dir, _SPACING, bem=bem)[0]


def to_template_grid(positions: np.ndarray) -> csr_array:
    """Share each position (MNI, m) among the grid points around it; columns sum to 1.

    The shares are trilinear. A position with no point around it goes to the nearest.
    """
    space = template_space()
    points = space["rr"][space["vertno"]]
    near = KDTree(points).query(positions, 27)[1]
    offsets = np.abs(points[near] - positions[:, None]) / _SPACING
    shares = np.maximum(1 - offsets, 0).prod(-1)
    shares[:, 0] += 1e-12
    shares /= shares.sum(1, keepdims=True)
    columns = np.arange(len(positions)).repeat(near.shape[1])
    return csr_array(
        (shares.ravel(), (near.ravel(), columns)), (len(points), len(positions))
    )
