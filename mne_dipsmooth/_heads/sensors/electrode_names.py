"""Recognise electrodes by the names that clinical systems give them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import count, takewhile

import mne
import numpy as np

from ..._utils.messages import advice, name_some

Positions = dict[str, np.ndarray]  # m, by channel name

# Older names. T1 and T2 have no exact equal; FT9 and FT10 are the nearest.
_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
_ALIASES |= {"O9": "I1", "O10": "I2"}
EARS, SPHENOIDALS = ("A1", "A2", "M1", "M2"), ("SP1", "SP2")
# Places of the left side that MNE's montage lacks, in the template's head frame (m).
# T1 is 1 cm above a third of the way from the ear canal to the corner of the eye. A
# sphenoidal is taken where it enters the skin, under the zygomatic arch.
_EXTRAS = {("T1", "T2"): (-0.081, 0.022, 0.008), SPHENOIDALS: (-0.074, 0.028, -0.02)}
_NASION = (0.0, 0.114, 0.0)
# The row of F11 to P12 is not placed by name. It lies below the skull, where no
# standard gives places, and the template misfits TP11 and TP12 of three recordings
# by over twice as much as the rest.
_NAME = re.compile(r"(?:EEG|POL)?[\s_:-]*([A-Z]+\d*H?)(?:[\s_:–-]+(.*))?")
_SEPARATOR = re.compile(r"[\s_:–-]+")
_TWO_NAMES = re.compile(r"([A-Z]+\d+) ?[/(] ?([A-Z]+\d+)\)?")  # "P7/T5", "T7 (T3)"
_REPEAT = re.compile(r"-\d$")  # MNE's ending for a name that a file has twice
_AUXILIARY = re.compile(
    r"E[CK]G|EOG|EMG|(?<![A-Z])([LR]OC|S[AÄ]T)|RESP|PHOTIC|S[AP]O2|PULSE|PLETH|FLOW"
)
# In caps and implanted grids with numbered banks, "C3" is only the third contact.
_BANK_NAME = re.compile(r"(?<![A-Z])(C[7-9]|[CFP]1[3-9])(?!\d)")
_CONTACT = re.compile(r"([A-Z]+)(\d+)")
_MIN_CONTACTS = 4
# Of the known names, the share in unbroken runs from 1. The 10-10 system has 0.6.
_MAX_IN_RUNS = 0.75
SHARED_REFERENCE = 0.8  # of the channels, in a referential recording


@cache
def template_positions() -> Positions:
    """Return the places of the known names on fsaverage, in its head frame (m)."""
    places, ears = map(_montage_positions, ("fsaverage_1005", "colin27_1005"))
    places |= {name: ears[name] for name in EARS}
    places["NZ"] = np.array(_NASION)
    for (left, right), place in _EXTRAS.items():
        places[left], places[right] = np.array(place), np.multiply(place, [-1, 1, 1])
    return places


def montage_advice() -> str:
    """End a message with the way to give positions."""
    return advice("set_montage() takes positions.", "--montage takes positions.")


def parse(name: str) -> tuple[str, str] | None:
    """Split ``"EEG T3-REF"`` into electrode and reference; None if it is unknown."""
    if (pair := _written_pair(name)) is None or is_auxiliary(name):
        return None
    electrode, reference = (_ALIASES.get(x, x) for x in pair)
    return (electrode, reference) if electrode in template_positions() else None


def spelled_pair(name: str) -> tuple[str, str] | None:
    """Split a known name likewise, but keep its spelling: ``("Fp1", "T3")``."""
    if not (parse(name) and (pair := _written_pair(name))):
        return None
    found = (re.search(re.escape(x), name, re.IGNORECASE) for x in pair)
    first, second = (match[0] if match else pair[1] for match in found)
    return first, second


def _written_pair(name: str) -> tuple[str, str] | None:
    def one_name(match: re.Match) -> str:
        same = len({_ALIASES.get(x, x) for x in match.groups()}) == 1
        return match[1] if same else match[0]

    text = _REPEAT.sub("", _TWO_NAMES.sub(one_name, name.upper().strip(" .")))
    if (match := _NAME.fullmatch(text)) is None:
        return None
    rest = [x for x in _SEPARATOR.split(match[2] or "") if x not in ("", "EEG", "POL")]
    if len(rest) == 3 and rest[0] == rest[2]:  # "Fp1-REF-F7-REF"
        rest = rest[1:2]
    return match[1], "-".join(rest) or "REF"


def is_auxiliary(name: str) -> bool:
    """Tell whether the name is that of a heart, eye, muscle or other such channel."""
    return bool(_AUXILIARY.search(name.upper()))


def is_bipolar(names: Sequence[str]) -> np.ndarray:
    """Mark the channels that have another reference than the rest."""
    pairs = [parse(name) for name in names]
    references = Counter(pair[1] for pair in pairs if pair)
    # In a bipolar chain each electrode is the reference of a few channels, and with
    # the ears as references, each is that of one half of the head.
    enough, places = SHARED_REFERENCE * references.total(), template_positions()
    shared = [x for x, n in references.most_common() if n >= enough or x not in places]
    common = shared[0] if shared else None
    return np.array([pair is not None and pair[1] != common for pair in pairs], bool)


def place_by_name(names: Sequence[str]) -> Positions:
    """Return the template position of each name that is a single, known electrode."""
    if banks := _banks(names):
        raise ValueError(
            f"The channels seem numbered in banks or along shafts "
            f"({name_some(banks, 3)}), so their names do not tell where they are. "
            "Depth and subdural electrodes cannot be used, and a scalp cap needs its "
            "positions." + montage_advice()
        )
    return known_positions(names)


def known_positions(names: Sequence[str]) -> Positions:
    """Return the template position of each name that tells one."""
    if _banks(names):
        return {}
    places, written = template_positions(), [_as_written(name) for name in names]
    # A shaft called A, beside scalp electrodes, does not begin with the ears.
    shafts = [run for run in _runs(written) if not all(map(parse, run))]
    found = {}
    for name, own, bipolar in zip(names, written, is_bipolar(names), strict=True):
        if (pair := parse(name)) and not (bipolar or any(own in x for x in shafts)):
            is_beside_alias = own in places and pair[0] in written
            found[name] = places[own if is_beside_alias else pair[0]]
    return found


def _banks(names: Sequence[str]) -> list[str]:
    """Return names that show a recording to be numbered by contact, if it is."""
    beyond = [name for name in names if _BANK_NAME.search(name.upper())]
    if len(beyond) >= 3:
        return beyond
    in_runs = {x for run in _runs([_as_written(name) for name in names]) for x in run}
    known = [name for name in names if parse(name)]
    numbered = [name for name in known if _as_written(name) in in_runs]
    return numbered if len(numbered) > _MAX_IN_RUNS * len(known) else []


def _runs(written: Sequence[str]) -> list[list[str]]:
    """Return the unbroken runs of names from 1, such as F1, F2, F3, F4."""
    runs = []
    for stem in {match[1] for x in written if (match := _CONTACT.fullmatch(x))}:
        contacts = (f"{stem}{k}" for k in count(1))
        runs.append(list(takewhile(written.__contains__, contacts)))
    return [run for run in runs if len(run) >= _MIN_CONTACTS]


def _as_written(name: str) -> str:
    """Return ``T3`` for ``"EEG T3-REF"``."""
    return pair[0] if (pair := _written_pair(name)) else ""


def _montage_positions(kind: str) -> Positions:
    montage = mne.channels.make_standard_montage(kind)
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    return {
        name.upper(): mne.transforms.apply_trans(to_head, position)
        for name, position in montage.get_positions()["ch_pos"].items()
    }


def electrode_key(name: str) -> str:
    """Give one key to the ways of writing a channel, as ``T3`` and ``EEG T7-REF``."""
    return pair[0] if (pair := parse(name)) else name.upper().replace(" ", "")


def channels_named(text: str, names: Sequence[str]) -> list[str]:
    """Return the channels that a user means by a name, however they are spelled.

    An electrode stands for the derivations that hold it, and the other way round.
    """
    if text in names:
        return [text]
    ends = _ends(text)
    if len(ends) == 2 and (same := [x for x in names if _ends(x) == ends]):
        return same
    if found := [x for x in names if _ends(x)[:1] == ends[:1] and len(_ends(x)) == 1]:
        return found + [x for x in names if _ends(x) == ends[1:]]
    # An ear is the reference of half the head, which is sound without it.
    n_ends = 2 if is_bipolar(names).any() and ends[0] not in EARS else 1
    return [x for x in names if len(ends) == 1 and ends[0] in _ends(x)[:n_ends]]


def _ends(name: str) -> list[str]:
    """Return the keys of the one or two electrodes that a name holds."""
    pair = parse(name)
    is_pair = pair is not None and pair[1] in template_positions()
    return list(pair) if pair and is_pair else [electrode_key(name)]
