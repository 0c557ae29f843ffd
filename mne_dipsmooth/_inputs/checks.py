"""Checks that the arguments are what they should be, and belong together."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._heads.constants import HEADS
from .._heads.sensors.layout import (
    find_electrodes,
    is_placed,
    is_position,
    recorded_position,
)
from .._utils.diagnostic import Diagnostic
from .._utils.messages import name_some


def check_forward(fwd: mne.Forward) -> None:
    """Refuse a forward solution whose columns cannot be placed in the head."""
    if fwd["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward solution must be in the head coordinate frame. Compute it "
            "again."
        )
    n_points = len(fwd["source_rr"])
    n_vertices = sum(len(space["vertno"]) for space in fwd["src"])
    n_columns = fwd["sol"]["data"].shape[1]
    if not 0 < n_points == n_vertices or n_columns not in (n_points, 3 * n_points):
        raise ValueError(
            f"The forward solution has {n_points} source points, {n_vertices} "
            f"vertices and {n_columns} columns. It needs at least one point, and "
            "one or three columns for each. Compute it again."
        )


def check_sensors(
    info: mne.Info, other: mne.Info, names: list[str], owner: str
) -> list[Diagnostic]:
    """Compare the named channels of the data with those ``owner`` was made for."""
    ours, theirs = _by_name(info, names), _by_name(other, names)
    is_meg = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in ours])
    if _grades(ours) != _grades(theirs):
        own, its = (name_some(map(str, _grades(x))) for x in (ours, theirs))
        raise ValueError(
            f"The data have CTF compensation grade {own}, but the {owner} has grade "
            f"{its}. Make the {owner} from the info of these data."
        )
    places = _positions(info, ours, is_meg)
    shifts = places - _positions(other, theirs, is_meg)
    # An electrode that we placed is right where the recording had it, too.
    for k, channel in enumerate(theirs):
        if is_placed(channel) and np.linalg.norm(shifts[k]) > 0:
            before = recorded_position(channel)
            other_shift = places[k] - before if is_position(before) else np.zeros(3)
            shifts[k] = min(shifts[k], other_shift, key=np.linalg.norm)
    diagnostics = []
    for mask, what in [(is_meg, "MEG sensors"), (~is_meg, "electrodes")]:
        squares = np.sum(shifts[mask] ** 2, axis=1)
        squares = squares[np.isfinite(squares)]
        if squares.size and (shift := np.sqrt(squares.mean())) > HEADS.sensor_shifts[0]:
            message = (
                f"The {owner} was made for another head position or montage: its "
                f"{what} are {1e3 * shift:.0f} mm from those of the data, and the "
                "sources may be as far off. Make it from the info of these data."
            )
            # The idealised positions of a standard cap say nothing of this head.
            is_far = shift > HEADS.sensor_shifts[1]
            if is_far and (mask is is_meg or _is_measured(info)):
                raise ValueError(message)
            diagnostics.append(Diagnostic("head_position", message))
    return diagnostics


def _is_measured(info: mne.Info) -> bool:
    try:
        with mne.use_log_level("error"):
            return find_electrodes(info).origin == "measured"
    except ValueError:  # too few to tell
        return False


def _by_name(info: mne.Info, names: list[str]) -> list[dict]:
    channels = {ch["ch_name"]: ch for ch in info["chs"]}
    return [channels[name] for name in names]


def _grades(channels: list[dict]) -> list[int]:
    """Return the compensation grades in use; FIF keeps them in the coil type."""
    meg = [ch for ch in channels if ch["kind"] == FIFF.FIFFV_MEG_CH]
    return sorted({int(ch["coil_type"]) >> 16 for ch in meg})


def _positions(info: mne.Info, channels: list[dict], is_meg: np.ndarray) -> np.ndarray:
    """Return the sensors' positions in the head frame, NaN where unknown."""
    positions = np.array([ch["loc"][:3] for ch in channels], float)
    positions[~positions.any(axis=1)] = np.nan
    if is_meg.any() and info["dev_head_t"] is not None:
        positions[is_meg] = apply_trans(info["dev_head_t"], positions[is_meg])
    return positions


def check_compensation(info: mne.Info, names: list[str]) -> list[Diagnostic]:
    """Doubt compensated CTF data that have lost their reference channels."""
    if info["comps"] or not any(_grades(_by_name(info, names))):
        return []
    message = (
        "The data are CTF-compensated but have lost their reference channels. A "
        "forward solution made without those ignores the compensation: make it "
        "before dropping the ref_meg channels."
    )
    return [Diagnostic("compensation", message)]
