"""The fields that the eyes, and other sources outside the brain, give at the sensors.

No head model reaches them, so they are dipoles in an unbounded conductor. Each is
drawn at many plausible places, and the spread of those fields stands for what this
leaves out. Positions are in m, in the head frame of an adult.
"""

from itertools import product

import mne
import numpy as np
from mne.io.constants import FIFF

from .._heads.sensors.layout import measured_fiducials
from .._utils.mne_objects import sensor_types

CUBE = np.array(list(product((-1.0, 1.0), repeat=3)))
_EYE = np.array([0.032, -0.015, 0.0])  # y is from the front of the brain
_EYE_SPREAD = 0.01
_FRONT, _PLAUSIBLE_FRONTS = 0.095, (0.07, 0.12)
_ADULT_FIDUCIALS = 0.24  # the sum of their distances from the origin
_ADULT_LENGTH, _NEWBORN_LENGTH = 0.17, 0.1  # of the brain, from front to back
# In MEG the return currents count. The face is like a sphere round one of these.
_SPHERES = np.array([[0, 0, 0.04], [0, 0.03, 0.02], [0, 0.02, -0.02]])
_ONE_EYE = 0.2  # how much the two eyes may differ
_PLANAR_BASE, _AXIAL_BASE = 0.0168, 0.05
_GRADIOMETERS = [
    value
    for name, value in FIFF.items()
    if name.startswith("FIFFV_COIL_") and "GRAD" in name
]


def head_size(info: mne.Info, brain: np.ndarray) -> float:
    """Return a child's size as a share of an adult's, by the fiducials or the brain."""
    if (fiducials := measured_fiducials(info)) is None:
        return brain_size(brain)
    return min(np.linalg.norm(fiducials, axis=1).sum() / _ADULT_FIDUCIALS, 1.0)


def brain_size(brain: np.ndarray) -> float:
    """Tell the same from source points; 1 if they span less than any brain."""
    length = float(np.ptp(brain[:, 1]))
    return min(length / _ADULT_LENGTH, 1.0) if length > _NEWBORN_LENGTH else 1.0


def eye_fields(info: mne.Info, brain: np.ndarray) -> np.ndarray:
    """Return fields of blinks and eye movements, (n_fields, n_channels)."""
    size = head_size(info, brain)
    front = brain[:, 1].max() / size
    if not _PLAUSIBLE_FRONTS[0] < front < _PLAUSIBLE_FRONTS[1]:  # a part of the brain
        front = _FRONT
    places = size * (_EYE + [0, front, 0] + _EYE_SPREAD * CUBE)
    both = np.vstack([places, places * [-1, 1, 1]])
    fields = np.array([dipole_fields(info, both, at) for at in size * _SPHERES])
    right, left = (np.vstack(list(x)) for x in np.split(fields, 2, axis=1))
    return np.vstack([*(right + left), *(_ONE_EYE * (right - left))])


def dipole_fields(
    info: mne.Info, places: np.ndarray, sphere: np.ndarray | None = None
) -> np.ndarray:
    """Return the fields of x, y and z dipoles, (n_places, 3, n_channels).

    They are in V or T per A·m, for a conductivity of 0.3 S/m. MEG is for a conductor
    that is a sphere about the point ``sphere``, if that is given.
    """
    types = sensor_types(info)
    frames = np.array([ch["loc"] for ch in info["chs"]], float).reshape(-1, 4, 3)
    fields = np.zeros((len(places), 3, len(types)))
    eeg = types == "eeg"
    fields[..., eeg] = point_fields(frames[eeg, 0], places) / (4 * np.pi * 0.3)
    if eeg.all():
        return fields
    to_head = info["dev_head_t"]["trans"]
    centres, along, _, normals = (frames[~eeg] @ to_head[:3, :3].T).swapaxes(0, 1)
    centres = centres + to_head[:3, 3]

    def magnetic(coils: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        sensors, facing = (centres + offsets)[coils], normals[coils]
        if sphere is not None:
            return _sarvas(sensors - sphere, facing, places - sphere)
        return 1e-7 * np.cross(point_fields(sensors, places), facing.T[None], axis=1)

    # FIF keeps the grade of compensation in the upper bits.
    kinds = np.array([int(ch["coil_type"]) & 0xFFFF for ch in info["chs"]])[~eeg]
    planar, step = types[~eeg] == "grad", _PLANAR_BASE / 2 * along
    axial, columns = np.isin(kinds, _GRADIOMETERS) & ~planar, np.flatnonzero(~eeg)
    slopes = (magnetic(planar, step) - magnetic(planar, -step)) / _PLANAR_BASE
    fields[..., columns[planar]] = slopes
    fields[..., columns[~planar]] = magnetic(~planar, 0 * step)
    fields[..., columns[axial]] -= magnetic(axial, _AXIAL_BASE * normals)
    return fields


def _sarvas(sensors: np.ndarray, normals: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return magnetic fields outside a sphere about the origin, by Sarvas's formula.

    MNE's sphere model gives the same fields, but takes 25 times as long.
    """
    r, inner = np.linalg.norm(sensors, axis=1), places @ sensors.T
    a = np.sqrt(r**2 - 2 * inner + np.vecdot(places, places)[:, None])
    along = (r**2 - inner) / a
    f = a**2 * (r + along)
    # The slope of f along each sensor's normal.
    slope = (a**2 / r + along + 2 * (a + r)) * np.vecdot(sensors, normals)
    slope -= (a + 2 * r + along) * (places @ normals.T)
    arms = normals.T / f[:, None] - sensors.T * (slope / f**2)[:, None]
    return 1e-7 * np.cross(np.eye(3), places[:, None]) @ arms


def point_fields(sensors: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return d / |d|³ for the vectors d from places to sensors, (n_places, 3, n)."""
    offsets = sensors.T - places[:, :, None]
    return offsets / np.sum(offsets**2, axis=1, keepdims=True) ** 1.5
