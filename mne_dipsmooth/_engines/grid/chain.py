"""Gibbs sweeps over the slots, as in a factorial hidden Markov model.

Each slot's path is drawn whole, given the others. The maps average the exact
conditionals p(slot at node | data, other slots) instead of the draws, which is
Rao-Blackwellisation (Gelfand and Smith 1990, JASA 85:398).
"""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from math import lgamma
from threading import Event

import numpy as np

from ..._model.likelihood import Likelihood
from ..._model.problem import Problem
from .conditional import Conditional, SlotSolver
from .model import NODE, SlotPrior, slot_prior
from .nodes import Nodes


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
    log_masses: np.ndarray  # (n_sweeps,) of the chain's mode, up to a constant


class Gibbs:
    """Redraws the slots of ``paths`` (n_slots, n_steps, 4) in place."""

    def __init__(
        self,
        problem: Problem,
        nodes: Nodes,
        prior: SlotPrior,
        paths: np.ndarray,
        rng: np.random.Generator,
        stop: Event,
    ) -> None:
        self._paths, self._rng, self._stop = paths, rng, stop
        self._solver = SlotSolver(problem, nodes, prior)

    def update(self, slot: int) -> Conditional:
        """Redraw one slot; return its posterior, which holds until the next call."""
        if self._stop.is_set():
            raise CancelledError
        conditional = self._solver.condition_on(self._paths, slot)
        self._paths[slot] = conditional.draw(self._rng)
        return conditional

    def sweep(self) -> Iterator[Conditional]:
        """Redraw and yield each slot; busiest first, so empty ones share a pass."""
        n_on = (self._paths[..., NODE] >= 0).sum(1)
        self._paths[:] = self._paths[np.argsort(-n_on, kind="stable")]
        for slot in range(len(self._paths)):
            yield self.update(slot)

    def burn(self) -> None:
        """Sweep once, and keep only the paths."""
        for _ in self.sweep():
            pass


def sample(
    problem: Problem, start: Start, rng: np.random.Generator, stop: Event, n_sweeps: int
) -> Chain:
    """Go on from a search; average the exact conditional maps, and keep the paths."""
    paths = start.paths.copy()
    n_slots, n_steps, _ = paths.shape
    gibbs = Gibbs(problem, start.nodes, slot_prior(problem), paths, rng, stop)
    for _ in range(problem.constants.burn_in - 1):
        gibbs.burn()
    idle = [
        paths[slot, :, NODE].max() < 0
        and conditional.on.max() < problem.constants.idle_probability
        for slot, conditional in enumerate(gibbs.sweep())
    ]
    kept = np.empty((n_sweeps, *paths.shape), np.int32)
    # Element [sweep, slot] of these is as it was just after that slot's last update.
    n_others = np.empty((n_sweeps, n_slots, n_steps), int)
    on = np.empty((n_sweeps, n_slots, n_steps))
    log_masses = np.empty((n_sweeps, n_slots))
    marginals: dict[tuple[int, int], np.ndarray] = {}
    intensity = np.zeros((n_steps, len(start.nodes.weights)), np.float32)
    for sweep in range(n_sweeps):
        for slot in range(n_slots):
            period = problem.constants.idle_period if idle[slot] else 1
            if sweep % period:
                continue
            conditional, held = gibbs.update(slot), range(n_sweeps)[sweep:][:period]
            drawn_on = paths[..., NODE] >= 0
            n_others[held, slot] = drawn_on.sum(0) - drawn_on[slot]
            on[held, slot] = conditional.on
            log_masses[held, slot] = _log_mass(conditional, paths[slot], n_slots)
            intensity += len(held) * conditional.maps
            if drawn_on[slot].any():
                marginals |= {(k, slot): conditional.maps for k in held}
        kept[sweep] = paths
    return Chain(
        nodes=start.nodes,
        paths=kept,
        marginals=marginals,
        intensity=intensity / n_sweeps,
        count_probability=_count_probability(n_others, on),
        log_masses=log_masses.sum(1) + [_log_labellings(x) for x in kept],
    )


def _log_mass(conditional: Conditional, path: np.ndarray, n_slots: int) -> float:
    """Return one slot's term of a mean-field estimate of the mode's log mass.

    That is its share of the log likelihood, less its divergence from its prior.
    """
    log_ratio = conditional.log_ratio(path)
    divergence = log_ratio - conditional.log_evidence
    return (conditional.log_others + log_ratio) / n_slots - divergence


def _count_probability(n_others: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Add each slot's exact chance to be ``on`` to the drawn count of the others."""
    counts, n_others, on = (
        np.arange(on.shape[1] + 1),
        n_others[..., None],
        on[..., None],
    )
    by_update = (counts == n_others) * (1 - on) + (counts == n_others + 1) * on
    return by_update.mean((0, 1))


def _log_labellings(paths: np.ndarray) -> float:
    """Count the ways to put these tracklets in slots; a chain visits just one."""
    n_used = int((paths[..., NODE] >= 0).any(1).sum())
    return lgamma(len(paths) + 1) - lgamma(len(paths) - n_used + 1)
