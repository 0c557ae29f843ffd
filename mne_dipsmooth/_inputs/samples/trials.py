"""The average of trials, and what their background shows of the noise."""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import NamedTuple

import mne
import numpy as np

from ..._model.covariance import cross_validated, fold_scatters, occupied_space
from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice, name_some, option
from ..._utils.mne_objects import make_evoked, sensor_types
from ..channels import projection_vectors, span, used_info
from ..constants import INPUTS
from .window import Baseline, baseline_samples, window_samples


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
    counts = np.zeros(INPUTS.max_parts)
    with np.errstate(invalid="ignore"):  # bad channels may hold anything
        for k, trial in enumerate(trials):
            if k < INPUTS.max_parts:
                sums.append(np.zeros_like(trial))
            sums[k % INPUTS.max_parts] += trial
            counts[k % INPUTS.max_parts] += 1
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


def background_covariance(
    info: mne.Info, read: Callable[[], Iterable[np.ndarray]], count: int
) -> tuple[mne.Covariance, list[Diagnostic]]:
    """Estimate the covariance of single trials' background, on the good channels.

    Each call of ``read`` yields the ``count`` stretches, with the channels of ``info``.
    """
    rows = mne.pick_types(info, meg=True, eeg=True, ref_meg=False).tolist()
    if not rows:
        raise ValueError("All MEG and EEG channels of the epochs are marked as bad.")
    info = used_info(info, rows, {"projs": []})
    types, names, sfreq = sensor_types(info), info.ch_names, info["sfreq"]
    removed = span(projection_vectors(info["projs"], names))

    def clean(stretch: np.ndarray) -> np.ndarray:
        if (broken := ~np.isfinite(stretch[rows]).all(1)).any():
            raise ValueError(
                f"The data hold NaN or infinity in {name_some(compress(names, broken))}"
                ". Mark these channels as bad, or drop those epochs."
            )
        data = stretch[rows] - stretch[rows].mean(1, keepdims=True)
        return data - removed @ (removed.T @ data)

    scale = _typical_size(map(clean, read()), types)[:, None]
    stretches, blur = (clean(x) / scale for x in read()), INPUTS.loudness_blur * sfreq
    scatters, counts = fold_scatters(stretches, count, types, blur)
    basis = occupied_space(scatters, types == "eeg", removed * scale)
    matrix, shrinkage, is_needed = cross_validated(
        basis.T @ scatters @ basis, counts, INPUTS.max_optimism
    )
    colour, nfree = scale * basis, max(int(counts.sum()) - count, 1)
    matrix, projs = colour @ matrix @ colour.T, info["projs"]
    cov = mne.Covariance(matrix, names, [], projs, nfree, method="shrunk")
    message = (
        f"The noise estimate of {len(rows)} channels rests on "
        f"{counts.sum() / sfreq:.1f} s of background, and was shrunk by "
        f"{shrinkage:.0%}. Weak sources may be missed, and background may pass for one."
        + advice("cut longer epochs, or pass a cov from a long stretch without spikes.")
    )
    is_scarce = is_needed and shrinkage >= INPUTS.scarce
    return cov, [Diagnostic("little_background", message)] if is_scarce else []


def _typical_size(stretches: Iterable[np.ndarray], types: np.ndarray) -> np.ndarray:
    """Give each channel the usual root mean square of its type."""
    kinds, kind_of = np.unique(types, return_inverse=True)
    power = [
        [np.median(np.mean(x[types == k] ** 2, 0)) for k in kinds] for x in stretches
    ]
    size = np.sqrt(np.median(power, axis=0))
    if not size.all():
        raise ValueError(
            "The background of the epochs is flat, so it tells nothing of the "
            "noise." + advice("pass cov.")
        )
    return size[kind_of]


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
