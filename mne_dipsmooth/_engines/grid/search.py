"""Burn-in: find the sources among the cells, then open the cells around them.

One source that moves and two that take turns can explain the same data, and Gibbs
updates seldom turn one into the other. So one chain searches with static dipoles
and the other with dipoles that are free, and both readings are found.
"""

from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from ..._model.constants import Constants
from ..._model.likelihood import Likelihood
from ..._model.problem import Problem
from ..._model.residual import allow_for_bursts, allow_for_residual
from .chain import Gibbs, Start
from .model import LEVEL, NODE, empty_paths, slot_prior
from .nodes import Cells, Nodes, cells_to_open, make_nodes
from .pairs import best_pairs


def search(
    problem: Problem,
    cells: Cells,
    closed: Nodes,
    rng: np.random.Generator,
    stop: Event,
    *,
    static: bool,
) -> Start:
    """Bring one chain from no dipoles, on ``closed`` cells, to a posterior mode."""
    constants = problem.constants
    state = _Search(problem, cells, closed, rng, stop, static)
    for error in constants.coarse_errors:
        state.sweep(error, maps=error == constants.coarse_errors[-1])
    affordable = len(problem.data) * cells.sizes.sum() < constants.max_dense_states
    for n_done, error in enumerate(_fine_errors(state.likelihood, constants)):
        if static and n_done in (0, 1, 3):
            state.place_pairs(anywhere=n_done == 0)
        state.refine(everywhere=affordable and error < constants.sharp_error)
        if not static and n_done in (0, 2):  # starting afresh undoes false splits
            state.paths[..., NODE] = -1
            state.sweep(error, maps=False)
        state.sweep(error, maps=True)
        state.learn_noise()
    # A larger model error drops dipoles, which leaves more and may raise it again.
    for _ in range(constants.max_revisions):
        if state.likelihood.model_error <= 1.1 * state.last_error:
            break
        state.sweep(0, maps=True)
        state.learn_noise()
    state.refine(everywhere=False)
    state.confirm()
    return Start(state.nodes, state.paths, state.likelihood)


def _fine_errors(likelihood: Likelihood, constants: Constants) -> list[float]:
    """Lower the model error by steps, until it is the true one or does not matter."""
    repeated_power = max((likelihood.signal_power * likelihood.duration).max(), 1)
    enough = max(likelihood.model_error, 1 / np.sqrt(repeated_power))
    errors = list(constants.fine_errors)
    while errors[-1] > 1.5 * enough:
        errors.append(errors[-1] * constants.cooling)
    return errors


class _Search:
    """A chain whose nodes and likelihood still change."""

    def __init__(
        self,
        problem: Problem,
        cells: Cells,
        closed: Nodes,
        rng: np.random.Generator,
        stop: Event,
        static: bool,
    ) -> None:
        self._problem, self._cells, self._rng, self._stop = problem, cells, rng, stop
        self._static, self._sizes = static, np.empty(0)
        least = problem.likelihood.min_model_error
        self.likelihood = problem.likelihood
        if least is not None:
            self.likelihood = replace(self.likelihood, model_error=least)
        self.last_error = np.inf
        self.nodes = closed
        self.paths = empty_paths(problem.max_dipoles, len(problem.data))
        self._intensity = np.empty(0)

    def sweep(self, error: float, *, maps: bool) -> None:
        """Redraw every slot under a model error of at least ``error``."""
        self.last_error = error = max(error, self.likelihood.model_error)
        blunt = replace(self.likelihood, model_error=error)
        problem = replace(self._problem, likelihood=blunt)
        prior = slot_prior(problem, static=self._static)
        gibbs = Gibbs(problem, self.nodes, prior, self.paths, self._rng, self._stop)
        self._sizes = np.sqrt(blunt.variance)[:, None] * prior.levels
        if maps:
            self._intensity = np.sum([solved.maps for solved in gibbs.sweep()], axis=0)
        else:
            gibbs.burn()

    def refine(self, *, everywhere: bool) -> None:
        """Open the cells where the last maps had mass, and close the others."""
        wanted = (
            cells_to_open(self._problem, self._cells, self.nodes, self._intensity)
            | everywhere
        )
        wanted &= self._cells.sizes > 1
        n_open, n_wanted = self.nodes.is_open.sum(), wanted.sum()
        if (wanted & ~self.nodes.is_open).any() or n_open > 2 * n_wanted:
            self._open(wanted)

    def learn_noise(self) -> None:
        """Revise the likelihood by what the paths leave unexplained."""
        paths, data = (
            self.paths[(self.paths[..., NODE] >= 0).any(1)],
            self._problem.data,
        )
        at = paths[..., NODE].T
        sizes = np.take_along_axis(self._sizes, paths[..., LEVEL].T, 1) * (at >= 0)
        design = self.nodes.gain[:, at].transpose(1, 2, 0, 3) * sizes[..., None, None]
        design = design.reshape(len(data), 3 * len(paths), data.shape[1]).astype(float)
        self.likelihood = allow_for_residual(self._problem, design)

    def confirm(self) -> None:
        """Allow for bursts of background, but not near a dipole that outlasts that."""
        allow = partial(allow_for_bursts, self._problem, self.likelihood)
        on = np.zeros(len(self._problem.data), bool)
        if self.likelihood.weights is not None and self.paths[..., NODE].max() >= 0:
            strict = replace(self._problem, likelihood=allow(on))
            prior, paths = slot_prior(strict), self.paths.copy()
            gibbs = Gibbs(strict, self.nodes, prior, paths, self._rng, self._stop)
            # The faintest go first, so that they cannot prop up the others.
            used = np.flatnonzero(paths[..., NODE].max(1) >= 0)
            for slot in used[::-1].tolist():
                on |= gibbs.update(slot).on > 0.5
        self.likelihood = allow(on)

    def place_pairs(self, *, anywhere: bool) -> None:
        """Move the static dipoles to :func:`best_pairs`."""
        paths, at = self.paths, self.paths[..., NODE]
        loudest = np.where(at >= 0, paths[..., LEVEL], -1).argmax(1)
        homes = at[np.arange(len(at)), loudest]
        used = np.flatnonzero(homes >= 0)
        if not len(used):
            return
        problem = replace(self._problem, likelihood=self.likelihood)
        placed = best_pairs(
            problem, self.nodes.any_point(homes[used]), anywhere=anywhere
        )
        # Every cluster keeps one dipole, in case the slots run out.
        ranked = [(n, k, x) for k, points in placed for n, x in enumerate(points)]
        _, templates, points = np.array(sorted(ranked)[: len(paths)]).T
        wanted = self.nodes.is_open.copy()
        wanted[self._cells.of_point[points]] = True
        wanted &= self._cells.sizes > 1
        if (wanted != self.nodes.is_open).any():
            self._open(wanted)
        homes = self.nodes.of_point[points]
        paths[: len(homes)] = paths[used[templates]]
        at[: len(homes)], at[len(homes) :] = homes[:, None], -1
        self._intensity = np.zeros((len(homes), len(self.nodes.cell)), np.float32)
        self._intensity[np.arange(len(homes)), homes] = 1

    def _open(self, is_open: np.ndarray) -> None:
        nodes, at = (
            make_nodes(self._problem, self._cells, is_open),
            self.paths[..., NODE],
        )
        at[at >= 0] = nodes.of_point[self.nodes.any_point(at[at >= 0])]
        self.nodes = nodes
