"""Notice marks that all miss their spikes by the same time."""

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import median_abs_deviation

from .._recordings.stream import Stream, fit_whitener

_REACH = 1.5  # s either side of a mark
_MIN_MARKS, _MAX_MARKS = 3, 40
_BLUR = 0.012  # s
_CLEAR = 10.0  # robust SDs; see the tests for marks in background alone
_ON_THE_SPIKE = 0.035  # s; nearer than this, alignment copes or complains
_WEAK = 0.3  # of the common wave, at the marks and in a mark that lacks it


def common_offset(raw: mne.io.BaseRaw, times: np.ndarray, notch: float) -> float:
    """Return the time from most marks to the wave that they share, or else 0."""
    stream = Stream(raw, notch)
    if len(times) < _MIN_MARKS or not stream.picks:
        return 0.0
    some = np.linspace(0, len(times) - 1, min(len(times), _MAX_MARKS), dtype=int)
    reach = round(_REACH * stream.rate)
    centres = np.rint(times[some] * stream.rate).astype(int)
    pieces = [stream.read(k - reach, k + reach + 1) for k in centres]
    whitener = fit_whitener([x.data[:, stream.lead :] for x in pieces], stream.rate)
    if whitener is None:
        return 0.0
    lags = np.arange(-reach, reach + 1) / stream.rate
    white = np.array([whitener.apply(x).data[:, stream.lead :] for x in pieces])
    # Each mark is set against the sum of the others, in which noise is unlike its own.
    agreement = np.sum(white * (white.sum(0) - white), axis=1)
    agreement = gaussian_filter1d(agreement, _BLUR * stream.rate)
    typical = np.median(agreement, axis=0)
    best = typical.argmax()
    is_clear = typical[best] - np.median(typical) > _CLEAR * median_abs_deviation(
        typical, scale="normal"
    )
    at_marks = typical[np.abs(lags) <= max(_BLUR, 1 / stream.rate)].max()
    if not is_clear or at_marks > _WEAK * typical[best]:
        return 0.0
    # Whitening in time favours the slopes, so the peak is taken from the plain wave.
    mean = whitener.spatial @ np.mean(
        [x.data[:, stream.lead :] for x in pieces], axis=0
    )
    near = np.abs(lags - lags[best]) <= _ON_THE_SPIKE
    offset = float(lags[near][np.sum(mean[:, near] ** 2, axis=0).argmax()])
    return offset if abs(offset) > _ON_THE_SPIKE else 0.0
