"""One Gibbs chain: find the sources on a coarse grid, refine it, then sample."""

from dataclasses import dataclass, replace
from math import lgamma

import numpy as np

from ..problem import Likelihood, Problem
from .conditional import SlotSolver
from .model import NODE, empty_paths, slot_prior
from .nodes import Cells, Nodes, cells_to_open, make_nodes
from .residual import allow_for_residual

# Model errors of the sweeps that search. A cell's mean gain is a poor model of its
# points, and a blunt likelihood lets dipoles slide past each other.
_SEARCH_ERRORS = (0.12, 0.08)
_REFINING_ERRORS = (0.05, 0.025, 0.01, 0.0)
_LEAST_ROUNDS = 2
_BURN_IN = 2


@dataclass(frozen=True)
class Chain:
    """The kept sweeps of one chain."""

    nodes: Nodes
    paths: np.ndarray  # (n_sweeps, n_slots, n_steps, 4)
    # Of each slot that was drawn on, by (sweep, slot): (n_steps, n) given the others.
    marginals: dict[tuple[int, int], np.ndarray]
    intensity: np.ndarray  # (n_steps, n)
    count_probability: np.ndarray  # (n_steps, n_slots + 1)
    log_mass: float  # of the posterior mode that the chain is in, up to a constant


@dataclass(frozen=True)
class Start:
    """Where a search has left a chain."""

    nodes: Nodes
    paths: np.ndarray  # (n_slots, n_steps, 4)
    likelihood: Likelihood  # allowing for what these paths leave unexplained


def search(
    problem: Problem, cells: Cells, rng: np.random.Generator, *, still: bool
) -> Start:
    """Find the sources among the cells, then open the cells around them.

    One source that moves and two that take turns can explain the same data, and
    Gibbs updates seldom turn one into the other. So one chain searches with dipoles
    that are held ``still`` and the other does not, and both readings are found.
    """
    paths = empty_paths(problem.max_dipoles, len(problem.data))
    nodes = make_nodes(problem, cells, np.zeros(len(cells.weights), bool))
    prior = slot_prior(problem, may_move=not still)
    likelihood = problem.likelihood

    def sweep(error: float, *, maps: bool) -> np.ndarray:
        solver = SlotSolver(_blunted(problem, likelihood, error), nodes, prior)
        return _sweep(solver, paths, rng, maps=maps)

    for error in _SEARCH_ERRORS:
        intensity = sweep(error, maps=error == _SEARCH_ERRORS[-1])
    for n_done, error in enumerate(_REFINING_ERRORS):
        finer = _refined(problem, cells, nodes, intensity, paths)
        settled, nodes = finer is nodes, finer
        if n_done and likelihood.model_error > 0:
            likelihood = allow_for_residual(problem, cells, nodes, paths, prior.levels)
        if settled and n_done >= _LEAST_ROUNDS and error < likelihood.model_error:
            break
        intensity = sweep(error, maps=True)
    return Start(nodes, paths, likelihood)


def sample(
    problem: Problem, start: Start, rng: np.random.Generator, n_sweeps: int
) -> Chain:
    """Go on from a search under the true model, and keep ``n_sweeps``."""
    paths = start.paths.copy()
    prior = slot_prior(problem)
    solver = SlotSolver(problem, start.nodes, prior)
    for _ in range(_BURN_IN):
        _sweep(solver, paths, rng, maps=False)
    return _keep_sweeps(solver, paths, rng, n_sweeps)


def _blunted(problem: Problem, likelihood: Likelihood, error: float) -> Problem:
    error = max(error, likelihood.model_error)
    return replace(problem, likelihood=replace(likelihood, model_error=error))


def _refined(
    problem: Problem,
    cells: Cells,
    nodes: Nodes,
    intensity: np.ndarray,
    paths: np.ndarray,
) -> Nodes:
    """Open the cells that hold mass, and carry ``paths`` over in place."""
    wanted = cells_to_open(cells, nodes, intensity)
    if not (wanted & ~nodes.is_open).any():
        return nodes
    finer = make_nodes(problem, cells, wanted)
    at = paths[..., NODE]
    at[at >= 0] = finer.of_point[nodes.any_point(at[at >= 0])]
    return finer


def _update(
    solver: SlotSolver, paths: np.ndarray, slot: int, rng: np.random.Generator
) -> None:
    solver.condition_on(paths[np.arange(len(paths)) != slot])
    paths[slot] = solver.draw(rng)


def _sweep(
    solver: SlotSolver, paths: np.ndarray, rng: np.random.Generator, *, maps: bool
) -> np.ndarray:
    """Redraw each slot in turn; return their summed marginals if ``maps``."""
    # Empty slots that follow each other share one forward pass.
    paths[:] = paths[np.argsort(-(paths[..., NODE] >= 0).sum(1), kind="stable")]
    intensity = np.zeros((paths.shape[1], len(solver.nodes.weights)), np.float32)
    for slot in range(len(paths)):
        _update(solver, paths, slot, rng)
        if maps:
            intensity += solver.marginals
    return intensity


def _keep_sweeps(
    solver: SlotSolver, paths: np.ndarray, rng: np.random.Generator, n_sweeps: int
) -> Chain:
    """Average the exact conditional marginals, and keep the paths."""
    n_slots, n_steps, _ = paths.shape
    steps = np.arange(n_steps)
    kept = np.empty((n_sweeps, *paths.shape), np.int32)
    marginals = {}
    intensity = np.zeros((n_steps, len(solver.nodes.weights)), np.float32)
    counts = np.zeros((n_steps, n_slots + 1))
    log_mass = 0.0
    for sweep in range(n_sweeps):
        for slot in range(n_slots):
            _update(solver, paths, slot, rng)
            is_on = paths[..., NODE] >= 0
            if is_on[slot].any():
                marginals[sweep, slot] = solver.marginals
            intensity += solver.marginals
            on = np.minimum(solver.marginals.sum(1), 1)
            n_others = is_on.sum(0) - is_on[slot]
            counts[steps, n_others] += 1 - on
            counts[steps, n_others + 1] += on
            log_mass += _log_mass_term(solver, paths[slot], n_slots)
        log_mass += _log_labellings(paths)
        kept[sweep] = paths
    return Chain(
        nodes=solver.nodes,
        paths=kept,
        marginals=marginals,
        intensity=intensity / n_sweeps,
        count_probability=counts / (n_sweeps * n_slots),
        log_mass=log_mass / n_sweeps,
    )


def _log_mass_term(solver: SlotSolver, path: np.ndarray, n_slots: int) -> float:
    """Return one slot's share of a mean-field estimate of the log posterior mass.

    That is the mean log likelihood, less each slot's divergence from its prior.
    """
    log_ratio = solver.log_ratio(path)
    divergence = log_ratio - solver.log_evidence
    return (solver.log_others + log_ratio) / n_slots - divergence


def _log_labellings(paths: np.ndarray) -> float:
    """Count the ways to put these lives in slots; a chain visits just one."""
    n_used = int((paths[..., NODE] >= 0).any(1).sum())
    return lgamma(len(paths) + 1) - lgamma(len(paths) - n_used + 1)
