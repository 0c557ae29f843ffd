"""One Gibbs chain: find the sources on a coarse grid, refine it, then sample."""

from dataclasses import dataclass, replace
from math import lgamma

import numpy as np

from ..problem import Likelihood, Problem
from .conditional import SlotSolver
from .model import LEVEL, NODE, empty_paths, slot_prior
from .nodes import Cells, Nodes, cells_to_open, make_nodes
from .pairs import best_pairs
from .residual import allow_for_residual

# Model errors of the sweeps that search. A cell's mean gain is a poor model of its
# points, and a blunt likelihood lets dipoles slide past each other.
_SEARCH_ERRORS = (0.12, 0.08)
_REFINING_ERRORS = (0.05, 0.025)
_COOLING = 0.7
# Below this the best point can hide in a cell that fits badly, so all are opened.
_SHARP_ERROR = 0.015
_AFFORDABLE = 3e6  # steps times points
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
    problem: Problem, cells: Cells, rng: np.random.Generator, *, static: bool
) -> Start:
    """Find the sources among the cells, then open the cells around them.

    One source that moves and two that take turns can explain the same data, and
    Gibbs updates seldom turn one into the other. So one chain searches with dipoles
    that are ``static`` and the other does not, and both readings are found.
    """
    paths = empty_paths(problem.max_dipoles, len(problem.data))
    nodes = make_nodes(problem, cells, np.zeros(len(cells.weights), bool))
    prior = slot_prior(problem, static=static)
    likelihood = problem.likelihood

    def sweep(error: float, *, maps: bool) -> np.ndarray:
        solver = SlotSolver(_blunted(problem, likelihood, error), nodes, prior)
        return _sweep(solver, paths, rng, maps=maps)

    for error in _SEARCH_ERRORS:
        intensity = sweep(error, maps=error == _SEARCH_ERRORS[-1])
    errors = _refining_errors(likelihood)
    for n_done, error in enumerate(errors):
        if static and n_done in (1, 3):
            nodes = _paired(replace(problem, likelihood=likelihood), cells, nodes, paths)
            at = paths[..., NODE]
            intensity = np.zeros((len(paths[0]), len(nodes.cell)), np.float32)
            intensity[np.nonzero(at >= 0)[1], at[at >= 0]] = 1
        wanted = cells_to_open(cells, nodes, intensity)
        if error < _SHARP_ERROR and len(problem.data) * cells.sizes.sum() < _AFFORDABLE:
            wanted[:] = True
        if (wanted & ~nodes.is_open).any():
            nodes = _reopened(problem, cells, wanted, nodes, paths)
        if not static and n_done in (0, 2):  # start afresh: this undoes false splits
            paths[..., NODE] = -1
            sweep(error, maps=False)
        intensity = sweep(error, maps=True)
        if likelihood.model_error > 0:
            likelihood = allow_for_residual(problem, cells, nodes, paths, prior.levels)
    wanted = cells_to_open(cells, nodes, intensity)
    if (wanted & ~nodes.is_open).any() or nodes.is_open.all():
        nodes = _reopened(problem, cells, wanted, nodes, paths)
    return Start(nodes, paths, likelihood)


def _refining_errors(likelihood: Likelihood) -> list[float]:
    """Lower the model error by steps, until it is the true one or does not matter."""
    repeated_power = max((likelihood.signal_power * likelihood.duration).max(), 1)
    enough = max(likelihood.model_error, 1 / np.sqrt(repeated_power))
    errors = list(_REFINING_ERRORS)
    while errors[-1] > 1.5 * enough:
        errors.append(errors[-1] * _COOLING)
    return errors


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


def _reopened(
    problem: Problem, cells: Cells, is_open: np.ndarray, nodes: Nodes, paths: np.ndarray
) -> Nodes:
    """Lay out other nodes, and carry ``paths`` over to them in place."""
    other = make_nodes(problem, cells, is_open)
    at = paths[..., NODE]
    at[at >= 0] = other.of_point[nodes.any_point(at[at >= 0])]
    return other


def _paired(problem: Problem, cells: Cells, nodes: Nodes, paths: np.ndarray) -> Nodes:
    """Replace static ``paths`` in place by :func:`best_pairs`, and open their cells."""
    at = paths[..., NODE]
    loudest = np.where(at >= 0, paths[..., LEVEL], -1).argmax(1)
    homes = at[np.arange(len(at)), loudest]
    used = np.flatnonzero(homes >= 0)
    if not len(used):
        return nodes
    placed = best_pairs(problem, nodes.any_point(homes[used]))
    # Every huddle keeps one dipole, in case the slots run out.
    ranked = [(n, k, x) for k, points in placed for n, x in enumerate(points)]
    _, templates, points = np.array(sorted(ranked)[: len(paths)]).T
    is_open = nodes.is_open.copy()
    is_open[cells.of_point[points]] = True
    if (is_open != nodes.is_open).any():
        nodes = make_nodes(problem, cells, is_open)
    paths[: len(points)] = paths[used[templates]]
    at[: len(points)], at[len(points) :] = nodes.of_point[points][:, None], -1
    return nodes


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
