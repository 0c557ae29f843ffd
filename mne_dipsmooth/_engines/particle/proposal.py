"""The importance densities (26) and (27), and the weights that correct them.

Both filters propose with the transition kernel, but with births and deaths of
probability 1/3. A proposal records which dipole became which, so its weight needs
no sum over matchings; that sum is taken in expectation.
"""

from math import log

import numpy as np

from ..._utils.jit import kernel
from . import moments
from .model import (
    BIRTH,
    DEATH,
    STAY,
    Model,
    Particles,
    draw_point,
    moment_of,
    step_point,
    walk_probability,
)
from .moments import Vector


def log_event_weights(model: Model, backward: bool) -> np.ndarray:
    """Return the part of the log weight that is due to the number of dipoles.

    Rows are the parent's count and columns the proposed event. Backward in time, a
    proposed birth is a death of the model, and the other way round. The factorials
    of the prior cancel against the choice of the dipole that dies.
    """
    count, event = np.nonzero(model.proposed_events)
    if backward:
        earlier = count + event - STAY
        target = np.log(model.events[earlier, BIRTH - event])
        target += model.log_count_prior[earlier] - model.log_count_prior[count]
    else:
        target = np.log(model.events[count, event])
    table = np.full(model.events.shape, -np.inf)
    table[count, event] = target - np.log(model.proposed_events[count, event])
    return table


@kernel(forceinline=True)
def _append(out: Particles, i: int, point: int, q: Vector, origin: int) -> None:
    k = out.counts[i]
    out.points[i, k] = point
    out.moments[i, k, 0], out.moments[i, k, 1], out.moments[i, k, 2] = q
    out.origins[i, k] = origin
    out.counts[i] = k + 1


@kernel
def _add_births(
    out: Particles, n_births: np.ndarray, model: Model, rng: np.random.Generator
) -> None:
    """Give particle ``i`` of ``out`` ``n_births[i]`` more dipoles, from the prior."""
    locations, law = model.locations, model.law
    for i in range(len(n_births)):
        for _ in range(n_births[i]):
            point = draw_point(locations, rng.random())
            _append(out, i, point, moments.draw_moment(law, rng), _new_origin(rng))


@kernel
def _new_origin(rng: np.random.Generator) -> int:
    """Return a label that is unique in practice, with no counter between threads."""
    return int(rng.random() * 2.0**53)


@kernel
def _move_survivors(
    out: Particles,
    parents: Particles,
    ancestors: np.ndarray,
    events: np.ndarray,
    model: Model,
    backward: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill the empty ``out`` with the ancestors' surviving dipoles, one step on.

    Returns the part of each log weight that is due to these moves. Forward in time
    it is 0, as they follow the model.
    """
    log_weights, locations, law = np.zeros(len(ancestors)), model.locations, model.law
    for i in range(len(ancestors)):
        a = ancestors[i]
        count = parents.counts[a]
        dying = int(rng.random() * count) if events[i] == DEATH else -1
        for k in range(count):
            if k == dying:
                continue
            old_point, old_q = parents.points[a, k], moment_of(parents, a, k)
            point = np.int64(step_point(locations, old_point, rng.random()))
            q = moments.step_moment(law, old_q, rng)
            origin = parents.origins[a, k] if point == old_point else _new_origin(rng)
            _append(out, i, point, q, origin)
            if backward:
                log_weights[i] += _log_flow(model, point, q, old_point, old_q)
                log_weights[i] -= _log_flow(model, old_point, old_q, point, q)
    return log_weights


@kernel(forceinline=True)
def _log_flow(model: Model, start: int, q: Vector, end: int, end_q: Vector) -> float:
    """Return the log of a dipole's prior density times that of its step."""
    locations, law = model.locations, model.law
    place = log(locations.prior[start]) + log(walk_probability(locations, start, end))
    step = moments.log_step_height(law, q) + moments.log_step_decay(law, q, end_q)
    return place + moments.log_moment_prior(law, q) + step


def draw_prior(model: Model, out: Particles, rng: np.random.Generator) -> np.ndarray:
    """Fill the empty ``out`` from the initial prior; return the log weights, all 0."""
    prior = np.exp(model.log_count_prior)
    counts = rng.choice(len(prior), len(out.counts), p=prior)
    _add_births(out, counts, model, rng)
    return np.zeros(len(counts))


def propose(
    model: Model,
    backward: bool,
    parents: Particles,
    ancestors: np.ndarray,
    out: Particles,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill the empty ``out`` from the importance kernel; return the log weights."""
    counts = parents.counts[ancestors]
    uniform = rng.random(len(counts))
    events = np.full(len(counts), STAY)
    events[uniform < model.proposed_events[counts, DEATH]] = DEATH
    events[uniform >= 1 - model.proposed_events[counts, BIRTH]] = BIRTH
    log_weights = _move_survivors(out, parents, ancestors, events, model, backward, rng)
    _add_births(out, (events == BIRTH).astype(np.int64), model, rng)
    return log_weights + log_event_weights(model, backward)[counts, events]
