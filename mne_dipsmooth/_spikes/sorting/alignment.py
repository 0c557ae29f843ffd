"""Align a group's spikes by Woody's method: match each to all the others.

A weak spike's best match is often further off than its mark was, and following it
would smear the average. So each shift is weighed against the marks, by its own error.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from ..._inputs.head import Head
from ..epochs.trials import Trials
from .constants import SORTING

_BATCH = 1000  # spikes at a time, which bounds the memory


def is_visible(topographies: np.ndarray, noise: np.ndarray) -> bool:
    """Tell whether single spikes show the topography of the others, as marked."""
    total, scores = topographies.sum(0, dtype=float), 0.0
    for some in _batches(len(topographies)):
        filters = _against_noise(total - topographies[some], noise)
        noise_sd = np.sqrt(np.vecdot(filters @ noise, filters)).clip(1e-150)
        scores += (np.vecdot(topographies[some], filters) / noise_sd).sum(0)
    return bool(np.max(scores) / len(topographies) > SORTING.visible)


def _batches(count: int) -> list[slice]:
    return [slice(k, k + _BATCH) for k in range(0, count, _BATCH)]


def align_spikes(
    trials: Trials, head: Head, indices: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Return by how many samples each spike is late; about 0 on average."""
    spans, margin = trials.spans, trials.spans.margin
    filters = _spatial_filters(trials, head, indices, noise)
    rows = trials.rows(head.info.ch_names)

    def courses(some: slice) -> np.ndarray:
        plain = [filters @ trials.read(index)[rows] for index in indices[some]]
        return gaussian_filter1d(np.array(plain), SORTING.course_blur * spans.sfreq)

    around = np.arange(spans.core.start - margin, spans.core.stop + margin)
    batches = _batches(len(indices))
    waves = np.concatenate([courses(x).take(around, 2, mode="clip") for x in batches])
    views = sliding_window_view(waves, len(around) - 2 * margin, axis=2).swapaxes(1, 2)
    lags = _best_lags(views)
    aligned = views[np.arange(len(views)), lags]
    mean, part = aligned.mean(0), spans.background
    quiet = (
        aligned[x] - mean if part is None else courses(x)[..., part] for x in batches
    )
    shifts = _weigh_against_marks(lags - margin, _lag_variances(aligned, quiet))
    return np.clip(np.round(shifts), -margin, margin).astype(int)


def _spatial_filters(
    trials: Trials, head: Head, indices: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Return rows that pick out the main patterns of the average as marked."""
    rows, whitener = trials.rows(head.info.ch_names), head.basis.T @ head.whitener
    total = np.asarray(sum(trials.read(i)[rows, trials.spans.core] for i in indices))
    total = total.T @ whitener.T
    _, strengths, patterns = np.linalg.svd(total - total.mean(0), full_matrices=False)
    kept = patterns[strengths >= 0.2 * strengths[0]][: SORTING.n_patterns]
    return _against_noise(kept, noise) @ whitener


def _against_noise(patterns: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Turn patterns into filters that avoid the background a covariance has missed."""
    level = np.trace(noise) / len(noise)
    return patterns @ np.linalg.inv(noise / level + np.eye(len(noise)))


def _best_lags(views: np.ndarray) -> np.ndarray:
    """Choose a lag for each spike of ``views`` (n_spikes, n_lags, n_patterns, n)."""
    margin = views.shape[1] // 2
    spikes, lags = np.arange(len(views)), np.full(len(views), margin)
    for _ in range(SORTING.n_sweeps):
        # The marks, on the whole, keep saying where 0 s is.
        lags = np.clip(lags - round(lags.mean() - margin), 0, 2 * margin)
        total = _shapes(views[spikes, lags]).sum(0)
        for k in spikes:
            shapes = _shapes(views[k])
            total -= shapes[lags[k]]
            lags[k] = (shapes @ total).argmax()
            total += shapes[lags[k]]
    return lags


def _shapes(pieces: np.ndarray) -> np.ndarray:
    """Flatten (n, n_patterns, n_core) to unit rows, without offsets."""
    flat = _centred(pieces).reshape(len(pieces), -1)
    return flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-150)


def _centred(courses: np.ndarray) -> np.ndarray:
    return courses - courses.mean(-1, keepdims=True)


def _lag_variances(aligned: np.ndarray, quiet: Iterable[np.ndarray]) -> np.ndarray:
    """Return how far noise moves each match, in squared samples.

    ``quiet`` yields that noise, for each batch of the spikes.
    """
    total = _centred(np.gradient(aligned.sum(0), axis=1))
    curvature, variances = np.empty((2, len(aligned)))
    for some, noise in zip(_batches(len(aligned)), quiet, strict=True):
        slopes = _centred(np.gradient(aligned[some], axis=2))
        others = total - slopes
        curvature[some] = np.sum(slopes * others, axis=(1, 2))
        pulls = fftconvolve(_centred(noise), others[..., ::-1], axes=2).sum(1)
        variances[some] = np.sum(pulls**2, axis=1) / noise.shape[2]
    # One short stretch tells little, unless it is much louder than the rest.
    variances = np.maximum(np.median(variances), variances / 2)
    return variances / np.maximum(curvature, 1e-100) ** 2 + 1e-6


def _weigh_against_marks(lags: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the expected true lags, under the likeliest spread of the marks."""
    spreads = np.linspace(0.1, max(np.ptp(lags), 1), 100)[:, None] ** 2
    totals = spreads + variances
    centres = np.sum(lags / totals, 1) / np.sum(1 / totals, 1)
    offsets = lags - centres[:, None]
    best = np.sum(np.log(totals) + offsets**2 / totals, axis=1).argmin()
    # About a whole sample, or rounding would pull early and late spikes together.
    return (lags - round(centres[best])) * spreads[best] / totals[best]
