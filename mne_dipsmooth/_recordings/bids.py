"""The files that BIDS keeps beside a recording."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
from mne.utils import logger, warn
from pandas import DataFrame, read_csv

from .._heads.sensors.electrode_names import electrode_key
from .._utils.messages import name_some

_NAME = re.compile(r"(sub-[^_]+(?:_[a-z]+-[^_]+)*)_(?:eeg|meg|ieeg)(?:\..*)?")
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
    channels, events, electrodes = (
        _in_same_folder(path, name[1], kind) or _inherited(path, kind)
        for kind in ("channels", "events", "electrodes")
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


def _in_same_folder(path: Path, stem: str, kind: str) -> list[Path]:
    """Return the most specific tables whose names agree with the recording's."""
    own = set(stem.split("_"))
    found: dict[int, list[Path]] = {0: []}
    for table in sorted(path.parent.glob(f"sub-*_{kind}.tsv")):
        parts = {x for x in table.name.split("_")[:-1] if not x.startswith("space-")}
        if parts <= own:
            found.setdefault(len(parts), []).append(table)
    return found[max(found)]


def _inherited(path: Path, kind: str) -> list[Path]:
    """Return a table from higher up in the data set."""
    if not any(x.name.startswith("sub-") for x in path.parents[1:3]):
        return []  # the files were copied out of it
    try:
        import mne_bids
    except ImportError:
        warn(
            f"There is no {kind}.tsv beside the recording. Looking for one higher up "
            "in the BIDS folder needs the package mne-bids. Install it with: pip "
            "install 'mne-dipsmooth[bids]'",
            module="mne_dipsmooth",
        )
        return []
    bids_path = mne_bids.get_bids_path_from_fname(path, check=False, verbose="error")
    table = bids_path.find_matching_sidecar(kind, ".tsv", on_error="ignore")
    # mne-bids also offers the table of another run or task, if there is only one.
    parts = set(Path(table or "").name.split("_")[:-1])
    others = {
        x for x in parts - set(path.name.split("_")) if not x.startswith("space-")
    }
    return [Path(table)] if table and not others else []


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
