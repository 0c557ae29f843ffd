"""Forward-backward for one slot, which given the others is a hidden Markov model.

In one step a dipole that survives hops between levels, may switch mode, and then
walks if it is moving. A slot that is off, or has just died, may be born anywhere.

``alpha`` (n_steps, 2, n, levels) is the filtering distribution of the states that
are on, and ``rest`` (n_steps,) that of off. A node is dropped from a step when its
filtered probability is below ``prior.negligible`` times its prior weight, so at most
that share of the filtering distribution is lost per step.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jit import kernel
from .lanes import flush, load, splat, store, total
from .model import BORN, LEVEL, MODE, MOVING, N_LEVELS, NODE, STILL, SlotPrior

_TINY = np.float32(1e-15)  # less could leave single precision, which is also slow


class Walk(NamedTuple):
    """A sparse matrix by rows; node i may step to j whenever j may step to i."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


@kernel
def _mix(x: np.ndarray, i: int, matrix: np.ndarray) -> Any:
    """Return row ``i`` of ``x`` times ``matrix`` (levels, levels)."""
    even, odd = splat(0), splat(0)
    for level in range(0, N_LEVELS, 2):
        even = even + load(matrix, level) * x[i, level]
        odd = odd + load(matrix, level + 1) * x[i, level + 1]
    return even + odd


@kernel
def _predict(before: np.ndarray, prior: SlotPrior, walk: Walk, out: np.ndarray) -> None:
    """Advance the dipoles of ``before`` (2, n, levels) by one step, into ``out``."""
    was_still, was_moving, still, moving = before[0], before[1], out[0], out[1]
    switch, hop = prior.switch, prior.hop
    indptr, indices, weights = walk
    for i in range(len(still)):
        store(moving, i, 0.0)
    for i in range(len(still)):
        if total(load(was_still, i) + load(was_moving, i)) == 0:
            store(still, i, 0.0)
            continue
        a, b = _mix(was_still, i, hop), _mix(was_moving, i, hop)
        store(still, i, a * switch[STILL, STILL] + b * switch[MOVING, STILL])
        leaving = a * switch[STILL, MOVING] + b * switch[MOVING, MOVING]
        for k in range(indptr[i], indptr[i + 1]):
            store(moving, indices[k], load(moving, indices[k]) + leaving * weights[k])


@kernel
def forward(
    on: np.ndarray,
    log_scales: np.ndarray,
    weights: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    alpha: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill ``alpha``; return ``rest`` and each step's scaled predictive likelihood."""
    n_steps, n_nodes, _ = on.shape
    rest, norms = np.empty(n_steps), np.empty(n_steps)
    for t in range(n_steps):
        now, emission = alpha[t], on[t]
        if t == 0:
            now.fill(0)
            born, off, entry = prior.start, 1 - prior.start, prior.first
        else:
            _predict(alpha[t - 1], prior, walk, now)
            free = rest[t - 1] + prior.death * (1 - rest[t - 1])
            born, off = free * prior.birth, free * (1 - prior.birth)
            entry = prior.newborn
        off *= np.exp(-log_scales[t])
        norm = off
        for mode in range(2):
            states, arriving, mass = now[mode], load(entry, mode) * born, splat(0)
            for i in range(n_nodes):
                x = load(states, i) * (1 - prior.death) + arriving * weights[i]
                x = x * load(emission, i)
                store(states, i, x)
                mass = mass + x
            norm += total(mass)
        still, moving = now[STILL], now[MOVING]
        for i in range(n_nodes):
            a, b = load(still, i), load(moving, i)
            kept = total(a + b) > prior.negligible * norm * weights[i]
            scale = 1 / norm if kept else 0.0
            store(still, i, flush(a * scale, _TINY))
            store(moving, i, flush(b * scale, _TINY))
        rest[t], norms[t] = off / norm, norm
    return rest, norms


@kernel
def marginals(
    on: np.ndarray,
    log_scales: np.ndarray,
    weights: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    alpha: np.ndarray,
    norms: np.ndarray,
) -> np.ndarray:
    """Return the probability that the slot is at each node, (n_steps, n)."""
    n_steps, n_nodes, _ = on.shape
    out = np.zeros((n_steps, n_nodes), np.float32)
    indptr, indices, steps = walk
    switch, hop_back = prior.switch, np.ascontiguousarray(prior.hop.T)
    # Emission times backward message of the step after, and of this one.
    ahead = np.zeros((2, n_nodes, N_LEVELS), np.float32)
    here = np.zeros_like(ahead)
    pair = np.empty((2, N_LEVELS), np.float32)
    free = 1.0  # backward message of a slot that is free for a birth
    for t in range(n_steps - 1, -1, -1):
        still, moving, emission = alpha[t, STILL], alpha[t, MOVING], on[t]
        ahead_still, ahead_moving = ahead[STILL], ahead[MOVING]
        births = splat(0)
        for i in range(n_nodes):
            if total(load(still, i) + load(moving, i)) == 0:
                store(here, i, 0.0)
                store(here, n_nodes + i, 0.0)
                continue
            a, b = splat(1), splat(1)
            if t < n_steps - 1:
                stay, walked = load(ahead_still, i), splat(0)
                for k in range(indptr[i], indptr[i + 1]):
                    walked = walked + load(ahead_moving, indices[k]) * steps[k]
                for mode in range(2):
                    store(pair, mode, stay * switch[mode, 0] + walked * switch[mode, 1])
                a = _mix(pair, STILL, hop_back) * (1 - prior.death) + prior.death * free
                b = (
                    _mix(pair, MOVING, hop_back) * (1 - prior.death)
                    + prior.death * free
                )
            out[t, i] = total(a * load(still, i) + b * load(moving, i))
            scaled = load(emission, i) * (1 / norms[t])
            a, b = flush(a * scaled, _TINY), flush(b * scaled, _TINY)
            store(here, i, a)
            store(here, n_nodes + i, b)
            entering = a * load(prior.newborn, STILL) + b * load(prior.newborn, MOVING)
            births = births + entering * weights[i]
        off = free * np.exp(-log_scales[t]) / norms[t]
        free = prior.birth * total(births) + (1 - prior.birth) * off
        ahead, here = here, ahead
    return out


@kernel
def _draw_anywhere(states: np.ndarray, u: float, out: np.ndarray) -> None:
    """Draw a state from ``states`` (2, n, levels) into the path row ``out``."""
    n_nodes = states.shape[1]
    mass = 0.0
    for row in range(2 * n_nodes):
        mass += total(load(states, row))
    left, chosen = u * mass, -1
    for row in range(2 * n_nodes):
        share = total(load(states, row))
        if share > 0:
            chosen = row
            if left < share:
                break
            left -= share
    if chosen < 0:
        return
    out[MODE], out[NODE] = divmod(chosen, n_nodes)
    for level in range(N_LEVELS):
        share = states[out[MODE], out[NODE], level]
        if share > 0 and left >= 0:
            out[LEVEL] = level
            left -= share


@kernel
def _draw_origin(
    states: np.ndarray,
    after: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    left: float,
    out: np.ndarray,
) -> float:
    """Go through the states that lead to ``after`` until their mass passes ``left``.

    Writes that state to ``out``. Returns the mass gone through.
    """
    indptr, indices, steps = walk
    node, mass = after[NODE], 0.0
    n_origins = indptr[node + 1] - indptr[node] if after[MODE] == MOVING else 1
    for k in range(n_origins):
        origin, step = node, 1.0
        if after[MODE] == MOVING:
            origin = indices[indptr[node] + k]
            for back in range(indptr[origin], indptr[origin + 1]):
                if indices[back] == node:
                    step = steps[back]
                    break
        for mode in range(2):
            factor = step * prior.switch[mode, after[MODE]] * (1 - prior.death)
            for level in range(N_LEVELS):
                hop = prior.hop[level, after[LEVEL]]
                mass += factor * hop * states[mode, origin, level]
                if mass > left:
                    out[NODE], out[LEVEL], out[MODE] = origin, level, mode
                    return mass
    return mass


@kernel
def draw_path(
    alpha: np.ndarray,
    rest: np.ndarray,
    weights: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Draw a path (n_steps, 4) backwards, from ``uniforms`` (n_steps, 3)."""
    n_steps = len(rest)
    path = np.zeros((n_steps, 4), np.int32)
    for t in range(n_steps - 1, -1, -1):
        path[t, NODE] = -1
        ends = 1.0 if t == n_steps - 1 else prior.death
        ending = ends * max(1 - rest[t], 0.0)
        if t < n_steps - 1 and path[t + 1, NODE] >= 0:
            after = path[t + 1]
            entry = prior.newborn[after[MODE], after[LEVEL]] * weights[after[NODE]]
            born = (rest[t] + ending) * prior.birth * entry
            survived = _draw_origin(alpha[t], after, prior, walk, np.inf, path[t])
            left = uniforms[t, 0] * (survived + born)
            if left < survived:
                _draw_origin(alpha[t], after, prior, walk, left, path[t])
                continue
            after[BORN] = 1
        if uniforms[t, 1] * (rest[t] + ending) > rest[t]:
            _draw_anywhere(alpha[t], uniforms[t, 2], path[t])
    path[0, BORN] = path[0, NODE] >= 0
    return path
