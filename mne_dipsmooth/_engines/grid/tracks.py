"""From the tracklets of one source to its track."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..._model.posterior import Track
from ..._model.problem import Problem
from .tracklets import Tracklet

_MIN_TRAVEL = 0.012  # m, to count as having moved
_STRONG = 0.15  # of a tracklet's top level; about where its onset is
_NEGLIGIBLE_MASS = 1e-3  # left out of each row of a source's map


def make_track(
    tracklets: list[Tracklet], problem: Problem, shape: tuple[int, int]
) -> Track | None:
    """Pool one source's tracklets, or return None if it more probably does not exist.

    ``shape`` is (n_draws, n_steps). The track is active where it is probably on.
    """
    draws = np.full(shape, -1, np.int32)
    for tracklet in tracklets:
        draws[np.ix_(tracklet.draws, tracklet.steps)] = tracklet.points
    # A few draws cannot tell 0.9 from 1, but the exact conditionals can.
    certainty = np.array([_peak_probability(tracklet) for tracklet in tracklets])
    best = np.zeros(shape[0])
    for tracklet, value in zip(tracklets, certainty, strict=True):
        best[tracklet.draws] = np.maximum(best[tracklet.draws], value)
    exists = best > 0
    probability = min(exists.mean(), best[exists].mean())
    if probability <= 0.5:
        return None
    moved = np.zeros(shape[0], bool)
    for tracklet in tracklets:
        moved[tracklet.draws] |= _travel(tracklet, problem) > max(
            _MIN_TRAVEL, 1.5 * problem.spacing
        )
    maps = _pool_maps(tracklets, certainty, (shape[1], len(problem.positions)))
    on = maps.sum(1)
    return Track(
        probability=float(probability),
        move_probability=float(moved[exists].mean()),
        active=on >= min(0.5, on.max()),
        maps=maps,
        draws=draws,
    )


def match_count(tracks: list[Track], counts: np.ndarray) -> list[Track]:
    """Let the likeliest sources make up each step's most probable count."""
    if not tracks:
        return []
    on = np.array([track.maps.sum(1) for track in tracks])
    ranks = np.argsort(np.argsort(-on, axis=0), axis=0)
    needed = (ranks < counts.argmax(1)) & (on > 0.2)
    return [
        replace(track, active=more if more.any() else track.active)
        for track, more in zip(tracks, needed, strict=True)
    ]


def _peak_probability(tracklet: Tracklet) -> float:
    return min(
        float(tracklet.map[tracklet.steps - tracklet.map_start].sum(1).max()), 1.0
    )


def _travel(tracklet: Tracklet, problem: Problem) -> float:
    """Return how far it gets from its first strong step, while it is strong."""
    top, positions = tracklet.levels.max(), problem.positions
    strong = tracklet.points[
        tracklet.levels
        >= max(min(problem.constants.visible_level, top) / 2, _STRONG * top)
    ]
    return float(np.linalg.norm(positions[strong] - positions[strong[0]], axis=1).max())


def _pool_maps(
    tracklets: list[Tracklet], certainty: np.ndarray, shape: tuple[int, int]
) -> csr_array:
    """Average the tracklets' maps, each taken given that the tracklet exists."""
    by_chain: dict[int, list[tuple[Tracklet, float]]] = defaultdict(list)
    for tracklet, value in zip(tracklets, certainty, strict=True):
        by_chain[id(tracklet.members)].append(
            (tracklet, tracklet.weight / max(value, 0.5))
        )
    return _summed([_chain_maps(weighted, shape) for weighted in by_chain.values()])


def _chain_maps(
    weighted: list[tuple[Tracklet, float]], shape: tuple[int, int]
) -> csr_array:
    """Sum the maps of one chain's tracklets, and spread them over the points."""
    members = weighted[0][0].members
    start = min(tracklet.map_start for tracklet, _ in weighted)
    stop = max(tracklet.map_start + len(tracklet.map) for tracklet, _ in weighted)
    summed = np.zeros((stop - start, members.shape[0]), np.float32)
    for tracklet, weight in weighted:
        summed[tracklet.map_start - start :][: len(tracklet.map)] += (
            tracklet.map * float(weight)
        )
    floor = _NEGLIGIBLE_MASS * np.maximum(summed.sum(1, keepdims=True), 0.1)
    steps, at = np.nonzero(summed > floor * np.diff(members.indptr) / shape[1])
    indptr = np.searchsorted(steps + start, np.arange(shape[0] + 1))
    on_nodes = csr_array((summed[steps, at], at, indptr), (shape[0], members.shape[0]))
    return on_nodes @ members


def _summed(maps: list[csr_array]) -> csr_array:
    """Add by halves: one by one would copy a long recording's maps once per segment."""
    half = len(maps) // 2
    return _summed(maps[:half]) + _summed(maps[half:]) if half else maps[0]
