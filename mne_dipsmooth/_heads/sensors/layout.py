"""What an ``Info`` tells of the electrodes, the head shape and the MEG sensors."""

from collections.abc import Iterable
from functools import cache
from typing import Literal, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger
from scipy.spatial import procrustes

from ..._utils.messages import advice, name_some
from ..constants import HEADS
from ..surfaces.sphere import MIN_ELECTRODES, is_round
from . import electrode_names
from .derivations import electrode_info
from .electrode_names import Positions, electrode_key, is_auxiliary, is_bipolar

_HEAD_SPANS = (0.03, 0.4)  # m
# An electrode uses six of the twelve numbers of its "loc", and a file keeps all. Of
# one that we placed, the next three are where the recording had it, then this mark.
_PLACED = (-1.0, -1.0, -1.0)


class Electrodes(NamedTuple):
    """The usable electrodes. By name, they are in the template's head frame."""

    positions: Positions
    origin: Literal["names", "standard cap", "measured"]


def find_electrodes(info: mne.Info) -> Electrodes:
    """Return the single scalp electrodes that have a position, or else a known name."""
    info = electrode_info(info)
    channels = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    names = [ch["ch_name"] for ch in channels]
    single = {
        ch["ch_name"]: ch["loc"][:3].copy()
        for ch, bipolar in zip(channels, is_bipolar(names), strict=True)
        if ch["coil_type"] != FIFF.FIFFV_COIL_EEG_BIPOLAR
        and not (bipolar or is_auxiliary(ch["ch_name"]))
    }
    given = {name: place for name, place in single.items() if is_position(place)}
    if len(given) >= MIN_ELECTRODES:
        _check_metres(stack(given))
        is_standard = is_round(stack(given)) or _is_standard_montage(given)
        found = Electrodes(given, "standard cap" if is_standard else "measured")
    else:
        found = Electrodes(electrode_names.place_by_name(list(single)), "names")
    if len(found.positions) < MIN_ELECTRODES:
        if not has_meg(info):
            raise ValueError(_too_few(names, len(found.positions)))
        found = Electrodes({}, "names")
    if left_out := [name for name in names if name not in found.positions]:
        logger.info(
            "Leaving out channels that are not single scalp electrodes at a known "
            f"place: {', '.join(left_out)}"
        )
    return found


def stack(positions: Positions, names: Iterable[str] | None = None) -> np.ndarray:
    """Return the positions, or those of ``names``, as an (n, 3) array."""
    names = positions if names is None else names
    return np.reshape([positions[name] for name in names], (-1, 3))


def is_position(place: np.ndarray) -> bool:
    """Tell a position from the NaN or zeros that stand for none."""
    return bool(np.isfinite(place).all() and place.any())


def has_meg(info: mne.Info) -> bool:
    """Tell whether there are MEG channels other than references."""
    return any(ch["kind"] == FIFF.FIFFV_MEG_CH for ch in info["chs"])


def needs_references(info: mne.Info) -> bool:
    """Tell whether reference sensors are part of the MEG channels' fields.

    That is so under CTF's compensation. MNE refuses those of KIT systems.
    """
    return has_meg(info) and bool(info["comps"])


def meg_positions(info: mne.Info) -> np.ndarray:
    """Return the MEG sensors' positions in the head frame."""
    places = [ch["loc"][:3] for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH]
    return mne.transforms.apply_trans(info["dev_head_t"], np.reshape(places, (-1, 3)))


def head_shape(info: mne.Info) -> np.ndarray:
    """Return the digitised points of the skin, (n, 3), that are not EEG channels."""
    kinds = [FIFF.FIFFV_POINT_EXTRA]
    if not any(ch["kind"] == FIFF.FIFFV_EEG_CH for ch in info["chs"]):
        kinds.append(FIFF.FIFFV_POINT_EEG)
    return np.reshape([d["r"] for d in _digitised(info, kinds)], (-1, 3)).astype(float)


def measured_fiducials(info: mne.Info) -> np.ndarray | None:
    """Return LPA, nasion and RPA, unless they are missing or only MNE's guess."""
    found = {d["ident"]: d["r"] for d in _digitised(info, [FIFF.FIFFV_POINT_CARDINAL])}
    idents = FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA
    if not all(ident in found for ident in idents):
        return None
    points = np.array([found[ident] for ident in idents], float)
    # MNE puts its guesses on the axes, all at one distance from the origin.
    return None if np.ptp(np.linalg.norm(points, axis=1)) < 1e-4 else points


def sensor_info(info: mne.Info, electrodes: Positions) -> mne.Info:
    """Copy the MEG channels, and the electrodes with these positions."""
    if has_meg(info) and info["dev_head_t"] is None:
        raise ValueError(
            "The recording does not say where the head was in the MEG helmet. Use a "
            "run in which the head position was measured, or the EEG alone."
            + advice(
                "set info['dev_head_t'], such as from another run of that sitting.",
                "For the EEG alone, pass --ch-types eeg.",
            )
        )
    if has_meg(info) and not np.isfinite(meg_positions(info)).all():
        raise ValueError(
            "The MEG sensors have no positions."
            + advice("read them again, and do not call set_montage(None) on them.")
        )
    info, references = electrode_info(info), needs_references(info)
    picks = mne.pick_types(
        info, meg=True, ref_meg=references, include=list(electrodes), exclude=()
    )
    sensors = mne.pick_info(info, picks, verbose="error")
    for channel in sensors["chs"]:
        if (place := electrodes.get(channel["ch_name"])) is not None:
            # Clearing the reference's position leaves plain potentials.
            channel["loc"] = np.r_[place, np.zeros(3), channel["loc"][:3], _PLACED]
            channel["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    return sensors


def is_placed(channel: dict) -> bool:
    """Tell whether the channel is an electrode that `sensor_info` has placed."""
    return channel["kind"] == FIFF.FIFFV_EEG_CH and tuple(channel["loc"][9:]) == _PLACED


def recorded_position(channel: dict) -> np.ndarray:
    """Return where the recording had a sensor, before any placing."""
    return channel["loc"][6:9] if is_placed(channel) else channel["loc"][:3]


def take_placed_electrodes(info: mne.Info, other: mne.Info) -> mne.Info:
    """Move the electrodes of ``info`` to where ``other`` has them placed, in place."""
    placed = {ch["ch_name"]: ch["loc"] for ch in other["chs"] if is_placed(ch)}
    for channel in info["chs"]:
        if channel["ch_name"] in placed:
            channel["loc"] = placed[channel["ch_name"]].copy()
    return info


def _digitised(info: mne.Info, kinds: list[int]) -> list[dict]:
    return [d for d in info["dig"] or () if d["kind"] in kinds and is_position(d["r"])]


def _check_metres(points: np.ndarray) -> None:
    span = np.ptp(points, axis=0).max()
    if not _HEAD_SPANS[0] <= span <= _HEAD_SPANS[1]:
        raise ValueError(
            f"The electrodes' positions span {span:.3g} m. They must be in metres."
            + advice(
                "correct them, or remove them with set_montage(None).",
                "Give others with --montage.",
            )
        )


def _too_few(names: list[str], n_usable: int) -> str:
    if not names:
        return "The info holds no MEG or EEG channel. Check the channel types."
    return (
        f"Only {n_usable} of the EEG channels ({name_some(names, 4)}) have a position "
        f"or a 10-05 name, and at least {MIN_ELECTRODES} are needed. Give their "
        "positions, or rename them." + electrode_names.montage_advice()
    )


def _is_standard_montage(electrodes: Positions) -> bool:
    """Tell whether the positions are, up to scale and pose, a built-in montage's."""
    own = {electrode_key(name): position for name, position in electrodes.items()}
    for places in _standard_montages():
        shared = [key for key in own if key in places]
        if len(shared) >= max(MIN_ELECTRODES, len(own) / 2):
            disparity = procrustes(stack(own, shared), stack(places, shared))[2]
            if disparity < HEADS.same_montage:
                return True
    return False


@cache
def _standard_montages() -> list[Positions]:
    kinds = mne.channels.get_builtin_montages()
    montages = (mne.channels.make_standard_montage(x).get_positions() for x in kinds)
    return [{electrode_key(n): p for n, p in x["ch_pos"].items()} for x in montages]
