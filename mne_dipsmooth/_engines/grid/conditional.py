"""The exact posterior of one slot, given the paths of the others."""

from functools import cached_property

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


class Conditional:
    """One slot's posterior. Making it runs the forward pass, into ``alpha``."""

    def __init__(
        self,
        nodes: Nodes,
        prior: SlotPrior,
        likelihood: np.ndarray,
        log_scales: np.ndarray,
        log_others: float,
        alpha: np.ndarray,
    ) -> None:
        self.likelihood, self.log_scales = likelihood, log_scales
        self.log_others = log_others
        self._chain = nodes.weights, prior, nodes.walk
        self.alpha = alpha
        self.rest, self._norms = forward(likelihood, log_scales, *self._chain, alpha)
        # The log likelihood ratio of this slot, over all its paths, to its being off.
        self.log_evidence = float((np.log(self._norms) + log_scales).sum())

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
        self._last: dict[bool, tuple[bytes, Conditional]] = {}

    def condition_on(self, paths: np.ndarray, slot: int) -> Conditional:
        """Solve ``slot``. The answer holds until the next call."""
        others = _other_states(paths, slot)
        key, alone = others.tobytes(), bool((others < 0).all())
        if alone in self._last:
            known, last = self._last[alone]
            if key == known:
                return last
            likelihood, alpha = last.likelihood, last.alpha
        else:
            n_steps, _, n_nodes = self._projections.shape
            likelihood = np.empty((n_steps, n_nodes, N_LEVELS), np.float32)
            alpha = np.empty((n_steps, 2, n_nodes, N_LEVELS), np.float32)
        others[..., 2] = self._product_rows(others[..., 0])
        nodes, prior = self.nodes, self.prior
        log_scales, log_others = emissions(
            nodes.gram,
            self._projections,
            nodes.positions,
            self._products,
            others,
            prior.levels,
            self._powers,
            self._separation,
            likelihood,
        )
        solved = Conditional(nodes, prior, likelihood, log_scales, log_others, alpha)
        self._last[alone] = key, solved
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
            np.matmul(
                gain.reshape(3 * len(missing), -1),
                self._flat_gain.T,
                out=self._products[start:stop].reshape(3 * len(missing), -1),
            )
            self._row_of_node[missing] = np.arange(start, stop)
            self._n_products = stop
        return np.where(nodes >= 0, self._row_of_node[nodes], -1)
