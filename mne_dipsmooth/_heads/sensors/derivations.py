"""The electrodes behind EEG channels that are differences, such as ``Fp1-F7``."""

from collections import Counter
from collections.abc import Collection
from copy import deepcopy

import mne
import numpy as np
from mne.io.constants import FIFF

from .electrode_names import (
    EARS,
    SHARED_REFERENCE,
    Positions,
    electrode_key,
    is_auxiliary,
    parse,
    spelled_pair,
    template_positions,
)

Derivations = dict[str, tuple[str, str]]  # each channel's electrode and reference

_PLACED_SHARE = 0.9  # of the electrodes: all of the 10-20 system, without the ears


def find_derivations(info: mne.Info, known: Collection[str] = ()) -> Derivations:
    """Return the ends of each EEG channel, or nothing if one reference serves all.

    An electrode has one spelling: that among ``known``, else the recording's first.
    """
    channels = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    pairs, references = {}, Counter[str]()
    for ch in channels:
        name = ch["ch_name"]
        if pair := spelled_pair(name) or _halves(name, known):
            pairs[name] = pair
            references[electrode_key(pair[1])] += 1
        elif np.nan_to_num(ch["loc"][:3]).any() and not is_auxiliary(name):
            references["REF"] += 1
    if not pairs:
        return {}
    [(common, n_uses)] = references.most_common(1)
    if common not in template_positions() and common not in known:
        if n_uses >= SHARED_REFERENCE * references.total():
            return {}
    # One electrode on the scalp, as the reference of all, is worth having too.
    elif len(references) == 1 and (common in EARS or pairs.keys() & set(known)):
        return {}
    spellings: dict[str, str] = {}
    for name in [*known, *(end for pair in pairs.values() for end in pair)]:
        spellings.setdefault(electrode_key(name), name)
    return {
        name: (spellings[electrode_key(first)], spellings[electrode_key(second)])
        for name, (first, second) in pairs.items()
    }


def _halves(name: str, known: Collection[str]) -> tuple[str, str] | None:
    """Split the name that ``mne.set_bipolar_reference`` makes of two known ones."""
    splits = ((name[:k], name[k + 1 :]) for k, x in enumerate(name) if x == "-")
    return next(((a, b) for a, b in splits if a in known and b in known), None)


def electrode_info(info: mne.Info, known: Collection[str] = ()) -> mne.Info:
    """Return ``info`` with electrodes in place of its derivations, after the rest.

    It is a copy, unless nothing changes.
    """
    info = with_midline(info)
    if not (derivations := find_derivations(info, known)):
        return info
    ends = dict.fromkeys(end for pair in derivations.values() for end in pair)
    names = [name for name in ends if parse(name) or name in known]
    electrodes = mne.create_info(names, info["sfreq"], "eeg")["chs"]
    places = _positions(info, derivations)
    # Positions cannot be mixed with places by name, so only a few may be lacking.
    if len(places.keys() & names) >= _PLACED_SHARE * len(names):
        for ch in electrodes:
            ch["loc"] = np.r_[places.get(ch["ch_name"], [np.nan] * 3), np.zeros(9)]
    chs = [ch for ch in info["chs"] if ch["ch_name"] not in derivations] + electrodes
    changes = {
        "chs": deepcopy(chs),
        "ch_names": [ch["ch_name"] for ch in chs],
        "nchan": len(chs),
        "bads": [name for name in info["bads"] if name not in derivations],
        "projs": [
            deepcopy(proj)
            for proj in info["projs"]
            if derivations.keys().isdisjoint(proj["data"]["col_names"])
        ],
    }
    return mne.Info({**info.copy(), **changes})


def _positions(info: mne.Info, derivations: Derivations) -> Positions:
    """Read the positions that FIF keeps of a channel's electrode and its reference."""
    locs = {x["ch_name"]: x["loc"] for x in info["chs"] if x["ch_name"] in derivations}
    found = [(derivations[name][0], loc[:3]) for name, loc in locs.items()]
    # One reference position for all is that of the recording before its montage.
    if len({loc[3:6].tobytes() for loc in locs.values()}) > 1:
        found = [(derivations[name][1], loc[3:6]) for name, loc in locs.items()] + found
    return {name: place for name, place in found if np.nan_to_num(place).any()}


def mistyped_midline(info: mne.Info) -> list[str]:
    """Name the electrodes that MNE's Nihon Kohden reader calls misc, for their Z."""
    kinds = {ch["ch_name"]: ch["kind"] for ch in info["chs"]}
    if FIFF.FIFFV_EEG_CH not in kinds.values():
        return []
    misc = [name for name, kind in kinds.items() if kind == FIFF.FIFFV_MISC_CH]
    return [name for name in misc if "Z" in name and parse(name)]


def with_midline(info: mne.Info) -> mne.Info:
    """Type those as EEG, in a copy if there are any."""
    if not (names := mistyped_midline(info)):
        return info
    kinds = dict.fromkeys(names, "eeg")
    return info.copy().set_channel_types(kinds, on_unit_change="ignore")
