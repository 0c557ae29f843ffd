"""The envelope of a rhythm, and the earlier spikes of a polyspike."""

import numpy as np
from scipy.ndimage import correlate1d

_RHYTHMIC = 0.5  # autocorrelation one period on
_MIN_PERIOD_STEPS, _MAX_PERIOD = 3, 0.5  # s; slower events have no common envelope
_MAX_PAUSE = 0.1  # s between the spikes of a polyspike
CLEAR_LOBE = 5.0  # standard deviations, since many steps are searched


def find_period(course: np.ndarray, step: float) -> int | None:
    """Return the period in steps, or None if ``course`` is no rhythm."""
    centred, n_lags = course - course.mean(), int(_MAX_PERIOD / step) + 1
    products = np.correlate(np.pad(centred, (0, n_lags)), centred, "valid")
    alike = (products > _RHYTHMIC * products[0]) & np.logical_or.accumulate(
        products < 0
    )
    if not len(found := runs(alike)):
        return None
    start, stop = found[0]
    period = int(start + products[start:stop].argmax())
    return period if period >= _MIN_PERIOD_STEPS else None


def envelopes(courses: np.ndarray, period: int) -> np.ndarray:
    """Return the amplitude of a sinusoid, fitted to two periods around each step.

    It is complex demodulation, but as a regression it holds at the window's ends too.
    """
    phases = 2 * np.pi * np.arange(courses.shape[1]) / period
    waves = np.array([np.cos(phases), np.sin(phases), np.ones(len(phases))])
    window = np.hanning(2 * period + 1)
    normal = correlate1d(waves[:, None] * waves, window, mode="constant")
    fits = correlate1d(waves[:, None] * courses, window, mode="constant")
    solved = np.linalg.pinv(normal.transpose(2, 0, 1)) @ fits.transpose(2, 0, 1)
    return np.hypot(solved[:, 0], solved[:, 1]).T


def earlier_spikes(
    course: np.ndarray, noise: np.ndarray, first: int, least: float, step: float
) -> np.ndarray:
    """Mark the peaks of clear lobes over ``least`` that lead up to step ``first``.

    They have its sign: a lobe of the other sign is a phase of the same spike.
    """
    signed, peaks = course * np.sign(course[first]), np.zeros(len(course), bool)
    since = first
    for start, stop in runs(signed[: first + 1] > least)[::-1]:
        if (since - stop) * step > _MAX_PAUSE:
            break
        peak = start + signed[start:stop].argmax()
        if stop > first:
            since = start
        elif signed[peak] > CLEAR_LOBE * noise[peak]:
            peaks[peak], since = True, start
    return peaks


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and stop of each run of true values, (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
