"""Scans of the grid, which look closely only where a coarse look finds a fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..._model.evidence import most_power, orthonormal, relative_exp
from ..._model.expectation import Expectation
from ..._model.geometry import MIRROR, midline
from ..._model.problem import Problem

_N_ROUGH = 400  # places of an expected source that a first look takes
_RIDGE = 1e-3


class Cells(NamedTuple):
    """Cubes of neighbouring points."""

    of_point: np.ndarray  # (n_points,)
    gain: np.ndarray  # (n_cells, 3, n_directions) the mean, with unit norm
    points: np.ndarray  # (n_cells,) the one nearest to the middle
    mass: np.ndarray  # (n_cells,) prior probability


class Allowed(NamedTuple):
    """An expectation in one window, on the points of a `Space`."""

    expectation: Expectation
    step: int | None
    points: np.ndarray  # (n, n_dipoles)
    log_prior: np.ndarray  # (n,)
    axes: np.ndarray  # (n_dipoles, 3, 3) from a free moment to one that it may have
    gain: np.ndarray  # (n, 3 * n_dipoles, n_directions) of those free moments

    def explained(self, fields: np.ndarray) -> np.ndarray:
        """Return about the most power of each of ``fields`` that it can hold."""
        some = np.ascontiguousarray(self.gain[:: 1 + len(self.gain) // _N_ROUGH])
        return most_power(orthonormal(some, _RIDGE), fields)

    def log_maps(self, logs: np.ndarray, n_points: int) -> np.ndarray:
        """Turn log weights of its places into a log map for each dipole."""
        mass = softmax(logs)
        maps = np.array([np.bincount(x, mass, n_points) for x in self.points.T])
        return np.log(maps, out=np.full(maps.shape, -np.inf), where=maps > 0)


class Space:
    """The points at which a dipole may be, numbered from 0 among themselves."""

    def __init__(self, problem: Problem) -> None:
        self.indices = np.flatnonzero(problem.location_prior)
        is_all = len(self.indices) == len(problem.gain)
        self.gain = problem.gain if is_all else problem.gain[self.indices]
        self.positions = np.ascontiguousarray(problem.positions[self.indices], float)
        self.prior = problem.location_prior[self.indices]
        self.log_prior = np.log(self.prior)
        self.tree = KDTree(self.positions, balanced_tree=False, compact_nodes=False)
        self._constants = c = problem.constants
        self.cells = self._gather(c.cell_size)
        self.pair_cells = self._gather(c.pair_cell_size)
        self._bases = orthonormal(self.cells.gain, _RIDGE)
        self._sizes = np.bincount(self.cells.of_point)
        self._across = np.array([2 * midline(self.positions), 0, 0])
        self._neighbours: dict[int, np.ndarray] = {}

    def _gather(self, size: float) -> Cells:
        corners = np.floor((self.positions - self.tree.mins) / size + 1e-6)
        cell = np.unique(corners @ [1, 1e3, 1e6], return_inverse=True)[1]
        mass, n = np.bincount(cell, self.prior), len(cell)
        shares = (self.prior / mass[cell]).astype(self.gain.dtype)
        mean = csc_array((shares, cell, np.arange(n + 1)))
        gain = mean @ self.gain.reshape(n, -1)
        gain /= np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-20)
        points = self.tree.query(mean @ self.positions)[1]
        return Cells(cell, gain.reshape(len(gain), 3, -1), points, mass)

    def explained(
        self, fields: np.ndarray, cells: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the most power of each of ``fields`` that one of ``cells`` holds."""
        return most_power(self._bases[cells], fields)

    def allowed(self, expectation: Expectation, first_step: int) -> Allowed:
        """Bring an expectation into a window that starts at ``first_step``."""
        points = np.searchsorted(self.indices, expectation.places)
        axes = np.tile(np.eye(3), (points.shape[1], 1, 1))
        gain = self.gain[points]
        if (along := expectation.axes) is not None:
            axes = np.sqrt(3) * along[:, :, None] * along[:, None]
            gain = axes.astype(gain.dtype) @ gain
        prior = self.prior[points].mean(1) * expectation.weights
        step = None if expectation.step is None else expectation.step - first_step
        gain = gain.reshape(len(gain), -1, gain.shape[-1])
        return Allowed(
            expectation, step, points, np.log(prior / prior.sum()), axes, gain
        )

    def scan(
        self, weigh: Callable[[np.ndarray], np.ndarray], log_prior: np.ndarray, at: int
    ) -> np.ndarray:
        """Return ``weigh(gain) + log_prior``; far from the best, by the cells' gains.

        The point ``at`` is always weighed itself.
        """
        c, cell = self._constants, self.cells.of_point
        if len(self.gain) <= 2 * c.open_points:
            return weigh(self.gain) + log_prior
        coarse = weigh(self.cells.gain)
        ranks = coarse + log_prior[self.cells.points]
        ranks[cell[at]] = np.inf
        order = np.argsort(-ranks)
        is_open = np.zeros(len(order), bool)
        is_open[
            order[np.cumsum(self._sizes[order]) - self._sizes[order] < c.open_points]
        ] = True
        points = np.flatnonzero(is_open.take(cell))
        fine = weigh(self.gain.take(points, 0))
        logs = np.minimum(coarse, fine.max()).take(cell)
        logs[points] = fine
        return logs + log_prior

    def log_partner_prior(self, point: int) -> np.ndarray:
        """Return the prior of a dipole that fires with one at ``point``.

        The two hemispheres often act alike, so the mirror image has a share.
        """
        c = self._constants
        squares = self.squares(self.positions[point] * MIRROR + self._across)
        near = self.prior * relative_exp(squares / (-2 * c.asymmetry**2))
        near *= c.mirrored_share / near.sum()
        return np.log(near + (1 - c.mirrored_share) * self.prior, dtype=np.float32)

    def squares(self, place: np.ndarray) -> np.ndarray:
        """Return the squared distance of each point from ``place``."""
        return cdist(place[None], self.positions, "sqeuclidean")[0]

    def cells_near(self, points: list[int], reach: float) -> np.ndarray:
        """Mark the cells within ``reach`` of any of ``points``."""
        distances = self._distances(points)
        return distances <= distances.min() + reach

    def _distances(self, points: list[int]) -> np.ndarray:
        return cdist(self.positions[self.cells.points], self.positions[points]).min(1)

    def around(self, points: list[int], width: float) -> np.ndarray:
        """Return the covariance, of trace 1, of the fields of cells near ``points``."""
        squares = (self._distances(points) / width) ** 2
        near = squares < squares.min() + 9
        weights = self.cells.mass[near] * np.exp((squares.min() - squares[near]) / 2)
        fields = np.sqrt(weights / weights.sum())[:, None, None] * self.cells.gain[near]
        fields = fields.reshape(-1, fields.shape[2])
        return fields.T @ fields

    def slopes(self, point: int, moment: np.ndarray) -> np.ndarray:
        """Return the ways in which a field differs between this point and the next."""
        if (near := self._neighbours.get(point)) is None:
            near = self.tree.query(self.positions[point], 7)[1]
            near = self._neighbours[point] = near[near < len(self.gain)]
        fields = moment @ self.gain[near]
        # Six neighbours span three axes.
        return (fields[1:] - fields[0]) * self._constants.off_grid / np.sqrt(2)
