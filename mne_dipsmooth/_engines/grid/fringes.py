"""Sources that are no points: what the search has added around them is taken back.

Beside its fringe, such a source goes to the most dipolar mixture of the two fields, and
not to the field that it has. So it is fitted again alone.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .component import Component, Window
from .explanation import Explanation
from .gaussian import Rest
from .refine import fit_course, fit_field

_LARGE_FRINGE = 0.1  # of the power; a moving point leaves 2%, a patient's spike 30%
_SHORT_PATH = 1.5  # widths


def without_fringes(window: Window, explanation: Explanation) -> Explanation:
    """Fit the dipoles again without their fringes, but keep the score."""
    given = explanation.components
    parts = tuple(
        x
        for x in given
        if not (x.is_fringe or any(_shadows(window, y, x) for y in given))
    )
    if len(parts) in (0, len(given)):
        return explanation
    kept, whole = (sum(window.power(x.signal) for x in y) for y in (parts, given))
    if kept < (1 - _LARGE_FRINGE) * whole:
        # Then a short path is only more of the same.
        short = _SHORT_PATH * _width(window)
        parts = tuple(x.held_still() if _span(window, x) < short else x for x in parts)
    parts = tuple(replace(x, error_kind=0) for x in parts)
    for _ in 3 * parts:
        x, rest = parts[0], Rest(window, parts[1:])
        if x.dipoles:
            x = fit_field(rest, fit_course(rest, x), may_burst=False)
        parts = (*rest.components, x)
    return Explanation(parts, explanation.score)


def _width(window: Window) -> float:
    """Return the distance within which this head blurs the parts of a source."""
    c, error = window.constants, window.problem.head_error.size
    return max(c.separation + c.width_per_error * error, window.separation)


def _span(window: Window, x: Component) -> float:
    places = window.space.positions[[y.point for y in x.dipoles]]
    strong = (
        (x.shares.T @ places)[np.abs(x.course) > 0.2] if x.knots else np.zeros((1, 3))
    )
    return float(np.linalg.norm(np.ptp(strong, axis=0)))


def _shadows(window: Window, host: Component, x: Component) -> bool:
    """Tell whether ``x`` is smaller, and at the places and the time of ``host``."""
    power = np.vecdot(x.signal, x.signal)
    if (
        host is x
        or x.allowed
        or not (host.dipoles and x.dipoles)
        or power.sum() > np.sum(host.signal**2)
    ):
        return False
    own, theirs = (
        window.space.positions[[z.point for z in y.held_still().dipoles]]
        for y in (x, host)
    )
    reach = window.separation if x.leads(host) else _width(window)
    is_near = cdist(own, theirs).min(1).max() < reach
    return bool(is_near and host.life.presence @ power > 0.8 * power.sum())
