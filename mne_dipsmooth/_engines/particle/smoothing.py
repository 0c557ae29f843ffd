"""The two smoothing weightings, (17) and (21), and the choice between them.

Both rest on one quantity: the transition density from an earlier particle to a later
one, over the prior γ of the later one. States are unordered sets, so the density sums
over the ways to match their dipoles, and γ carries a factor N!.
"""

from math import exp, log

import numpy as np

from ..._utils.jit import kernel
from .filters import FilterStep, Mapper
from .model import Cloud, Model, Particles, moment_of, walk_probability
from .moments import log_moment_prior, log_step_decay, log_step_height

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
        other = forward[t - 1].cloud if t > 0 else None
    else:
        weighting, own = 2, forward[t].cloud
        other = backward[t + 1].cloud if t + 1 < len(backward) else None
    weights = reweigh(model, weighting, own, other, mapper)
    if not weights.any():
        return own, weighting, True
    return Cloud(own.particles, weights / weights.sum()), weighting, False


def reweigh(
    model: Model, weighting: int, own: Cloud, other: Cloud | None, mapper: Mapper = map
) -> np.ndarray:
    """Multiply the weights of ``own`` by their density ratios, averaged over ``other``.

    In weighting 1 they are the backward filter at ``t`` and the forward one at
    ``t - 1``. At the first step there is no other: the prediction is the prior, which
    cancels γ. In weighting 2 they are the forward filter at ``t`` and the backward one
    at ``t + 1``. At the last step there is no other, and smoothing is filtering.
    """
    if other is None:
        return own.weights

    def support(first: int) -> np.ndarray:
        block = own.particles.take(slice(first, first + _BLOCK))
        if weighting == 1:
            ratios = density_ratios(model, other.particles, block).T
        else:
            ratios = density_ratios(model, block, other.particles)
        return np.einsum("ij,j->i", ratios, other.weights)

    parts = mapper(support, range(0, len(own.weights), _BLOCK))
    return own.weights * np.concatenate(list(parts))


@kernel
def density_ratios(model: Model, earlier: Particles, later: Particles) -> np.ndarray:
    """Return p(later | earlier) / γ(later), shape (n_earlier, n_later)."""
    locations, law, count_factors = model.locations, model.law, model.count_factors
    # What each dipole brings to the ratio, whatever it is matched with.
    log_heights = np.zeros(earlier.points.shape)
    log_priors = np.zeros(later.points.shape)
    for i in range(len(earlier.counts)):
        for k in range(earlier.counts[i]):
            log_heights[i, k] = log_step_height(law, moment_of(earlier, i, k))
    for j in range(len(later.counts)):
        for k in range(later.counts[j]):
            place = log(locations.prior[later.points[j, k]])
            log_priors[j, k] = place + log_moment_prior(law, moment_of(later, j, k))
    width = earlier.points.shape[1]
    out = np.zeros((len(earlier.counts), len(later.counts)))
    pairs, scratch = np.zeros((width, width)), np.zeros(1 << width)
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
def _permanent(
    matrix: np.ndarray, n_rows: int, n_columns: int, sums: np.ndarray
) -> float:
    """Sum, over the ways to give each row its own column, the product of entries.

    ``sums[used]`` is that sum for the first rows and the columns in the bit mask.
    """
    for used in range(1 << n_columns):
        sums[used] = 1.0 if used == 0 else 0.0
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
