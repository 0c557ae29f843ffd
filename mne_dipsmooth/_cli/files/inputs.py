"""Files and channel options that the commands share."""

import warnings
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..._heads.sensors.derivations import mistyped_midline
from ..._heads.sensors.electrode_names import channels_named, is_bipolar
from ..._inputs.channels import type_as_monitors
from ..._utils.messages import name_some
from ..._utils.mne_objects import SENSOR_TYPES


def read_file(reader: Callable[[Path], Any], path: Path, what: str) -> Any:
    """Call ``reader``. However it fails, the fault is taken to be the file's."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            content = reader(path)
        except MemoryError:
            raise
        except Exception as error:
            reason = str(error) or type(error).__name__
            raise ValueError(f"Cannot read {path} as {what}: {reason}") from error
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return content


def choose_channels(
    data: Any, bads: Sequence[str], types: Sequence[str] | None
) -> None:
    """Mark ``bads`` in a Raw or an Evoked, and keep ``types``, ECG and EOG."""
    names = [name for text in bads for name in _named(text, data.ch_names)]
    data.info["bads"] = list(dict.fromkeys([*data.info["bads"], *names]))
    midline = dict.fromkeys(mistyped_midline(data.info), "eeg")
    data.set_channel_types(midline, on_unit_change="ignore")
    kinds = data.get_channel_types()
    wanted: set[str] = set()
    for kind in types or ():
        members = {"mag", "grad"} if kind == "meg" else {kind}
        if not members.intersection(kinds):
            raise ValueError(
                f"--ch-types {kind}: the data have no such channel. They have "
                f"{', '.join(sorted(set(kinds)))}."
            )
        wanted |= members
    wanted = set(kinds).intersection(wanted or SENSOR_TYPES)
    if not wanted:
        raise ValueError(
            f"The data hold no MEG or scalp EEG, only {', '.join(sorted(set(kinds)))}."
        )
    if wanted != {"eeg"}:
        wanted.add("ref_meg")  # CTF compensation is computed from them
    others = [
        x for x, kind in zip(data.ch_names, kinds, strict=True) if kind not in wanted
    ]
    data.drop_channels(type_as_monitors(data.info, others))


def kept_channels(texts: Sequence[str], names: list[str]) -> list[str]:
    """Return the channels meant by --keep-channels."""
    if "all" in texts:
        return ["all"]
    found = []
    for text in texts:
        for part in [text] if text in names else filter(str.strip, text.split(",")):
            meant = _named(part, names, "--keep-channels")
            # An electrode is kept alone, not with the other ends of its derivations.
            found += [part.strip()] if is_bipolar(meant).any() else meant
    return found


def _named(text: str, names: list[str], flag: str = "--bads") -> list[str]:
    """Return the channels meant by a name, or by names joined with commas."""
    if text in names:
        return [text]
    found = []
    for part in filter(None, map(str.strip, text.split(","))):
        # CTF adds a serial number: "MLC11-606".
        same = channels_named(part, names)
        same = same or [x for x in names if part.upper() == x.upper().split("-")[0]]
        if not same:
            alike = get_close_matches(part.upper(), names) or names
            raise ValueError(
                f"{flag}: there is no channel {part!r}. Names look like "
                f"{name_some(map(repr, alike[:4]))}."
            )
        found += same
    return found
