"""The Gaussian part of the model, with each product of course and field linearised.

Heights, moments and errors then all enter the data linearly, so any of them can be
integrated out of one normal matrix.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from ..._model.evidence import Topography
from ..._model.linalg import inverse
from .component import Component, Components, Window, moment_correlation

# Only the product of a course and its field matters, so the course is held to its
# size this closely.
_GAUGE = 0.02


@dataclass(frozen=True)
class Unknowns:
    """Unknowns with a Gaussian prior.

    With ``course_of``, each is the size of a row of ``fields`` that follows one of the
    ``courses``. Without, each is the size of a course, under one field for each step.
    """

    courses: np.ndarray  # (n_courses, n_steps)
    fields: np.ndarray  # (n_fields, n_directions)
    course_of: np.ndarray | None  # (n_fields,)
    precision: np.ndarray
    pull: np.ndarray | float = 0.0  # the precision times the mean
    constant: float = 0.0  # of the prior's log density


class Rest:
    """A window with some components integrated out, as another one sees it."""

    def __init__(self, window: Window, components: Components) -> None:
        self.window, self.components = window, components
        self._groups = [y for x in components for y in _all_unknowns(window, x)]
        # s a ≈ s â + ŝ a - ŝ â, so the data are fitted with ŝ â added.
        data = sum((x.signal for x in components), window.data)
        self._data, self._weighted = data, _weigh(window, data)
        if components:
            normal = _normal(window, self._groups)
            self._factor = dpotrf(normal.T, lower=True)[0]

    def without(self, signal: np.ndarray) -> "Rest":
        """Return the same, with a known ``signal`` taken out of the data."""
        rest = copy(self)
        rest._data = self._data - signal
        rest._weighted = _weigh(self.window, rest._data)
        return rest

    def topography(self, course: np.ndarray, own: Unknowns | None = None) -> Topography:
        """Measure the field that follows ``course``, whatever ``own`` are."""
        n = self._data.shape[1]
        wanted = Unknowns(course[None], np.eye(n), np.zeros(n, int), np.zeros((n, n)))
        normal, pull, _ = self._posterior(
            [wanted, *([own] if own else [])], self._weighted
        )
        if own:
            factor = dpotrf(normal[n:, n:], lower=True)[0]
            cross = _whiten(factor, np.c_[normal[n:, :n], pull[n:]])
            shared = cross[:, :-1].T @ cross
            normal, pull = normal[:n, :n] - shared[:, :-1], pull[:n] - shared[:, -1]
        covariance = inverse(normal)
        return Topography(covariance @ pull, covariance)

    def course_likelihood(self, component: Component) -> tuple[np.ndarray, np.ndarray]:
        """Return the precision and the pull of a course, given its fields."""
        n = len(self._data)
        wanted = Unknowns(np.eye(n), _step_fields(component), None, np.zeros((n, n)))
        return self._posterior([wanted], self._weighted)[:2]

    def log_likelihood(self, component: Component) -> float:
        """Integrate one more component out too. Noise alone has the value 0."""
        groups = _all_unknowns(self.window, component)
        data = self._data + component.signal
        weighted = _weigh(self.window, data)
        normal, pull, total = self._posterior(groups, weighted)
        factor = dpotrf(normal.T, lower=True)[0]
        total += _log_integral(factor, _whiten(factor, pull))
        total += sum(x.constant for x in self._groups + groups)
        power = np.vdot(self.window.data, _weigh(self.window, self.window.data))
        return float(total + (power - np.vdot(data, weighted)) / 2)

    def _posterior(
        self, groups: list[Unknowns], weighted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the precision and pull of ``groups``, and the rest's log integral."""
        normal = _normal(self.window, groups)
        pull = _pull(groups, weighted)
        if not self._groups:
            return normal, pull, 0.0
        rows = [
            np.concatenate([_block(self.window, x, y) for y in groups], 1)
            for x in self._groups
        ]
        both = np.column_stack([np.concatenate(rows), _pull(self._groups, weighted)])
        both = _whiten(self._factor, both)
        cross, fits = both[:, :-1], both[:, -1]
        normal -= cross.T @ cross
        return normal, pull - fits @ cross, _log_integral(self._factor, fits)


def field_unknowns(
    window: Window, component: Component, without: int | None = None
) -> Unknowns:
    """Return a component's moments, offsets and error.

    ``without`` leaves out one knot, or with the number of knots the error.
    """
    x, space = component, window.space
    kept = [k for k in range(len(x.dipoles)) if k != without]
    courses = np.r_[x.shares * x.course, [x.course]] if x.knots else x.course[None]
    parts = [(k, x.size * x.gain(space, k, x.dipoles[k].point)) for k in kept]
    parts += [(k, x.dipoles[k].slopes) for k in kept]
    parts += [(len(x.dipoles), x.error_root)] * (without != len(x.dipoles))
    course_of = np.repeat(
        [k if x.knots else 0 for k, _ in parts], [len(y) for _, y in parts]
    )
    fields = np.concatenate([y for _, y in parts], dtype=float)
    found = Unknowns(courses, fields, course_of, np.eye(len(fields)))
    if not x.knots:
        return found
    alike = moment_correlation(window, tuple(x.knots[k] for k in kept))
    n = 3 * len(kept)
    precision = inverse(alike)
    for axis in range(3):
        found.precision[axis:n:3, axis:n:3] = precision
    return replace(found, constant=-1.5 * np.linalg.slogdet(alike)[1])


def _step_fields(component: Component) -> np.ndarray:
    return (
        component.shares.T @ component.fields if component.knots else component.fields
    )


def _all_unknowns(window: Window, component: Component) -> list[Unknowns]:
    bumps, weighted = component.life.bumps, window.precision @ component.course
    size = bumps @ weighted / (component.course @ weighted) / _GAUGE
    heights = Unknowns(
        bumps,
        _step_fields(component),
        None,
        np.eye(len(size)) + np.outer(size, size),
        size / _GAUGE,
        -0.5 / _GAUGE**2 - np.log(_GAUGE * np.sqrt(2 * np.pi)),
    )
    return [heights, field_unknowns(window, component)]


def _weigh(window: Window, data: np.ndarray) -> np.ndarray:
    return _total(window.in_time @ data @ window.in_space)


def _block(window: Window, a: Unknowns, b: Unknowns) -> np.ndarray:
    """Return the products of two groups' signals, weighted by the noise's precision."""
    if a.course_of is not None and b.course_of is None:
        return _block(window, b, a).T
    in_space = a.fields @ window.in_space @ b.fields.T
    if b.course_of is None:
        return a.courses @ _total(window.in_time * in_space) @ b.courses.T
    in_time = window.in_time @ b.courses.T
    if a.course_of is not None:
        in_time = a.courses @ in_time
        in_time = in_time.take(a.course_of, 1) if len(a.courses) > 1 else in_time
    in_time = in_time.take(b.course_of, 2) if len(b.courses) > 1 else in_time
    product = _total(in_time * in_space)
    return a.courses @ product if a.course_of is None else product


def _total(bands: np.ndarray) -> np.ndarray:
    return bands[0] if len(bands) == 1 else bands.sum(0)


def _edges(groups: list[Unknowns]) -> list[slice]:
    stop = 0
    return [slice(stop, stop := stop + len(x.precision)) for x in groups]


def _normal(window: Window, groups: list[Unknowns]) -> np.ndarray:
    edges = _edges(groups)
    normal = np.empty((edges[-1].stop,) * 2)
    for i, rows in enumerate(edges):
        for j, columns in enumerate(edges[: i + 1]):
            normal[rows, columns] = block = _block(window, groups[i], groups[j])
            normal[columns, rows] = block.T
        normal[rows, rows] += groups[i].precision
    return normal


def _pull(groups: list[Unknowns], weighted: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [
            x.pull + x.courses @ np.vecdot(x.fields, weighted)
            if x.course_of is None
            else x.pull + np.vecdot((x.courses @ weighted)[x.course_of], x.fields)
            for x in groups
        ]
    )


def _whiten(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    return dtrtrs(factor, values, lower=True)[0]


def _log_integral(factor: np.ndarray, fits: np.ndarray) -> float:
    return fits @ fits / 2 - np.log(factor.diagonal()).sum()
