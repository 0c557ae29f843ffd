"""The changes that let a dipole move, along straight lines between knots."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.ndimage import grey_closing

from ...._model.evidence import log_sum
from ...._model.lives import Life
from ..component import NEIGHBOURS, Component, Components, Window
from ..explanation import Explanation, fitted
from ..gaussian import Rest

_MIN_ODDS = -3.0  # log odds from a rough look, below which a knot is not tried
_N_TIMES = 8  # tried for the start and the end of a movement
_REACH = 0.05  # m, over which a dipole may move from one knot, or two may be one
_MAX_JUMP = 1.3  # times the gap between knots; beyond that, they are two sources
_FAINT = 0.1  # of a course's peak; a knot there would not be seen


def movements(
    rests: list[Rest], components: Components, bar: float
) -> Iterator[Explanation]:
    """Let the dipole move that most seems to. Other changes have reached ``bar``."""
    found = [
        (*_new_knots(rest, x), rest)
        for rest, x in zip(rests, components, strict=True)
        if x.count == 1
        and not (x.knots or x.allowed)
        and rest.window.problem.prior.walk_sd
    ]
    for odds, guess, rest in sorted(found, key=lambda x: -x[0])[:1]:
        if odds > _MIN_ODDS:
            yield _grown(rest, guess, bar)


def joins(window: Window, components: Components, bar: float) -> Iterator[Explanation]:
    """Take the two nearest dipoles for one that moves from the first to the second."""
    positions = window.space.positions
    single = [x for x in components if x.count == 1 and not x.allowed]
    single.sort(key=lambda x: np.average(np.arange(len(x.course)), weights=x.course**2))

    def gap(pair: tuple[Component, Component]) -> float:
        ends = positions[[pair[0].dipoles[-1].point, pair[1].dipoles[0].point]]
        return float(np.linalg.norm(ends[1] - ends[0]))

    pair = min(combinations(single, 2), key=gap, default=None)
    if pair and gap(pair) < _REACH and window.problem.prior.walk_sd:
        if guess := _joined(window, *pair):
            rest = Rest(window, tuple(x for x in components if x not in pair))
            yield _grown(rest, guess, bar)


def _joined(window: Window, early: Component, late: Component) -> Component | None:
    """Keep the knots of both, and add two where the one gives way to the other."""
    fields = np.array([early.fields[-1], late.fields[0]])
    sizes = np.linalg.norm(fields, axis=1) * [np.copysign(1, fields[0] @ fields[1]), 1]
    parts = sizes[:, None] * [early.course, late.course]
    total = parts.sum(0)
    peak = np.abs(total).max()
    strong = np.flatnonzero(np.abs(total) > _FAINT * peak)
    shares = parts[0, strong] / total[strong]
    end = strong[np.argmax((shares < 0.1) | (strong == strong[-1]))]
    begin = max(strong[(shares > 0.9) & (strong < end)], default=strong[0])
    if begin == end:
        return None
    early, late = early.scaled(peak / sizes[0]), late.scaled(peak / sizes[1])
    path = {t: x for t, x in zip(early.knots, early.dipoles, strict=False) if t < begin}
    path[begin] = early.dipoles[early.shares[:, begin].argmax()]
    path[end] = late.dipoles[late.shares[:, end].argmax()]
    path |= {t: x for t, x in zip(late.knots, late.dipoles, strict=False) if t > end}
    log_prior = np.log(window.constants.moving_odds / _N_TIMES)
    return replace(
        late,
        life=Life(total[None] / peak, 0.0, total),
        heights=np.ones(1),
        dipoles=tuple(path.values()),
        knots=tuple(path),
        log_path_prior=log_prior + early.log_path_prior + late.log_path_prior,
        log_odds=np.inf,
    )


def _grown(rest: Rest, guess: Component, bar: float) -> Explanation:
    """Add knots while they gain, and while they may yet reach ``bar``."""
    best = _with_near_knots(rest, guess)
    while best.score > -np.inf:
        odds, guess = _new_knots(rest, best.components[-1])
        if odds < max(_MIN_ODDS, (bar - best.score) / 4):
            break
        if (new := _with_near_knots(rest, guess)).score <= best.score:
            break
        best = new
    return best


def _with_near_knots(rest: Rest, guess: Component) -> Explanation:
    """Fit a path. Fields are mixed between knots, so far ones get one between them."""
    window, c = rest.window, rest.window.constants
    most = max(c.knot_gap, NEIGHBOURS * window.problem.spacing)
    while True:
        new = fitted(rest, guess)
        x = new.components[-1]
        places = window.space.positions[[y.point for y in x.dipoles]]
        gaps = np.linalg.norm(np.diff(places, axis=0), axis=1)
        is_jump = gaps.max() > _MAX_JUMP * most or _pauses(window, x)
        gaps *= np.diff(x.knots) > 1
        if len(places) >= c.max_knots or gaps.max() <= most:
            return Explanation(new.components, -np.inf) if is_jump else new
        k = int(gaps.argmax())
        guess = _with_knots(window, x, [sum(x.knots[k : k + 2]) // 2], 0.0)


def _pauses(window: Window, x: Component) -> bool:
    """Tell whether a course is silent for long on its way."""
    span = round(window.constants.lobe_gap / window.problem.step)
    envelope = grey_closing(np.abs(x.course), max(span, 1))
    return bool(envelope[x.knots[0] : x.knots[-1]].min() < _FAINT / 2)


def _new_knots(rest: Rest, x: Component) -> tuple[float, Component]:
    """Return the rough log odds of the best knot to add, or of the best first two."""
    window, c, space = rest.window, rest.window.constants, rest.window.space
    first, *_, last = np.flatnonzero(np.abs(x.course) > _FAINT).repeat(2)
    if x.knots:
        options = [[t] for t in range(first, last + 1) if t not in x.knots]
    else:
        times = np.unique(np.linspace(first, last, _N_TIMES).round().astype(int))
        options = [list(pair) for pair in combinations(times, 2)]
    if not options or len(x.knots) >= c.max_knots:
        return -np.inf, x
    ramps, lags = [], []
    for new in options:
        knots = np.sort([*x.knots, *new])
        ramps.append(np.interp(np.arange(len(x.course)), knots, knots == new[0]))
        lags.append(np.sort(np.abs(knots - new[0]))[1])
    fields, norms = window.added_fields((*rest.components, x), x.course * ramps)
    explained = space.explained(
        fields, space.cells_near([y.point for y in x.dipoles], _REACH)
    )
    # A knot frees three coordinates and three components, each by about this variance.
    change = (x.size * norms * window.problem.prior.moment_sd) ** 2 * lags / 3
    logs = explained * change / (1 + change) / 2 - 3 * np.log1p(change)
    k = int(logs.argmax())
    log_prior = log_sum(logs) - logs[k] - np.log(len(logs))
    log_prior += np.log(c.knot_odds if x.knots else c.moving_odds)
    return logs[k] + log_prior, _with_knots(window, x, options[k], log_prior)


def _with_knots(
    window: Window, x: Component, new: list[int], log_prior: float
) -> Component:
    """Add knots, each where the dipole is at that step."""
    knots = sorted([*x.knots, *new])
    places = window.space.positions[[y.point for y in x.dipoles]]
    dipoles = tuple(
        replace(
            x.dipoles[shares.argmax()],
            point=int(window.space.tree.query(shares @ places)[1]),
            moment=shares @ [y.moment for y in x.dipoles],
            field=shares @ [y.field for y in x.dipoles],
        )
        for shares in x.shares.T[knots]
    )
    log_prior += x.log_path_prior
    return replace(
        x,
        knots=tuple(knots),
        dipoles=dipoles,
        log_path_prior=log_prior,
        log_odds=np.inf,
    )
