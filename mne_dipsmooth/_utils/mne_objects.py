"""Check MNE objects, tell their channels' types, and wrap arrays in them."""

import os

import mne
import numpy as np
from mne.io.constants import FIFF

SENSOR_TYPES = ("mag", "grad", "eeg")
_EXPECTED = {
    "evoked": (mne.Evoked, "mne.read_evokeds(fname, condition=0)"),
    "info": (mne.Info, "mne.io.read_info(fname)"),
    "fwd": (mne.Forward, "mne.read_forward_solution(fname)"),
    "forward": (mne.Forward, "mne.read_forward_solution(fname)"),
    "cov": (mne.Covariance, "mne.read_cov(fname)"),
}


def check_types(**arguments: object) -> None:
    """Check arguments named evoked, info, fwd or cov, and say what to pass."""
    for name, value in arguments.items():
        expected = _EXPECTED[name][0]
        if not isinstance(value, expected):
            raise TypeError(
                f"{name} must be an mne.{expected.__name__}, got "
                f"{type(value).__name__}. {_advice(name, value, list(arguments))}"
            )


def _advice(name: str, value: object, names: list[str]) -> str:
    if isinstance(value, str | os.PathLike):
        return f"Read the file first, with {_EXPECTED[name][1]}."
    if any(isinstance(value, _EXPECTED[other][0]) for other in names):
        return f"The arguments seem swapped: their order is {', '.join(names)}."
    if name == "info":
        return "Pass evoked.info."
    if name in ("fwd", "forward"):
        return (
            "Make one with mne.make_forward_solution(), or, with no MRI, with "
            "mne_dipsmooth.make_template_forward()."
        )
    if name == "cov":
        return "Make one with mne.compute_covariance() or mne.make_ad_hoc_cov()."
    if isinstance(value, mne.BaseEpochs):
        return "Pass epochs.average(), or use smooth_spikes() to look at each epoch."
    if isinstance(value, mne.io.BaseRaw):
        return "Cut it into mne.Epochs around the events, and pass their average()."
    if isinstance(value, list | tuple):
        return "Pass one of them, such as evokeds[0], or use mne.combine_evoked()."
    return "An array can be wrapped with mne.EvokedArray(data, info)."


def sensor_types(info: mne.Info) -> np.ndarray:
    """Return "mag", "grad" or "eeg" for each channel, and "" for any other."""
    return np.array([_sensor_type(ch) for ch in info["chs"]])


def _sensor_type(ch: dict) -> str:
    if ch["kind"] == FIFF.FIFFV_MEG_CH:
        return "grad" if ch["unit"] == FIFF.FIFF_UNIT_T_M else "mag"
    return "eeg" if ch["kind"] == FIFF.FIFFV_EEG_CH else ""


def make_evoked(
    data: np.ndarray, info: mne.Info, tmin: float, nave: float, comment: str = ""
) -> mne.Evoked:
    """Wrap ``data``, keeping a first time that lies between samples."""
    evoked = mne.EvokedArray(data, info, tmin, comment, verbose="error")
    evoked.nave = nave
    if abs(evoked.times[0] - tmin) > 1e-9:
        evoked.shift_time(tmin, relative=False)
    return evoked
