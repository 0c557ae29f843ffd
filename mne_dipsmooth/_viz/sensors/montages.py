"""Sensors arranged as clinicians read them. Nothing is drawn here."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from ..._heads.sensors.electrode_names import (
    _as_written,
    electrode_key,
    parse,
    template_positions,
)
from ..constants import DISPLAY

# Left before right: the temporal, low temporal, parasagittal and midline chains.
_CHAINS = (
    "FP1 F7 T7 P7 O1",
    "FP2 F8 T8 P8 O2",
    "F9 FT9 T9 P9",
    "F10 FT10 T10 P10",
    "FP1 F3 C3 P3 O1",
    "FP2 F4 C4 P4 O2",
    "FZ CZ PZ",
)
_REGIONS = {  # the direction of each from the middle of the helmet, on the right
    "frontal": (0.4, 0.85, 0.35),
    "temporal": (0.97, 0.05, -0.2),
    "parietal": (0.35, -0.2, 0.9),
    "occipital": (0.4, -0.9, -0.1),
}


class Trace(NamedTuple):
    """One line of a page of EEG, or one bundle of MEG sensors."""

    name: str
    side: int  # -1 is left, 1 is right and 0 the midline
    weights: np.ndarray  # (n_lines, n_channels)


class Montage(NamedTuple):
    """The traces of one type of channel, in blocks that a gap sets apart."""

    name: str
    kind: str
    blocks: list[list[Trace]]

    @property
    def traces(self) -> list[Trace]:
        """Those of all blocks."""
        return sum(self.blocks, [])


def short_name(channel: str) -> str:
    """Return ``T3`` for ``"EEG T3-REF"``, in the recording's own spelling."""
    if parse(channel) is None:
        return channel
    written = _as_written(channel)
    start = channel.upper().index(written)
    return channel[start : start + len(written)]


def picks_of(info: mne.Info, kind: str) -> np.ndarray:
    """Return the rows of the channels of one type."""
    return np.flatnonzero(np.array(info.get_channel_types()) == kind)


def make_montages(info: mne.Info, kind: str, also: Iterable[int] = ()) -> list[Montage]:
    """Return the montages that the channels of a type allow, the most read first."""
    if kind != "eeg":
        name = {"mag": "Magnetometers", "grad": "Gradiometers"}[kind]
        return [Montage(name, kind, sensor_groups(info, kind))]
    both = {
        "Longitudinal bipolar": bipolar(info),
        "Average reference": average(info, also),
    }
    return [Montage(name, kind, blocks) for name, blocks in both.items() if blocks]


def bipolar(info: mne.Info) -> list[list[Trace]]:
    """Return the longitudinal chains. A missing electrode's neighbours are joined."""
    unit, names = np.eye(info["nchan"]), list(map(short_name, info.ch_names))
    return [
        [
            Trace(f"{names[a]}–{names[b]}", _side(info, b), unit[[a]] - unit[[b]])
            for a, b in pairwise(chain)
        ]
        for chain in _chains(info)
        if len(chain) > 1
    ]


def average(info: mne.Info, also: Iterable[int]) -> list[list[Trace]]:
    """Return the chains' electrodes, and those ``also``, against the mean of all."""
    unit, seen, blocks = np.eye(info["nchan"]), set(), []
    mean = unit[picks_of(info, "eeg")].mean(0)
    for chain in [*_chains(info), list(also)]:
        block = [
            Trace(short_name(info.ch_names[k]), _side(info, k), unit[[k]] - mean)
            for k in chain
            if k not in seen
        ]
        seen.update(chain)
        blocks.append(block)
    return list(filter(None, blocks))


def sensor_groups(info: mne.Info, kind: str) -> list[list[Trace]]:
    """Return the MEG sensors of a type, in bundles by side and region."""
    picks, unit = picks_of(info, kind), np.eye(info["nchan"])
    places = centred_places(info, picks)
    sides = np.where(places[:, 0] < 0, -1, 1)
    places[:, 0] = np.abs(places[:, 0])
    regions = (places @ np.array(list(_REGIONS.values())).T).argmax(1)
    blocks = [
        [
            Trace(f"{name} {region}", side, unit[picks[chosen]])
            for side, name in ((-1, "left"), (1, "right"))
            if (chosen := (regions == k) & (sides == side)).any()
        ]
        for k, region in enumerate(_REGIONS)
    ]
    return list(filter(None, blocks))


def centred_places(info: mne.Info, picks: np.ndarray) -> np.ndarray:
    """Return where sensors of one type lie from the middle of the head, in m."""
    places = np.array([info["chs"][k]["loc"][:3] for k in picks])
    if info["dev_head_t"] is not None and picks[0] not in picks_of(info, "eeg"):
        places = apply_trans(info["dev_head_t"], places)
    return places - (0, 0.005, 0.05)


def largest_electrodes(info: mne.Info, field: np.ndarray) -> dict[int, float]:
    """Return up to three rows near the largest voltage against the mean, with it."""
    picks = picks_of(info, "eeg")
    values = field[picks] - field[picks].mean()
    top = values[np.abs(values).argmax()]
    ranked = np.argsort(-values * np.sign(top))[:3]
    return {int(picks[k]): values[k] for k in ranked if values[k] * top >= 0.7 * top**2}


def _chains(info: mne.Info) -> list[list[int]]:
    picks = picks_of(info, "eeg").tolist()
    keys = list(dict.fromkeys(" ".join(_CHAINS).split()))
    rows = {electrode_key(info.ch_names[k]): k for k in picks}
    places = np.array([info["chs"][k]["loc"][:3] for k in picks])
    if len(rows.keys() & keys) < DISPLAY.min_standard:
        gaps = cdist([template_positions()[key] for key in keys], places)
        gaps = np.nan_to_num(gaps, nan=np.inf)
        rows = {
            key: picks[gap.argmin()]
            for key, gap in zip(keys, gaps, strict=True)
            if gap.min() < DISPLAY.near_standard
        } | rows
    return [
        list(dict.fromkeys(rows[key] for key in chain.split() if key in rows))
        for chain in _CHAINS
    ]


def _side(info: mne.Info, row: int) -> int:
    name = electrode_key(info.ch_names[row])
    across = template_positions().get(name, info["chs"][row]["loc"])[0]
    return int(across > 0.012) - int(across < -0.012)
