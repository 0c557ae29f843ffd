"""Which samples are smoothed, and which are the baseline."""

from numbers import Real

import numpy as np

from ..constants import INPUTS

Baseline = str | tuple[float | None, float | None] | None


def window_samples(
    times: np.ndarray, sfreq: float, tmin: float | None, tmax: float | None
) -> slice:
    """Return the samples from the one nearest ``tmin`` to the one nearest ``tmax``."""
    _check_interval(times, sfreq, {"tmin": tmin, "tmax": tmax})
    return _nearest_samples(times, tmin, tmax)


def baseline_samples(
    times: np.ndarray,
    sfreq: float,
    baseline: Baseline,
    applied: tuple[float, float] | None,
    window: slice,
) -> slice | None:
    """Return the baseline's samples, or None if there are too few to be of use.

    ``applied`` is the interval that the evoked was corrected with, if any.
    """
    if baseline is None:
        return None
    if isinstance(baseline, str) and baseline == "auto":
        early = int(np.searchsorted(times, INPUTS.baseline_end - 1e-3 / sfreq))
        choices = [slice(0, window.start), slice(0, early)]
        if applied is not None:
            choices.insert(0, _nearest_samples(times, *applied))
    elif isinstance(baseline, tuple | list | np.ndarray) and len(baseline) == 2:
        start, stop = baseline
        _check_interval(times, sfreq, {"baseline[0]": start, "baseline[1]": stop})
        choices = [_nearest_samples(times, start, stop)]
    else:
        raise ValueError(
            f"baseline must be 'auto', None or (start, stop) in s, got {baseline!r}."
        )
    return next((part for part in choices if is_long_enough(part, sfreq)), None)


def is_long_enough(samples: slice, sfreq: float) -> bool:
    """Tell whether a baseline can give a mean and a noise level."""
    needed = max(INPUTS.min_baseline_samples, INPUTS.min_baseline * sfreq)
    return samples.stop - samples.start >= needed


def _nearest_samples(
    times: np.ndarray, start: float | None, stop: float | None
) -> slice:
    first = 0 if start is None else int(np.abs(times - start).argmin())
    last = len(times) - 1 if stop is None else int(np.abs(times - stop).argmin())
    return slice(first, last + 1)


def _check_interval(
    times: np.ndarray, sfreq: float, ends: dict[str, float | None]
) -> None:
    """Refuse ends that are out of order, or over a sample outside the data."""
    earliest, latest = times[0] - 1 / sfreq, times[-1] + 1 / sfreq
    for name, time in ends.items():
        if time is None:
            continue
        if isinstance(time, bool) or not isinstance(time, Real):
            raise TypeError(f"{name} must be None or a time in s, got {time!r}.")
        if not earliest <= time <= latest:
            advice = "Pass None for that end of the data."
            if abs(time) >= 2 and earliest <= time / 1e3 <= latest:
                advice = f"Times are in seconds: {time:g} ms is {time / 1e3:g}."
            raise ValueError(
                f"{name}={time:g} lies outside the data, which run from "
                f"{times[0]:.4g} to {times[-1]:.4g} s. {advice}"
            )
    (first, start), (last, stop) = ends.items()
    if start is not None and stop is not None and start > stop:
        raise ValueError(f"{first}={start:g} must not be after {last}={stop:g}.")
