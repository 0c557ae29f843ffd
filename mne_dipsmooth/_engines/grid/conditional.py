"""The exact posterior of one slot, given the paths of the others."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ..problem import Problem
from .emission import emissions
from .hmm import draw_path, forward, marginals
from .model import LEVEL, N_LEVELS, NODE, SEPARATION, SlotPrior
from .nodes import Nodes

_KEPT_PRODUCTS = 512  # nodes whose gain products are kept between updates


class Marginals(NamedTuple):
    """The probability that a slot is at each node, and that it is on."""

    maps: np.ndarray  # (n_steps, n)
    on: np.ndarray  # (n_steps,)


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


class SlotSolver:
    """Solves one slot after another on fixed nodes, in buffers that it reuses."""

    def __init__(self, problem: Problem, nodes: Nodes, prior: SlotPrior) -> None:
        data, likelihood = problem.data, problem.likelihood
        self.nodes, self.prior = nodes, prior
        gain, (n_steps, n_nodes) = nodes.gain, (len(data), len(nodes.weights))
        self._flat_gain = gain.reshape(3 * n_nodes, -1)
        scaled = (data / np.sqrt(likelihood.variance)[:, None]).astype(np.float32)
        self._projections = (scaled @ self._flat_gain.T).reshape(n_steps, 3, n_nodes)
        self._powers = likelihood.variance / likelihood.pooled_variance
        self._row_of_node = np.full(n_nodes, -1, np.int32)
        self._products = np.empty((0, 3, 3 * n_nodes), np.float32)
        self._n_products = 0
        self._on = np.empty((n_steps, n_nodes, N_LEVELS), np.float32)
        self._alpha = np.empty((n_steps, 2, n_nodes, N_LEVELS), np.float32)
        self._others: bytes | None = None
        self._marginals: Marginals | None = None

    def condition_on(self, paths: np.ndarray, slot: int) -> None:
        """Run the forward pass, unless the other slots are as they were last time."""
        others = _other_states(paths, slot)
        if (key := others.tobytes()) == self._others:
            return
        self._others, self._marginals = key, None
        others[..., 2] = self._product_rows(others[..., 0])
        nodes = self.nodes
        self._log_scales, self.log_others = emissions(
            nodes.gram,
            self._projections,
            nodes.positions,
            self._products,
            others,
            self.prior.levels,
            self._powers,
            self.prior.upkeep,
            SEPARATION,
            self._on,
        )
        self._rest, self._norms = forward(*self._model(), self._alpha)
        # The log likelihood ratio of this slot, over all its paths, to its being off.
        self.log_evidence = float((np.log(self._norms) + self._log_scales).sum())

    @property
    def marginals(self) -> Marginals:
        """Run the backward pass, once for each forward pass."""
        if self._marginals is None:
            maps = marginals(*self._model(), self._alpha, self._norms)
            self._marginals = Marginals(maps, np.minimum(maps.sum(1), 1))
        return self._marginals

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one path, (n_steps, 4)."""
        uniforms = rng.random((len(self._rest), 3))
        nodes = self.nodes
        return draw_path(
            self._alpha, self._rest, nodes.weights, self.prior, nodes.walk, uniforms
        )

    def log_ratio(self, path: np.ndarray) -> float:
        """Log likelihood ratio of one path to the slot's being off."""
        steps = np.flatnonzero(path[:, NODE] >= 0)
        scaled = self._on[steps, path[steps, NODE], path[steps, LEVEL]]
        return float(np.log(scaled).sum() + self._log_scales[steps].sum())

    def _model(self) -> tuple:
        nodes = self.nodes
        return self._on, self._log_scales, nodes.weights, self.prior, nodes.walk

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
