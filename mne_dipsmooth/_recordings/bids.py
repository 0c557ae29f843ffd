"""The files that BIDS keeps beside a recording."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mne
from mne.utils import logger, warn

from .._heads.sensors.electrode_names import electrode_key
from .._utils.messages import name_some
from .._utils.text import decode, split_lines

_NAME = re.compile(r"(sub-.+)_(?:eeg|meg|ieeg)(?:\..*)?", re.IGNORECASE)
_TYPES = {"EEG": "eeg", "ECG": "ecg", "EMG": "emg", "TRIG": "stim", "RESP": "resp"}
_TYPES |= {"SEEG": "seeg", "ECOG": "ecog", "DBS": "dbs", "EKG": "ecg"}
_TYPES |= dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog")
_NO_VALUE = ("", "N/A")


@dataclass(frozen=True)
class Sidecars:
    """The tables that describe one recording."""

    channels: Path | None = None
    events: Path | None = None
    electrodes: tuple[Path, ...] = ()  # one for each coordinate system


def find_sidecars(recording: Path) -> Sidecars:
    """Return the tables of a recording with a BIDS name; none for any other."""
    path = recording.absolute()
    if _NAME.fullmatch(path.parent.name):  # a format with a folder of its own
        path = path.parent
    if not (name := _NAME.fullmatch(path.name)):
        return Sidecars()
    # A table holds for all below it, up to the root, unless the files were copied out.
    is_subject = [x.name.startswith("sub-") for x in path.parents[1:3]]
    folders = path.parents[: is_subject.index(True) + 3 if any(is_subject) else 1]
    find = partial(_tables, folders, _entities(name[1]))
    # Electrodes stay on for a session, whichever run their table is named after.
    electrodes = find("electrodes", "space") or find("electrodes", "space|task|run")
    return Sidecars(
        next(iter(find("channels")), None),
        next(iter(find("events")), None),
        tuple(x for x in electrodes if _holds_positions(x)),
    )


def apply_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    """Take the status and the type of each channel from a ``channels.tsv``."""
    header, *rows = (x for _, x in split_lines(decode(path.read_bytes()), "\t"))
    if "name" not in (header := [x.casefold() for x in header]):
        raise ValueError("it has no column called name.")
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    by_key = {electrode_key(name): name for name in raw.ch_names}
    bads, types, unknown = list[str](), {}, list[str]()
    for row in (dict(zip(header, x, strict=False)) for x in rows):
        given = row.get("name", "")
        name = given if given in kinds else by_key.get(electrode_key(given))
        if row.get("status", "").casefold() == "bad":
            (bads if name else unknown).append(name or given)
        kind = row.get("type", "").upper()
        is_meg = kind.startswith("MEG") or kinds.get(name) in ("mag", "grad", "ref_meg")
        if name and kind not in _NO_VALUE and not is_meg:
            types[name] = _TYPES.get(kind, "misc")
    changed = {name: kind for name, kind in types.items() if kinds[name] != kind}
    raw.set_channel_types(changed, on_unit_change="ignore")
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    logger.info(
        f"Bad channels in the BIDS channels.tsv: {name_some(bads, 30) or 'none'}"
    )
    if unknown:
        warn(
            "The BIDS channels.tsv calls channels bad that the recording does not "
            f"have: {name_some(unknown)}.",
            module="mne_dipsmooth",
        )


def _tables(
    folders: Sequence[Path], own: set[str], kind: str, free: str = ""
) -> list[Path]:
    """Return the nearest, most specific tables whose entities are the recording's.

    Those in ``free`` may differ. MNE-BIDS is not used: it raises on names that are
    nearly BIDS, and misses tables in a folder with a bracket in its path.
    """
    for folder in folders:
        found: dict[int, list[Path]] = {}
        for table in sorted(folder.glob(f"*{kind}.tsv")):
            parts = _entities(table.name.removesuffix(f"{kind}.tsv"))
            parts = {x for x in parts if not re.match(f"({free})-", x)}
            if parts <= own:
                found.setdefault(len(parts), []).append(table)
        if found:
            return found[max(found)]
    return []


def _entities(stem: str) -> set[str]:
    """Split a name, with ``run-01`` the same as ``run-1``."""
    return set(re.sub(r"run-0+(?=\d)", "run-", stem.lower()).split("_")) - {""}


def _holds_positions(path: Path) -> bool:
    """Tell a real table from the one of n/a that converters write."""
    return bool(re.search(rb"\t-?\d*\.?\d+\S*\t", path.read_bytes()))
