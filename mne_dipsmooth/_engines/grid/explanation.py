"""A set of components, and how probable it is."""

from typing import NamedTuple

import numpy as np

from ..._model.evidence import log_sum
from .component import Component, Components, Window
from .gaussian import Rest
from .refine import fit_field, log_walk, refine


class Explanation(NamedTuple):
    """Components, and their log odds against noise alone."""

    components: Components
    score: float


def n_bursts(explanation: Explanation) -> int:
    """Count the components without a dipole."""
    return sum(not x.dipoles for x in explanation.components)


def fitted(rest: Rest, guess: Component) -> Explanation:
    """Fit one component, which comes last, while the rest stay where they are."""
    new = refine(rest, fit_field(rest, guess), 1 if guess.knots else 2)
    return Explanation((*rest.components, new), log_posterior(rest, new))


def settled(window: Window, best: Explanation) -> Explanation:
    """Fit all components in turn, for as long as that gains."""
    parts = best.components
    n_rounds = window.constants.n_rounds if len(parts) == 2 else len(parts) > 2
    for k in range(n_rounds):
        for _ in parts:
            rest = Rest(window, parts[1:])
            parts = (*rest.components, refine(rest, parts[0], 1))
        gain = log_posterior(rest, parts[-1]) - best.score
        # The first score was linearised about components that had yet to give way.
        if gain > 0 or not k:
            best = Explanation(parts, best.score + gain)
        if k and gain < 1:
            break
    return best


def log_posterior(rest: Rest, component: Component) -> float:
    """Return the log odds of the rest and this component, against noise alone.

    Each discrete choice counts by its prior over its posterior, which sums over it.
    """
    total = rest.log_likelihood(component)
    return total + sum(
        _log_choices(rest.window, x) for x in (*rest.components, component)
    )


def _log_choices(window: Window, x: Component) -> float:
    c = window.constants
    space, points = window.space, [y.point for y in x.dipoles]
    total = x.life.log_prior + x.log_error_prior + x.log_size_prior + x.log_path_prior
    if x.dipoles:
        fields = x.fields - x.error
        total += window.log_excess_prior(
            x.error, fields[np.vecdot(fields, fields).argmax()]
        )
    total += np.logaddexp(0, -abs(x.log_odds))
    if x.allowed:
        row = x.allowed.points[:, 0].searchsorted(points[0])
        return float(total + x.allowed.log_prior[row] - x.dipoles[0].log_map[points[0]])
    total += max(x.count - 1, 0) * np.log(
        c.eeg_partner_odds if window.problem.is_eeg else c.partner_odds
    )
    for k, dipole in enumerate(x.dipoles):
        log_prior = space.log_prior
        if k and x.knots:
            lag = x.knots[k] - x.knots[k - 1]
            log_prior = log_prior + log_walk(window, points[k - 1], lag)
            log_prior -= log_sum(log_prior)
        elif k and x.count == 2:
            log_prior = space.log_partner_prior(points[0])
        total += log_prior[dipole.point] - dipole.log_map[dipole.point]
    return float(total)
