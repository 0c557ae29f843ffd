"""The exact posterior of one slot, given the paths of the others."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._utils.jit import kernel
from .emission import emissions
from .hmm import draw_path, forward, marginals
from .model import LEVEL, N_LEVELS, NODE, SlotPrior
from .nodes import Nodes

_KEPT_PRODUCTS = 512  # nodes whose gain products are kept between updates


@kernel
def _other_states(paths: np.ndarray, slot: int) -> np.ndarray:
    """List the other slots as :func:`emissions` takes them, but for the rows."""
    n_slots, n_steps, _ = paths.shape
    others = np.full((n_steps, n_slots - 1, 3), -1, np.int32)
    for t in range(n_steps):
        n_on = 0
        for k in range(n_slots):
            if k != slot and paths[k, t, NODE] >= 0:
                others[t, n_on, 0] = paths[k, t, NODE]
                others[t, n_on, 1] = paths[k, t, LEVEL]
                n_on += 1
    return others


class _Pass(NamedTuple):
    """The arrays of a forward pass, as :func:`forward` names them."""

    likelihood: np.ndarray
    log_scales: np.ndarray
    alpha: np.ndarray
    rest: np.ndarray
    norms: np.ndarray

    @classmethod
    def empty(cls, n_steps: int, n_nodes: int) -> "_Pass":
        likelihood = np.empty((n_steps, n_nodes, N_LEVELS), np.float32)
        alpha = np.empty((n_steps, 2, n_nodes, N_LEVELS), np.float32)
        log_scales, rest, norms = np.empty((3, n_steps))
        return cls(likelihood, log_scales, alpha, rest, norms)


class Conditional:
    """One slot's posterior. Making it runs the forward pass, from step ``start`` on."""

    def __init__(
        self,
        nodes: Nodes,
        prior: SlotPrior,
        arrays: _Pass,
        log_others: float,
        start: int,
    ) -> None:
        self.likelihood, self.log_scales, self.alpha, self.rest, self._norms = arrays
        self.log_others = log_others
        self._chain = nodes.weights, prior, nodes.walk
        filled = self.alpha, self.rest, self._norms
        forward(self.likelihood, self.log_scales, *self._chain, *filled, start)
        # The log likelihood ratio of this slot, over all its paths, to its being off.
        self.log_evidence = float((np.log(self._norms) + self.log_scales).sum())

    @cached_property
    def maps(self) -> np.ndarray:
        """The probability that the slot is at each node, (n_steps, n)."""
        return marginals(
            self.likelihood, self.log_scales, *self._chain, self.alpha, self._norms
        )

    @cached_property
    def on(self) -> np.ndarray:
        """The probability that the slot is on, (n_steps,)."""
        return np.minimum(self.maps.sum(1), 1)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one path, (n_steps, 4)."""
        uniforms = rng.random((len(self.rest), 3))
        return draw_path(self.alpha, self.rest, *self._chain, uniforms)

    def log_ratio(self, path: np.ndarray) -> float:
        """Log likelihood ratio of one path to the slot's being off."""
        steps = np.flatnonzero(path[:, NODE] >= 0)
        scaled = self.likelihood[steps, path[steps, NODE], path[steps, LEVEL]]
        return float(np.log(scaled).sum() + self.log_scales[steps].sum())


class SlotSolver:
    """Solves one slot after another on fixed nodes, in buffers that it reuses."""

    def __init__(self, problem: Problem, nodes: Nodes, prior: SlotPrior) -> None:
        data, likelihood = problem.data, problem.likelihood
        self.nodes, self.prior = nodes, prior
        self._separation = problem.constants.separation
        gain, (n_steps, n_nodes) = nodes.gain, (len(data), len(nodes.weights))
        self._flat_gain = gain.reshape(3 * n_nodes, -1)
        scaled = (data / np.sqrt(likelihood.variance)[:, None]).astype(np.float32)
        self._projections = (scaled @ self._flat_gain.T).reshape(n_steps, 3, n_nodes)
        self._powers = likelihood.variance / likelihood.pooled_variance
        self._row_of_node = np.full(n_nodes, -1, np.int32)
        self._products = np.empty((0, 3, 3 * n_nodes), np.float32)
        self._n_products = 0
        # The last solution, with the other slots that it is for. That of a slot which
        # is alone stays the same, so it is kept apart.
        self._last: dict[bool, tuple[np.ndarray, _Pass, Conditional]] = {}

    def condition_on(self, paths: np.ndarray, slot: int) -> Conditional:
        """Solve ``slot``. The answer holds until the next call."""
        others = _other_states(paths, slot)
        alone = bool((others < 0).all())
        if alone in self._last:
            known, arrays, last = self._last[alone]
            if np.array_equal(others, known):
                return last
            # Steps with no other dipole, now or then, keep their likelihood.
            busy = np.flatnonzero(np.maximum(others, known)[:, 0, 0] >= 0)
            steps = slice(busy[0], busy[-1] + 1)
        else:
            arrays = _Pass.empty(len(others), len(self.nodes.weights))
            steps = slice(0, len(others))
        nodes, prior, with_rows = self.nodes, self.prior, others[steps].copy()
        with_rows[..., 2] = self._product_rows(with_rows[..., 0])
        arrays.log_scales[steps], log_others = emissions(
            nodes.gram,
            self._projections[steps],
            nodes.positions,
            self._products,
            with_rows,
            prior.levels,
            self._powers[steps],
            self._separation,
            arrays.likelihood[steps],
        )
        solved = Conditional(nodes, prior, arrays, log_others, int(steps.start))
        self._last[alone] = others, arrays, solved
        return solved

    def _product_rows(self, nodes: np.ndarray) -> np.ndarray:
        """Find, or compute, the products of these nodes' gains with all gains."""
        wanted = nodes[nodes >= 0]
        missing = wanted[self._row_of_node[wanted] < 0]
        if len(missing):
            missing = np.unique(missing)
            if self._n_products + len(missing) > len(self._products):
                missing = np.unique(wanted)
                self._row_of_node[:], self._n_products = -1, 0
                shape = (len(missing) + _KEPT_PRODUCTS, *self._products.shape[1:])
                self._products = np.empty(shape, np.float32)
            start, stop = self._n_products, self._n_products + len(missing)
            gain = self.nodes.gain[:, missing].transpose(1, 0, 2)
            # In this order BLAS takes half as long over a few rows.
            products = self._flat_gain @ gain.reshape(3 * len(missing), -1).T
            self._products[start:stop].reshape(3 * len(missing), -1)[:] = products.T
            self._row_of_node[missing] = np.arange(start, stop)
            self._n_products = stop
        return np.where(nodes >= 0, self._row_of_node[nodes], -1)
