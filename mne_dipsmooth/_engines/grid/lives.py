"""From slots to sources.

A slot is not a source: it can die and be reborn elsewhere, and slots swap between
sweeps. A life runs from one birth to the next death. Lives of different draws that
share a place and a time are the same source.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..posterior import Track
from .model import VISIBLE_LEVEL
from .nodes import Nodes

_SAME_PLACE = 0.02  # m
_FAINT_SCATTER = 0.2  # m, times the signal-to-noise ratio of the fainter life
_LEAST_TRAVEL = 0.012  # m, to count as having moved
_NEGLIGIBLE_MASS = 1e-3  # left out of each row of a source's map


@dataclass(frozen=True)
class Life:
    """One dipole of one draw, with the exact map of its slot around it."""

    draws: np.ndarray  # the draws that it is in
    steps: np.ndarray  # (n_alive,) consecutive
    points: np.ndarray  # (n_alive,)
    levels: np.ndarray  # (n_alive,)
    nodes: Nodes
    map_start: int
    map: np.ndarray  # (n_near, n_nodes) from step map_start on, given the other slots
    weight: float  # its draw's share of the posterior


def match_lives(lives: list[Life], positions: np.ndarray) -> list[list[Life]]:
    """Group the lives by source, each group around its strongest life."""
    groups: list[list[Life]] = []
    for life in sorted(lives, key=lambda life: -(life.levels**2).sum()):
        reach = _SAME_PLACE + _FAINT_SCATTER / np.linalg.norm(life.levels)
        distances = [_distance(life, group[0], positions) for group in groups]
        for k in np.argsort(distances):
            if distances[k] < reach and not any(_clash(life, x) for x in groups[k]):
                groups[k].append(life)
                break
        else:
            groups.append([life])
    return groups


def _distance(life: Life, anchor: Life, positions: np.ndarray) -> float:
    """Mean distance where the lives are strong, each held at its nearest step."""
    nearest = np.clip(life.steps - anchor.steps[0], 0, len(anchor.steps) - 1)
    weights = (life.levels * anchor.levels[nearest]) ** 2
    gaps = positions[life.points] - positions[anchor.points[nearest]]
    return float(np.sqrt(np.vecdot(gaps, gaps)) @ weights / weights.sum())


def _clash(life: Life, other: Life) -> bool:
    """Tell whether they are two dipoles of one draw at one time."""
    return (
        life.steps[0] <= other.steps[-1]
        and other.steps[0] <= life.steps[-1]
        and life.draws[0] == other.draws[0]
    )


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


def _peak_probability(life: Life) -> float:
    return min(float(life.map[life.steps - life.map_start].sum(1).max()), 1.0)


def _travel(life: Life, positions: np.ndarray) -> float:
    """Return the distance from its first strong step to its last."""
    strong = life.points[life.levels >= min(VISIBLE_LEVEL, life.levels.max()) / 2]
    return float(np.linalg.norm(positions[strong] - positions[strong[0]], axis=1).max())


def _pool_maps(
    lives: list[Life], certainty: np.ndarray, shape: tuple[int, int]
) -> csr_array:
    """Average the lives' maps, each taken given that the life exists."""
    start = min(life.map_start for life in lives)
    stop = max(life.map_start + len(life.map) for life in lives)
    sums: dict[int, tuple[Nodes, np.ndarray]] = {}
    for life, value in zip(lives, certainty, strict=True):
        key = id(life.nodes)
        if key not in sums:
            sums[key] = life.nodes, np.zeros((stop - start, life.map.shape[1]), "f4")
        first = life.map_start - start
        sums[key][1][first : first + len(life.map)] += life.map * (life.weight / value)
    maps = csr_array(shape, dtype=np.float32)
    for nodes, summed in sums.values():
        floor = _NEGLIGIBLE_MASS * np.maximum(summed.sum(1, keepdims=True), 0.1)
        steps, at = np.nonzero(summed > floor * nodes.weights)
        on_nodes = csr_array(
            (summed[steps, at], (steps + start, at)), shape=(shape[0], summed.shape[1])
        )
        maps = maps + on_nodes @ nodes.members.astype(np.float32)
    return maps
