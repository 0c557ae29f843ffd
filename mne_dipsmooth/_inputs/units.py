"""Tell values in the wrong units from large and small ones."""

import numpy as np

from .._utils.diagnostic import Diagnostic
from .._utils.messages import advice
from .constants import INPUTS

# The name, the unit, the usual mistake, and bounds that are over a thousand times
# beyond what a head gives a typical channel.
_UNITS = {
    "mag": ("magnetometer", "T", "fT stored as T", 1e-19, 1e-7),
    "grad": ("gradiometer", "T/m", "fT/cm stored as T/m", 1e-18, 1e-5),
    "eeg": ("EEG", "V", "µV stored as V", 1e-10, 1e-1),
}


def check_noise_units(deviation: np.ndarray, types: np.ndarray) -> None:
    """Refuse noise standard deviations (n_channels,) that are not in SI units."""
    for kind in np.unique(types):
        label, unit, mistake, _, largest = _UNITS[kind]
        if (typical := np.median(deviation[types == kind])) == 0:
            raise ValueError(
                f"The noise estimate is zero for the {label} channels. It must "
                "come from data with noise."
                + advice("the covariance can also be mne.make_ad_hoc_cov().")
            )
        # A simulation may have next to no noise, so only the top is bounded.
        if typical > largest:
            raise ValueError(
                f"The noise of the {label} channels is {typical:.2g} "
                f"{unit}. Check the units ({mistake}?): the data must be "
                f"in {unit}." + advice("the covariance must be in its square.")
            )


def check_data_units(data: np.ndarray, types: np.ndarray) -> None:
    """Refuse data (n_channels, n_times) that are not in SI units."""
    peaks = np.abs(data).max(axis=1)
    for kind in np.unique(types):
        label, unit, mistake, smallest, largest = _UNITS[kind]
        typical = np.median(peaks[types == kind])
        if typical > largest or 0 < typical < smallest:
            cause = mistake if typical > largest else "converted twice"
            raise ValueError(
                f"A typical {label} channel peaks at {typical:.2g} {unit}, which no "
                f"brain produces. Check the units ({cause}?): the data must be in "
                f"{unit}."
            )


def check_noise_ratio(baseline: np.ndarray) -> list[Diagnostic]:
    """Doubt, or refuse, a whitened baseline far above the variance of 1 expected."""
    ratio = np.sqrt(np.mean(baseline**2))
    message = (
        f"The baseline is {ratio:.2g} times as large as the noise estimate predicts. "
        "Check that the data and that estimate have the same units (T, T/m and V), "
        "and come from the same recording."
    ) + advice("check the covariance, and evoked.nave.")
    if ratio > INPUTS.max_noise_ratio:
        raise ValueError(message)
    return [Diagnostic("units", message)] if ratio > INPUTS.odd_noise_ratio else []


def check_time_units(times: np.ndarray, sfreq: float, is_all_baseline: bool) -> None:
    """Refuse a time axis in ms, which misjudges the baseline and the sources' speed."""
    is_early = times[-1] < INPUTS.earliest_end and is_all_baseline
    if is_early or sfreq < INPUTS.min_sfreq:
        raise ValueError(
            f"The data run from {times[0]:.5g} to {times[-1]:.5g} s at {sfreq:g} Hz, "
            "so these seem to be ms. The times must be in s from the event."
            + advice("build the evoked again with tmin in s and sfreq in Hz.")
        )
