"""The files that BIDS keeps beside a recording."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
from mne.utils import logger, warn
from pandas import DataFrame, read_csv

from .._heads.sensors.electrode_names import electrode_key
from .._utils.messages import name_some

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
    folders = list(path.parents[:4])
    depth = max(
        (k + 2 for k in (1, 2) if folders[k:] and folders[k].name.startswith("sub-")),
        default=1,
    )
    own, folders = _entities(name[1]), folders[:depth]
    channels, events = (_tables(folders, own, x) for x in ("channels", "events"))
    # Electrodes stay on for a session, whichever run their table is named after.
    electrodes = _tables(folders, own, "electrodes", "space") or _tables(
        folders, own, "electrodes", "space|task|run"
    )
    return Sidecars(
        next(iter(channels), None),
        next(iter(events), None),
        tuple(x for x in electrodes if _holds_positions(x)),
    )


def apply_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    """Take the status and the type of each channel from a ``channels.tsv``."""
    table = _read_table(path)
    if "name" not in table:
        raise ValueError("it has no column called name.")
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    by_key = {electrode_key(name): name for name in raw.ch_names}
    bads, types, unknown = list[str](), {}, list[str]()
    for row in table.to_dict("records"):
        name = (
            row["name"]
            if row["name"] in kinds
            else by_key.get(electrode_key(row["name"]))
        )
        if row.get("status", "").casefold() == "bad":
            (bads if name else unknown).append(name or row["name"])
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
    folders: list[Path], own: set[str], kind: str, free: str = ""
) -> list[Path]:
    """Return the nearest, most specific tables whose entities are the recording's.

    Those in ``free`` may differ. MNE-BIDS is not used: it raises on names that are
    nearly BIDS, and misses tables in a folder with a bracket in its path.
    """
    for folder in folders:
        found: dict[int, list[Path]] = {}
        for table in sorted(folder.glob(f"*{kind}.tsv")):
            parts = _entities(table.name.rpartition("_")[0])
            parts = {x for x in parts if not re.match(f"({free})-", x)}
            if parts <= own:
                found.setdefault(len(parts), []).append(table)
        if found:
            return found[max(found)]
    return []


def _entities(stem: str) -> set[str]:
    """Split a name, with ``run-01`` the same as ``run-1``."""
    return set(
        re.sub(r"\brun-0+(?=\d)", "run-", stem.lower().replace("_", " ")).split()
    )


def _holds_positions(path: Path) -> bool:
    """Tell a real table from the one of n/a that converters write."""
    return bool(re.search(rb"\t-?\d*\.?\d+\S*\t", path.read_bytes()))


def _read_table(path: Path) -> DataFrame:
    table = read_csv(
        path,
        sep="\t",
        dtype=str,
        keep_default_na=False,
        encoding_errors="replace",
        index_col=False,
    )
    return (
        table.rename(columns=lambda x: x.strip().casefold()).fillna("").map(str.strip)
    )
