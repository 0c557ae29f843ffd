"""Scans of the grid, which look closely only where a coarse look finds a fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._model.problem import Problem


class Cells(NamedTuple):
    """Cubes of neighbouring points."""

    of_point: np.ndarray  # (n_points,)
    gain: np.ndarray  # (n_cells, 3, n_directions) the mean, with unit norm
    points: np.ndarray  # (n_cells,) the one nearest to the middle
    mass: np.ndarray  # (n_cells,) prior probability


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
        gain = self.cells.gain
        ridge = np.float32(1e-3) * np.eye(3, dtype=gain.dtype)  # for a silent component
        self._bases = np.linalg.inv(np.linalg.cholesky(gain @ gain.mT + ridge)) @ gain
        self._sizes = np.bincount(self.cells.of_point)

    def _gather(self, size: float) -> Cells:
        corners = np.floor((self.positions - self.positions.min(0)) / size + 1e-6)
        cell = np.unique(corners @ [1, 1e3, 1e6], return_inverse=True)[1]
        mass, n = np.bincount(cell, self.prior), len(cell)
        shares = (self.prior / mass[cell]).astype(self.gain.dtype)
        mean = csr_array((shares, (cell, np.arange(n))))
        gain = mean @ self.gain.reshape(n, -1)
        gain /= np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-20)
        points = self.tree.query(mean @ self.positions)[1]
        return Cells(cell, gain.reshape(len(gain), 3, -1), points, mass)

    def explained(
        self, fields: np.ndarray, cells: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the most power of each of ``fields`` that one of ``cells`` holds."""
        bases = self._bases[cells]
        fits = bases.reshape(-1, bases.shape[2]) @ fields.T.astype(bases.dtype)
        return (fits.reshape(len(bases), 3, -1) ** 2).sum(1).max(0)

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
        points = np.flatnonzero(is_open[cell])
        fine = weigh(self.gain[points])
        logs = np.minimum(coarse, fine.max())[cell]
        logs[points] = fine
        return logs + log_prior

    def log_partner_prior(self, point: int) -> np.ndarray:
        """Return the prior of a dipole that fires with one at ``point``.

        The two hemispheres often act alike, so the mirror image has a share.
        """
        c, x = self._constants, self.positions[:, 0]
        offsets = self.positions - self.positions[point] * [-1, 1, 1]
        offsets[:, 0] -= x.min() + x.max()
        squares = np.einsum("pk,pk->p", offsets, offsets) / c.asymmetry**2
        near = self.prior * np.exp(np.maximum(squares.min() - squares, -100) / 2)
        return np.log(self.prior + c.mirrored_share * (near / near.sum() - self.prior))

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
        near = self.tree.query(self.positions[point], range(1, 8))[1]
        fields = moment @ self.gain[near[near < len(self.gain)]]
        # Six neighbours span three axes.
        return (fields[1:] - fields[0]) * self._constants.off_grid / np.sqrt(2)
