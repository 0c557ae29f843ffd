"""Fit one component: its course and its field in turn, whatever the rest are."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..._model.evidence import Topography, log_sum, scanner
from ..._model.linalg import inverse, solve
from .component import Component, Dipole, Window, moment_correlation, swap
from .errors import burst_kinds, fit_error, head_kinds
from .gaussian import Rest, field_unknowns


def refine(rest: Rest, component: Component, n_rounds: int) -> Component:
    """Alternate until no dipole changes its point."""
    for _ in range(n_rounds):
        before = [x.point for x in component.dipoles]
        component = fit_field(rest, fit_course(rest, component))
        if before == [x.point for x in component.dipoles]:
            break
    return component


def start(rest: Rest, guess: Component) -> Component:
    """Fit a new component as a dipole, before it may turn out to be a burst.

    Its course follows the dipole's field alone, as an error would draw it to the noise.
    """
    for _ in range(2):
        guess = fit_field(rest, fit_course(rest, guess), may_burst=False)
        guess = replace(guess, error=0 * guess.error)
    return guess


def fit_course(rest: Rest, old: Component) -> Component:
    """Choose a component's life and course, and scale its field to a peak of 1."""
    if old.is_brief:
        return old
    life, heights = rest.window.lives.choose(*rest.course_likelihood(old))
    if (peak := np.abs(heights @ life.bumps).max()) < 1e-3:
        return old
    return replace(old.scaled(peak), life=life, heights=heights / peak)


def fit_field(rest: Rest, component: Component, may_burst: bool = True) -> Component:
    """Place a component's dipoles, given its course."""
    if component.knots:
        return _fit_moving(rest, component)
    return _fit_still(rest, component, may_burst)


def _fit_still(rest: Rest, component: Component, may_burst: bool) -> Component:
    window, seen = rest.window, rest.topography(component.course)
    c, space = window.constants, window.space
    dipoles: tuple = component.dipoles or component.rivals or (None,)
    fields = (
        np.array([x.field for x in dipoles]) if len(dipoles) > 1 else component.fields
    )
    whole = np.linalg.norm(fields.sum(0))
    least = c.min_size / np.sqrt(component.course @ window.precision @ component.course)
    size = max(whole, least) / np.sqrt(len(dipoles))
    kinds = head_kinds(window, fields)
    kind, allowed = component.error_kind, component.allowed

    def roots(dipoles: tuple) -> list[np.ndarray]:
        return [
            np.concatenate([size * component.gain(space, k, x.point), x.slopes])
            for k, x in enumerate(dipoles)
        ]

    if allowed:
        covariance = seen.covariance + kinds[kind].covariance
        covariance += sum(x.slopes.T @ x.slopes for x in component.dipoles)
        own = Topography(seen.field, covariance)
        dipoles, log_dipole = place_expected(window, own, component, size)
    for k, old in enumerate(() if allowed else dipoles):
        known = [*roots(swap(dipoles, k)), *([] if old is None else [old.slopes])]
        covariance = sum(
            (x.T @ x for x in known), seen.covariance + kinds[kind].covariance
        )
        own = Topography(seen.field, covariance)
        log_prior = space.log_prior
        if len(dipoles) == 2:
            log_prior = space.log_partner_prior(dipoles[1 - k].point)
        new, log_dipole = place(window, own, old, size, log_prior)
        dipoles = swap(dipoles, k, new)
    factors = roots(dipoles)
    of_dipoles = sum(x.T @ x for x in factors)
    fitted, pull, logs = fit_error(component, seen, kinds, of_dipoles, window.dof)
    log_dipole += log_sum(logs) - logs[kind] + kinds[kind].log_prior
    moments = np.array([size * (root @ pull)[:3] for root in factors])
    if allowed:
        moments = np.vecdot(allowed.axes, moments[:, None])
    dipoles = tuple(
        _with_field(window, x, moment, root @ pull @ root)
        for x, moment, root in zip(dipoles, moments, factors, strict=True)
    )
    fitted = replace(fitted, dipoles=dipoles, size=size, rivals=())
    if window.problem.is_plain or allowed or not may_burst:
        return fitted
    fitted = replace(
        fitted,
        log_size_prior=window.log_source_prior(of_dipoles @ pull, component.course),
    )
    if len(dipoles) > 1:
        return replace(fitted, log_odds=np.inf)
    burst = fit_error(
        component, seen, burst_kinds(rest, component, seen), 0, window.dof
    )
    log_odds = log_dipole + fitted.log_size_prior - log_sum(burst.logs)
    if log_odds > 0:
        return replace(fitted, log_odds=log_odds)
    return replace(
        burst.component,
        dipoles=(),
        rivals=dipoles,
        error_kind=fitted.error_kind,
        log_size_prior=0.0,
        log_odds=log_odds,
    )


def _fit_moving(rest: Rest, component: Component) -> Component:
    window = rest.window
    n, size, space = len(component.knots), component.size, window.space
    alike = np.linalg.inv(moment_correlation(window, component.knots))
    for k in range(n):
        own = field_unknowns(window, component, k)
        seen = rest.topography(component.shares[k] * component.course, own)
        old = component.dipoles[k]
        seen = seen._replace(covariance=seen.covariance + old.slopes.T @ old.slopes)
        # The moment's prior, given those at the other knots.
        sd = size / np.sqrt(alike[k, k])
        mean = (
            old.moment - alike[k] @ [x.moment for x in component.dipoles] / alike[k, k]
        )
        points = tuple(x.point for x in component.dipoles)
        log_prior = space.log_prior + log_between(window, component.knots, points, k)
        new = place(window, seen, old, sd, log_prior, mean / sd)[0]
        gain = space.gain[new.point]
        covariance = seen.covariance + sd**2 * gain.T @ gain
        pull = solve(covariance, seen.field - mean @ gain)
        moment = mean + sd**2 * gain @ pull
        field = moment @ gain + old.slopes @ pull @ old.slopes
        dipoles = swap(component.dipoles, k, _with_field(window, new, moment, field))
        component = replace(component, dipoles=dipoles)
    own = field_unknowns(window, component, n)
    seen = rest.topography(component.course, own)
    weights = component.shares @ component.course**2
    fields = np.sqrt(weights / weights.sum())[:, None] * [x.field for x in dipoles]
    # The scale is on the noise along the course, and not on what the knots leave open.
    powers = window.in_time @ component.course @ component.course
    noise = inverse(np.tensordot(powers, window.in_space, 1))
    kinds, known = head_kinds(window, fields), seen.covariance - noise
    seen = Topography(seen.field, noise)
    return fit_error(component, seen, kinds, known, window.dof).component


def log_walk(window: Window, point: int, lag: int) -> np.ndarray:
    """Return the kernel of a walk of ``lag`` steps, from ``point`` to each point."""
    problem, space = window.problem, window.space
    variance = lag * problem.prior.walk_sd**2 + problem.spacing**2 / 6
    return space.squares(space.positions[point]) / (-2 * variance)


def log_between(
    window: Window, knots: tuple[int, ...], points: tuple[int, ...], k: int
) -> np.ndarray:
    """Return the kernel of the walks to knot ``k`` from the knots beside it."""
    near = {k - 1, k + 1} & set(range(len(knots)))
    walks = (log_walk(window, points[j], abs(knots[j] - knots[k])) for j in near)
    return reduce(np.add, walks)


def place(
    window: Window,
    seen: Topography,
    old: Dipole | None,
    size: float,
    log_prior: np.ndarray,
    mean: np.ndarray | None = None,
) -> tuple[Dipole, float]:
    """Scan for one dipole. Also return the log density of the topography."""
    weigh = scanner(seen, size, window.dof, mean)
    logs = window.space.scan(weigh, log_prior, 0 if old is None else old.point)
    point = int(logs.argmax())
    total = log_sum(logs)
    return _moved(old, point, logs - total, len(seen.field)), total


def place_expected(
    window: Window, seen: Topography, component: Component, size: float
) -> tuple[tuple[Dipole, ...], float]:
    """Do as `place`, over all that an expected dipole or pair is allowed."""
    allowed, dipoles = component.allowed, []
    assert allowed is not None
    logs = scanner(seen, size, window.dof)(allowed.gain) + allowed.log_prior
    for k, log_map in enumerate(allowed.log_maps(logs, len(window.space.prior))):
        old = component.dipoles[k] if component.dipoles else None
        point = int(allowed.points[logs.argmax(), k])
        dipoles.append(_moved(old, point, log_map, len(seen.field)))
    return tuple(dipoles), log_sum(logs)


def _moved(old: Dipole | None, point: int, log_map: np.ndarray, n: int) -> Dipole:
    if old is None:
        return Dipole(point, np.zeros(3), np.zeros(n), np.empty((0, n)), log_map)
    return replace(old, point=point, log_map=log_map)


def _with_field(
    window: Window, dipole: Dipole, moment: np.ndarray, field: np.ndarray
) -> Dipole:
    slopes = dipole.slopes
    if window.problem.head_error.size:  # an exact head has its dipoles on the points
        slopes = window.space.slopes(dipole.point, moment)
    return replace(dipole, moment=moment, field=field, slopes=slopes)
