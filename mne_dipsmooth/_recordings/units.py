"""The unit of a recording's EEG, which files often state wrongly or not at all."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._heads.sensors.electrode_names import electrode_key, is_auxiliary
from .._utils.messages import advice, name_some
from .._utils.mne_objects import sensor_types
from .constants import READING
from .edf import is_edf, read_edf
from .filters import design_filters
from .timeline import timeline_of

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_SPELLINGS = {
    "V": r"v(olts?)?",
    "mV": r"m(illi)? ?v(olts?)?",
    "uV": r"(u|µ|âµ|î¼|\x83ê|micro|mc) ?v(olts?)?",  # as Latin-1 shows other encodings
    "nV": r"n(ano)? ?v(olts?)?",
}
_KNOWN_TO_MNE = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}  # others are V


def eeg_gains(raw: mne.io.BaseRaw, unit: str | None) -> np.ndarray:
    """Return what each channel is to be multiplied by, for the EEG to be in V.

    ``unit`` is that of the numbers in the file. None takes the file's word for it.
    """
    gains, applied, respelled = np.ones(len(raw.ch_names)), _applied(raw), []
    is_eeg = sensor_types(raw.info) == "eeg"
    for k, text in enumerate(_stated_units(raw)):
        if is_eeg[k] and (true := unit or _unit_of(text)):
            gains[k] = VOLTS[true] / applied[k]
        if unit is None and gains[k] != 1:
            respelled.append(f"{raw.ch_names[k]} ({text})")
    if respelled:
        names = name_some(respelled)
        logger.info(f"Units that were read despite their spelling: {names}")
    return gains


def check_eeg_size(
    raw: mne.io.BaseRaw, times: Sequence[float], gains: np.ndarray | float = 1.0
) -> None:
    """Refuse EEG that is a thousand times too large or too small after ``gains``.

    It is judged round some of ``times``; with none, all through the recording.
    """
    names = np.array(raw.ch_names)
    is_used = [x not in raw.info["bads"] and not is_auxiliary(x) for x in names]
    picks = np.flatnonzero((sensor_types(raw.info) == "eeg") & is_used)
    if not len(picks):
        return
    timeline, filters = timeline_of(raw), design_filters(raw.info["sfreq"], 1, None, 0)
    some = times[:: len(times) // READING.n_sized + 1]
    spans = []
    for time in some or np.linspace(0, timeline.duration, READING.n_sized).tolist():
        piece = filters.read_around(timeline, time, 0.5)[picks]
        if (piece := piece[:, np.isfinite(piece).all(0)]).size:
            spans.append(np.ptp(piece, axis=1))
    if not spans:
        return
    sizes = np.median(spans, axis=0) * np.broadcast_to(gains, len(names))[picks]
    texts = np.array(_stated_units(raw), object)[picks]
    has_no_unit = np.array([x is not None and not _unit_of(x) for x in texts])
    is_small = (0 < sizes) & (sizes < READING.smallest_eeg)
    for wrong in (sizes > READING.largest_eeg, is_small):
        # A few such channels are faulty electrodes, unless the file gives no unit.
        wrong = wrong if wrong.mean() > 0.5 else wrong & has_no_unit
        if wrong.any():
            read_as = float(np.median((_applied(raw) * gains)[picks][wrong]))
            names, said = names[picks][wrong], set(texts[wrong]) - {None}
            raise ValueError(_wrong_size(names, sizes[wrong], said, read_as))


def _wrong_size(
    names: np.ndarray, sizes: np.ndarray, stated: set[str], read_as: float
) -> str:
    size = float(np.median(sizes))
    about = f"{1e6 * size:,.0f}" if size > 1e-4 else f"{1e6 * size:.3g}"
    units = " or ".join(sorted(repr(x) if x else "none" for x in stated))
    factor = 1e3 ** np.rint(np.log10(70e-6 / size) / 3)
    unit = min(VOLTS, key=lambda x: abs(np.log(VOLTS[x] / (read_as * factor))))
    return (
        f"The EEG of {name_some(names)} spans about {about} µV, which no "
        f"scalp gives, so its unit is wrong{f' (the file says {units})' * bool(units)}."
    ) + advice(
        f"the data must be in V. Try raw.load_data().rescale(dict(eeg={factor:g})).",
        f"Its numbers seem to be in {unit}: if so, pass --eeg-unit {unit}.",
    )


def _stated_units(raw: mne.io.BaseRaw) -> list[str | None]:
    """Return each channel's unit as an EDF spells it; None for other formats."""
    path = Path(raw.filenames[0] or "")
    signals = read_edf(path).signals if is_edf(path) else []
    units = {electrode_key(x.name): x.unit for x in signals}
    units |= {x.name: x.unit for x in signals}
    return [units.get(name, units.get(electrode_key(name))) for name in raw.ch_names]


def _applied(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the V that MNE has taken 1 in the file to be, for each channel."""
    if "BrainVision" in type(raw).__name__:
        return np.array([x["range"] for x in raw.info["chs"]])
    is_fif = Path(raw.filenames[0] or "").suffix.lower() in (".fif", ".gz", "")
    usual = 1.0 if is_fif else 1e-6
    return np.array(
        [usual if x is None else _KNOWN_TO_MNE.get(x, 1.0) for x in _stated_units(raw)]
    )


def _unit_of(text: str | None) -> str | None:
    fitting = (k for k, x in _SPELLINGS.items() if re.fullmatch(x, text or "", re.I))
    return next(fitting, None)
