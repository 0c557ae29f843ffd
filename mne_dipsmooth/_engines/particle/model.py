"""The model: states (2), prior (22), transition kernel (23) and likelihood (25)."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ..._model.problem import Problem
from ..._model.walk import walk_matrix
from ..._utils.jit import kernel
from .constants import PARTICLE
from .moments import MomentLaw, Vector

# Columns of the event tables: the change in the number of dipoles, plus 1.
DEATH, STAY, BIRTH = 0, 1, 2


class Particles(NamedTuple):
    """Unordered sets of dipoles. Row ``i`` uses its first ``counts[i]`` columns."""

    counts: np.ndarray  # (n,)
    points: np.ndarray  # (n, max_dipoles), -1 where unused
    moments: np.ndarray  # (n, max_dipoles, 3) A·m
    # Dipoles share an origin if they are copies of one draw of a position.
    origins: np.ndarray  # (n, max_dipoles)

    @classmethod
    def empty(cls, n: int, max_dipoles: int) -> "Particles":
        """Return ``n`` states with no dipole."""
        return cls(
            np.zeros(n, np.int64),
            np.full((n, max_dipoles), -1, np.int64),
            np.zeros((n, max_dipoles, 3)),
            np.zeros((n, max_dipoles), np.int64),
        )

    def take(self, rows: np.ndarray | slice) -> "Particles":
        """Return some rows; a slice gives a view."""
        return Particles(*(array[rows] for array in self))


class Cloud(NamedTuple):
    """A distribution at one step, as weighted particles."""

    particles: Particles
    weights: np.ndarray  # (n,) sum to 1


class Locations(NamedTuple):
    """The prior of a position, and the paper's matrix M in CSR form."""

    prior: np.ndarray
    prior_sums: np.ndarray  # running sums of prior, from 0
    indptr: np.ndarray
    indices: np.ndarray
    walk: np.ndarray
    walk_sums: np.ndarray  # running sums of walk, from 0


class Model(NamedTuple):
    """The prior and the transition kernel, as tables."""

    log_count_prior: np.ndarray  # (max_dipoles + 1,)
    events: np.ndarray  # (max_dipoles + 1, 3): P_death, the rest, P_birth
    proposed_events: np.ndarray  # the same for Q
    count_factors: np.ndarray  # the part of p(later | earlier) / γ(later) due to counts
    locations: Locations
    law: MomentLaw


def make_model(problem: Problem) -> Model:
    """Tabulate the model of ``problem``."""
    prior, proposed = problem.prior, PARTICLE.proposed
    counts = np.arange(problem.max_dipoles + 1)
    poisson = counts * np.log(prior.initial_count) - gammaln(counts + 1)
    # 1 - (1 - death)^N, as a geometric sum that keeps its digits for a rare death.
    death = prior.death * np.r_[0, np.cumsum((1 - prior.death) ** counts[:-1])]
    events, log_prior = _event_table(prior.birth, death), poisson - logsumexp(poisson)
    factors = np.zeros((len(counts), len(counts)))
    for count, event in zip(*np.nonzero(events), strict=True):
        choices = count if event == DEATH else 1  # of the dipole that dies
        factors[count, count + event - STAY] = events[count, event] / choices
    places, reach = np.array(problem.location_prior, float), PARTICLE.walk_reach
    walk = walk_matrix(problem.positions, places, prior.walk_sd, problem.spacing, reach)
    walk.eliminate_zeros()
    walk.sort_indices()
    return Model(
        log_count_prior=log_prior,
        events=events,
        proposed_events=_event_table(proposed, np.full(len(counts), proposed)),
        count_factors=factors * np.exp(-log_prior - gammaln(counts + 1)),
        locations=Locations(
            places,
            np.r_[0, np.cumsum(places)],
            walk.indptr.astype(np.int64),
            walk.indices.astype(np.int32),
            walk.data,
            np.r_[0, np.cumsum(walk.data)],
        ),
        law=MomentLaw(*map(float, (*prior.strength_range, prior.moment_sd))),
    )


def _event_table(birth: float, death: np.ndarray) -> np.ndarray:
    table = np.zeros((len(death), 3))
    table[1:, DEATH] = death[1:]
    table[:-1, BIRTH] = birth
    table /= np.maximum(table.sum(axis=1, keepdims=True) / PARTICLE.max_events, 1)
    table[:, STAY] = 1 - table.sum(axis=1)
    return table


@kernel(forceinline=True)
def moment_of(particles: Particles, i: int, k: int) -> Vector:
    """Return the moment of particle ``i``'s dipole ``k``."""
    moments = particles.moments
    return moments[i, k, 0], moments[i, k, 1], moments[i, k, 2]


@kernel(forceinline=True)
def _last_at_most(values: np.ndarray, start: int, stop: int, target: float) -> int:
    """Bisect the sorted ``values[start:stop]``; return ``start`` if all are larger."""
    while stop - start > 1:
        middle = (start + stop) // 2
        if values[middle] <= target:
            start = middle
        else:
            stop = middle
    return start


@kernel(forceinline=True)
def draw_point(locations: Locations, uniform: float) -> int:
    """Turn a uniform number into a point drawn from the prior."""
    sums = locations.prior_sums
    return _last_at_most(sums, np.int64(0), len(sums) - 1, uniform * sums[-1])


@kernel(forceinline=True)
def step_point(locations: Locations, start: int, uniform: float) -> int:
    """Turn a uniform number into a point drawn from row ``start`` of M."""
    first, stop = locations.indptr[start], locations.indptr[start + 1]
    sums = locations.walk_sums
    return locations.indices[_last_at_most(sums, first, stop, sums[first] + uniform)]


@kernel(forceinline=True)
def walk_probability(locations: Locations, start: int, end: int) -> float:
    """Return the probability of a step from ``start`` to ``end``."""
    first, stop = locations.indptr[start], locations.indptr[start + 1]
    k = _last_at_most(locations.indices, first, stop, end)
    return locations.walk[k] if locations.indices[k] == end else 0.0


@kernel(fastmath={"reassoc", "contract"})
def squared_residuals(
    particles: Particles, gain: np.ndarray, gain_norm: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """Return each particle's squared distance from ``data`` (n_directions,)."""
    out = np.empty(len(particles.counts))
    residual = np.empty(len(data))
    for i in range(len(out)):
        for c in range(len(data)):
            residual[c] = data[c]
        for k in range(particles.counts[i]):
            p = particles.points[i, k]
            q, norm = moment_of(particles, i, k), gain_norm[p]
            x, y, z = norm * q[0], norm * q[1], norm * q[2]
            for c in range(len(data)):
                residual[c] -= x * gain[p, 0, c] + y * gain[p, 1, c] + z * gain[p, 2, c]
        total = 0.0
        for c in range(len(data)):
            total += residual[c] * residual[c]
        out[i] = total
    return out
