"""When a source starts: from its amplitude, never from its birth."""

import numpy as np
from scipy.ndimage import correlate1d

ONSET_SHARE, HALF_RISE_SHARE = 0.2, 0.5
_CLEAR = 0.35  # of the source's strongest field
_EARLIER = 0.3  # of the peak, for a lobe of its own to be an earlier spike
_SUPPORT = 3.0  # standard deviations of the noise
# Periods from an envelope's onset to its half-rise. An abrupt start takes a third of
# one, since the envelope smears it, and its first lobe then tells the onset better.
_GRADUAL = 0.6
_RHYTHMIC = 0.5  # autocorrelation one period on
_MIN_PERIOD_STEPS, _MAX_PERIOD = 3, 0.5  # s; slower events have no common envelope
_MAX_PAUSE = 0.1  # s between the spikes of a polyspike
CLEAR_LOBE = 5.0  # standard deviations, since many steps are searched


def rise_times(
    courses: np.ndarray,
    times: np.ndarray,
    active: np.ndarray,
    share: float,
    spikes: np.ndarray | bool = False,
) -> np.ndarray:
    """Return when each row of ``courses`` rises through ``share`` of its peak.

    The rise is that of the first lobe to reach half the peak, whatever its sign, or
    of an earlier one that reaches the share at a step marked in ``spikes``.
    It is ``-inf`` if the course is above the share from the first step on.
    """
    rows, index = np.arange(len(courses)), np.arange(len(times))
    size = np.abs(courses) * active
    peak = size.max(1, keepdims=True)
    early = spikes & (np.abs(courses) > share * peak)
    first = ((size >= HALF_RISE_SHARE * peak) | early).argmax(1)
    above = courses * np.sign(courses[rows, first])[:, None] - share * peak
    last_below = np.where((above < 0) & (index < first[:, None]), index, -1).max(1)
    rises = np.full(len(courses), -np.inf)
    rows, at = rows[last_below >= 0], last_below[last_below >= 0]
    fraction = above[rows, at] / (above[rows, at] - above[rows, at + 1])
    rises[rows] = times[at] + fraction * (times[at + 1] - times[at])
    return rises


def onsets_and_half_rises(
    draws: np.ndarray,
    times: np.ndarray,
    *,
    field: np.ndarray,
    noise: np.ndarray,
    gain: np.ndarray,
    strong: np.ndarray,
    step: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return both for each draw of a course: of its envelope, if it repeats.

    ``field`` is the estimated course times ``gain``, and ``noise`` is its error. Lobes
    are compared by their fields, since a faint one may be drawn deep and large.
    """
    size = np.abs(field) * strong
    first = int((size >= HALF_RISE_SHARE * size.max()).argmax())
    spikes = _earlier_spikes(field, noise, first, _EARLIER * size.max(), step)
    onsets = rise_times(draws, times, strong, ONSET_SHARE, spikes)
    halves = rise_times(draws, times, strong, HALF_RISE_SHARE)
    if (period := find_period(field, step)) is None:
        return onsets, halves
    heights = envelopes(draws * gain, period) * (noise > 0)
    within = np.convolve(strong, np.ones(2 * period + 1))[period:-period] > 0
    start, half = (
        rise_times(heights, times, within, x) for x in (ONSET_SHARE, HALF_RISE_SHARE)
    )
    gradual = half > np.maximum(start, times[0]) + _GRADUAL * period * step
    gradual |= half == -np.inf
    return np.where(gradual, start, onsets), np.where(gradual, half, halves)


def strong_steps(field: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Mark the steps that may hold the peak, by the norm of the source's field.

    Where a source is faint its place is vague, and deep places need large moments.
    """
    return active & (field >= _CLEAR * field[active].max())


def supported_steps(
    course: np.ndarray, noise: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Mark the steps whose own data show the source, with no help from the others."""
    return active & (np.abs(course) > _SUPPORT * noise)


def first_supported(supported: np.ndarray, course: np.ndarray) -> int | None:
    """Return the start of the supported run that holds the first strong lobe."""
    if not supported.any():
        return None
    size = np.abs(course) * supported
    strong = int((size >= HALF_RISE_SHARE * size.max()).argmax())
    gaps = np.flatnonzero(~supported[:strong])
    return int(gaps[-1]) + 1 if len(gaps) else 0


def find_period(course: np.ndarray, step: float) -> int | None:
    """Return the period in steps, or None if ``course`` is no rhythm."""
    centred, n_lags = course - course.mean(), int(_MAX_PERIOD / step) + 1
    products = np.correlate(np.pad(centred, (0, n_lags)), centred, "valid")
    has_turned = np.logical_or.accumulate(products < 0)
    if not len(found := _runs(has_turned & (products > _RHYTHMIC * products[0]))):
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


def _earlier_spikes(
    course: np.ndarray, noise: np.ndarray, first: int, least: float, step: float
) -> np.ndarray:
    """Mark the peaks of clear lobes over ``least`` that lead up to step ``first``.

    They have its sign: a lobe of the other sign is a phase of the same spike.
    """
    signed, peaks = course * np.sign(course[first]), np.zeros(len(course), bool)
    since = first
    for start, stop in _runs(signed[: first + 1] > least)[::-1]:
        if (since - stop) * step > _MAX_PAUSE:
            break
        peak = start + signed[start:stop].argmax()
        if stop > first:
            since = start
        elif signed[peak] > CLEAR_LOBE * noise[peak]:
            peaks[peak], since = True, start
    return peaks


def _runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and stop of each run of true values, (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
