"""The maps of one component's dipoles, which allow for each other."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from ..._model.evidence import Topography, relative_exp, scanner
from .component import Component, Components, Window, swap
from .errors import head_kinds
from .expected import weigh_waves
from .gaussian import Rest, field_unknowns
from .refine import fit_field, log_between, place

# The log map of dipole k, given the points of those that it depends on.
Conditional = Callable[[int, tuple[int, ...]], np.ndarray]

_TAKEN = 1e3  # log odds, which rule a point out
_PER_SWEEP = 4  # updates; with 1, a lobe's probability varies by 0.1 between seeds
_KEPT_MAPS = 64
_NEGLIGIBLE = 1e-9  # of a map's largest mass


def sample_maps(
    window: Window,
    components: Components,
    i: int,
    n_sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the maps (n_dipoles, n_points) of the component ``i``.

    The other components may shift, to first order. Its own dipoles take Gibbs sweeps,
    and the maps are the mean of the conditional ones.
    """
    x, c = components[i], window.constants
    loose = c.separation / (c.off_grid * window.problem.spacing)
    others = tuple(
        replace(
            y, dipoles=tuple(replace(z, slopes=loose * z.slopes) for z in y.dipoles)
        )
        for y in swap(components, i)
    )
    ruled_out = _TAKEN * _taken(window, x, others)
    logs = [y.log_map for y in x.dipoles or x.rivals]
    if x.allowed and x.allowed.step is not None:
        weights = logsumexp(weigh_waves(window, others, x.allowed, x)[1], axis=0)
        logs = list(x.allowed.log_maps(weights, len(window.space.prior)))
    elif x.knots:
        conditional = _of_knots(Rest(window, others), x)
        return _gibbs(conditional, x, ruled_out, n_sweeps, rng)
    elif x.allowed or (x.dipoles and (others or x.count > 1)):
        x = fit_field(rest := Rest(window, others), x, may_burst=False)
        if x.count > 1 and n_sweeps and not x.allowed:  # that pair is placed as one
            return _gibbs(_of_partners(rest, x), x, ruled_out, n_sweeps, rng)
        logs = [y.log_map for y in x.dipoles]
    maps = np.array([relative_exp(y - ruled_out) for y in logs])
    return maps / maps.sum(1, dtype=float, keepdims=True)


def _gibbs(
    conditional: Conditional,
    x: Component,
    ruled_out: np.ndarray,
    n_sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the mean conditional maps. The first two sweeps climb to the mode."""

    @lru_cache(_KEPT_MAPS)  # sharp maps bring the same few states again and again
    def weigh(k: int, given: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        mass = relative_exp(conditional(k, given) - ruled_out)
        near = np.flatnonzero(mass > _NEGLIGIBLE)
        mass = mass[near] / mass.sum(dtype=float)
        return near, mass, mass.cumsum()

    points = [y.point for y in x.dipoles]
    maps, reach = np.zeros((len(points), len(ruled_out))), 1 if x.knots else len(points)
    for sweep in range(2 + _PER_SWEEP * n_sweeps):
        for k in range(len(points)):
            given = (y if 0 < abs(j - k) <= reach else -1 for j, y in enumerate(points))
            near, mass, held = weigh(k, tuple(given))
            at = (
                held.searchsorted(rng.random() * held[-1])
                if sweep > 1
                else mass.argmax()
            )
            points[k] = int(near[at])
            maps[k][near] += mass * (sweep > 0)
    return maps / maps.sum(1, keepdims=True)


def _of_partners(rest: Rest, x: Component) -> Conditional:
    """Place dipoles that share a course, with the errors of their best fit."""
    window, space = rest.window, rest.window.space
    field, covariance = rest.topography(x.course)
    fields = np.array([y.field for y in x.dipoles])
    covariance += head_kinds(window, fields)[x.error_kind].covariance
    covariance += sum(y.slopes.T @ y.slopes for y in x.dipoles)

    def conditional(k: int, points: tuple[int, ...]) -> np.ndarray:
        others = list(swap(points, k))
        root = x.size * space.gain[others].reshape(-1, len(field)).astype(float)
        weigh = scanner(
            Topography(field, covariance + root.T @ root), x.size, window.dof
        )
        is_pair = len(points) == 2
        log_prior = space.log_partner_prior(others[0]) if is_pair else space.log_prior
        return space.scan(weigh, log_prior, x.dipoles[k].point)

    return conditional


def _taken(window: Window, x: Component, others: Components) -> np.ndarray:
    """Mark the points of the other, distant dipoles: there, two would swap names."""
    positions, reach = window.space.positions, 1.5 * window.separation
    own = positions[[y.point for y in x.dipoles or x.rivals]]
    theirs = positions[[z.point for y in others for z in y.dipoles]]
    theirs = theirs[cdist(theirs, own).min(1) > 1.5 * reach]
    return cdist(theirs, positions).min(0, initial=np.inf) < reach


def _of_knots(rest: Rest, x: Component) -> Conditional:
    """Place each knot by its whole field, with an error of its own.

    One error for all knots is right for telling that a dipole moves. But it leaves only
    their differences to place them by, and no real source moves as exactly as a point.
    """
    window, alone = rest.window, []
    exact = replace(x, error_root=x.error_root[:0])
    cleaned = rest.without(np.outer(x.course, x.error))
    for k, dipole in enumerate(x.dipoles):
        field, covariance = cleaned.topography(
            x.shares[k] * x.course, field_unknowns(window, exact, k)
        )
        root = np.r_[x.error_root, dipole.slopes]
        seen = Topography(field + x.error, covariance + root.T @ root)
        alone.append(
            place(window, seen, dipole, x.size, window.space.log_prior)[0].log_map
        )
    return lambda k, points: alone[k] + log_between(window, x.knots, points, k)
