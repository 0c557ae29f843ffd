"""Open a recording without loading it, and match it to a head model."""

from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from ..._heads.sensors.derivations import electrode_info, find_derivations
from ..._heads.sensors.electrode_names import electrode_key, is_bipolar
from ..._heads.sensors.layout import is_position
from ..._heads.sensors.position_files import read_positions
from ..._inputs.channels import type_as_monitors
from ..._recordings.formats import main_file, read_recording
from ..._utils.messages import name_some
from ..._utils.mne_objects import sensor_types
from .inputs import read_file


def open_recording(path: Path) -> mne.io.BaseRaw:
    """Open a recording, also by a file that is only a part of it."""
    path = main_file(path)
    if path.name.endswith(("-ave.fif", "_ave.fif")):
        raise ValueError(
            f"{path} is not a continuous recording. Use mne-dipsmooth fit for an "
            "average."
        )
    return read_file(read_recording, path, "a recording")


def apply_montage(raw: mne.io.BaseRaw, name: str) -> None:
    """Place the electrodes by one of MNE's montages, or by a file of positions."""
    if "eeg" not in raw:
        raise ValueError("--montage places EEG electrodes, and none are in use.")
    montage, info = _read_montage(name).copy(), electrode_info(raw.info).copy()
    montage.rename_channels(_renaming(montage.ch_names, info.ch_names))
    if not set(montage.ch_names).intersection(info.ch_names):
        raise ValueError(
            f"The montage ({name_some(montage.ch_names, 4)}) has none of the "
            f"recording's channels ({name_some(raw.ch_names, 4)})."
        )
    raw.set_montage(montage, on_missing="ignore")
    info.set_montage(montage, on_missing="ignore")
    places = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    for channel, ends in find_derivations(raw.info).items():
        loc = raw.info["chs"][raw.ch_names.index(channel)]["loc"]
        loc[:6] = np.ravel([places.get(end, np.zeros(3)) for end in ends])


def _read_montage(name: str) -> mne.channels.DigMontage:
    if (path := Path(name).expanduser()).is_file():
        return read_file(read_positions, path, "electrode positions")
    try:
        return mne.channels.make_standard_montage(name)
    except ValueError:
        raise ValueError(
            f"--montage {name} is neither a file nor one of MNE's montages: "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        ) from None


def match_forward(raw: mne.io.BaseRaw | mne.BaseEpochs, fwd: mne.Forward) -> list[str]:
    """Give ``raw`` the forward's names; mark as bad and return those that it lacks.

    It also takes the forward's CTF compensation, and its electrode positions where
    it has none.
    """
    derived = find_derivations(raw.info, fwd.ch_names)
    single = np.array(raw.ch_names)[~is_bipolar(raw.ch_names)].tolist()
    raw.rename_channels(
        _renaming([x for x in single if x not in derived], fwd.ch_names)
    )
    sensors = np.array(raw.ch_names)[sensor_types(raw.info) != ""].tolist()
    unknown = [x for x in sensors if x not in fwd.ch_names and x not in derived]
    if len(unknown) == len(sensors):
        raise ValueError(
            f"The recording ({name_some(sensors, 3)}) and the forward solution "
            f"({name_some(fwd.ch_names, 3)}) have no channel in common."
        )
    grade = fwd["info"].compensation_grade
    if raw.info["comps"] and None not in (grade, raw.compensation_grade):
        raw.apply_gradient_compensation(grade)
    unknown = type_as_monitors(raw.info, unknown)
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *unknown]))
    known = {channel["ch_name"]: channel for channel in fwd["info"]["chs"]}
    electrodes = [x for x in raw.info["chs"] if x["kind"] == FIFF.FIFFV_EEG_CH]
    electrodes = [x for x in electrodes if x["ch_name"] in known]
    for channel in electrodes:
        if not is_position(channel["loc"][:3]):
            channel["loc"] = known[channel["ch_name"]]["loc"].copy()
    if electrodes and not raw.info["dig"]:
        places = {x["ch_name"]: x["loc"][:3].copy() for x in electrodes}
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        raw.set_montage(montage, on_missing="ignore")
    return unknown


def _renaming(names: Iterable[str], targets: Iterable[str]) -> dict[str, str]:
    """Map each name that is spelled otherwise among ``targets`` to that spelling."""

    def key(name: str) -> str:
        stem, _, serial = name.rpartition("-")  # CTF: "MLC11-606"
        is_ctf = len(stem) == 5 and stem.startswith("M") and serial.isdigit()
        return stem if is_ctf else electrode_key(name)

    names, targets = list(names), list(targets)
    free = {key(x): x for x in reversed(targets) if x not in names}
    return {x: free.pop(key(x)) for x in names if x not in targets and key(x) in free}
