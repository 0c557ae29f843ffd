"""Find the part of a baseline that holds only noise.

The loudest sample is set aside together with its flanks, as far as its
topography stands out. It is signal if noise like the remaining samples could not
reach its power. A few events are set aside in turn, since a second one would
hide the first, and all up to the last that proves to be signal are dropped.
"""

import numpy as np
from scipy import ndimage

from .constants import DEFAULTS, Constants


def quiet_part(
    samples: np.ndarray, response: float = 0.0, constants: Constants = DEFAULTS
) -> slice:
    """Return the longest stretch without signal in ``samples`` (n_times, n).

    What is negligible beside ``response``, the peak norm of the data to be
    smoothed, does not count as signal.
    """
    quiet = rest = np.ones(len(samples), bool)
    largest = max(response, float(np.linalg.norm(np.ptp(samples, axis=0))))
    floor = (2 * constants.negligible_amplitude * largest) ** 2
    centred = samples - np.median(samples, axis=0)
    for n_earlier in range(constants.max_events):
        peak = int(np.argmax(np.vecdot(centred, centred) * rest))
        rest = rest & ~_event(centred @ centred[peak], rest, peak, constants)
        if rest.mean() < constants.min_quiet_share:
            break
        centred = samples - samples[rest].mean(axis=0)
        # Each event set aside leaves the rest looking quieter than noise is.
        bound = (1 + n_earlier) * _power_bound(centred, rest, constants)
        if centred[peak] @ centred[peak] > max(bound, floor):
            quiet = rest
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(quiet)[0])]
    return max(runs, key=lambda run: run.stop - run.start)


def _event(
    course: np.ndarray, rest: np.ndarray, peak: int, constants: Constants
) -> np.ndarray:
    """Mark the samples round ``peak`` in which ``course`` stays above its median."""
    level = np.median(course[rest]) + constants.negligible_amplitude * course[peak]
    labels = ndimage.label(course > level)[0]
    return (labels == labels[peak]) & (labels > 0)


def _power_bound(centred: np.ndarray, rest: np.ndarray, constants: Constants) -> float:
    """Return a squared norm that noise like the ``rest`` seldom reaches."""
    noise = centred[rest]
    variances = np.linalg.eigvalsh(noise.T @ noise / len(noise))
    power = variances.sum()
    if power <= 0:
        return 0.0
    bound = max(
        power + constants.max_deviations**2 * variances[-1],
        constants.min_power_ratio * power,
    )
    # Slow noise strays further from a short stretch than it does within it.
    steps = np.diff(centred, axis=0)[rest[1:] & rest[:-1]]
    n_independent = np.sqrt(len(noise) * np.sum(steps**2) / power)
    return bound * (1 + (constants.few_samples / max(n_independent, 1.0)) ** 2)
