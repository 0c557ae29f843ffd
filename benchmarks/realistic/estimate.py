"""What is kept of a method's answer: enough to score it again."""

from dataclasses import dataclass, field

import numpy as np

from .cases import EARLY, PEAK

SCORED_TIMES = (EARLY, PEAK)


@dataclass(frozen=True)
class Region:
    """A 95% region."""

    positions: np.ndarray  # (n_points, 3) m; none if the map is empty
    volume: float  # m³
    step: float  # m, of the grid


@dataclass(frozen=True)
class FoundSource:
    peak_position: np.ndarray
    onset_interval: tuple[float, float]
    positions: dict[float, np.ndarray]  # by scored time
    regions: dict[float, Region]


@dataclass(frozen=True)
class Estimate:
    positions: dict[float, np.ndarray]  # by scored time: (n, 3), strongest first
    count: int  # at the peak
    n_sources: int  # in the whole window
    regions: dict[float, Region] = field(default_factory=dict)  # of the whole map
    sources: tuple[FoundSource, ...] | None = None
    order: np.ndarray | None = None  # [i, j]: probability that i starts before j
    diagnostics: tuple[str, ...] = ()


def active_positions(dipoles):
    """Return where the `mne.Dipole`s are at the scored times, strongest first."""
    positions = {}
    for time in SCORED_TIMES:
        active = [
            (abs(dipole.amplitude[k]), dipole.pos[k])
            for dipole in dipoles
            for k in np.flatnonzero(np.abs(dipole.times - time) < 1e-4)
        ]
        active.sort(key=lambda pair: -pair[0])
        positions[time] = np.reshape([position for _, position in active], (-1, 3))
    return positions


def map_region(mass, positions, step):
    """Return the smallest set of points that holds 95% of ``mass``."""
    order = np.argsort(-mass)
    total = np.cumsum(mass[order], dtype=float)
    size = np.searchsorted(total, 0.95 * total[-1]) + 1 if total[-1] > 0 else 0
    return Region(positions[order[:size]].astype(np.float32), size * step**3, step)
