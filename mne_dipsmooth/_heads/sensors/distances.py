"""How far a result's sensors are from a scalp. Positions are surface RAS, in m."""

from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import ConvexHull

from ..constants import HEADS
from ..surfaces.boundaries import Surface
from . import layout
from .layout import is_position, recorded_position

# m in the head frame: the face is ahead of the ears and under the top of the brows.
_FACE_Y, _FACE_Z, _NECK_Z = 0.02, 0.03, -0.035


class SensorSet(NamedTuple):
    """Points of one kind."""

    positions: np.ndarray  # (n, 3)
    distances: np.ndarray | None  # (n,) outside the scalp; None if they were put on it
    names: list[str]


def measure_sensors(
    info: mne.Info, mri_head_t: np.ndarray, scalp: Surface, own_head: bool
) -> dict[str, SensorSet]:
    """Return those of "eeg", "meg" and "shape" (the head shape) that have positions."""
    to_mri, found = np.linalg.inv(mri_head_t), {}

    def measured(points: np.ndarray) -> SensorSet:
        points = apply_trans(to_mri, points)
        return SensorSet(points, scalp.nearest(points)[1], [])

    eeg = (ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH)
    if channels := [ch for ch in eeg if is_position(ch["loc"][:3])]:
        used = np.array([ch["loc"][:3] for ch in channels])
        recorded = _as_recorded(info, channels, used, own_head)
        found["eeg"] = SensorSet(
            apply_trans(to_mri, used),
            None if recorded is None else measured(recorded).distances,
            [ch["ch_name"] for ch in channels],
        )
    if layout.has_meg(info) and info["dev_head_t"] is not None:
        found["meg"] = measured(layout.meg_positions(info))
        if len(shape := layout.head_shape(info)):
            found["shape"] = measured(shape)
    return found


def without_face(
    scalp: Surface, sensors: dict[str, SensorSet], mri_head_t: np.ndarray
) -> tuple[Surface, dict[str, SensorSet]]:
    """Return the hull of the cranium, and the head shape's points on it."""

    def is_kept(points: np.ndarray) -> np.ndarray:
        _, y, z = apply_trans(mri_head_t, points).T
        return z > np.where(y < _FACE_Y, _NECK_Z, _FACE_Z)

    hull = ConvexHull(points := scalp.rr[is_kept(scalp.rr)])
    tris = hull.simplices
    is_inward = np.linalg.det((points - points.mean(axis=0))[tris]) < 0
    tris[is_inward] = tris[is_inward, ::-1]
    if (shape := sensors.get("shape")) and shape.distances is not None:
        kept = is_kept(shape.positions)
        shape = SensorSet(shape.positions[kept], shape.distances[kept], [])
        sensors = sensors | {"shape": shape}
    return Surface(points, tris), sensors


def _as_recorded(
    info: mne.Info, channels: list[dict], used: np.ndarray, own_head: bool
) -> np.ndarray | None:
    """Return the electrodes before they were moved onto the scalp, if measured."""
    if not all(map(layout.is_placed, channels)):
        return used
    recorded = np.array([recorded_position(ch) for ch in channels])
    before = info.copy()
    for channel in before["chs"]:
        channel["loc"][:3] = recorded_position(channel)
    try:
        with mne.use_log_level("error"):
            origin = layout.find_electrodes(before).origin
    except ValueError:  # too few are left to tell
        return None
    if origin != "measured" or not all(map(is_position, recorded)):
        return None
    moved = np.median(np.linalg.norm(recorded - used, axis=1))
    if own_head and moved < HEADS.same_frame:
        return recorded
    # They were in another frame, or were scaled to the template.
    centred = recorded - recorded.mean(axis=0)
    turn, overlap = orthogonal_procrustes(centred, used - used.mean(axis=0))
    scale = 1.0 if own_head else overlap / np.sum(centred**2)
    return scale * centred @ turn + used.mean(axis=0)
