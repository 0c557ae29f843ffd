"""What ECG and EOG channels say about a source."""

import mne
import numpy as np

from .._inputs.channels import monitor_kinds
from .._sources.record import Record
from .._utils.mne_objects import sensor_types
from .constants import THRESHOLDS


def monitor_evidence(
    evoked: mne.Evoked, record: Record, course: np.ndarray
) -> dict[str, float]:
    """Return the log odds that the monitors add for "heart" and "eyes"; maybe inf."""
    first = int(np.abs(evoked.times - record.times[0]).argmin())
    window = slice(first, first + len(course))
    lead = round(THRESHOLDS.blink_lead * evoked.info["sfreq"])
    eeg = record.data[sensor_types(record.info) == "eeg"]
    eeg_size = np.abs(eeg @ course).max(initial=0) * np.abs(course).max()
    trials = min(record.nave, THRESHOLDS.sure_trials)
    evidence: dict[str, float] = {}
    for name, kind in monitor_kinds(evoked.info).items():
        trace = evoked.data[evoked.ch_names.index(name)]
        if name in evoked.info["bads"] or not 0 < np.ptp(trace) < np.inf:
            continue
        rest = np.ptp(trace[: max(first - lead, 1)])
        size = _shared_size(trace[window], course, evoked.info["sfreq"])
        least, over_eeg = THRESHOLDS.ecg if kind == "heart" else THRESHOLDS.eog
        needed = max(least, over_eeg * eeg_size, THRESHOLDS.over_rest * rest)
        odds = 0.0
        if size > needed and kind == "eyes":
            # A frontal or temporal spike reaches an EOG in every trial, so the field
            # has the last word. Without EEG, nothing says how much of it to expect.
            odds = THRESHOLDS.trial_odds * (trials if len(eeg) else 1)
        elif size > needed:
            is_sure = trials == THRESHOLDS.sure_trials
            odds = np.inf if is_sure else THRESHOLDS.trial_odds * trials
        elif kind == "heart" and np.ptp(trace[window]) < THRESHOLDS.beat * rest:
            odds = THRESHOLDS.no_beat_odds
        evidence[kind] = max(odds, evidence.get(kind, -np.inf))
    return evidence


def _shared_size(trace: np.ndarray, course: np.ndarray, sfreq: float) -> float:
    """Return the height of ``course`` in ``trace``; 0 if they are not alike."""
    reach = round(THRESHOLDS.monitor_lag * sfreq)
    shifted = np.lib.stride_tricks.sliding_window_view(
        np.pad(trace, reach, mode="edge"), len(trace)
    )
    shifted = shifted - shifted.mean(axis=1, keepdims=True)
    shape = course - course.mean()
    products = np.abs(shifted @ shape)
    sizes = np.linalg.norm(shifted, axis=1) * np.linalg.norm(shape)
    alike = products > THRESHOLDS.monitor_likeness * sizes
    if not alike.any():
        return 0.0
    return float(products[alike].max() / (shape @ shape) * np.abs(course).max())
