"""What a wrong head does: it changes each field, and it moves each fit."""

from math import hypot

import numpy as np

from .constants import Constants

HEAD_MODELS = ("individual", "sphere", "template", "fitted")


def max_model_error(
    head: str, spacing: float, fixed: bool, constants: Constants
) -> float:
    """Add the error of lying between the points to the head's own, in quadrature."""
    beyond = np.sqrt(max(spacing**2 - constants.fine_spacing**2, 0))
    # With fixed orientations a neighbour also faces another way.
    of_grid = constants.grid_error * (2 * spacing if fixed else beyond)
    of_head = constants.model_errors[HEAD_MODELS.index(head)]
    return min(hypot(of_head, of_grid), constants.max_model_error)


def typical_position_error(head: str, is_eeg: bool, constants: Constants) -> float:
    """Return the shift that no fit can reveal, in m per axis."""
    shift = constants.position_errors[HEAD_MODELS.index(head)]
    return shift * (constants.eeg_position_factor if is_eeg else 1)
