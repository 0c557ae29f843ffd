"""Sources that are taken to exist: their place in an explanation, and their support.

Such a source is a component that cannot be removed, moved or called a burst. It takes
over a component of the free search, or is born beside them, and the search goes on.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..._model.evidence import Topography, log_density, log_sum, scanner
from ..._model.expectation import Assumed, Expectation
from ..._model.lives import Life
from ..._model.problem import Problem
from .cells import Allowed, Space
from .component import Component, Components, Window, swap
from .errors import burst_kinds, fit_error, head_kinds
from .explanation import Explanation, fitted, log_posterior
from .gaussian import Rest
from .refine import fit_field, place, place_expected, start
from .search import is_allowed

_MISPLACED = 0.5  # probability that its field is another dipole's
_ON = 0.2  # of a course's peak
_BRIEF_REACH = 0.07  # of a wave's peak, as far as which its dipole counts as there


def with_expected(
    window: Window, parts: Components, expectation: Expectation, first_step: int
) -> Explanation:
    """Add an expected source to ``parts``, in the way that explains the data best."""
    allowed = window.space.allowed(expectation, first_step)
    tried = [*_births(window, parts, allowed), *_takeovers(window, parts, allowed)]
    tried = [x for x in tried if is_allowed(window, x.components)]
    stated = tuple(x for x in parts if x.allowed)
    return max(tried or _births(window, stated, allowed), key=lambda x: x.score)


def weigh_waves(
    window: Window, others: Components, allowed: Allowed, own: Component | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the waves that its time may mean, and their log odds at each place.

    A source is placed by these, and not by its fitted course: a faint course drifts to
    the background, and a strong one is ruled by its largest wave, whenever that is.
    """
    c, step = window.constants, allowed.step
    assert step is not None
    lags = (np.arange(len(window.data)) - step) * window.problem.step
    waves = [np.exp(-0.5 * (lags / width) ** 2) for width in c.brief_widths]
    log_priors = [0.0] * len(waves)
    if own is not None:
        # A mark is often on the slow wave, after a spike that has passed for a burst.
        bursts = [x.course for x in others if not (x.dipoles or x.is_fringe)]
        waves += [x for x in bursts if -c.late_mark < lags[np.abs(x).argmax()] <= 0]
        log_priors += [np.log(c.late_mark_odds)] * (len(waves) - len(log_priors))
        lobes = np.cumsum(np.diff(np.sign(own.course), prepend=0) != 0)
        if not own.is_brief and own.course[step]:
            waves.append(own.course * (lobes == lobes[step]))
            log_priors.append(0.0)
    rest, logs = Rest(window, tuple(x for x in others if x.dipoles)), []
    for wave in waves:
        field, noise = rest.topography(wave)
        size = max(np.linalg.norm(field), c.min_size / np.sqrt(window.power(wave)))
        seen = Topography(
            field, noise + window.problem.head_error.covariance(field[None])
        )
        weigh = scanner(seen, size / np.sqrt(len(allowed.axes)), window.dof)
        logs.append(weigh(allowed.gain) - log_density(field, noise, window.dof))
    return np.array(waves), np.array(logs) + allowed.log_prior + np.c_[log_priors]


def place_waves(problem: Problem, step: int, trials: list[np.ndarray]) -> np.ndarray:
    """Return the map of a lone source at ``step``, for each of other data."""
    space = Space(problem)
    allowed = space.allowed(Expectation.guess(problem.location_prior, step), 0)
    maps = np.zeros((len(trials), len(problem.positions)), np.float32)
    for row, data in zip(maps, trials, strict=True):
        logs = weigh_waves(Window(problem, space, data), (), allowed)[1]
        row[space.indices] = softmax(logsumexp(logs, axis=0))
    return maps


def _births(
    window: Window, parts: Components, allowed: Allowed
) -> Iterator[Explanation]:
    """Start from the wave whose field is most like one that it may have."""
    if allowed.step is None:
        bumps = window.lives.bumps
        fields = window.added_fields(parts, bumps)[0]
        wave = bumps[window.birth_odds(fields, allowed.explained(fields)).argmax()]
    else:
        waves, logs = weigh_waves(window, parts, allowed)
        wave = waves[logsumexp(logs, axis=1).argmax()]
    course = wave / wave.max()
    life = Life(course[None], 0.0, 1.0 * (course > _BRIEF_REACH))
    quiet = tuple(x for x in parts if x.dipoles or x.life.presence[wave.argmax()] < 0.5)
    for others in dict.fromkeys([parts, quiet]):
        rest = Rest(window, others)
        field, is_brief = rest.topography(course).field, allowed.step is not None
        new = Component(life, np.ones(1), field, np.empty((0, len(field))), 0.0)
        new = replace(new, allowed=allowed, is_brief=is_brief)
        yield fitted(rest, new if is_brief else start(rest, fit_field(rest, new)))


def _takeovers(
    window: Window, parts: Components, allowed: Allowed
) -> Iterator[Explanation]:
    """Give it the course of each free component that is on, in place of its dipoles."""
    is_pair = allowed.points.shape[1] == 2
    for i, x in enumerate(() if allowed.expectation.is_guess else parts):
        if x.allowed or (
            allowed.step is not None and abs(x.course[allowed.step]) < _ON
        ):
            continue
        others = swap(parts, i)
        rests = [others, parts] if x.dipoles else [others]
        if is_pair:
            rests += [swap(others, j) for j, y in enumerate(others) if not y.allowed]
        if x.count > allowed.points.shape[1]:
            fewer = (replace(x, dipoles=swap(x.dipoles, k)) for k in range(x.count))
            rests += [(*others, replace(y, error=0 * y.error)) for y in fewer]
        field = x.fields.mean(0)
        new = Component(
            x.life, x.heights, field, x.error_root[:0], 0.0, allowed=allowed
        )
        for components in rests:
            yield fitted(Rest(window, components), new)


def weigh_expected(
    window: Window, parts: Components
) -> dict[tuple[Expectation, int], Assumed]:
    """Set each expected source against silence, a burst, and a dipole elsewhere.

    They are all equally likely beforehand, but for the doubt that any source meets.
    """
    verdicts = {}
    for i, x in enumerate(parts):
        if x.allowed is None:
            continue
        others = swap(parts, i)
        rest = Rest(window, others)
        here, elsewhere, burst = _densities(rest, x, x.allowed)
        doubt = window.log_source_prior(x.fields[0] - x.error, x.course)
        gain = log_posterior(rest, x)
        if others:
            gain -= log_posterior(Rest(window, others[1:]), others[0])
        logs = np.array([here + doubt, elsewhere + doubt, burst, here - gain])
        support, misplaced = softmax(window.confidence * logs)[:2]
        expectation = x.allowed.expectation
        if expectation.is_guess:  # the free search has weighed it too, and declined
            support = min(support, 0.5)
        for k in range(x.count):
            verdicts[expectation, k] = Assumed(
                expectation, k, float(support), bool(misplaced > _MISPLACED)
            )
    return verdicts


def _densities(
    rest: Rest, x: Component, allowed: Allowed
) -> tuple[float, float, float]:
    """Return the log density of its field as expected, another dipole or a burst."""
    window, space, c = rest.window, rest.window.space, rest.window.constants
    seen = rest.topography(x.course)
    burst = log_sum(fit_error(x, seen, burst_kinds(rest, x, seen), 0, window.dof).logs)
    # Neither the head nor the user's knowledge is exact.
    loose = c.expected_slack / (c.off_grid * window.problem.spacing)
    slopes = np.vstack([loose * space.slopes(y.point, y.moment) for y in x.dipoles])
    of_head = head_kinds(window, x.fields)[x.error_kind].covariance
    own = Topography(seen.field, seen.covariance + of_head + slopes.T @ slopes)
    here = place_expected(window, own, x, x.size)[1]
    prior = space.prior.copy()
    if allowed.points.shape[1] == 1 and allowed.expectation.axes is None:
        prior[allowed.points[:, 0]] = 0
    elif allowed.points.shape[1] == 2:  # one of the pair may be all that there is
        prior += np.exp(allowed.log_maps(allowed.log_prior, len(prior))).mean(0)
    if not prior.any():
        return here, -np.inf, burst
    size = max(x.size * np.sqrt(x.count), float(np.linalg.norm(seen.field)))
    log_prior = np.log(np.maximum(prior / prior.sum(), 1e-300))
    return here, place(window, own, None, size, log_prior)[1], burst
