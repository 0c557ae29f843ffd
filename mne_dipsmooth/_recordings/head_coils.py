"""Where the head was at the marks, by the coils that a CTF system follows."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import Transform, get_ras_to_neuromag_trans

from .constants import READING

# The x, y and z of the coils at the nasion, the left ear and the right ear.
_NAMES = [f"HLC00{coil}{axis}" for coil in "123" for axis in "123"]


class HeadPosition(NamedTuple):
    """The position to analyse, and when the head was elsewhere."""

    position: Transform | None  # for ``info["dev_head_t"]``
    away: np.ndarray  # (n_spans, 2) s
    notes: list[str]


def follow_head(raw: mne.io.BaseRaw, times: Sequence[float]) -> HeadPosition:
    """Return the head's usual position at ``times``; with none, in all of ``raw``."""
    position, (sampled, coils) = raw.info["dev_head_t"], _read_coils(raw)
    if position is None or not len(coils):
        return HeadPosition(position, np.empty((0, 2)), [])
    places = sampled.searchsorted(times if len(times) else sampled)
    some = coils[places.clip(max=len(coils) - 1)][:: len(places) // 200 + 1]
    counts = [np.sum(_distance(some, x) < READING.still_head) for x in some]
    usual, step = some[np.argmax(counts)], READING.coil_step
    notes, away = [], sampled[_distance(coils, usual) > READING.moved_head]
    if (moved := _distance(coils[0], usual)) > READING.still_head:
        # Only the change is used: it is the same in the coils' frame as in MNE's.
        now, first = (get_ras_to_neuromag_trans(*x) for x in (usual, coils[0]))
        change = now @ np.linalg.inv(first)
        position = Transform("meg", "head", change @ position["trans"])
        notes.append(
            f"The head had moved {1e3 * moved:.0f} mm since the recording began. Its "
            "position at the marks is used, and the forward solution must be of that."
        )
    if len(away):
        notes.append(
            f"For {step * len(away):.0f} s the head was over "
            f"{1e3 * READING.moved_head:g} mm from its usual position at the marks. "
            "That time is treated as a BAD span."
        )
    return HeadPosition(position, np.c_[away - step / 2, away + step / 2], notes)


def _read_coils(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and the coils' positions then, (n, 3, 3)."""
    rows = {name.partition("-")[0]: k for k, name in enumerate(raw.ch_names)}
    # MaxFilter may have moved the data to one position already.
    if not rows.keys() >= set(_NAMES) or raw.info["proc_history"]:
        return np.empty(0), np.empty((0, 3, 3))
    picks = [rows[x] for x in _NAMES]
    step = max(round(READING.coil_step * raw.info["sfreq"]), 1)
    size = step * round(READING.coil_piece / READING.coil_step)
    pieces = [
        raw.get_data(picks, k, min(k + size, raw.n_times))[:, ::step].copy()
        for k in range(0, raw.n_times, size)
    ]
    coils = np.hstack(pieces).T.reshape(-1, 3, 3)
    is_found = (np.linalg.norm(coils, axis=2) > 0).all(1)  # a lost coil is at 0
    return np.flatnonzero(is_found) * step / raw.info["sfreq"], coils[is_found]


def _distance(coils: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(coils - others, axis=-1).max(-1)
