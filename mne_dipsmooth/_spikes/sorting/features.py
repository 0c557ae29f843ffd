"""The little of each spike that grouping needs."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._inputs.head import Head
from ..._model.covariance import scatter
from ..epochs.spans import MAX_SHIFT
from ..epochs.trials import Trials
from .constants import SORTING


@dataclass(frozen=True)
class Features:
    """Whitened spikes, along the directions where the leadfield lies."""

    topographies: np.ndarray  # (n_spikes, n_lags, n_directions) around the mark
    noise: np.ndarray  # (n_directions, n_directions) covariance of a topography
    near_power: np.ndarray  # (n_spikes,) the greatest around the mark
    top_power: np.ndarray  # (n_spikes,) the greatest in the baseline and window


def extract_features(trials: Trials, head: Head) -> Features:
    """Read the usable spikes once, in their order."""
    spans, rows = trials.spans, trials.rows(head.info.ch_names)
    n_spikes, n_directions = len(trials.usable), len(head.energy)
    near = np.flatnonzero(np.abs(spans.times) <= MAX_SHIFT + 0.5 / spans.sfreq)
    near = near[:: max(int(SORTING.topography_step * spans.sfreq), 1)]
    blur = SORTING.topography_blur * spans.sfreq
    topographies = np.empty((n_spikes, len(near), n_directions), np.float32)
    near_power, top_power, levels = np.ones((3, n_spikes))
    shape = np.zeros((n_directions, n_directions))
    for k, index in enumerate(trials.usable):
        white = (head.whitener @ trials.read(index)[rows]).T
        power = np.vecdot(white, white)
        near_power[k], top_power[k] = power[near].max(), power[spans.fitted].max()
        blurred = gaussian_filter1d(white @ head.basis, blur, axis=0)
        topographies[k] = blurred[near]
        if spans.background is not None:
            quiet = blurred[spans.background]
            levels[k] = np.mean(quiet**2)
            # Each spike has the same say, so an artefact does not set the noise.
            shape += scatter(quiet)
    noise = np.eye(n_directions)
    if spans.background is not None and shape.any():
        noise = np.median(levels) * shape / n_spikes
        # The baseline's mean took variance from it, and gave as much to the spike.
        duration = np.ptp(spans.in_seconds(spans.baseline or spans.background))
        noise *= 1 + 0.1 / duration
    return Features(topographies, noise, near_power, top_power)
