"""Find the part of a baseline that holds only noise.

The quieter samples set a bound on the power that noise of their covariance can
reach. Samples under the bound join them, until none does. The rest are signal,
and so are their flanks, as far as the same topography stands out.
"""

import numpy as np
from scipy import ndimage

_FIRST_SHARE = 0.6  # of the samples, assumed quiet
_LOG_ODDS = 12.0  # Gaussian noise passes the bound at under exp(-12) of its samples
_MIN_POWER_RATIO = 4.0  # real noise waxes and wanes
_NEGLIGIBLE = 1e-3  # of the peak amplitude; for simulations without noise


def quiet_part(samples: np.ndarray) -> slice:
    """Return the longest stretch without signal in ``samples`` (n_times, n)."""
    centred = samples - np.median(samples, axis=0)
    loud = _loud_samples(centred)
    if not loud.any():
        return slice(0, len(samples))
    signal = loud.copy()
    for run in _runs(loud):
        signal |= _flank(centred, loud, run.start) | _flank(centred, loud, run.stop - 1)
    return max(
        _runs(~signal), key=lambda run: run.stop - run.start, default=slice(0, 0)
    )


def _runs(mask: np.ndarray) -> list[slice]:
    return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])]


def _loud_samples(centred: np.ndarray) -> np.ndarray:
    power = np.vecdot(centred, centred)
    quiet = power <= max(np.quantile(power, _FIRST_SHARE), _NEGLIGIBLE**2 * power.max())
    while not quiet.all():
        joining = ~quiet & (power <= _power_bound(centred[quiet]))
        if not joining.any():
            break
        quiet |= joining
    return ~quiet


def _power_bound(noise: np.ndarray) -> float:
    """Bound the squared norm of Gaussian noise (Laurent and Massart, 2000)."""
    variances = np.linalg.eigvalsh(noise.T @ noise / len(noise))
    spread = np.sqrt(_LOG_ODDS) * np.linalg.norm(variances) + _LOG_ODDS * variances[-1]
    return max(variances.sum() + 2 * spread, _MIN_POWER_RATIO * variances.sum())


def _flank(centred: np.ndarray, loud: np.ndarray, edge: int) -> np.ndarray:
    """Mark the samples round ``edge`` in which its topography stays above the rest."""
    course = centred @ centred[edge]
    level = np.median(course[~loud]) + _NEGLIGIBLE * course[edge]
    labels = ndimage.label(course > level)[0]
    return (labels == labels[edge]) & (labels > 0)
