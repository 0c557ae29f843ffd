"""The falling flank of a source, which the noise filter hides from the engine.

On data filtered by 1 - a z⁻¹, the engine sees only q[t] - a q[t - 1] of a moment q. A
dipole that it turns off is therefore not gone: it stays where it is, and its moment
decays by about a in each step. It counts as active while the unfiltered data show that.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy.sparse import csr_array

from .._inputs.problem import Prepared
from .._model.posterior import Posterior
from .moments import followed_courses
from .onsets import ONSET_SHARE, supported_steps
from .positions import locate


def add_tails(posterior: Posterior, prepared: Prepared) -> Posterior:
    """Keep each source on until it is below its onset's share, or in the noise."""
    problem, memory, tracks = prepared.problem, prepared.noise.memory, posterior.tracks
    if not tracks or memory <= ONSET_SHARE:
        return posterior
    reach = int(np.log(ONSET_SHARE) / np.log(memory)) + 1  # steps of such a decay
    active = np.array([track.active for track in tracks])
    ends = np.argwhere(active[:, :-1] & ~active[:, 1:]).tolist()
    if not ends:
        return posterior
    followed = active.copy()
    for k, end in ends:
        followed[k, end : end + reach + 1] = True
    places = [locate(track, problem, 0.0) for track in tracks]
    positions = np.array([place.positions for place in places])
    courses, noise = followed_courses(prepared, places, active, followed)
    sizes = np.abs(courses)
    shown = supported_steps(courses, noise, followed & ~active)
    shown &= sizes > ONSET_SHARE * (sizes * active).max(1, keepdims=True)
    posterior = replace(
        posterior,
        count_probability=posterior.count_probability.copy(),
        intensity=posterior.intensity.copy(),
        draws=posterior.draws.copy(),
        tracks=list(tracks),
    )
    for k, end in ends:
        after = slice(end + 1, end + reach + 1)
        gaps = np.linalg.norm(positions[:, after] - positions[k, end], axis=2)
        is_taken = (active[:, after] & (gaps < problem.constants.separation)).any(0)
        goes_on = shown[k, after] & (courses[k, after] * courses[k, end] > 0)
        goes_on &= ~is_taken & (active[:, after].sum(0) < problem.max_dipoles)
        steps = end + 1 + np.arange(len(list(takewhile(bool, goes_on))))
        if len(steps):
            _hold(posterior, k, end, steps)
            active[k, steps] = True
    return posterior


def _hold(posterior: Posterior, k: int, end: int, steps: np.ndarray) -> None:
    """Carry a track's map and draws from the step ``end`` over ``steps``, in place."""
    track, counts = posterior.tracks[k], posterior.count_probability
    on, own, active = track.maps.sum(1), track.draws.copy(), track.active.copy()
    # The engine's doubt about when it ends is no doubt about whether it is there.
    steps, sure = np.r_[end, steps], on[track.active].max()
    added = np.zeros(len(on), np.float32)
    added[steps] = np.clip(sure - on[steps], 0, 1 - counts[steps, -1])
    maps = csr_array(added[:, None]) @ (track.maps[[end]] / on[end])
    posterior.intensity[steps] += maps[steps].toarray()
    # The draws that lack it are those with the fewest dipoles.
    below = np.minimum(np.cumsum(counts[steps, :-1], axis=1), added[steps, None])
    moved = np.diff(below, axis=1, prepend=0)
    counts[steps, :-1] -= moved
    counts[steps, 1:] += moved
    for row, path in enumerate(own):
        if len(seen := np.flatnonzero(path[: end + 1] >= 0)):
            for step in steps[path[steps] < 0]:
                slots = posterior.draws[row, step]
                if slots.min() < 0:
                    slots[slots.argmin()] = path[step] = path[seen[-1]]
    active[steps] = True
    maps = (track.maps + maps).astype(np.float32)
    posterior.tracks[k] = replace(track, active=active, maps=maps, draws=own)
