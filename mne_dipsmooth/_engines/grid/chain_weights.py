"""Chains can settle in different modes: weigh them, and tell how far they differ."""

from itertools import permutations

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .chain import Chain

# Chains are compared if both have this weight, around their likeliest places.
_CREDIBLE_WEIGHT = 0.05
_N_PLACES, _SAME_PLACE, _LASTING_STEPS = 32, 0.015, 3
_SWEEPS_PER_DRAW = 2  # that is independent of the one before


def weigh_chains(chains: list[Chain]) -> np.ndarray:
    """Return the posterior share of each chain's mode.

    The log masses are noisy, and taken as exact they would let chance pick one mode.
    So they are flattened by their error, as in the probit approximation of a logistic.
    """
    log_masses = np.array([chain.log_masses for chain in chains])
    variance = log_masses.var(1).mean() * _SWEEPS_PER_DRAW / log_masses.shape[1]
    return softmax(log_masses.mean(1) / np.sqrt(1 + np.pi / 4 * variance))


def measure_disagreement(chains: list[Chain], steps: slice) -> float:
    """Return how much of a dipole one credible chain has where another has none.

    It must last some steps, as chains always differ a little on when a tracklet starts.
    """
    credible = np.flatnonzero(weigh_chains(chains) >= _CREDIBLE_WEIGHT)
    pairs = permutations([chains[k] for k in credible], 2)
    return min(max((_surplus(*pair, steps) for pair in pairs), default=0.0), 1.0)


def _surplus(chain: Chain, other: Chain, steps: slice) -> float:
    likeliest = np.argsort(-chain.intensity[steps].max(0))[:_N_PLACES]
    places = chain.nodes.positions.T[likeliest]
    own, theirs = (
        x.intensity[steps]
        @ (cdist(x.nodes.positions.T, places) < _SAME_PLACE).astype(np.float32)
        for x in (chain, other)
    )
    return float(minimum_filter1d(own - theirs, _LASTING_STEPS, axis=0).max(initial=0))
