"""Find the part of a baseline that holds only noise.

The loudest sample is set aside together with its flanks, as far as its
topography stands out. It is signal if noise like the remaining samples could not
reach its power. A few events are set aside in turn, since a second one would
hide the first, and all up to the last that proves to be signal are dropped.
"""

import numpy as np
from scipy import ndimage

_MAX_EVENTS = 4
_MIN_REST = 0.2  # share of the samples that must remain to describe the noise
_MAX_DEVIATIONS = 5.0  # along the noisiest direction
_MIN_POWER_RATIO = 4.0  # over the mean power, since real noise waxes and wanes
_FEW_SAMPLES = 4.0  # independent ones, at which the bound is doubled
_NEGLIGIBLE = 1e-3  # of the peak amplitude; for simulations without noise
# Of a direction's variance. Over 1, as the covariance may have had a shorter span.
_TOO_LARGE_A_SHARE = 2.0
_LEAST_LEFT = 0.02


def quiet_part(samples: np.ndarray, response: float = 0.0) -> slice:
    """Return the longest stretch without signal in ``samples`` (n_times, n).

    What is negligible beside ``response``, the peak norm of the data to be
    smoothed, does not count as signal.
    """
    quiet = rest = np.ones(len(samples), bool)
    largest = max(response, float(np.linalg.norm(np.ptp(samples, axis=0))))
    floor = (2 * _NEGLIGIBLE * largest) ** 2
    centred = samples - np.median(samples, axis=0)
    for n_earlier in range(_MAX_EVENTS):
        peak = int(np.argmax(np.vecdot(centred, centred) * rest))
        rest = rest & ~_event(centred @ centred[peak], rest, peak)
        if rest.mean() < _MIN_REST:
            break
        centred = samples - samples[rest].mean(axis=0)
        # Each event set aside leaves the rest looking quieter than noise is.
        bound = (1 + n_earlier) * _power_bound(centred, rest)
        if centred[peak] @ centred[peak] > max(bound, floor):
            quiet = rest
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(quiet)[0])]
    return max(runs, key=lambda run: run.stop - run.start)


def _event(course: np.ndarray, rest: np.ndarray, peak: int) -> np.ndarray:
    """Mark the samples round ``peak`` in which ``course`` stays above its median."""
    level = np.median(course[rest]) + _NEGLIGIBLE * course[peak]
    labels = ndimage.label(course > level)[0]
    return (labels == labels[peak]) & (labels > 0)


def _power_bound(centred: np.ndarray, rest: np.ndarray) -> float:
    """Return a squared norm that noise like the ``rest`` seldom reaches."""
    noise = centred[rest]
    variances = np.linalg.eigvalsh(noise.T @ noise / len(noise))
    power = variances.sum()
    if power <= 0:
        return 0.0
    bound = max(power + _MAX_DEVIATIONS**2 * variances[-1], _MIN_POWER_RATIO * power)
    # Slow noise strays further from a short stretch than it does within it.
    steps = np.diff(centred, axis=0)[rest[1:] & rest[:-1]]
    n_independent = np.sqrt(len(noise) * np.sum(steps**2) / power)
    return bound * (1 + (_FEW_SAMPLES / max(n_independent, 1.0)) ** 2)


def held_out(white: np.ndarray, sample_weight: float) -> np.ndarray | None:
    """Return each half of a whitened baseline as if the covariance had lacked it.

    A covariance fitted to a short baseline makes it look small and white, while later
    noise is neither. Returns None if the baseline cannot have been in the covariance.
    """
    if (
        not sample_weight
        or sample_weight * np.linalg.norm(white, 2) ** 2 > _TOO_LARGE_A_SHARE
    ):
        return None
    halves = []
    for half in np.array_split(white, 2):
        courses, sizes, patterns = np.linalg.svd(half, full_matrices=False)
        left = np.maximum(1 - sample_weight * sizes**2, _LEAST_LEFT)
        halves.append((courses * sizes / np.sqrt(left)) @ patterns)
    return np.vstack(halves)
