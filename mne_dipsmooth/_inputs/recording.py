"""One evoked response, checked and whitened."""

from dataclasses import dataclass

import numpy as np

from .._diagnostic import Diagnostic


@dataclass(frozen=True)
class Recording:
    """The window to smooth and the baseline that tells its noise."""

    times: np.ndarray  # (n_times,) s
    sfreq: float
    lowpass: float
    nave: float
    data: np.ndarray  # (n_channels, n_times) projected, baseline mean removed
    white: np.ndarray  # (n_times, rank): the data whitened, times sqrt(nave)
    baseline: np.ndarray | None  # (n_quiet, rank) consecutive samples, like white
    baseline_span: tuple[float, float] | None  # s, of those samples
    diagnostics: tuple[Diagnostic, ...]
