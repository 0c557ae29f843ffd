"""Tracklets of different draws that share a place and a time are one source."""

from itertools import combinations

import numpy as np

from .tracklets import Tracklet, clash, meet

_SAME_PLACE = 0.015  # m
_FAINT_END = (
    0.2  # share of a tracklet's power that may stray before the tracklet is cut
)
_MIN_SHARE = 0.1  # of the draws, for a group to count as being somewhere


def match_tracklets(tracklets: list[Tracklet]) -> list[list[Tracklet]]:
    """Group the tracklets by source.

    The strongest tracklet left is an anchor, and claims from each other draw the one,
    or the part of one, that keeps close to it. Groups at one place and different
    times are then joined. So is a group found in few draws with one at the same time
    that those draws lack: it is another place for that source, not another source.
    """
    groups = []
    while tracklets:
        anchor = max(tracklets, key=lambda tracklet: tracklet.weight * tracklet.power)
        group, tracklets = _claim(
            anchor, [tracklet for tracklet in tracklets if tracklet is not anchor]
        )
        groups.append(group)
    merged: list[list[Tracklet]] = []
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


def _claim(
    anchor: Tracklet, tracklets: list[Tracklet]
) -> tuple[list[Tracklet], list[Tracklet]]:
    """Return the anchor with what it claims, and what is left of ``tracklets``."""
    group, left = (
        [anchor],
        [tracklet for tracklet in tracklets if not meet(tracklet, anchor)],
    )
    meeting = [tracklet for tracklet in tracklets if meet(tracklet, anchor)]
    for tracklet in sorted(meeting, key=lambda tracklet: _distance(tracklet, anchor)):
        span = _close_span(tracklet, anchor)
        left += [tracklet] if span is None else tracklet.part_with(group, *span)
    return group, left


def _close_span(tracklet: Tracklet, anchor: Tracklet) -> tuple[int, int] | None:
    """Return the part of a tracklet that keeps close to the anchor, with faint ends."""
    gaps, weights = _gaps(tracklet, anchor)
    close = gaps < 1
    if not (close & _within(tracklet, anchor)).any():
        return None
    core = int((weights * (close & _within(tracklet, anchor))).argmax())
    far = np.flatnonzero(~close)
    start = int(far[far < core].max(initial=-1)) + 1
    stop = int(far[far > core].min(initial=len(gaps)))
    faint = _FAINT_END * tracklet.power
    before, after = tracklet.levels[:start], tracklet.levels[stop:]
    return (
        0 if before @ before < faint else start,
        len(gaps) if after @ after < faint else stop,
    )


def _untangled(groups: list[list[Tracklet]]) -> list[list[Tracklet]]:
    """Where two groups are at one place at one time, give those steps to one.

    Draws that disagree on which source passes through a place would otherwise show
    two dipoles there.
    """
    n_steps = 1 + max((x.steps[-1] for group in groups for x in group), default=0)
    outlines = [_outline(group, n_steps) for group in groups]
    for i, j in combinations(range(len(groups)), 2):
        (on_i, at_i), (on_j, at_j) = outlines[i], outlines[j]
        both = np.flatnonzero(np.minimum(on_i, on_j) > _MIN_SHARE)
        shared = both[np.linalg.norm(at_i[both] - at_j[both], axis=1) < _SAME_PLACE]
        if len(shared):
            to, away = (i, j) if on_i[shared].sum() >= on_j[shared].sum() else (j, i)
            groups[away] = _hand_over(groups[away], groups[to], shared[0], shared[-1])
            for k in (i, j):
                outlines[k] = _outline(groups[k], n_steps)
    return [group for group in groups if group]


def _outline(tracklets: list[Tracklet], n_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of the draws that hold the tracklets, and their mean place."""
    on, places = np.zeros(n_steps), np.zeros((n_steps, 3))
    for tracklet in tracklets:
        on[tracklet.steps] += tracklet.weight
        places[tracklet.steps] += tracklet.weight * tracklet.centres
    return on, places / np.maximum(on, 1e-9)[:, None]


def _hand_over(
    tracklets: list[Tracklet], target: list[Tracklet], first: int, last: int
) -> list[Tracklet]:
    """Move the steps from ``first`` to ``last`` to ``target``; return the rest."""
    left = []
    for tracklet in tracklets:
        start, stop = np.searchsorted(tracklet.steps, [first, last + 1]).tolist()
        left += tracklet.part_with(target, start, stop) if stop > start else [tracklet]
    return left


def _weight(tracklets: list[Tracklet]) -> float:
    return sum({tracklet.draws[0]: tracklet.weight for tracklet in tracklets}.values())


def _gaps(tracklet: Tracklet, anchor: Tracklet) -> tuple[np.ndarray, np.ndarray]:
    """Return distances in units of how far one source may differ, and their weights."""
    nearest = np.clip(tracklet.steps - anchor.steps[0], 0, len(anchor.steps) - 1)
    offsets = tracklet.centres - anchor.centres[nearest]
    reach = _SAME_PLACE + (tracklet.spreads + anchor.spreads[nearest]) / 2
    weights = (tracklet.levels * anchor.levels[nearest]) ** 2
    return np.sqrt(np.vecdot(offsets, offsets)) / reach, weights


def _distance(tracklet: Tracklet, anchor: Tracklet) -> float:
    gaps, weights = _gaps(tracklet, anchor)
    return float(gaps @ weights / weights.sum())


def _within(tracklet: Tracklet, anchor: Tracklet) -> np.ndarray:
    return (tracklet.steps >= anchor.steps[0]) & (tracklet.steps <= anchor.steps[-1])


def _overlap(tracklet: Tracklet, anchor: Tracklet) -> float:
    """Return the share of a tracklet's power that falls within the anchor's span."""
    return float(tracklet.levels**2 @ _within(tracklet, anchor)) / tracklet.power
