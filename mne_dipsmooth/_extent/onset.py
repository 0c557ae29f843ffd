"""The part of the rising flank that gives a patch at onset, and whether it differs."""

import numpy as np

from .._inputs.problem import Prepared
from .._sources.topography import matched_filter
from .model import main_directions
from .topography import Dipole, topography

# Shares of the peak: the flank ends at the onset, or later if it needs more signal.
_ONSET, _LATEST = 0.2, 0.6
# Norms of its field, in sd of the noise. Below the first, the smoother itself begins to
# miss sources; with the second, the flank may end before the onset.
_MIN_SIZE, _AMPLE_SIZE = 8.0, 16.0
_N_DIRECTIONS = 6  # in which a change is sought; with 24, it stands out half as much
_MAX_CHANGE = 4.0  # sd above the power of noise; 69 still patches reached 2.5


def find_flank(prepared: Prepared, dipole: Dipole) -> int | None:
    """Return the fewest steps from the start that show the source rising, if any."""
    if not (onset := _steps_until(dipole.course, _ONSET)):
        return None
    whole = topography(prepared, dipole, [], slice(None))
    size = np.sqrt(max(whole.field @ whole.field - len(whole.field), 0)) / whole.scale
    for stop in range(1, _steps_until(dipole.course, _LATEST) + 1):
        scale = matched_filter(prepared.problem, dipole.course, slice(stop))[1]
        if size * scale >= (_MIN_SIZE if stop > onset else _AMPLE_SIZE):
            return stop
    return None


def changes_shape(
    prepared: Prepared,
    dipole: Dipole,
    others: list[Dipole],
    gain: np.ndarray,
    stop: int,
) -> bool:
    """Tell whether this flank's field, or the longest one's, differs from the rest.

    ``gain`` holds the fields of the cortex around. If two differ only by a factor, the
    square of their second singular value is about chi-squared.
    """
    basis, powers = main_directions(gain, _N_DIRECTIONS), []
    for cut in (stop, _steps_until(dipole.course, _LATEST)):
        early = topography(prepared, dipole, others, slice(cut))
        late = topography(prepared, dipole, others, slice(cut, None))
        nuisance = basis.T @ (early.nuisance + late.nuisance) @ basis
        fields = np.array([early.field, late.field]) @ basis
        weighted = np.linalg.solve(np.eye(len(nuisance)) + nuisance, fields.T)
        powers.append(np.linalg.eigvalsh(fields @ weighted)[0])
    n = basis.shape[1] - 1
    return bool(max(powers) > n + _MAX_CHANGE * np.sqrt(2 * n))


def _steps_until(course: np.ndarray, share: float) -> int:
    """Count the steps before the last rise through a share of the peak; 0 if none."""
    peak = np.abs(course).argmax()
    below = np.flatnonzero(course[:peak] / course[peak] < share)
    return int(below[-1]) + 1 if len(below) else 0
