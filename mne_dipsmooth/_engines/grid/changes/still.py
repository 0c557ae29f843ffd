"""The changes that add, split or remove dipoles that stand still."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._model.evidence import Topography, evidence
from ...._model.lives import Life
from ..component import Component, Components, Window, swap
from ..explanation import Explanation, fitted, log_posterior
from ..gaussian import Rest
from ..refine import fit_course, fit_field, start

# A change is tried only if a rough look at the cells gives it these log odds.
_MIN_SPLIT, _MIN_PARTING = 1.0, 8.0
_SURE = 15.0  # log odds of a dipole that is not worth taking away
_PARTED = 0.2  # of a source's field; a larger error may be another source
_N_FIRST = 400  # over the number of directions: cells that are paired with all others


def births(window: Window, components: Components) -> Iterator[Explanation]:
    """Start a course from the bump whose field is most like a dipole's."""
    if sum(not x.dipoles for x in components) >= window.constants.max_bursts:
        return
    bumps = window.lives.bumps
    fields = window.added_fields(components, bumps)[0]
    power = np.vecdot(fields, fields)
    k = window.birth_odds(fields, window.space.explained(fields)).argmax()
    if power[k]:
        # The bump may be a small part of the course, so the data set the size.
        residual = window.data - sum(x.signal for x in components)
        field = fields[k] * np.abs(residual @ fields[k]).max() / power[k]
        life = Life(bumps[[k]], 0.0, bumps[k])
        rest = Rest(window, components)
        new = Component(life, 1 / bumps[k].max(keepdims=True), field, fields[:0], 0.0)
        yield fitted(rest, start(rest, new))


def splits(rests: list[Rest], components: Components) -> Iterator[Explanation]:
    """Give a course another dipole, where two cells fit it better than one."""
    found = [
        (*_split(rest, x.held_still()), rest)
        for rest, x in zip(rests, components, strict=True)
        if max(x.count, 1) < rest.window.problem.max_dipoles and not x.allowed
    ]
    for gain, guess, rest in sorted(found, key=lambda x: -x[0])[:2]:
        if gain > _MIN_SPLIT:
            yield fitted(rest, guess)


def _split(rest: Rest, x: Component) -> tuple[float, Component]:
    """Replace the weakest dipole by the best pair, and tell roughly what that gains."""
    window, space = rest.window, rest.window.space
    *others, weakest = sorted(x.dipoles or x.rivals, key=lambda y: -y.field @ y.field)
    field, covariance = rest.topography(x.course)
    size = np.linalg.norm(field)
    covariance += window.problem.head_error.covariance(field[None])
    for y in others:
        root = np.r_[size * space.gain[y.point], 3 * y.slopes]
        covariance += root.T @ root
    whitener = Topography(field, covariance).whitener()
    field, points = field @ whitener, np.r_[weakest.point, space.pair_cells.points]
    gain = np.r_[space.gain[points[:1]], space.pair_cells.gain]
    gain = gain @ (size * whitener).astype(gain.dtype)
    ones = evidence(field, gain, window.dof)
    first = np.union1d(np.argsort(-ones)[: _N_FIRST // len(field)], 0)
    pairs = np.stack(np.meshgrid(first, np.arange(len(ones))), -1).reshape(-1, 2)
    twos = evidence(field, gain[pairs].reshape(len(pairs), 6, -1), window.dof)
    pair = [replace(weakest.scaled(0.5), point=p) for p in points[pairs[twos.argmax()]]]
    # A burst must first outweigh its own odds.
    odds = twos.max() - ones.max() + min(x.log_odds, 0)
    return odds, replace(x, dipoles=(*others, *pair))


def partings(window: Window, components: Components) -> Iterator[Explanation]:
    """Give a dipole and a course of its own to what has passed for another's error."""
    found = []
    for i, x in enumerate(components):
        if x.dipoles and (power := x.error @ x.error) > (_PARTED * x.size) ** 2:
            share = min(window.space.explained(x.error[None])[0] / power, 0.99)
            found.append((-len(x.error) / 2 * np.log1p(-share), i))
    if found and max(found)[0] > _MIN_PARTING:
        x = components[i := max(found)[1]]
        head = window.problem.head_error.covariance(x.fields - x.error) / len(x.fields)
        root = np.linalg.cholesky(head + 1e-9 * np.eye(len(head))).T
        alone = replace(x, error=0 * x.error, error_root=root, log_error_prior=-1.0)
        rest = Rest(window, swap(components, i, alone))
        new = Component(x.life, x.heights, x.error, root[:0], 0.0)
        yield fitted(rest, start(rest, fit_field(rest, new)))


def untyings(window: Window, components: Components) -> Iterator[Explanation]:
    """Give dipoles that fire together a course each, in place of the largest burst."""
    bursts = [x for x in components if not x.dipoles]
    for x in components:
        if x.count > 1 and bursts and not x.allowed:
            largest = max(bursts, key=lambda y: np.sum(y.signal**2))
            others = tuple(y for y in components if y not in (x, largest))
            x = replace(x, error=0 * x.error, error_root=x.error_root / np.sqrt(2))
            first = replace(x, dipoles=x.dipoles[:-1])
            second = replace(x, dipoles=x.dipoles[-1:])
            second = fit_course(Rest(window, (*others, first)), second)
            first = fit_course(Rest(window, (*others, second)), first)
            yield fitted(Rest(window, (*others, first)), second)


def removals(window: Window, components: Components) -> Iterator[Explanation]:
    """Take away the dipole that later ones have left with the least to explain."""
    if sum(max(x.count, 1) for x in components) < 3:
        return
    options = []
    for i, x in enumerate(components):
        others = swap(components, i)
        if x.count > 1 and not x.allowed:
            rest = Rest(window, others)
            fewer = (replace(x, dipoles=swap(x.dipoles, k)) for k in range(x.count))
            options += [(rest, y) for y in fewer]
        elif x.log_odds < _SURE:
            options.append((Rest(window, others[1:]), others[0]))
    if options:
        yield fitted(*max(options, key=lambda x: log_posterior(*x)))
