"""Channels that are constant, or stick at the end of their range."""

import mne
import numpy as np

from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice
from ..._utils.mne_objects import SENSOR_TYPES, sensor_types
from ..constants import INPUTS


def screened_info(evoked: mne.Evoked) -> tuple[mne.Info, list[Diagnostic]]:
    """Return the info with flat and saturated channels marked bad.

    It is a copy if there are any, and else the evoked's own.
    """
    types = sensor_types(evoked.info)
    bads = set(evoked.info["bads"])
    picks = [i for i, ch in enumerate(evoked.ch_names) if types[i] and ch not in bads]
    flat, saturated = find_dead_channels(evoked.data[picks], types[picks], evoked.info)
    info, diagnostics = evoked.info, []
    if flat.any() or saturated.any():
        info = info.copy()
    for mask, what in [(flat, "flat"), (saturated, "saturated")]:
        if mask.any():
            names = [evoked.ch_names[picks[i]] for i in np.flatnonzero(mask)]
            info["bads"] = [*info["bads"], *names]
            message = f"Left out {what} channel(s): {', '.join(names)}."
            message += advice("add them to evoked.info['bads'].")
            diagnostics.append(Diagnostic(f"{what}_channels", message))
    return info, diagnostics


def find_dead_channels(
    data: np.ndarray, types: np.ndarray, info: mne.Info
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows of ``data`` that are flat, and those that are saturated."""
    flat, saturated = np.zeros((2, len(data)), bool)
    if len(data) == 0 or data.shape[1] <= INPUTS.min_repeats:
        return flat, saturated
    with np.errstate(invalid="ignore"):
        top, bottom = data.max(axis=1), data.min(axis=1)
        ranges = top - bottom
    if not np.any(ranges > 0):  # a constant field, or no data: no channel's fault
        return flat, saturated
    for kind in SENSOR_TYPES:
        mask = (types == kind) & np.isfinite(ranges)
        if mask.any():
            flat[mask] = ranges[mask] <= INPUTS.flat_range * np.median(ranges[mask])
    saturated = _is_clipped(data, top, bottom, ~flat) & ~flat
    flat_eeg = np.flatnonzero(flat & (types == "eeg"))
    if info["custom_ref_applied"] and len(flat_eeg) == 1 and not data[flat_eeg].any():
        flat[flat_eeg] = False  # the reference electrode, which is rightly zero
    return flat, saturated


def _is_clipped(
    data: np.ndarray, top: np.ndarray, bottom: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """Mark rows that stick at their extreme while the other rows move on."""
    repeats = data[:, 1:] == data[:, :-1]
    needed = max(INPUTS.min_repeats, INPUTS.clipped_share * data.shape[1])
    clipped = repeats.sum(axis=1) >= needed
    if clipped.any():
        # In a simulation without noise, all channels rest together.
        others_move = repeats[live].mean(axis=0) < 0.5
        at_extreme = (data[:, 1:] == top[:, None]) | (data[:, 1:] == bottom[:, None])
        clipped = (repeats & at_extreme & others_move).sum(axis=1) >= needed
    return clipped
