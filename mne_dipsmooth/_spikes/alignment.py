"""Align a group's spikes by Woody's method: match each to all the others."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_N_PATTERNS = 3
_N_SWEEPS = 6
# In standard deviations of the noise. Aligning weaker spikes would line up the noise,
# and the average would show a source that is not there.
_VISIBLE = 2.0


def is_visible(topographies: np.ndarray, noise: np.ndarray) -> bool:
    """Tell whether single spikes show the topography of the others, as marked."""
    others = topographies.sum(0, dtype=float) - topographies
    noise_sd = np.sqrt(np.vecdot(others @ noise, others))
    scores = np.vecdot(topographies, others) / np.maximum(noise_sd, 1e-150)
    return bool(scores.mean(0).max() > _VISIBLE)


def align_spikes(waves: np.ndarray, margin: int) -> np.ndarray:
    """Return by how many samples each spike is late, up to ``margin``; 0 on average.

    ``waves`` is (n_spikes, n_core + 2 * margin, n_directions).
    """
    mean = waves.mean(0, dtype=float)
    _, strengths, patterns = np.linalg.svd(mean - mean.mean(0), full_matrices=False)
    kept = strengths[:_N_PATTERNS] >= 0.2 * strengths[0]
    courses = waves @ patterns[:_N_PATTERNS][kept].T.astype(waves.dtype)
    views = sliding_window_view(courses, waves.shape[1] - 2 * margin, axis=1)
    spikes, lags = np.arange(len(waves)), np.full(len(waves), margin)
    for _ in range(_N_SWEEPS):
        # The marks, on the whole, keep saying where 0 s is.
        lags = np.clip(lags - round(lags.mean() - margin), 0, 2 * margin)
        total = _shapes(views[spikes, lags]).sum(0)
        for k in spikes:
            shapes = _shapes(views[k])
            total -= shapes[lags[k]]
            lags[k] = (shapes @ total).argmax()
            total += shapes[lags[k]]
    return np.clip(lags - round(lags.mean()), -margin, margin)


def _shapes(pieces: np.ndarray) -> np.ndarray:
    """Flatten (n, n_patterns, n_core) to unit rows, without offsets."""
    flat = (pieces - pieces.mean(2, keepdims=True, dtype=float)).reshape(
        len(pieces), -1
    )
    return flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-150)
