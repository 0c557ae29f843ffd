"""How the heart shows in a recording: by its field, and by its steady pulse."""

import mne
import numpy as np

from .._utils.mne_objects import sensor_types
from .artefact_fields import CUBE, dipole_fields
from .constants import SCREENING

# In m, in the head frame of an adult. In EEG its currents come through the neck.
_HEART, _HEART_SPREAD = np.array([-0.03, 0.02, -0.26]), 0.04
_NECK, _NECK_SPREAD = np.array([0.0, 0.0, -0.1]), 0.02


def heart_fields(info: mne.Info, size: float) -> np.ndarray:
    """Return fields of heartbeats in a body of that size, (n_fields, n_channels)."""
    is_eeg = sensor_types(info) == "eeg"
    ways = [(_HEART, _HEART_SPREAD, ~is_eeg), (_NECK, _NECK_SPREAD, is_eeg)]
    fields = [
        dipole_fields(info, size * (centre + spread * CUBE)) * own
        for centre, spread, own in ways
        if own.any()
    ]
    return np.reshape(fields, (-1, len(is_eeg)))


def pulse_intervals(times: np.ndarray) -> np.ndarray:
    """Mark the intervals between events that keep a steady pulse; none, if few do."""
    intervals = np.diff(times)
    if len(intervals) < SCREENING.min_beats:
        return np.zeros(len(intervals), bool)
    steady = np.abs(intervals / np.median(intervals) - 1) < SCREENING.steady
    return steady & (steady.sum() >= max(SCREENING.min_beats, len(steady) / 2))
