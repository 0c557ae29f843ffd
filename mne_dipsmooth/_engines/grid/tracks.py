"""From the lives of one source to its track."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..posterior import Track
from .lives import Life
from .model import VISIBLE_LEVEL

_LEAST_TRAVEL = 0.012  # m, to count as having moved
_STRONG = 0.15  # of a life's top level; about where its onset is
_NEGLIGIBLE_MASS = 1e-3  # left out of each row of a source's map


def make_track(
    lives: list[Life], positions: np.ndarray, spacing: float, shape: tuple[int, int]
) -> Track | None:
    """Pool one source's lives, or return None if it more probably does not exist.

    ``shape`` is (n_draws, n_steps). The track is active where it is probably on.
    """
    draws = np.full(shape, -1, np.int32)
    for life in lives:
        draws[np.ix_(life.draws, life.steps)] = life.points
    # A few draws cannot tell 0.9 from 1, but the exact conditionals can.
    certainty = np.array([_peak_probability(life) for life in lives])
    best = np.zeros(shape[0])
    for life, value in zip(lives, certainty, strict=True):
        best[life.draws] = np.maximum(best[life.draws], value)
    exists = best > 0
    probability = min(exists.mean(), best[exists].mean())
    if probability <= 0.5:
        return None
    moved = np.zeros(shape[0], bool)
    for life in lives:
        moved[life.draws] |= _travel(life, positions) > max(
            _LEAST_TRAVEL, 1.5 * spacing
        )
    maps = _pool_maps(lives, certainty, (shape[1], len(positions)))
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


def _peak_probability(life: Life) -> float:
    return min(float(life.map[life.steps - life.map_start].sum(1).max()), 1.0)


def _travel(life: Life, positions: np.ndarray) -> float:
    """Return how far it gets from its first strong step, while it is strong."""
    top = life.levels.max()
    strong = life.points[life.levels >= max(min(VISIBLE_LEVEL, top) / 2, _STRONG * top)]
    return float(np.linalg.norm(positions[strong] - positions[strong[0]], axis=1).max())


def _pool_maps(
    lives: list[Life], certainty: np.ndarray, shape: tuple[int, int]
) -> csr_array:
    """Average the lives' maps, each taken given that the life exists."""
    by_chain: dict[int, list[tuple[Life, float]]] = defaultdict(list)
    for life, value in zip(lives, certainty, strict=True):
        by_chain[id(life.members)].append((life, life.weight / max(value, 0.5)))
    return _summed([_chain_maps(weighted, shape) for weighted in by_chain.values()])


def _chain_maps(
    weighted: list[tuple[Life, float]], shape: tuple[int, int]
) -> csr_array:
    """Sum the maps of one chain's lives, and spread them over the points."""
    members = weighted[0][0].members
    start = min(life.map_start for life, _ in weighted)
    stop = max(life.map_start + len(life.map) for life, _ in weighted)
    summed = np.zeros((stop - start, members.shape[0]), np.float32)
    for life, weight in weighted:
        summed[life.map_start - start :][: len(life.map)] += life.map * float(weight)
    floor = _NEGLIGIBLE_MASS * np.maximum(summed.sum(1, keepdims=True), 0.1)
    steps, at = np.nonzero(summed > floor * np.diff(members.indptr) / shape[1])
    indptr = np.searchsorted(steps + start, np.arange(shape[0] + 1))
    on_nodes = csr_array((summed[steps, at], at, indptr), (shape[0], members.shape[0]))
    return on_nodes @ members


def _summed(maps: list[csr_array]) -> csr_array:
    """Add by halves: one by one would copy a long recording's maps once per piece."""
    half = len(maps) // 2
    return _summed(maps[:half]) + _summed(maps[half:]) if half else maps[0]
