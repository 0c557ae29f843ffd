"""Which samples of a spike's epoch are used for what."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.samples.window import (
    Baseline,
    baseline_samples,
    is_long_enough,
    window_samples,
)
from ..._marks.constants import MARKS
from ..._utils.messages import option
from .constants import EPOCH

MAX_SHIFT = MARKS.max_shift


@dataclass(frozen=True)
class Spans:
    """Slices of ``times``: the samples that an epoch has however it is shifted."""

    times: np.ndarray
    sfreq: float
    margin: int  # samples trimmed from each end: the largest shift
    window: slice
    core: slice  # where spikes are compared
    baseline: slice | None
    background: slice | None  # for the covariance; it may be longer than the baseline
    white_noise: bool  # the caller wants no baseline

    @property
    def fitted(self) -> slice:
        """All that the smoother looks at."""
        other = self.baseline or self.window
        start = min(self.window.start, other.start)
        return slice(start, max(self.window.stop, other.stop))

    def in_seconds(self, part: slice) -> tuple[float, float]:
        """Return the times of the first and last sample."""
        return float(self.times[part][0]), float(self.times[part][-1])

    def fit_options(self) -> dict[str, Any]:
        """Return the window and the baseline as the smoother takes them."""
        tmin, tmax = self.in_seconds(self.window)
        baseline: Baseline = None if self.white_noise else "auto"
        if self.baseline is not None:
            baseline = self.in_seconds(self.baseline)
        return {"tmin": tmin, "tmax": tmax, "baseline": baseline}


def choose_spans(
    times: np.ndarray,
    sfreq: float,
    tmin: float | None,
    tmax: float | None,
    baseline: Baseline,
    search: bool,
) -> Spans:
    """Lay out the epoch. ``search`` asks for room to shift spikes, if there is any."""
    window_samples(times, sfreq, tmin, tmax)  # refuse times outside the epochs
    if not times[0] < 0 <= times[-1]:
        raise ValueError(
            f"The epochs run from {times[0]:g} to {times[-1]:g} s, but must hold the "
            "rise of a spike marked at 0 s. Cut them from about -0.6 to 0.2 s."
        )
    margin = int(MAX_SHIFT * sfreq + 1e-6)
    if not search or min(-times[0], times[-1]) < 1.5 * MAX_SHIFT:
        margin = 0
    kept = times[margin : len(times) - margin]
    # A short epoch is shared between the baseline and the window.
    quiet_end = float(np.clip(kept[0] / 2, EPOCH.window[0], EPOCH.latest_quiet))
    start = quiet_end if tmin is None else tmin
    stop = EPOCH.window[1] if tmax is None else tmax
    check_window(start, stop)
    window = _between(kept, start, stop)
    ends = sorted([start, quiet_end])
    background = _before(kept, sfreq, ends[0]) or _before(kept, sfreq, ends[1])
    if isinstance(baseline, str) and baseline == "auto":
        quiet = background and _last(background, EPOCH.baseline * sfreq)
    else:
        quiet = _chosen_baseline(times, kept, sfreq, baseline)
        background = quiet or background
    core = _between(kept, -EPOCH.core, EPOCH.core)
    return Spans(kept, sfreq, margin, window, core, quiet, background, baseline is None)


def check_window(start: float, stop: float) -> None:
    """Refuse a window that one given end has turned round."""
    if start >= stop:
        raise ValueError(
            f"The window would run from {start:g} to {stop:g} s. Set both "
            f"{option('tmin')} and {option('tmax')}, with {option('tmin')} first."
        )


def _chosen_baseline(
    times: np.ndarray, kept: np.ndarray, sfreq: float, baseline: Baseline
) -> slice | None:
    if baseline is None:
        return None
    part = baseline_samples(times, sfreq, baseline, None, slice(0, len(times)))
    if part is not None:
        part = _between(kept, times[part][0], times[part][-1])
    if part is None or not is_long_enough(part, sfreq):
        raise ValueError(
            f"{option('baseline')} is too short, given that alignment takes "
            f"{1e3 * MAX_SHIFT:g} ms off each end of the data. Give 100 ms or more."
        )
    return part


def _between(times: np.ndarray, start: float, stop: float) -> slice:
    first, last = (int(np.abs(times - time).argmin()) for time in (start, stop))
    return slice(first, last + 1)


def _before(times: np.ndarray, sfreq: float, end: float) -> slice | None:
    part = _last(slice(0, _between(times, end, end).start), EPOCH.background * sfreq)
    return part if is_long_enough(part, sfreq) else None


def _last(part: slice, n_samples: float) -> slice:
    return slice(max(part.start, part.stop - round(n_samples)), part.stop)
