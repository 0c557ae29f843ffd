"""The two smoothing weightings, (17) and (21), and the choice between them.

Both rest on one quantity: the transition density from an earlier particle to a later
one, over the prior γ of the later one. States are unordered sets, so the density sums
over the ways to match their dipoles, and γ carries a factor N!.
"""

from math import exp, log

import numpy as np
from scipy.special import gammaln

from ..._utils.jit import kernel
from .filters import FilterStep, Mapper
from .model import STAY, Cloud, Locations, Model, Particles, walk_probability
from .moments import MomentLaw, log_moment_prior, log_step_decay, log_step_height
from .proposal import moment_of

_BLOCK = 256  # particles weighed by one call of the kernel


def smooth(
    model: Model,
    forward: list[FilterStep],
    backward: list[FilterStep],
    t: int,
    mapper: Mapper = map,
) -> tuple[Cloud, int, bool]:
    """Reweigh the particles of the filter with the higher marginal likelihood at ``t``.

    Returns them, the number of their weighting, and whether they are incompatible:
    if none can be joined to a particle of the other filter, they keep their weights.
    """
    if backward[t].log_evidence > forward[t].log_evidence:
        weighting, own = 1, backward[t].cloud
        before = forward[t - 1].cloud if t > 0 else None
        weights = weigh_backward(model, before, own, mapper)
    else:
        weighting, own = 2, forward[t].cloud
        after = backward[t + 1].cloud if t + 1 < len(backward) else None
        weights = weigh_forward(model, own, after, mapper)
    if not weights.any():
        return own, weighting, True
    return Cloud(own.particles, weights / weights.sum()), weighting, False


def weigh_backward(
    model: Model, forward: Cloud | None, backward: Cloud, mapper: Mapper = map
) -> np.ndarray:
    """Return weighting 1, unnormalised: of the backward particles at ``t``.

    ``forward`` is the filter at ``t - 1``. At the first step there is none: the
    prediction is the prior, which cancels γ.
    """
    if forward is None:
        return backward.weights
    return backward.weights * _support(model, backward, forward, False, mapper)


def weigh_forward(
    model: Model, forward: Cloud, backward: Cloud | None, mapper: Mapper = map
) -> np.ndarray:
    """Return weighting 2, unnormalised: of the forward particles at ``t``.

    ``backward`` is the backward filter at ``t + 1``. At the last step there is none,
    and smoothing is filtering.
    """
    if backward is None:
        return forward.weights
    return forward.weights * _support(model, forward, backward, True, mapper)


def _support(
    model: Model, own: Cloud, other: Cloud, own_is_earlier: bool, mapper: Mapper
) -> np.ndarray:
    """Average the density ratio over ``other``, for each particle of ``own``."""

    def weigh(first: int) -> np.ndarray:
        block = own.particles.take(slice(first, first + _BLOCK))
        if own_is_earlier:
            ratios = density_ratios(model, block, other.particles)
        else:
            ratios = density_ratios(model, other.particles, block).T
        return np.einsum("ij,j->i", ratios, other.weights)

    return np.concatenate(list(mapper(weigh, range(0, len(own.weights), _BLOCK))))


def density_ratios(model: Model, earlier: Particles, later: Particles) -> np.ndarray:
    """Return p(later | earlier) / γ(later), shape (n_earlier, n_later)."""
    return _density_ratios(
        earlier, later, _count_factors(model), model.locations, model.law
    )


def _count_factors(model: Model) -> np.ndarray:
    """Return the part of the ratio that depends only on the two counts."""
    counts = np.arange(len(model.events))
    factors = np.zeros((len(counts), len(counts)))
    for count, event in zip(*np.nonzero(model.events), strict=True):
        choices = count if event < STAY else 1  # of the dipole that dies
        factors[count, count + event - STAY] = model.events[count, event] / choices
    return factors * np.exp(-model.log_count_prior - gammaln(counts + 1))


@kernel
def _density_ratios(
    earlier: Particles,
    later: Particles,
    count_factors: np.ndarray,
    locations: Locations,
    law: MomentLaw,
) -> np.ndarray:
    width = earlier.points.shape[1]
    log_heights, log_priors = _log_constants(earlier, later, locations, law)
    out = np.zeros((len(earlier.counts), len(later.counts)))
    pairs = np.zeros((width, width))
    scratch = np.zeros(1 << width)
    for i in range(len(earlier.counts)):
        for j in range(len(later.counts)):
            n, m = earlier.counts[i], later.counts[j]
            if count_factors[n, m] == 0:
                continue
            # A newborn dipole has the prior's density, so its own ratio is 1.
            for a in range(n):
                for b in range(m):
                    start, end = earlier.points[i, a], later.points[j, b]
                    ratio = walk_probability(locations, start, end)
                    if ratio > 0:
                        q, next_q = moment_of(earlier, i, a), moment_of(later, j, b)
                        decay = log_step_decay(law, q, next_q)
                        ratio *= exp(log_heights[i, a] + decay - log_priors[j, b])
                    if n <= m:
                        pairs[a, b] = ratio
                    else:
                        pairs[b, a] = ratio
            matchings = _permanent(pairs, min(n, m), max(n, m), scratch)
            out[i, j] = count_factors[n, m] * matchings
    return out


@kernel
def _log_constants(
    earlier: Particles, later: Particles, locations: Locations, law: MomentLaw
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each dipole brings to the ratio, whatever it is matched with."""
    heights = np.zeros(earlier.points.shape)
    for i in range(len(earlier.counts)):
        for k in range(earlier.counts[i]):
            heights[i, k] = log_step_height(law, moment_of(earlier, i, k))
    priors = np.zeros(later.points.shape)
    for i in range(len(later.counts)):
        for k in range(later.counts[i]):
            place = log(locations.prior[later.points[i, k]])
            priors[i, k] = place + log_moment_prior(law, moment_of(later, i, k))
    return heights, priors


@kernel
def _permanent(
    matrix: np.ndarray, n_rows: int, n_columns: int, sums: np.ndarray
) -> float:
    """Sum, over the ways to give each row its own column, the product of entries.

    ``sums[used]`` is that sum for the first rows and the columns in the bit mask.
    """
    for used in range(1 << n_columns):
        sums[used] = 0.0
    sums[0] = 1.0
    total = 0.0
    for used in range(1 << n_columns):
        if sums[used] == 0:
            continue
        row = 0
        for column in range(n_columns):
            row += (used >> column) & 1
        if row == n_rows:
            total += sums[used]
            continue
        for column in range(n_columns):
            if not (used >> column) & 1:
                sums[used | (1 << column)] += sums[used] * matrix[row, column]
    return total
