"""The part of a component's field that is no dipole's: head error, or a burst."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.evidence import Topography, log_density, log_sum
from ..._model.linalg import root_of, solve
from .component import Component, Window
from .gaussian import Rest


class Kind(NamedTuple):
    """A covariance that such a part may have."""

    covariance: np.ndarray
    log_prior: float
    is_fringe: bool = False


class ErrorFit(NamedTuple):
    """A component with its error fitted."""

    component: Component
    pull: np.ndarray  # the topography times its precision
    logs: np.ndarray  # of each kind's prior times the topography's density


def head_kinds(window: Window, fields: np.ndarray) -> list[Kind]:
    """Return the errors of the head: it may be better than is typical."""
    covariance = window.problem.head_error.covariance(fields)
    shares = window.constants.error_shares if window.problem.head_error.size else (1.0,)
    return [Kind(x**2 * covariance, -np.log(len(shares))) for x in shares]


def burst_kinds(rest: Rest, component: Component, seen: Topography) -> list[Kind]:
    """Return the fields that follow a course without a dipole of their own.

    A burst is like the background, or in part white over the sensors, as the heartbeat
    is. Or it is the fringe of a larger source that is on, which no point fits exactly.
    """
    window, c = rest.window, rest.window.constants
    error = window.problem.head_error
    unit = replace(error, size=1.0)
    white = unit.covariance(root_of(seen.covariance))
    log_prior = window.log_burst_prior(seen.field) - np.log(len(c.burst_errors))
    kinds = [Kind(x**2 * white, log_prior) for x in c.burst_errors]
    if not window.problem.is_eeg:  # MEG's lighter tails leave artefacts to a dipole
        kinds.append(
            Kind(unit.covariance(seen.field[None]), log_prior - c.artefact_doubt)
        )
    power, weights = seen.field @ seen.field, component.course**2
    at_sensors = unit.variances(seen.field[None])[:, 0]
    hosts = [
        x
        for x in rest.components
        if x.dipoles
        and np.all(at_sensors < c.fringe_share**2 * unit.variances(x.fields).max(1))
        and x.life.presence @ weights > weights.sum() / 2
    ]
    if hosts:
        leads = all(component.leads(x) and not x.knots for x in hosts)
        log_prior = np.log(c.leading_fringe_odds if leads else c.fringe_odds)
        points = [y.point for x in hosts for y in x.dipoles]
        for width in c.fringe_widths:
            fringe = power * window.space.around(points, width)
            kinds.append(
                Kind(fringe + error.covariance(seen.field[None]), log_prior, True)
            )
    return kinds


def fit_error(
    component: Component,
    seen: Topography,
    kinds: list[Kind],
    known: np.ndarray | float,
    dof: float,
) -> ErrorFit:
    """Choose the kind, and scale it and the noise to the misfit, as Student's t does.

    ``known`` is the covariance of the rest of the component's field.
    """
    shared = seen.covariance + known
    totals = [shared + x.covariance for x in kinds]
    logs = np.array([log_density(seen.field, x, dof) for x in totals])
    logs += [x.log_prior for x in kinds]
    best = int(logs.argmax())
    errors, scale = totals[best] - known, 1.0
    log_prior = kinds[best].log_prior + log_sum(logs) - logs[best]
    pull = solve(totals[best], seen.field)
    if dof < np.inf and (distance := seen.field @ pull) > len(pull):
        scale = (dof + distance) / (dof + len(pull))
        log_prior -= dof / 2 * (np.log(scale) + 1 / scale - 1)
        pull = solve(scale * errors + known, seen.field)
    prior = (scale - 1) * errors + kinds[best].covariance
    root = root_of(prior + 1e-9 * errors) if prior.any() else errors[:0]
    component = replace(
        component,
        error=prior @ pull,
        error_root=root,
        error_kind=best,
        is_fringe=kinds[best].is_fringe,
        log_error_prior=log_prior,
    )
    return ErrorFit(component, pull, logs)
