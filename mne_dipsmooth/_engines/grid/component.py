"""One time course with its dipoles, and the window that it is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._model.evidence import log_student
from ..._model.lives import Life, Lives
from ..._model.problem import Problem
from .cells import Allowed, Space

NEIGHBOURS = 1.8  # grid spacings, which take in a cube's diagonal
_COPY = 0.85  # correlation; that of a pulse with its own slope is at most 0.6
_RISEN = 0.3  # of a course's peak


class Window:
    """Some consecutive steps of a problem."""

    def __init__(self, problem: Problem, space: Space, data: np.ndarray) -> None:
        self.problem, self.space, self.data = problem, space, data
        self.constants = c = problem.constants
        self.in_time, self.in_space = problem.noise.precisions(len(data))
        self.precision = self.in_time.sum(0)  # in time, as if all bands had one pattern
        self.lives = Lives(len(data), problem.step, problem.prior, c)
        self.dof = (
            np.inf if problem.is_plain else c.dof if problem.is_eeg else c.meg_dof
        )
        # Two neighbouring points of a coarse grid are one source between them.
        self.separation = max(c.separation, NEIGHBOURS * problem.spacing)
        self.confidence = 1.0 if problem.is_plain else c.confidence
        powers = problem.head_error.powers
        background = np.trace(powers, axis1=1, axis2=2)
        peak = np.vecdot(data @ powers, data).max(1)
        self._faint = np.maximum(background * problem.is_eeg, c.minor_share**2 * peak)
        peak = np.vecdot(problem.data @ powers, problem.data).max(1)
        self._level = np.maximum(
            background, (c.burst_share / c.burst_ceiling) ** 2 * peak
        )

    def added_fields(
        self, components: "Components", courses: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened field of what each course adds, and that part's norm."""
        residual = self.data - sum(x.signal for x in components)
        if components:
            known = np.vstack([x.shares * x.course for x in components])
            weighted = known @ self.precision
            inverse = np.linalg.pinv(weighted @ known.T, 1e-6)
            courses = courses - courses @ weighted.T @ inverse @ known
        weighted = courses @ self.precision
        norms = np.sqrt(np.maximum(np.vecdot(weighted, courses), 1e-12))
        return weighted @ residual / norms[:, None], norms

    def power(self, signal: np.ndarray) -> float:
        """Return a signal's squared norm, in units of the noise."""
        return float(np.vdot(signal, self.precision @ signal))

    def birth_odds(self, fields: np.ndarray, explained: np.ndarray) -> np.ndarray:
        """Return rough log odds of a dipole with each bump's course and field."""
        power, n = np.vecdot(fields, fields), fields.shape[1]
        left = np.maximum(power - explained, 0.1 * power)  # a cell fits no better
        gains = log_student(left, n, self.dof) - log_student(power, n, self.dof)
        return gains + np.log1p(explained) + self.lives.log_odds

    def log_source_prior(self, field: np.ndarray, course: np.ndarray) -> float:
        """Doubt a source that is faint beside the background or the largest field."""
        c, faintness = self.constants, -self._log_size(field, self._faint)
        noise = self.problem.noise
        doubt = c.doubt + c.eeg_doubt * self.problem.is_eeg
        doubt += c.rough_doubt * noise.is_rough + c.banded_doubt * bool(noise.bands)
        doubt += c.ongoing_doubt * abs(course[0])
        doubt += c.unended_doubt * course[-1] ** 4 * (not self.problem.is_eeg)
        return -doubt - min(c.size_exponent * max(faintness, 0), c.max_faint_doubt)

    def log_burst_prior(self, field: np.ndarray) -> float:
        """Doubt a burst that towers over the background, and is no minor field."""
        c = self.constants
        excess = self._log_size(field, self._level) - np.log(c.burst_ceiling)
        return float(-c.ceiling_exponent * max(excess, 0))

    def log_excess_prior(self, error: np.ndarray, field: np.ndarray) -> float:
        """Doubt an error that rivals its dipoles' ``field``, as a burst is."""
        c = self.constants
        powers = self.problem.head_error.powers
        level = c.max_error**2 * (field @ powers @ field)
        level += c.burst_ceiling**2 * np.trace(powers, axis1=1, axis2=2)
        return float(-c.ceiling_exponent * max(self._log_size(error, level), 0))

    def _log_size(self, field: np.ndarray, level: np.ndarray) -> float:
        power = field @ self.problem.head_error.powers @ field
        return float(np.log(np.max(power / np.maximum(level, 1e-300)) + 1e-300) / 2)


@dataclass(frozen=True, eq=False)
class Dipole:
    """A dipole that stands still, or a moving one at one knot of its path."""

    point: int
    moment: np.ndarray  # (3,) for the point's gain of unit norm
    field: np.ndarray  # (n_directions,) which may lie between the points
    slopes: np.ndarray  # (n, n_directions) root of that freedom's covariance
    log_map: np.ndarray  # (n_points,) its log posterior, given the rest

    def scaled(self, factor: float) -> "Dipole":
        """Return it with a moment that is ``factor`` times as large."""
        moment, field, slopes = (
            factor * x for x in (self.moment, self.field, self.slopes)
        )
        return Dipole(self.point, moment, field, slopes, self.log_map)


@dataclass(frozen=True, eq=False)
class Component:
    """A course with a peak of 1, times the fields of its dipoles and an error.

    Without ``knots`` the dipoles stand still and fire together. With them, they are
    one dipole at those steps. Without any dipole it is a burst of the background.
    """

    life: Life
    heights: np.ndarray  # of the life's bumps
    error: np.ndarray  # (n_directions,) of the head and the noise, along the course
    error_root: np.ndarray  # (n, n_directions) root of its prior covariance
    size: float  # prior sd of a moment's components
    dipoles: tuple[Dipole, ...] = ()
    knots: tuple[int, ...] = ()
    error_kind: int = 0  # see errors.py
    log_error_prior: float = 0.0  # of that kind and its scale
    log_size_prior: float = 0.0  # of a source of this strength
    log_path_prior: float = 0.0  # of moving at these knots
    log_odds: float = np.inf  # that it is a dipole and no burst
    rivals: tuple[Dipole, ...] = ()  # the one dipole that a burst may be
    is_fringe: bool = False  # whether a burst belongs to another component's source
    allowed: Allowed | None = None  # for a source that is taken to exist
    is_brief: bool = False  # whether its course is held to one wave at its time

    @cached_property
    def course(self) -> np.ndarray:
        """Its height at each step."""
        return self.heights @ self.life.bumps

    @cached_property
    def shares(self) -> np.ndarray:
        """The weight of each row of ``fields`` at each step."""
        steps = np.arange(len(self.course))
        if not self.knots:
            return np.ones((1, len(steps)))
        return np.array(
            [np.interp(steps, self.knots, x) for x in np.eye(len(self.knots))]
        )

    @cached_property
    def fields(self) -> np.ndarray:
        """The whole field at each knot, or the only one: (n, n_directions)."""
        if self.knots:
            return np.array([x.field for x in self.dipoles]) + self.error
        return sum((x.field for x in self.dipoles), self.error)[None]

    @cached_property
    def signal(self) -> np.ndarray:
        """What it adds to the data, (n_steps, n_directions)."""
        return (self.shares * self.course).T @ self.fields

    @property
    def count(self) -> int:
        """The number of its dipoles at one time."""
        return 1 if self.knots else len(self.dipoles)

    def gain(self, space: Space, k: int, point: int) -> np.ndarray:
        """Return the fields of the moments that dipole ``k`` may have at ``point``."""
        gain = space.gain[point]
        return gain if self.allowed is None else self.allowed.axes[k] @ gain

    def scaled(self, factor: float) -> "Component":
        """Return it with all its fields ``factor`` times as large."""
        return replace(
            self,
            dipoles=tuple(x.scaled(factor) for x in self.dipoles),
            error=factor * self.error,
            error_root=factor * self.error_root,
            size=abs(factor) * self.size,
        )

    def leads(self, other: "Component") -> bool:
        """Tell whether it rises before ``other``, or is an earlier copy of it."""
        own, theirs = (np.argmax(np.abs(x.course) > _RISEN) for x in (self, other))
        alike = np.abs(np.correlate(other.course, self.course, "full"))
        alike /= np.linalg.norm(self.course) * np.linalg.norm(other.course)
        lead = alike.argmax() - (len(self.course) - 1)
        return bool(own < theirs - 1 or (lead > 1 and alike.max() > _COPY))

    def held_still(self) -> "Component":
        """Return it with a moving dipole held where it is at its peak."""
        if not self.knots:
            return self
        dipole = self.dipoles[self.shares[:, np.abs(self.course).argmax()].argmax()]
        return replace(self, dipoles=(dipole,), knots=(), log_path_prior=0.0)


Components = tuple[Component, ...]


def swap(items: tuple, index: int, *new: object) -> tuple:
    """Return ``items`` with the one at ``index`` replaced by ``new``, if any."""
    return (*items[:index], *new, *items[index + 1 :])


def moment_correlation(window: Window, knots: tuple[int, ...]) -> np.ndarray:
    """Return the prior correlation of a moving dipole's moments."""
    lags = np.abs(np.subtract.outer(knots, knots))
    return np.exp(-0.5 * max(window.problem.prior.moment_sd**2, 1e-6) * lags)
