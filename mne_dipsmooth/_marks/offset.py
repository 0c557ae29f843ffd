"""Find the wave that marks have in common, wherever it lies beside them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import median_abs_deviation

from .._recordings.stream import Stream, Whitener, fit_whitener
from .constants import MARKS


class CommonWave(NamedTuple):
    """How alike the signal is round some marks."""

    at_marks: float = np.nan  # in robust SDs of that at other lags; NaN if untested
    offset: float = 0.0  # s to a clear common wave that the marks miss, or else 0


def common_wave(stream: Stream, times: np.ndarray) -> CommonWave:
    """Compare the marks with each other, at every lag."""
    pieces, whitener = _surroundings(stream, times)
    if whitener is None:
        return CommonWave()
    white = np.array([whitener.apply(x)[:, stream.lead :] for x in pieces])
    lags = (np.arange(white.shape[2]) - white.shape[2] // 2) / stream.rate
    power = gaussian_filter1d(np.sum(white**2, axis=1), MARKS.blur * stream.rate)
    limit = MARKS.loudest * np.median(power, axis=0) + 1e-12
    white /= np.sqrt(np.maximum(power / limit, 1))[:, None]
    # Each mark is set against the sum of the others, in which noise is unlike its own.
    agreement = np.sum(white * (white.sum(0) - white), axis=1)
    typical = np.median(gaussian_filter1d(agreement, MARKS.blur * stream.rate), axis=0)
    spread = max(median_abs_deviation(typical, scale="normal"), 1e-12)
    scores, best = (typical - np.median(typical)) / spread, typical.argmax()
    at_marks = np.abs(lags) <= max(MARKS.blur, 1 / stream.rate)
    wave = CommonWave(float(scores[np.abs(lags) <= MARKS.max_shift].max()))
    is_missed = typical[at_marks].max() <= MARKS.weak * typical[best]
    if not (scores[best] > MARKS.clear and is_missed):
        return wave
    offset = _peak_near(lags[best], stream, pieces, whitener)
    return wave._replace(offset=offset * (abs(offset) > MARKS.on_the_spike))


def nearest_waves(stream: Stream, times: np.ndarray, within: float) -> np.ndarray:
    """Move each mark, by up to ``within`` s, to the peak of their common wave."""
    whitener = _surroundings(stream, times)[1]
    if whitener is None:
        raise ValueError(
            f"At least {MARKS.min_marks} marks are needed to find the wave that they "
            "share. Put fewer on their peaks."
        )
    half, reach = (round(x * stream.rate) for x in (MARKS.wave, within))

    def view_at(time: float) -> np.ndarray:
        """Return (n_lags, n_rows, n_samples)."""
        centre = round(time * stream.rate)
        piece = stream.read(centre - reach - half, centre + reach + half + 1)
        white = whitener.apply(piece)[:, stream.lead :]
        return sliding_window_view(white, 2 * half + 1, axis=1).swapaxes(0, 1)

    def matches(view: np.ndarray, waves: np.ndarray) -> np.ndarray:
        return np.tensordot(view, waves, ((1, 2), (-2, -1)))

    views = list(map(view_at, _some(times)))
    # Each mark's loudest moment is tried. An artefact is loud, but others lack it.
    loudest = np.array([x[np.sum(x**2, axis=(1, 2)).argmax()] for x in views])
    loudest /= np.linalg.norm(loudest, axis=(1, 2), keepdims=True) + 1e-12
    wave = loudest[np.median([matches(x, loudest).max(0) for x in views], 0).argmax()]
    for _ in range(MARKS.n_rounds):
        wave = np.median([x[matches(x, wave).argmax()] for x in views], axis=0)
    moves = [matches(view_at(x), wave).argmax() - reach for x in times]
    times = (np.rint(times * stream.rate) + moves) / stream.rate
    return times + _peak_near(0.0, stream, _surroundings(stream, times)[0], whitener)


def _peak_near(
    lag: float, stream: Stream, pieces: list[np.ndarray], whitener: Whitener
) -> float:
    """Whitening in time favours the slopes, so take the peak from the plain wave."""
    mean = np.mean([x[:, stream.lead :] for x in pieces], axis=0)
    lags = (np.arange(mean.shape[1]) - mean.shape[1] // 2) / stream.rate
    near = np.abs(lags - lag) <= 2 * MARKS.wave
    power = np.sum((whitener.spatial @ mean[:, near]) ** 2, axis=0)
    peaks = find_peaks(np.r_[-1, power, -1], MARKS.first_peak * power.max())[0]
    return float(lags[near][peaks[0] - 1])


def _some(times: np.ndarray) -> np.ndarray:
    count = min(len(times), MARKS.max_marks)
    return times[np.linspace(0, len(times) - 1, count, dtype=int)]


def _surroundings(
    stream: Stream, times: np.ndarray
) -> tuple[list[np.ndarray], Whitener | None]:
    """Read round some of the marks, and fit a whitener if there are enough."""
    times = np.sort(times)
    times = times[(times >= 0) & (times * stream.rate <= stream.n_samples)]
    times = times[np.diff(times, prepend=-np.inf) > MARKS.apart]
    if len(times) < MARKS.min_marks or not stream.picks:
        return [], None
    reach = round(MARKS.reach * stream.rate)
    centres = np.rint(_some(times) * stream.rate).astype(int)
    pieces = [stream.read(k - reach, k + reach + 1) for k in centres]
    return pieces, fit_whitener([x[:, stream.lead :] for x in pieces], stream.rate)
