"""Climb from noise alone to the best explanation, one change at a time."""

import numpy as np
from scipy.spatial.distance import cdist

from .changes.moving import joins, movements
from .changes.still import births, partings, removals, splits, untyings
from .component import Components, Window, swap
from .explanation import Explanation, n_bursts, settled
from .gaussian import Rest

_MAX_CHANGES = 16
_NEAR_MISS = 3.0  # log odds that the other components may still make up
_FIRST = 0.4  # of the gain of a fringe or a path, with which another change goes first
_DOUBTFUL = 6.0  # log odds of a dipole against a burst
_CLEAR = 50.0  # log odds; with less, a path has too little to take
NOISE = Explanation((), 0.0)


def search(window: Window, here: Explanation = NOISE) -> list[Explanation]:
    """Return the best of each kind of explanation that was met, the best first."""
    met, left = {_kind(here): here}, set()
    for _ in range(_MAX_CHANGES):
        near = _neighbours(window, here)
        for x in near:
            if _kind(x) not in met or x.score > met[_kind(x)].score:
                met[_kind(x)] = x
        top = _next(window, here, [here, *(x for x in near if _kind(x) not in left)])
        if _kind(top) == _kind(here):  # a dead end: go back to what was passed over
            top = _next(
                window, here, [x for kind, x in met.items() if kind not in left]
            )
        if _kind(top) == _kind(here):
            break
        left.add(_kind(here))
        here = top
    return sorted(met.values(), key=lambda x: -x.score)


def _neighbours(window: Window, here: Explanation) -> list[Explanation]:
    parts = here.components
    rests = [Rest(window, swap(parts, i)) for i in range(len(parts))]
    tried = [
        *births(window, parts),
        *splits(rests, parts),
        *partings(window, parts),
        *untyings(window, parts),
        *removals(window, parts),
    ]
    bar = max(x.score for x in (here, *tried) if n_bursts(x) <= n_bursts(here))
    tried += [*movements(rests, parts, bar), *joins(window, parts, bar)]
    tried.sort(key=lambda x: -x.score)
    n_settled = 2 if len(parts) < 3 else 1
    for rank, x in enumerate(tried):
        if n_settled and x.score > here.score - _NEAR_MISS:
            tried[rank] = settled(window, x)
            if is_allowed(window, tried[rank].components):
                n_settled -= 1
            else:
                tried[rank] = x
    return [x for x in tried if is_allowed(window, x.components)]


def _next(window: Window, here: Explanation, options: list[Explanation]) -> Explanation:
    """Choose the best, but let still dipoles go first.

    A burst or a path bends to more than one source, and would keep their signal.
    """
    top = max(options, key=lambda x: x.score)
    gain, is_burst = top.score - here.score, n_bursts(top) > n_bursts(here)
    options = [x for x in options if n_bursts(x) <= n_bursts(here)]
    if is_burst:
        first = max(options, key=lambda x: x.score)
        share = _FIRST * any(x.is_fringe for x in top.components)
        if first.score - here.score <= share * gain and gain > _NEAR_MISS:
            return top
        top, gain = first, first.score - here.score
    if not window.problem.is_eeg and _n_doubtful(top) > _n_doubtful(here):
        # So does a doubtful dipole, where MEG shows a partner.
        sure = (x for x in options if _n_doubtful(x) <= _n_doubtful(here))
        if (first := max(sure, key=lambda x: x.score)).score > here.score:
            top, gain = first, first.score - here.score
    if len(top.components) == len(here.components) and _n_paths(top) > _n_paths(here):
        still = (x for x in options if _n_paths(x) <= _n_paths(here))
        first = max(still, key=lambda x: x.score)
        if first.score - here.score > max(_FIRST * gain, _CLEAR):
            return first
    return top


def _n_doubtful(explanation: Explanation) -> int:
    return sum(0 < x.log_odds < _DOUBTFUL for x in explanation.components)


def _n_paths(explanation: Explanation) -> int:
    return sum(bool(x.knots) for x in explanation.components)


def _kind(explanation: Explanation) -> tuple:
    return tuple(sorted((x.count, bool(x.knots)) for x in explanation.components))


def is_allowed(window: Window, components: Components) -> bool:
    """Refuse too many dipoles at once, and parts that the data cannot tell apart."""
    c, positions = window.constants, window.space.positions
    count = np.max(sum(x.count * (x.life.presence > 0.5) for x in components))
    signals = [x.signal for x in components]
    powers = [window.power(x) for x in (*signals, np.sum(signals, 0))]
    if (
        count > window.problem.max_dipoles
        or sum(powers[:-1]) > c.max_cancelling * powers[-1]
    ):
        return False
    courses = np.array([x.course for x in components])
    products = courses @ window.precision @ courses.T
    alike = products**2 > c.max_likeness**2 * np.outer(*2 * [np.diag(products)])
    is_free = np.array([not x.allowed for x in components])
    if alike[is_free][:, is_free].sum() > is_free.sum():  # they must share their course
        return False
    places = positions[[y.point for x in components for y in x.dipoles]]
    expected = positions[[y.point for x in components if x.allowed for y in x.dipoles]]
    for x in components:
        if x.is_fringe and not len(places):
            return False
        if x.dipoles and not x.allowed:
            rivals = places if x.count > 1 else expected
            gaps = cdist(positions[[y.point for y in x.dipoles]], rivals)
            if np.sum(gaps < window.separation) > x.count * (x.count > 1):
                return False
    return True
