"""Gibbs sweeps over the slots, and what is kept of them."""

from concurrent.futures import CancelledError
from dataclasses import dataclass
from math import lgamma
from threading import Event

import numpy as np

from ..problem import Likelihood, Problem
from .conditional import SlotSolver
from .model import NODE, slot_prior
from .nodes import Nodes

_BURN_IN = 2  # sweeps under the true model, after the search


@dataclass(frozen=True)
class Start:
    """Where a search has left a chain."""

    nodes: Nodes
    paths: np.ndarray  # (n_slots, n_steps, 4)
    likelihood: Likelihood  # allowing for what these paths leave unexplained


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


def _update(
    solver: SlotSolver,
    paths: np.ndarray,
    slot: int,
    rng: np.random.Generator,
    stop: Event,
) -> None:
    if stop.is_set():
        raise CancelledError
    solver.condition_on(paths, slot)
    paths[slot] = solver.draw(rng)


def sweep(
    solver: SlotSolver,
    paths: np.ndarray,
    rng: np.random.Generator,
    stop: Event,
    *,
    maps: bool,
) -> np.ndarray:
    """Redraw each slot in turn, for burn-in; sum their marginals if ``maps``."""
    # Empty slots that follow each other share one forward pass.
    paths[:] = paths[np.argsort(-(paths[..., NODE] >= 0).sum(1), kind="stable")]
    intensity = np.zeros((paths.shape[1], len(solver.nodes.weights)), np.float32)
    for slot in range(len(paths)):
        _update(solver, paths, slot, rng, stop)
        if maps:
            intensity += solver.marginals.maps
    return intensity


def sample(
    problem: Problem, start: Start, rng: np.random.Generator, stop: Event, n_sweeps: int
) -> Chain:
    """Go on from a search; average the exact conditional maps, and keep the paths."""
    paths = start.paths.copy()
    solver = SlotSolver(problem, start.nodes, slot_prior(problem))
    for _ in range(_BURN_IN):
        sweep(solver, paths, rng, stop, maps=False)
    n_slots, n_steps, _ = paths.shape
    # Element [sweep, slot] of each is as it was just after that slot's update.
    states = np.empty((n_sweeps, n_slots, *paths.shape), np.int32)
    on = np.empty((n_sweeps, n_slots, n_steps))
    marginals = {}
    intensity = np.zeros((n_steps, len(start.nodes.weights)), np.float32)
    log_mass = 0.0
    for index in np.ndindex(n_sweeps, n_slots):
        _update(solver, paths, index[1], rng, stop)
        path, (maps, on[index]) = paths[index[1]], solver.marginals
        states[index] = paths
        intensity += maps
        log_ratio = 0.0
        if path[:, NODE].max() >= 0:
            marginals[index], log_ratio = maps, solver.log_ratio(path)
        # A mean-field estimate: the log likelihood, less each slot's divergence
        # from its prior.
        log_mass += (solver.log_others + log_ratio) / n_slots
        log_mass -= log_ratio - solver.log_evidence
    kept = states[:, -1].copy()
    return Chain(
        nodes=start.nodes,
        paths=kept,
        marginals=marginals,
        intensity=intensity / n_sweeps,
        count_probability=_count_probability(states[..., NODE] >= 0, on),
        log_mass=(log_mass + sum(map(_log_labellings, kept))) / n_sweeps,
    )


def _count_probability(drawn_on: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Add each slot's exact chance to be ``on`` to the drawn count of the others."""
    n_slots = on.shape[1]
    own = np.diagonal(drawn_on, axis1=1, axis2=2).swapaxes(1, 2)
    n_others = (drawn_on.sum(2) - own)[..., None]
    counts, on = np.arange(n_slots + 1), on[..., None]
    return ((counts == n_others) * (1 - on) + (counts == n_others + 1) * on).mean(
        (0, 1)
    )


def _log_labellings(paths: np.ndarray) -> float:
    """Count the ways to put these lives in slots; a chain visits just one."""
    n_used = int((paths[..., NODE] >= 0).any(1).sum())
    return lgamma(len(paths) + 1) - lgamma(len(paths) - n_used + 1)
