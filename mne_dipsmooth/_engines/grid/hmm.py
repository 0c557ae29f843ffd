"""Forward-backward for one slot, which given the others is a hidden Markov model.

In one step a dipole that survives hops between levels, may switch mode, and then
walks if it is moving. A slot that is off, or has just died, may be born anywhere.
If the prior lets no dipole start to move, none is moving, and the walk is skipped.

``alpha`` (n_steps, 2, n, levels) is the filtering distribution of the states that
are on, and ``rest`` (n_steps,) that of off. A node is dropped from a step when its
filtered probability is below ``prior.negligible`` times its prior weight, so at most
that share of the filtering distribution is lost per step.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.jit import inner_kernel, kernel
from .lanes import flush, lane, load, splat, store, total
from .model import BORN, LEVEL, MODE, MOVING, N_LEVELS, NODE, STILL, SlotPrior

_TINY = np.float32(1e-15)  # less could leave single precision, which is also slow


class Walk(NamedTuple):
    """A sparse matrix by rows; node i may step to j whenever j may step to i."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


@inner_kernel
def _mix(x: Any, matrix: np.ndarray) -> Any:
    """Return the levels ``x`` times ``matrix`` (levels, levels)."""
    even, odd = splat(0), splat(0)
    for level in range(0, N_LEVELS, 2):
        even = even + load(matrix, level) * lane(x, level)
        odd = odd + load(matrix, level + 1) * lane(x, level + 1)
    return even + odd


@inner_kernel
def _predict(before: np.ndarray, prior: SlotPrior, walk: Walk, out: np.ndarray) -> None:
    """Advance the dipoles of ``before`` (2, n, levels) by one step, into ``out``."""
    n_nodes, moving = before.shape[1], out[MOVING]
    stops, starts = prior.switch[MOVING, STILL], prior.switch[STILL, MOVING]
    indptr, indices, weights = walk
    for i in range(n_nodes):
        store(moving, i, 0.0)
    for i in range(n_nodes):
        a, b = load(before, i), load(before, n_nodes + i)
        if total(a + b) == 0:
            store(out, i, 0.0)
            continue
        store(out, i, _mix(a * (1 - starts) + b * stops, prior.hop))
        if starts == 0:
            continue
        leaving = _mix(a * starts + b * (1 - stops), prior.hop)
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            store(moving, j, load(moving, j) + leaving * weights[k])


@inner_kernel
def _observe(
    states: np.ndarray,
    emission: np.ndarray,
    weights: np.ndarray,
    survives: float,
    entry: np.ndarray,
    born: float,
) -> float:
    """Add the newborn to ``states``, weigh all by ``emission``; return their mass."""
    n_nodes, mass = len(weights), splat(0)
    new_still, new_moving = load(entry, STILL) * born, load(entry, MOVING) * born
    for i in range(n_nodes):
        likelihood = load(emission, i)
        a = (load(states, i) * survives + new_still * weights[i]) * likelihood
        b = (
            load(states, n_nodes + i) * survives + new_moving * weights[i]
        ) * likelihood
        store(states, i, a)
        store(states, n_nodes + i, b)
        mass = mass + (a + b)
    return total(mass)


@inner_kernel
def _normalise(
    states: np.ndarray, weights: np.ndarray, norm: float, negligible: float
) -> None:
    n_nodes = len(weights)
    scale, least = np.float32(1 / norm), np.float32(negligible * norm)
    for i in range(n_nodes):
        a, b = load(states, i), load(states, n_nodes + i)
        factor = scale if total(a + b) > least * weights[i] else np.float32(0)
        store(states, i, flush(a * factor, _TINY))
        store(states, n_nodes + i, flush(b * factor, _TINY))


@kernel
def forward(
    on: np.ndarray,
    log_scales: np.ndarray,
    weights: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    alpha: np.ndarray,
    rest: np.ndarray,
    norms: np.ndarray,
    start: int,
) -> None:
    """Fill ``alpha``, ``rest`` and ``norms`` from the step ``start`` on.

    ``norms`` is each step's scaled predictive likelihood.
    """
    for t in range(start, len(on)):
        if t == 0:
            alpha[t].fill(0)
            born, off, entry = prior.start, 1 - prior.start, prior.first
        else:
            _predict(alpha[t - 1], prior, walk, alpha[t])
            free = rest[t - 1] + prior.death * (1 - rest[t - 1])
            born, off = free * prior.birth, free * (1 - prior.birth)
            entry = prior.newborn
        off *= np.exp(-log_scales[t])
        norms[t] = off + _observe(
            alpha[t], on[t], weights, 1 - prior.death, entry, born
        )
        _normalise(alpha[t], weights, norms[t], prior.negligible)
        rest[t] = off / norms[t]


@inner_kernel
def _walk_back(moving: np.ndarray, walk: Walk, node: int) -> Any:
    """Average ``moving`` (n, levels) over the steps from ``node``."""
    indptr, indices, steps = walk
    k, stop = np.int64(indptr[node]), np.int64(indptr[node + 1])
    first, second = splat(0), splat(0)  # two sums, so that neither waits for the other
    while k + 1 < stop:
        first = first + load(moving, indices[np.uint32(k)]) * steps[np.uint32(k)]
        second = (
            second + load(moving, indices[np.uint32(k + 1)]) * steps[np.uint32(k + 1)]
        )
        k += 2
    if k < stop:
        first = first + load(moving, indices[k]) * steps[k]
    return first + second


@inner_kernel
def _step_back(
    states: np.ndarray,
    emission: np.ndarray,
    weights: np.ndarray,
    prior: SlotPrior,
    walk: Walk,
    hop_back: np.ndarray,
    ends: float,
    norm: float,
    ahead: np.ndarray,
    here: np.ndarray,
    out: np.ndarray,
) -> float:
    """Fill one step's marginals, and ``here`` from ``ahead``.

    Those two hold emission times backward message, of this step and of the next.
    ``ends`` is the message of a tracklet that ends here. Returns that of a birth.
    """
    n_nodes, births, ahead_moving = len(weights), splat(0), ahead[MOVING]
    stops, starts = prior.switch[MOVING, STILL], prior.switch[STILL, MOVING]
    new_still, new_moving = load(prior.newborn, STILL), load(prior.newborn, MOVING)
    for i in range(n_nodes):
        still, moving = load(states, i), load(states, n_nodes + i)
        if total(still + moving) == 0:
            store(here, i, 0.0)
            store(here, n_nodes + i, 0.0)
            continue
        stay = _mix(load(ahead, i), hop_back)
        walked = splat(0)
        if starts > 0:
            walked = _mix(_walk_back(ahead_moving, walk, i), hop_back)
        a = stay * (1 - starts) + walked * starts + ends
        b = stay * stops + walked * (1 - stops) + ends
        out[i] = total(a * still + b * moving)
        scaled = load(emission, i) * (1 / norm)
        a, b = flush(a * scaled, _TINY), flush(b * scaled, _TINY)
        store(here, i, a)
        store(here, n_nodes + i, b)
        births = births + (a * new_still + b * new_moving) * weights[i]
    return total(births)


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
    hop_back = np.empty((N_LEVELS, N_LEVELS), np.float32)
    for i in range(N_LEVELS):
        for j in range(N_LEVELS):
            hop_back[i, j] = prior.hop[j, i] * (1 - prior.death)
    ahead = np.zeros((2, n_nodes, N_LEVELS), np.float32)
    here = np.zeros((2, n_nodes, N_LEVELS), np.float32)
    free = ends = 1.0  # backward messages of a slot that is off, and of a death
    for t in range(n_steps - 1, -1, -1):
        born = _step_back(
            alpha[t],
            on[t],
            weights,
            prior,
            walk,
            hop_back,
            ends,
            norms[t],
            ahead,
            here,
            out[t],
        )
        off = free * np.exp(-log_scales[t]) / norms[t]
        free = prior.birth * born + (1 - prior.birth) * off
        ends = prior.death * free
        ahead, here = here, ahead
    return out


@inner_kernel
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


@inner_kernel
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
