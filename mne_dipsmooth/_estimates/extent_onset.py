"""The part of the rising flank that gives a patch at onset, and whether it differs."""

import numpy as np

from .._inputs.problem import Prepared
from .extent_model import main_directions
from .extent_topography import Dipole, Topography, topography

_EARLIEST, _LATEST = 0.2, 0.6  # of the peak; the flank ends between them
_MIN_SIZE = 8.0  # norm of its field, in sd of the noise
_N_DIRECTIONS = 12  # in which a change is sought; more would add mostly noise
_MAX_DEVIATIONS = 4.0  # of the power of a change, above that of noise


def find_flank(prepared: Prepared, dipole: Dipole) -> int | None:
    """Return the fewest steps from the start that show the source rising, if any."""
    course = dipole.course / dipole.course[np.abs(dipole.course).argmax()]
    below = np.flatnonzero(course[: course.argmax()] < _EARLIEST)
    if not len(below):
        return None
    whole = topography(prepared, dipole, [], slice(None))
    size = np.sqrt(max(whole.field @ whole.field - len(whole.field), 0)) / whole.scale
    for last in range(below[-1] + 1, int(course.argmax())):
        if course[last] > _LATEST:
            break
        if size * topography(prepared, dipole, [], slice(last + 1)).scale >= _MIN_SIZE:
            return last + 1
    return None


def changes_shape(early: Topography, late: Topography, gain: np.ndarray) -> bool:
    """Tell whether two fields differ by more than a factor, noise and other sources.

    ``gain`` holds the fields of the cortex around. If only the factor differs, the
    second singular value squared is about chi-squared.
    """
    basis = main_directions(gain, _N_DIRECTIONS)
    n = basis.shape[1]
    noise = np.eye(n) + basis.T @ (early.nuisance + late.nuisance) @ basis
    fields = np.array([early.field, late.field]) @ basis
    second = np.linalg.eigvalsh(fields @ np.linalg.solve(noise, fields.T))[0]
    return bool(second > n - 1 + _MAX_DEVIATIONS * np.sqrt(2 * (n - 1)))
