"""Channels that are constant, or stick at the end of their range."""

import mne
import numpy as np

from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice
from ..._utils.mne_objects import SENSOR_TYPES, sensor_types
from ..constants import INPUTS


def screened_info(
    info: mne.Info, data: np.ndarray
) -> tuple[mne.Info, list[Diagnostic]]:
    """Return the info with flat and saturated channels marked bad; a copy, if any."""
    types, diagnostics, names = sensor_types(info), [], np.array(info.ch_names)
    picks = (types != "") & ~np.isin(names, info["bads"])
    masks = find_dead_channels(data[picks], types[picks], info)
    for mask, what in zip(masks, ("flat", "saturated"), strict=True):
        if dead := names[picks][mask].tolist():
            info = info.copy()
            info["bads"] = [*info["bads"], *dead]
            message = f"Left out {what} channel(s): {', '.join(dead)}."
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
    # A saturated row sticks at its extreme while the other rows move on. In a
    # simulation without noise, all rest together.
    stuck = data[:, 1:] == data[:, :-1]
    needed = max(INPUTS.min_repeats, INPUTS.clipped_share * data.shape[1])
    if np.any(stuck.sum(axis=1) >= needed):
        stuck &= stuck[~flat].mean(axis=0) < 0.5
        stuck &= (data[:, 1:] == top[:, None]) | (data[:, 1:] == bottom[:, None])
        saturated = (stuck.sum(axis=1) >= needed) & ~flat
    flat_eeg = np.flatnonzero(flat & (types == "eeg"))
    if info["custom_ref_applied"] and len(flat_eeg) == 1 and not data[flat_eeg].any():
        flat[flat_eeg] = False  # the reference electrode, which is rightly zero
    return flat, saturated
