"""What ECG and EOG channels say about a source."""

import mne
import numpy as np

from .._inputs.channels import monitor_kinds
from .._sources.record import Record

_LAG = 0.02  # s; the leads of an ECG peak at different times
_LEAD = 0.1  # s before the window, in which a blink may already rise
_ALIKE = 0.7  # correlation with the source's time course
# A monitor also picks up the brain, but less of it than the electrodes over it do.
_MIN_SIZE = {"heart": 100e-6, "eyes": 80e-6}  # V
_OVER_EEG = {"heart": 2.0, "eyes": 1.0}
_OVER_REST = 2.5  # times the monitor's range before the window
# About one spike in ten meets a heartbeat or a blink by chance; five do not all.
_ODDS, _SURE_TRIALS = np.log(10), 5
_NO_BEAT, _BEAT = -10.0, 0.6  # log odds, if the ECG has under that share of its range


def monitor_evidence(
    evoked: mne.Evoked, record: Record, course: np.ndarray
) -> dict[str, float]:
    """Return the log odds that the monitors add for "heart" and "eyes"; maybe inf."""
    first = int(np.abs(evoked.times - record.times[0]).argmin())
    window = slice(first, first + len(course))
    lead = round(_LEAD * evoked.info["sfreq"])
    eeg = record.data[np.array(record.info.get_channel_types()) == "eeg"]
    eeg_size = np.abs(eeg @ course).max(initial=0) * np.abs(course).max()
    evidence: dict[str, float] = {}
    for name, kind in monitor_kinds(evoked.info).items():
        trace = evoked.data[evoked.ch_names.index(name)]
        if name in evoked.info["bads"] or not 0 < np.ptp(trace) < np.inf:
            continue
        rest = np.ptp(trace[: max(first - lead, 1)])
        size = _shared_size(trace[window], course, evoked.info["sfreq"])
        needed = max(
            _MIN_SIZE[kind],
            _OVER_EEG[kind] * eeg_size,
            _OVER_REST * rest,
        )
        odds = 0.0
        if size > needed and kind == "eyes":
            # A frontal or temporal spike reaches an EOG in every trial, so the field
            # has the last word. Without EEG, nothing says how much of it to expect.
            odds = _ODDS * (min(record.nave, _SURE_TRIALS) if len(eeg) else 1)
        elif size > needed:
            odds = np.inf if record.nave >= _SURE_TRIALS else _ODDS * record.nave
        elif kind == "heart" and np.ptp(trace[window]) < _BEAT * rest:
            odds = _NO_BEAT
        evidence[kind] = max(odds, evidence.get(kind, -np.inf))
    return evidence


def _shared_size(trace: np.ndarray, course: np.ndarray, sfreq: float) -> float:
    """Return the height of ``course`` in ``trace``; 0 if they are not alike."""
    reach = round(_LAG * sfreq)
    shifted = np.lib.stride_tricks.sliding_window_view(
        np.pad(trace, reach, mode="edge"), len(trace)
    )
    shifted = shifted - shifted.mean(axis=1, keepdims=True)
    shape = course - course.mean()
    products = np.abs(shifted @ shape)
    alike = products > _ALIKE * np.linalg.norm(shifted, axis=1) * np.linalg.norm(shape)
    if not alike.any():
        return 0.0
    return float(products[alike].max() / (shape @ shape) * np.abs(course).max())
