"""The part of the rising flank that gives a patch at onset, and whether it differs."""

import numpy as np

from .._sources.topography import matched_filter
from .constants import EXTENT
from .fitter import Dipole, Fitter
from .model import main_directions


def find_flank(fitter: Fitter, dipole: Dipole) -> int | None:
    """Return the fewest steps from the start that show the source rising, if any."""
    if not (onset := _steps_until(dipole.course, EXTENT.onset_share)):
        return None
    whole = fitter.topography(dipole, [], slice(None))
    size = np.sqrt(max(whole.field @ whole.field - len(whole.field), 0)) / whole.scale
    for stop in range(1, _steps_until(dipole.course, EXTENT.latest_share) + 1):
        scale = matched_filter(fitter.problem, dipole.course, slice(stop))[1]
        if size * scale >= (EXTENT.min_size if stop > onset else EXTENT.ample_size):
            return stop
    return None


def changes_shape(
    fitter: Fitter, dipole: Dipole, others: list[Dipole], stop: int
) -> bool:
    """Tell whether this flank's field, or the longest one's, differs from the rest.

    If two fields differ only by a factor, the square of their second singular value is
    about chi-squared.
    """
    around = fitter.gain[fitter.centres(dipole)]
    basis, powers = main_directions(around, EXTENT.change_directions), []
    for cut in (stop, _steps_until(dipole.course, EXTENT.latest_share)):
        early = fitter.topography(dipole, others, slice(cut))
        late = fitter.topography(dipole, others, slice(cut, None))
        nuisance = basis.T @ (early.nuisance + late.nuisance) @ basis
        fields = np.array([early.field, late.field]) @ basis
        weighted = np.linalg.solve(np.eye(len(nuisance)) + nuisance, fields.T)
        powers.append(np.linalg.eigvalsh(fields @ weighted)[0])
    n = basis.shape[1] - 1
    return bool(max(powers) > n + EXTENT.max_change * np.sqrt(2 * n))


def _steps_until(course: np.ndarray, share: float) -> int:
    """Count the steps before the last rise through a share of the peak; 0 if none."""
    peak = np.abs(course).argmax()
    below = np.flatnonzero(course[:peak] / course[peak] < share)
    return int(below[-1]) + 1 if len(below) else 0
