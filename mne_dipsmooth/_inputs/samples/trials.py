"""Average trials, and keep what their scatter shows of the average's noise."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import mne
import numpy as np

from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import option
from ..._utils.mne_objects import make_evoked
from .covariance import background_covariance
from .window import Baseline, baseline_samples, window_samples

_MAX_PARTS = 20  # bounds the memory; more hardly steady the estimate


class Average(NamedTuple):
    """An evoked response, and samples of its noise that hold nothing time-locked."""

    evoked: mne.Evoked
    residuals: np.ndarray | None  # (n_parts, n_channels, n_times)


def average_trials(
    trials: Iterable[np.ndarray],
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the mean of ``trials``, and its residuals if there are several.

    A residual is the mean of some trials less that of all, scaled to the noise of all.
    """
    sums: list[np.ndarray] = []
    counts = np.zeros(_MAX_PARTS)
    with np.errstate(invalid="ignore"):  # bad channels may hold anything
        for k, trial in enumerate(trials):
            if k < _MAX_PARTS:
                sums.append(np.zeros_like(trial))
            sums[k % _MAX_PARTS] += trial
            counts[k % _MAX_PARTS] += 1
        total, sizes = counts.sum(), counts[: len(sums), None, None]
        mean = np.sum(sums, axis=0) / total
        if total < 2:
            return mean, None
        return mean, (sums / sizes - mean) * np.sqrt(sizes / (total - sizes))


def as_average(data: mne.Evoked | mne.BaseEpochs | Average) -> Average:
    """Average epochs, which need not be loaded and are not modified."""
    if isinstance(data, Average):
        return data
    if not isinstance(data, mne.BaseEpochs):
        return Average(data, None)
    epochs = _without_dropped(data)
    mean, residuals = average_trials(_read(epochs))
    comment = " + ".join(epochs.event_id)
    evoked = make_evoked(mean, epochs.info, epochs.times[0], len(epochs), comment)
    evoked.baseline = epochs.baseline
    return Average(evoked, residuals)


def baseline_covariance(
    epochs: mne.BaseEpochs,
    convert: Callable[[np.ndarray], np.ndarray],
    info: mne.Info,
    tmin: float | None,
    tmax: float | None,
    baseline: Baseline,
) -> tuple[mne.Covariance, list[Diagnostic]]:
    """Estimate the covariance in the epochs' baseline, on the good channels of info.

    ``convert`` takes an epoch to those channels.
    """
    times, sfreq, epochs = epochs.times, info["sfreq"], _without_dropped(epochs)
    window = window_samples(times, sfreq, tmin, tmax)
    quiet = baseline_samples(times, sfreq, baseline, epochs.baseline, window)
    if quiet is None:
        raise ValueError(
            "The epochs have no baseline to estimate the noise covariance from. Keep "
            f"100 ms or more before {option('tmin')}, or pass {option('cov')}."
        )

    def read() -> Iterable[np.ndarray]:
        return (convert(trial[:, quiet]) for trial in _read(epochs))

    return background_covariance(info, read, len(epochs))


def _without_dropped(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Apply the epochs' rejection limits, in a copy that shares the recording."""
    if not epochs.preload:
        epochs = epochs.copy().drop_bad(verbose="error")
    if not len(epochs.events):
        raise ValueError("The epochs are empty. See epochs.drop_log for the cause.")
    return epochs


def _read(epochs: mne.BaseEpochs) -> Iterable[np.ndarray]:
    """Yield one epoch at a time, so that they need not fit in memory."""
    for k in range(len(epochs.events)):
        yield epochs.get_data(item=slice(k, k + 1), verbose="error")[0]
