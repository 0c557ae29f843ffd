"""The maps of one component's dipoles, which allow for each other."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from ..._model.evidence import Topography, log_sum
from .component import Component, Components, Window, swap
from .expected import weigh_waves
from .gaussian import Rest, field_unknowns
from .refine import fit_field, log_walk, place

_TAKEN = 1e3  # log odds, which rule a point out
_PER_SWEEP = 4  # updates; with 1, a lobe's probability varies by 0.1 between seeds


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
    logs = [[y.log_map for y in x.dipoles or x.rivals]]
    if x.knots:
        logs = _path_maps(Rest(window, others), x, n_sweeps, rng)
    elif x.allowed and x.allowed.step is not None:
        weights = logsumexp(weigh_waves(window, others, x.allowed, x)[1], axis=0)
        logs = [list(x.allowed.log_maps(weights, len(window.space.prior)))]
    elif x.allowed:  # a pair is placed as one, so it needs no sweeps
        logs = [[y.log_map for y in fit_field(Rest(window, others), x).dipoles]]
    elif x.dipoles and (others or x.count > 1):
        rest, logs = Rest(window, others), []
        for k in range(1 + _PER_SWEEP * n_sweeps * (x.count > 1)):
            x = fit_field(rest, x, rng if k else None, may_burst=False)
            logs.append([y.log_map for y in x.dipoles])
    taken = _taken(window, components[i], others)
    return softmax(np.array(logs) - _TAKEN * taken, axis=2).mean(0)


def _taken(window: Window, x: Component, others: Components) -> np.ndarray:
    """Mark the points of the other, distant dipoles: there, two would swap names."""
    positions, reach = window.space.positions, 1.5 * window.separation
    own = positions[[y.point for y in x.dipoles or x.rivals]]
    theirs = positions[[z.point for y in others for z in y.dipoles]]
    theirs = theirs[cdist(theirs, own).min(1) > 1.5 * reach]
    return cdist(positions, theirs).min(1, initial=np.inf) < reach


def _path_maps(
    rest: Rest, x: Component, n_sweeps: int, rng: np.random.Generator
) -> list[list[np.ndarray]]:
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
    sweeps: list[list[np.ndarray]] = []
    for sweep in range(2 + _PER_SWEEP * n_sweeps):
        sweeps.append([])
        for k, logs in enumerate(alone):
            for j in {k - 1, k + 1} & set(range(len(alone))):
                logs = logs + log_walk(window, x, j, k)
            sweeps[-1].append(logs - log_sum(logs))
            mass = np.exp(np.maximum(sweeps[-1][-1], -60)).cumsum()
            point = (
                mass.searchsorted(rng.random() * mass[-1])
                if sweep > 1
                else logs.argmax()
            )
            x = replace(
                x, dipoles=swap(x.dipoles, k, replace(x.dipoles[k], point=int(point)))
            )
    return sweeps[1:]
