"""Which deflection of a source a mark means, and which sources come after it."""

from collections.abc import Iterator

import numpy as np

from .._utils.diagnostic import Diagnostic
from .record import BEST_GUESS, Source

# How far a mark may be from the peak that it means, as a standard deviation. A phase
# 30 ms later must then be seven times as large to be taken for the marked one.
_MARK_ERROR = 0.015  # s
_LATER = 0.01  # s from the mark to the half-rise of a later phase
_MIN_SHARE = 0.2  # of the source's largest field; less may be another's crosstalk
_DIP = 3.0  # standard deviations of the noise, that part two lobes of one sign


def nearness(lags: np.ndarray) -> np.ndarray:
    """Weigh times from the mark by how well the mark may mean them, from 0 to 1."""
    return np.exp(-0.5 * (lags / _MARK_ERROR) ** 2)


def marked_deflection(
    field: np.ndarray, noise: np.ndarray, supported: np.ndarray, lags: np.ndarray
) -> tuple[slice, float]:
    """Find the lobe of a signed ``field`` that is large and near the mark.

    Return its steps, and its size weighted by that nearness; with no ``supported``
    step, all steps and 0. ``lags`` are the steps' times from the mark.
    """
    size = np.abs(field) * supported
    is_peak = size > _MIN_SHARE * size.max()
    for side in (np.pad(field, 1)[:-2], np.pad(field, 1)[2:]):
        is_peak &= size >= side * np.sign(field)
    lobes, scores = [], size * nearness(lags)
    for peak in np.flatnonzero(is_peak):
        signed = field * np.sign(field[peak])
        after = _reach(signed[peak:], noise[peak:])
        before = _reach(signed[peak::-1], noise[peak::-1])
        steps = slice(int(peak - before + 1), int(peak + after))
        # A ripple on a flank counts as the peak of its lobe.
        if steps.start + size[steps].argmax() == peak:
            lobes.append((steps, float(scores[peak])))
    return max(lobes, key=lambda lobe: lobe[1], default=(slice(None), 0.0))


def guessed_lobe(lobe: slice, lags: np.ndarray) -> slice:
    """Cut a best guess's lobe, so that it peaks at about the time that was asked."""
    near = np.flatnonzero(np.abs(lags) <= np.abs(lags).min() + _MARK_ERROR)
    start, stop, _ = lobe.indices(len(lags))
    start, stop = max(start, near[0]), min(stop, near[-1] + 1)
    return slice(start, stop) if start < stop else slice(near[0], near[-1] + 1)


def _reach(signed: np.ndarray, noise: np.ndarray) -> int:
    """Count the steps from a peak to a change of sign, or to a clear trough."""
    lowest = np.minimum.accumulate(signed)
    ends = (signed <= 0) | (signed - lowest > _DIP * noise)
    if not ends.any():
        return len(signed)
    end = int(ends.argmax())
    return end if signed[end] <= 0 else int(signed[:end].argmin()) + 1


def is_later(source: Source, mark: float) -> bool:
    """Tell whether a source rises only after the marked deflection has peaked."""
    return source.assumed != BEST_GUESS and source.half_rise_time > mark + _LATER


def phase_diagnostics(later: tuple[int, ...], n_sources: int) -> Iterator[Diagnostic]:
    """Name the sources of later phases, and say if there is no other."""
    if not later:
        return
    others = ", ".join("{}" for _ in later[1:])
    which = f"Each of sources {others} and {{}}" if others else "Source {}"
    seen = (
        f"{which} rises after the marked deflection. It belongs to a later phase, such "
        "as the slow wave, and does not show where the spike starts."
    )
    if len(later) == n_sources:
        yield Diagnostic(
            "no_source_at_mark",
            f"No source was found at the mark. {seen} Check that the marks are on "
            "the spikes' peaks, or average more spikes.",
            later,
        )
    else:
        yield Diagnostic("later_phase", seen, later)
