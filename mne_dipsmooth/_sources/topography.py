"""The field that follows one time course."""

import numpy as np

from .._model.problem import Problem


def matched_filter(
    problem: Problem, course: np.ndarray, steps: slice = slice(None)
) -> tuple[np.ndarray, float]:
    """Return unit weights of the filtered ``steps``, and their gain on the peak."""
    filtered = np.zeros(len(course))
    # Cut after the filter, which would take a cut for a sharp fall of the signal.
    filtered[steps] = problem.noise.filter(course)[steps]
    if not filtered.any():
        return filtered, 0.0
    filtered /= np.abs(course).max()
    norm = float(np.linalg.norm(filtered))
    return filtered / norm, norm


def field_along(
    problem: Problem, course: np.ndarray, data: np.ndarray, steps: slice = slice(None)
) -> np.ndarray:
    """Return the part of ``data`` that follows a course, with unit noise."""
    return matched_filter(problem, course, steps)[0] @ problem.noise.filter(data)
