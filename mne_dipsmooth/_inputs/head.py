"""What depends only on the sensors, the head and the noise covariance."""

from dataclasses import dataclass

import mne
import numpy as np

from .._diagnostic import Diagnostic
from .._grid import SourceGrid


@dataclass(frozen=True)
class Head:
    """A whitened, compressed leadfield, reusable for many recordings."""

    info: mne.Info  # the used channels in their order, with every projector
    grid: SourceGrid
    model: str  # "individual", "sphere" or "template"
    whitener: np.ndarray  # (rank, n_channels), for nave = 1
    projector: np.ndarray  # (n_channels, n_channels): projectors and EEG reference
    basis: np.ndarray  # (rank, n_directions) orthonormal; where the leadfield lies
    energy: np.ndarray  # (n_directions,) each one's share of the gain, decreasing
    # A moment q at point p gives gain_norm[p] * q @ gain[p], for nave = 1.
    gain: np.ndarray  # (n_points, 3, n_directions) float32, unit norm per point
    gain_norm: np.ndarray  # (n_points,); 0, like its gain, at an unusable point
    diagnostics: tuple[Diagnostic, ...]

    def fields(self, points: np.ndarray) -> np.ndarray:
        """Return the projected sensor fields per A·m, (len(points), 3, n_channels)."""
        raise NotImplementedError
