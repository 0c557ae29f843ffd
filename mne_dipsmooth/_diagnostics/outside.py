"""Fields of the parts of the brain that a source space leaves out.

By reciprocity, a sensor's lead field is that of the sensor in a simple conductor
plus the gradient of a function that is harmonic inside the skull. Such functions are
sums of poles outside it. Fitting their weights on the source points continues the
forward solution beyond them, with no head model (the method of fundamental solutions).
"""

import numpy as np
from scipy.spatial import KDTree

from .._heads.forward.grid import SourceGrid
from .._inputs.head import Head
from .._screening.artefact_fields import (
    brain_size,
    dipole_fields,
    head_size,
    point_fields,
)
from .._utils.mne_objects import sensor_types
from .constants import THRESHOLDS

# An ellipsoid, in the head frame, inside an adult's brain with its cerebellum.
# It shrinks with a child's head, as do the poles.
_CENTRE, _RADII = np.array([0.0, 0.005, 0.04]), np.array([0.06, 0.075, 0.065])
_FACE = 0.015  # m; nothing is in front of this y and below this z
_WHOLE_BRAIN = 1.25e-3  # m³, the ellipsoid's; a larger grid leaves nothing out
_POLE_RADIUS, _RIDGE = 0.125, 1e-8


def outside_fields(head: Head) -> tuple[np.ndarray, np.ndarray]:
    """Return places with no source point near, and their fields, (n, 3, n_channels)."""
    grid = head.grid
    places = np.empty((0, 3)) if _is_whole(grid) else _uncovered(head)
    if len(places) < THRESHOLDS.min_outside:
        return places[:0], np.empty((0, 3, head.info["nchan"]))
    usable = np.flatnonzero(head.gain_norm > 0)
    points = usable[:: max(len(usable) // THRESHOLDS.fitted_points, 1)]
    known, targets = _features(head, head.grid.positions[points]), head.fields(points)
    if head.leadfield.n_components == 1:  # only the field along the normal is known
        normals = np.asarray(head.leadfield.axes)[points]
        known, targets = normals @ known, normals @ targets
    sizes = head.gain_norm[points, None, None]  # deep points count as much
    known, targets = np.vstack(list(known / sizes)), np.vstack(list(targets / sizes))
    scale = np.linalg.norm(known, axis=0)
    gram = (known / scale).T @ (known / scale)
    gram[np.diag_indices_from(gram)] += _RIDGE
    weights = np.linalg.solve(gram, (known / scale).T @ targets) / scale[:, None]
    return places, _features(head, places) @ weights


def _is_whole(grid: SourceGrid) -> bool:
    """Tell a whole brain by its volume. A child's also reaches below the ears."""
    size = brain_size(grid.positions) if grid.positions[:, 2].min() < 0 else 1.0
    is_volume = grid.kind in ("volume", "discrete")
    return is_volume and bool(grid.volumes.sum() > _WHOLE_BRAIN * size**3)


def _uncovered(head: Head) -> np.ndarray:
    steps = np.arange(-_RADII.max(), _RADII.max(), THRESHOLDS.outside_step)
    offsets = np.stack(np.meshgrid(steps, steps, steps), -1).reshape(-1, 3)
    places = _CENTRE + offsets[np.linalg.norm(offsets / _RADII, axis=1) < 1]
    places = places[(places[:, 1] < _FACE) | (places[:, 2] > _FACE)]
    places *= head_size(head.info, head.grid.positions)
    gap = max(THRESHOLDS.outside_gap, head.grid.spacing)
    tree = KDTree(head.grid.positions, balanced_tree=False, compact_nodes=False)
    places = places[tree.query(places, distance_upper_bound=gap)[0] > gap]
    is_eeg = sensor_types(head.info) == "eeg"
    electrodes = np.array([ch["loc"][:3] for ch in head.info["chs"]])[is_eeg]
    if len(electrodes) and len(places):
        places = places[KDTree(electrodes).query(places)[0] > THRESHOLDS.under_sensors]
    return places


def _features(head: Head, places: np.ndarray) -> np.ndarray:
    # A Fibonacci lattice spreads the poles evenly.
    heights = np.linspace(-1, 1, 2 * THRESHOLDS.n_poles + 1)[1::2]
    rings = np.sqrt(1 - heights**2) * np.exp(2.39996j * np.arange(THRESHOLDS.n_poles))
    poles = _CENTRE + _POLE_RADIUS * np.c_[rings.real, rings.imag, heights]
    size = head_size(head.info, head.grid.positions)
    own = dipole_fields(head.info, places, size * _CENTRE)
    return np.dstack([own, point_fields(size * poles, places)])
