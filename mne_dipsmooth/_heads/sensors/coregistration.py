"""Put the sensors on a person's own scalp, and refuse a placement that cannot be."""

import warnings

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import warn

from ..._utils.files import PathLike, as_path
from ..._utils.messages import option
from ..constants import HEADS
from ..surfaces.scalp_fit import Scalp
from .layout import find_electrodes, has_meg, measured_fiducials
from .placement import Placement, place_sensors


def read_trans(given: mne.Transform | PathLike | None) -> mne.Transform | None:
    """Return a given transform, from the head frame to surface RAS."""
    if given is None:
        return None
    trans: mne.Transform = given
    if not isinstance(given, mne.Transform):
        path = as_path(given, "trans")
        if not path.is_file():
            raise FileNotFoundError(f"Cannot find {option('trans')} {path}.")
        try:
            trans = mne.read_trans(path, verbose="error")
        except Exception as error:
            raise ValueError(f"Cannot read {path} as a -trans.fif: {error}") from error
    if trans["to"] == FIFF.FIFFV_COORD_HEAD:
        trans = mne.transforms.invert_transform(trans)
    if (trans["from"], trans["to"]) != (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI):
        raise ValueError(
            f"{option('trans')} must be between the head and the MRI, as mne coreg "
            f"saves it, not from {trans.from_str} to {trans.to_str}."
        )
    turn = trans["trans"][:3, :3]
    if np.linalg.det(turn) < 0 or not np.allclose(turn @ turn.T, np.eye(3), atol=1e-3):
        raise ValueError(f"{option('trans')} must only turn and shift the head.")
    return trans


def coregister(info: mne.Info, head: Scalp, trans: mne.Transform | None) -> Placement:
    """Place the sensors by ``trans``, or else by a fit, and check the outcome."""
    if trans is not None:
        shift = _shift_from_own_fit(info, head, trans)
        seen = f"it is {1e3 * shift:.0f} mm from a fit to the scalp"
        _judge(shift, HEADS.trans_shifts, seen)
    placement = place_sensors(info, head, trans)
    gap = np.median(np.abs(placement.distances)) if is_digitised(placement) else 0
    seen = f"half of the digitised points are over {1e3 * gap:.0f} mm from the scalp"
    if trans is not None:
        _judge(gap, HEADS.scalp_distances, seen)
    elif gap > HEADS.scalp_distances[0]:
        warn(f"After the coregistration, {seen}. Is the MRI of this person?")
    elif has_meg(info) and not is_digitised(placement):
        warn(
            "The recording has no digitised head shape, so the MEG sensors are "
            "placed by the fiducials alone, and may be 10 mm off. Coregister by "
            f"hand, and give the result as {option('trans')}."
        )
    return placement


def is_digitised(placement: Placement) -> bool:
    """Tell whether measured points of the scalp hold the sensors in place."""
    return len(placement.distances) >= HEADS.min_digitised


def _judge(value: float, limits: tuple[float, float], seen: str) -> None:
    fix = (
        "Check that it is of this person, this recording and this MRI, or leave it out "
        "to have the head coregistered."
    )
    if value > limits[1]:
        raise ValueError(f"{option('trans')} does not fit: {seen}. {fix}")
    if value > limits[0]:
        warn(f"{option('trans')} fits poorly: {seen}. {fix}")


def _shift_from_own_fit(info: mne.Info, head: Scalp, trans: mne.Transform) -> float:
    """Compare with our own fit, as a turned cap still lies on the scalp."""
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        given, origin = find_electrodes(info)
        if not has_meg(info) and origin != "measured":
            return 0.0  # the electrodes are placed by name, whatever the transform
        try:
            own = place_sensors(info, head)
        except ValueError:
            return 0.0  # which is a reason to give one
    if not has_meg(info) and measured_fiducials(info) is None:
        # Our fit has a head frame of its own then, so compare the electrodes.
        placed = [ch for ch in own.info["chs"] if ch["ch_name"] in given]
        ours = apply_trans(own.trans, np.array([ch["loc"][:3] for ch in placed]))
        theirs = apply_trans(trans, np.array([given[ch["ch_name"]] for ch in placed]))
    else:
        ours = head.surface.rr[head.surface.rr[:, 2] > head.fiducials[:, 2].mean()]
        theirs = apply_trans(trans["trans"] @ np.linalg.inv(own.trans["trans"]), ours)
    return float(np.linalg.norm(ours - theirs, axis=1).mean())
