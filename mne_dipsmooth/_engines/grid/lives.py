"""From slots to sources.

A slot is not a source: it can die and be reborn elsewhere, and slots swap between
sweeps. A life runs from one birth to the next death. Lives of different draws that
share a place and a time are the same source.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from ..posterior import Track
from .model import VISIBLE_LEVEL

_SAME_PLACE = 0.015  # m
_FAINT_END = 0.2  # share of a life's power that may stray before the life is cut
_LEAST_SHARE = 0.1  # of the draws, for a group to count as being somewhere
_LEAST_TRAVEL = 0.012  # m, to count as having moved
_NEGLIGIBLE_MASS = 1e-3  # left out of each row of a source's map


@dataclass(frozen=True)
class Life:
    """One dipole of one draw, with the exact map of its slot around it."""

    draws: np.ndarray  # the draws that it is in
    steps: np.ndarray  # (n_alive,) consecutive
    points: np.ndarray  # (n_alive,)
    levels: np.ndarray  # (n_alive,)
    centres: np.ndarray  # (n_alive, 3) of its map
    spreads: np.ndarray  # (n_alive,) of its map
    members: csr_array  # (n_nodes, n_points) of its chain's nodes
    map_start: int
    map: np.ndarray  # (n_near, n_nodes) from step map_start on, given the other slots
    weight: float  # its draw's share of the posterior

    @cached_property
    def power(self) -> float:
        """The summed squares of its levels."""
        return float(self.levels @ self.levels)

    def cut(self, start: int, stop: int) -> "Life":
        """Return the part from its ``start``-th step to before its ``stop``-th."""
        first = 0 if start == 0 else self.steps[start] - self.map_start
        last = None if stop == len(self.steps) else self.steps[stop] - self.map_start
        by_step = ("steps", "points", "levels", "centres", "spreads")
        return replace(
            self,
            map_start=self.map_start + first,
            map=self.map[first:last],
            **{name: getattr(self, name)[start:stop] for name in by_step},
        )

    def part_with(self, group: list["Life"], start: int, stop: int) -> list["Life"]:
        """Add a :meth:`cut` to ``group`` if it has room; return what is left."""
        n_alive = len(self.steps)
        part = self if stop - start == n_alive else self.cut(start, stop)
        if any(_clash(part, other) for other in group):
            return [self]
        group.append(part)
        return [self.cut(a, b) for a, b in ((0, start), (stop, n_alive)) if b > a]


def centre_maps(
    maps: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's mean of ``positions`` (3, n), and the rms distance to it."""
    shares = maps / np.maximum(maps.sum(1, keepdims=True), 1e-30)
    centres = shares @ positions.T
    squares = shares @ (positions**2).sum(0) - (centres**2).sum(1)
    return centres, np.sqrt(np.maximum(squares, 0))


def match_lives(lives: list[Life]) -> list[list[Life]]:
    """Group the lives by source.

    The strongest life left is an anchor, and claims from each other draw the life,
    or the part of one, that keeps close to it. Groups at one place and different
    times are then joined. So is a group found in few draws with one at the same time
    that those draws lack: it is another place for that source, not another source.
    """
    groups = []
    while lives:
        anchor = max(lives, key=lambda life: life.weight * life.power)
        group, lives = _claim(anchor, [life for life in lives if life is not anchor])
        groups.append(group)
    merged: list[list[Life]] = []
    for group in sorted(groups, key=_weight, reverse=True):
        rare = _weight(group) <= 0.5
        for other in sorted(merged, key=lambda x: _distance(group[0], x[0])):
            alike = _distance(group[0], other[0]) < 1
            if (alike or (rare and _overlap(group[0], other[0]) > 0.5)) and not any(
                _clash(a, b) for a in group for b in other
            ):
                other += group
                break
        else:
            merged.append(group)
    return _untangled(merged)


def _untangled(groups: list[list[Life]]) -> list[list[Life]]:
    """Where two groups are at one place at one time, give those steps to one.

    Draws that disagree on which source passes through a place would otherwise show
    two dipoles there.
    """
    n_steps = 1 + max((x.steps[-1] for group in groups for x in group), default=0)
    outlines = [_outline(group, n_steps) for group in groups]
    for i, j in combinations(range(len(groups)), 2):
        (on_i, at_i), (on_j, at_j) = outlines[i], outlines[j]
        both = np.flatnonzero(np.minimum(on_i, on_j) > _LEAST_SHARE)
        shared = both[np.linalg.norm(at_i[both] - at_j[both], axis=1) < _SAME_PLACE]
        if len(shared):
            to, away = (i, j) if on_i[shared].sum() >= on_j[shared].sum() else (j, i)
            groups[away] = _hand_over(groups[away], groups[to], shared[0], shared[-1])
            for k in (i, j):
                outlines[k] = _outline(groups[k], n_steps)
    return [group for group in groups if group]


def _outline(lives: list[Life], n_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of the draws that hold the lives, and their mean place."""
    on, places = np.zeros(n_steps), np.zeros((n_steps, 3))
    for life in lives:
        on[life.steps] += life.weight
        places[life.steps] += life.weight * life.centres
    return on, places / np.maximum(on, 1e-9)[:, None]


def _hand_over(
    lives: list[Life], target: list[Life], first: int, last: int
) -> list[Life]:
    """Move the steps from ``first`` to ``last`` to ``target``; return the rest."""
    left = []
    for life in lives:
        start, stop = np.searchsorted(life.steps, [first, last + 1]).tolist()
        left += life.part_with(target, start, stop) if stop > start else [life]
    return left


def _claim(anchor: Life, lives: list[Life]) -> tuple[list[Life], list[Life]]:
    """Return the anchor with what it claims, and what is left of ``lives``."""
    group, left = [anchor], [life for life in lives if not _meet(life, anchor)]
    meeting = [life for life in lives if _meet(life, anchor)]
    for life in sorted(meeting, key=lambda life: _distance(life, anchor)):
        span = _close_span(life, anchor)
        left += [life] if span is None else life.part_with(group, *span)
    return group, left


def _close_span(life: Life, anchor: Life) -> tuple[int, int] | None:
    """Return the part of a life that keeps close to the anchor, with faint ends."""
    gaps, weights = _gaps(life, anchor)
    close = gaps < 1
    if not (close & _within(life, anchor)).any():
        return None
    core = int((weights * (close & _within(life, anchor))).argmax())
    far = np.flatnonzero(~close)
    start = int(far[far < core].max(initial=-1)) + 1
    stop = int(far[far > core].min(initial=len(gaps)))
    faint = _FAINT_END * life.power
    before, after = life.levels[:start], life.levels[stop:]
    return (
        0 if before @ before < faint else start,
        len(gaps) if after @ after < faint else stop,
    )


def _weight(lives: list[Life]) -> float:
    return sum({life.draws[0]: life.weight for life in lives}.values())


def _gaps(life: Life, anchor: Life) -> tuple[np.ndarray, np.ndarray]:
    """Return distances in units of how far one source may differ, and their weights."""
    nearest = np.clip(life.steps - anchor.steps[0], 0, len(anchor.steps) - 1)
    offsets = life.centres - anchor.centres[nearest]
    reach = _SAME_PLACE + (life.spreads + anchor.spreads[nearest]) / 2
    weights = (life.levels * anchor.levels[nearest]) ** 2
    return np.sqrt(np.vecdot(offsets, offsets)) / reach, weights


def _distance(life: Life, anchor: Life) -> float:
    gaps, weights = _gaps(life, anchor)
    return float(gaps @ weights / weights.sum())


def _within(life: Life, anchor: Life) -> np.ndarray:
    return (life.steps >= anchor.steps[0]) & (life.steps <= anchor.steps[-1])


def _overlap(life: Life, anchor: Life) -> float:
    """Return the share of a life's power that falls within the anchor's span."""
    return float(life.levels**2 @ _within(life, anchor)) / life.power


def _meet(life: Life, other: Life) -> bool:
    return life.steps[0] <= other.steps[-1] and other.steps[0] <= life.steps[-1]


def _clash(life: Life, other: Life) -> bool:
    """Tell whether they are two dipoles of one draw at one time."""
    return life.draws[0] == other.draws[0] and _meet(life, other)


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
    sums: dict[int, tuple[csr_array, np.ndarray]] = {}
    for life, value in zip(lives, certainty, strict=True):
        key = id(life.members)
        if key not in sums:
            sums[key] = life.members, np.zeros((stop - start, life.map.shape[1]), "f4")
        first = life.map_start - start
        sums[key][1][first : first + len(life.map)] += life.map * (
            life.weight / max(value, 0.5)
        )
    maps = csr_array(shape, dtype=np.float32)
    for members, summed in sums.values():
        floor = _NEGLIGIBLE_MASS * np.maximum(summed.sum(1, keepdims=True), 0.1)
        steps, at = np.nonzero(summed > floor * np.diff(members.indptr) / shape[1])
        on_nodes = csr_array(
            (summed[steps, at], (steps + start, at)), shape=(shape[0], summed.shape[1])
        )
        maps = maps + on_nodes @ members
    return maps
