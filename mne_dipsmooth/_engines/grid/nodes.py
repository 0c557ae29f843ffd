"""A grid that is fine where dipoles may be and coarse elsewhere.

Source points are gathered in cubic cells. The smoother runs on nodes: a node is one
point, or a whole cell with its points' summed prior and mean gain. Cells are opened
wherever the posterior has mass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._model.problem import Problem
from ..._model.walk import unsorted_walk
from .emission import normalise_gains
from .hmm import Walk


@dataclass(frozen=True)
class Cells:
    """The points where a dipole may be, in cells."""

    members: csr_array  # (n_cells, n_points) each point's share of its cell's prior
    of_point: np.ndarray  # (n_points,) -1 where no dipole may be
    weights: np.ndarray  # (n_cells,) prior
    centres: np.ndarray  # (n_cells, 3)
    spread: np.ndarray  # (n_cells,) variance of the members along an axis
    gain: np.ndarray  # (n_cells, 3, n_directions)

    @property
    def sizes(self) -> np.ndarray:
        """The number of points in each cell."""
        return np.diff(self.members.indptr)


def gather_cells(problem: Problem, *, exact: bool = False) -> Cells:
    """Gather the points in cubes; if ``exact``, each is a cell of its own."""
    prior, n_points = problem.location_prior, len(problem.positions)
    points = np.flatnonzero(prior > 0)
    labels = np.arange(len(points))
    if not exact and len(points) > problem.constants.few_points:
        offsets = problem.positions[points] - problem.positions[points].min(0)
        cubes = ((offsets + problem.spacing / 2) // problem.constants.cell_size).astype(
            int
        )
        keys = np.ravel_multi_index(tuple(cubes.T), cubes.max(0) + 1)
        labels = np.unique(keys, return_inverse=True)[1]
    weights = np.bincount(labels, prior[points])
    shares = prior[points] / weights[labels]
    members = csr_array((shares, (labels, points)), shape=(len(weights), n_points))
    centres = members @ problem.positions
    squares = ((problem.positions[points] - centres[labels]) ** 2).mean(1)
    gain = members.astype(np.float32) @ problem.gain.reshape(n_points, -1)
    of_point = np.full(n_points, -1)
    of_point[points] = labels
    spread = np.bincount(labels, shares * squares)
    return Cells(
        members, of_point, weights, centres, spread, gain.reshape(len(weights), 3, -1)
    )


@dataclass(frozen=True)
class Nodes:
    """The closed cells, then the points of the open ones."""

    is_open: np.ndarray  # (n_cells,)
    cell: np.ndarray  # (n,) the cell that each node is, or is in
    members: csr_array  # (n, n_points) each point's share of its node
    of_point: np.ndarray  # (n_points,) -1 where no dipole may be
    weights: np.ndarray  # (n,) float32 prior
    positions: np.ndarray  # (3, n) float32
    gain: np.ndarray  # (3, n, n_directions) float32, normalised
    gram: np.ndarray  # (6, n) the upper triangle of each gain's inner products
    walk: Walk

    @cached_property
    def _running_shares(self) -> np.ndarray:
        return np.cumsum(self.members.data, dtype=float)

    def to_points(self, maps: np.ndarray) -> np.ndarray:
        """Return ``maps @ members``, which is faster as each point has one node."""
        shares = np.zeros(len(self.of_point), np.float32)
        shares[self.members.indices] = self.members.data
        spread = maps.take(self.of_point, axis=1)
        spread *= shares
        return spread

    def any_point(self, nodes: np.ndarray) -> np.ndarray:
        """Return a point from the middle of each node's members."""
        indptr = self.members.indptr
        return self.members.indices[(indptr[nodes] + indptr[nodes + 1]) // 2]

    def draw_points(self, nodes: np.ndarray, u: float) -> np.ndarray:
        """Draw a member of each node by the prior, from one uniform number."""
        indptr = self.members.indptr
        # Each row sums to 1, so the running sum at row i lies between i and i + 1.
        at = np.searchsorted(self._running_shares, nodes + u)
        return self.members.indices[np.clip(at, indptr[nodes], indptr[nodes + 1] - 1)]


def make_nodes(problem: Problem, cells: Cells, is_open: np.ndarray) -> Nodes:
    """Lay out the nodes, given which cells are open."""
    closed = np.flatnonzero(~is_open)
    points = np.flatnonzero(is_open[cells.of_point] & (cells.of_point >= 0))
    whole = cells.members[closed]
    members = csr_array(
        (
            np.r_[whole.data, np.ones(len(points))].astype(np.float32),
            np.r_[whole.indices, points],
            np.r_[whole.indptr, whole.nnz + 1 + np.arange(len(points))],
        ),
        shape=(len(closed) + len(points), len(cells.of_point)),
    )
    of_point = np.full(len(cells.of_point), -1, np.int32)
    sizes = np.diff(members.indptr)
    of_point[members.indices] = np.repeat(np.arange(len(sizes)), sizes)
    weights = np.r_[cells.weights[closed], problem.location_prior[points]]
    positions = np.r_[cells.centres[closed], problem.positions[points]]
    spread = np.r_[cells.spread[closed], np.zeros(len(points))]
    walk = unsorted_walk(
        positions, weights, problem.prior.walk_sd, problem.spacing, spread=spread
    )
    gain, gram = normalise_gains(
        np.r_[cells.gain[closed], problem.gain[points]], problem.constants.gain_ridge
    )
    return Nodes(
        is_open=is_open,
        cell=np.r_[closed, cells.of_point[points]],
        members=members,
        of_point=of_point,
        weights=weights.astype(np.float32),
        positions=np.ascontiguousarray(positions.T, np.float32),
        gain=gain,
        gram=gram,
        walk=Walk(
            walk.indptr.astype(np.uint32),
            walk.indices.astype(np.uint32),
            walk.data.astype(np.float32),
        ),
    )


def cells_to_open(
    problem: Problem, cells: Cells, nodes: Nodes, intensity: np.ndarray
) -> np.ndarray:
    """Choose the cells that hold mass or lie a step of the walk away from it.

    ``intensity`` is (n_steps, n). The step matters because a closed cell fits a
    strong source badly, so mass piles up against it instead of entering.
    """
    n_nodes, n_cells = len(nodes.cell), len(cells.weights)
    indptr, indices, data = nodes.walk
    to_cells = csr_array(
        (data, nodes.cell[indices], indptr.astype(int)), shape=(n_nodes, n_cells)
    )
    own = csr_array(
        (np.ones(n_nodes, np.float32), nodes.cell, np.arange(n_nodes + 1)),
        shape=(n_nodes, n_cells),
    )
    mass = np.maximum(intensity @ own, intensity @ to_cells).max(0)
    order = np.argsort(-mass, kind="stable")
    fits = np.empty(n_cells, bool)
    fits[order] = np.cumsum(cells.sizes[order]) <= problem.constants.max_open_points
    return fits & (mass > problem.constants.open_mass) & (cells.sizes > 1)
