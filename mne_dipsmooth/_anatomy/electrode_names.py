"""Recognise electrodes by the names that clinical systems give them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from .._utils.messages import name_some

# Older names. T1 and T2 have no exact equal; FT9 and FT10 are the nearest.
_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
_EARS = ("A1", "A2", "M1", "M2")
_NAME = re.compile(r"(?:EEG|POL)?[\s_:-]*([A-Z]+\d*H?)(?:[\s_:-]+(.*))?")
_AUXILIARY = re.compile(r"E[CK]G|EOG|EMG|(?<![A-Z])[LR]OC|RESP|PHOTIC|SPO2|PULSE")
# In caps and implanted grids with numbered banks, "C3" is only the third contact.
_BANK_NAME = re.compile(r"(?<![A-Z])(C[7-9]|[CFP]1[3-9])(?!\d)")
_SHARED_REFERENCE = 0.8


@cache
def template_positions() -> dict[str, np.ndarray]:
    """Return the places of the 10-05 system on fsaverage, in its head frame (m)."""
    ears = _montage_positions("colin27_1005")
    return _montage_positions("fsaverage_1005") | {name: ears[name] for name in _EARS}


def parse(name: str) -> tuple[str, str] | None:
    """Split ``"EEG T3-REF"`` into electrode and reference; None if it is unknown."""
    match = _NAME.fullmatch(name.upper().strip(" ."))
    if match is None or _AUXILIARY.search(name.upper()):
        return None
    electrode = _ALIASES.get(match[1], match[1])
    if electrode not in template_positions():
        return None
    reference = match[2] or "REF"
    return electrode, _ALIASES.get(reference, reference)


def is_auxiliary(name: str) -> bool:
    """Tell whether the name is that of a heart, eye, muscle or other such channel."""
    return bool(_AUXILIARY.search(name.upper()))


def is_bipolar(names: Sequence[str]) -> np.ndarray:
    """Mark the channels that have another reference than the rest."""
    pairs = [parse(name) for name in names]
    common = _common_reference([pair[1] for pair in pairs if pair])
    return np.array([pair is not None and pair[1] != common for pair in pairs], bool)


def place_by_name(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the template position of each name that is a single, known electrode."""
    banks = [name for name in names if _BANK_NAME.search(name.upper())]
    if len(banks) >= 3:
        raise ValueError(
            f"The channels seem numbered in banks ({name_some(banks, 3)}), so their "
            "names do not tell where they are. Set their positions with set_montage()."
        )
    placed: dict[str, str] = {}
    for name, bipolar in zip(names, is_bipolar(names), strict=True):
        if not bipolar and (pair := parse(name)):
            placed.setdefault(pair[0], name)
    return {name: template_positions()[electrode] for electrode, name in placed.items()}


def _common_reference(references: list[str]) -> str | None:
    """Return the one reference of a referential recording, or None if it has none."""
    for reference, count in Counter(references).most_common():
        # In a bipolar chain each electrode is the reference of a few channels, and
        # with the ears as references, each is that of one half of the head.
        is_electrode = re.split(r"[\s_:-]", reference)[0] in template_positions()
        if not is_electrode or count >= _SHARED_REFERENCE * len(references):
            return reference
    return None


def _montage_positions(kind: str) -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage(kind)
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    return {
        name.upper(): mne.transforms.apply_trans(to_head, position)
        for name, position in montage.get_positions()["ch_pos"].items()
    }


def electrode_key(name: str) -> str:
    """Give one key to the ways of writing a channel, as ``T3`` and ``EEG T7-REF``."""
    return pair[0] if (pair := parse(name)) else name.upper().replace(" ", "")
