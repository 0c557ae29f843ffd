"""Lives of different draws that share a place and a time are one source."""

from itertools import combinations

import numpy as np

from .lives import Life, clash, meet

_SAME_PLACE = 0.015  # m
_FAINT_END = 0.2  # share of a life's power that may stray before the life is cut
_LEAST_SHARE = 0.1  # of the draws, for a group to count as being somewhere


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
                clash(a, b) for a in group for b in other
            ):
                other += group
                break
        else:
            merged.append(group)
    return _untangled(merged)


def _claim(anchor: Life, lives: list[Life]) -> tuple[list[Life], list[Life]]:
    """Return the anchor with what it claims, and what is left of ``lives``."""
    group, left = [anchor], [life for life in lives if not meet(life, anchor)]
    meeting = [life for life in lives if meet(life, anchor)]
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
