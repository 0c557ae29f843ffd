"""Tracklets (track segments), read from the paths of the slots.

A slot is not a source: it can die and be reborn elsewhere, and slots swap between
sweeps. A tracklet runs from one birth to the next death.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .chain import Chain
from .model import BORN, LEVEL, NODE
from .segments import Segment

_MAP_OVERHANG = 16  # steps of its slot's map that a tracklet claims on either side


@dataclass(frozen=True)
class Tracklet:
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

    def cut(self, start: int, stop: int) -> "Tracklet":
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

    def part_with(
        self, group: list["Tracklet"], start: int, stop: int
    ) -> list["Tracklet"]:
        """Add a :meth:`cut` to ``group`` if it has room; return what is left."""
        n_alive = len(self.steps)
        part = self if stop - start == n_alive else self.cut(start, stop)
        if any(clash(part, other) for other in group):
            return [self]
        group.append(part)
        return [self.cut(a, b) for a, b in ((0, start), (stop, n_alive)) if b > a]


def meet(tracklet: Tracklet, other: Tracklet) -> bool:
    """Tell whether two tracklets share a step."""
    return tracklet.steps[0] <= other.steps[-1] and other.steps[0] <= tracklet.steps[-1]


def clash(tracklet: Tracklet, other: Tracklet) -> bool:
    """Tell whether they are two dipoles of one draw at one time."""
    return tracklet.draws[0] == other.draws[0] and meet(tracklet, other)


def draw_tracklets(
    chains: list[Chain],
    weights: np.ndarray,
    segment: Segment,
    levels: np.ndarray,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> list[Tracklet]:
    """Fill the segment's ``draws`` with sweeps, by their chains' weights."""
    n_draws, n_sweeps = len(draws), len(chains[0].paths)
    edges = np.cumsum(np.repeat(weights / n_sweeps, n_sweeps))
    chosen = np.searchsorted(edges, (np.arange(n_draws) + 0.5) / n_draws)
    tracklets = []
    for index in np.unique(chosen):
        chain, sweep = chains[index // n_sweeps], index % n_sweeps
        rows = np.flatnonzero(chosen == index)
        for slot, path in enumerate(chain.paths[sweep][:, segment.inner]):
            for alive, near in _spans(path):
                steps = np.arange(alive.start, alive.stop) + segment.kept.start
                points = chain.nodes.draw_points(path[alive, NODE], rng.random())
                draws[rows[:, None], steps, slot] = points
                marginals = chain.marginals[sweep, slot][segment.inner]
                centres, spreads = _centre_maps(marginals[alive], chain.nodes.positions)
                tracklets.append(
                    Tracklet(
                        draws=rows,
                        steps=steps,
                        points=points,
                        levels=levels[path[alive, LEVEL]],
                        centres=centres,
                        spreads=spreads,
                        members=chain.nodes.members,
                        map_start=near.start + segment.kept.start,
                        map=marginals[near].copy(),  # a view would keep all steps
                        weight=len(rows) / n_draws,
                    )
                )
    return tracklets


def _spans(path: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield the steps of each tracklet, and those nearer to it than to any other."""
    on = path[:, NODE] >= 0
    if not on.any():
        return
    breaks = path[:, BORN].astype(bool)
    breaks[0] = True
    starts = np.flatnonzero(on & breaks)
    stops = np.flatnonzero(on & np.append(breaks[1:] | ~on[1:], True)) + 1
    borders = [0, *((stops[:-1] + starts[1:]) // 2), len(path)]
    for k, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        first = max(start - _MAP_OVERHANG, borders[k])
        yield (
            slice(start, stop),
            slice(first, min(stop + _MAP_OVERHANG, borders[k + 1])),
        )


def _centre_maps(
    maps: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's mean of ``positions`` (3, n), and the rms distance to it."""
    shares = maps / np.maximum(maps.sum(1, keepdims=True), 1e-30)
    centres = shares @ positions.T
    squares = shares @ (positions**2).sum(0) - (centres**2).sum(1)
    return centres, np.sqrt(np.maximum(squares, 0))
