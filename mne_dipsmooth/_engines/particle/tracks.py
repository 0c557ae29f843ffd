"""Link the estimates of single steps into sources.

The smoother gives one distribution per step and no paths. So peaks are linked by
distance, and the probabilities that concern a whole path are lower bounds that hold
however the steps are coupled.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from ..._model.posterior import Posterior, Track
from ..._model.problem import Problem
from .constants import PARTICLE
from .estimates import Estimate, Peak


def make_posterior(problem: Problem, estimates: list[Estimate]) -> Posterior:
    """Gather the estimates of all steps."""
    return Posterior(
        count_probability=np.array([e.count_probability for e in estimates]),
        intensity=np.array([e.intensity for e in estimates]),
        draws=np.stack([e.draws for e in estimates], axis=1),
        tracks=[_make_track(problem, peaks) for peaks in _link(problem, estimates)],
    )


def _link(problem: Problem, estimates: list[Estimate]) -> list[dict[int, Peak]]:
    """Return each source's peaks by step. A source may pause and come back."""
    longest_step = PARTICLE.walk_reach * problem.prior.walk_sd
    limit = max(PARTICLE.link_distance, longest_step, 2 * problem.spacing)
    sources: list[dict[int, Peak]] = []
    latest = np.empty((0, 5))  # of each source: position, spread and step
    for t, estimate in enumerate(estimates):
        peaks = estimate.peaks
        now = np.array([[*_place(problem, peak), t] for peak in peaks]).reshape(-1, 5)
        distance = np.linalg.norm(now[:, None, :3] - latest[:, :3], axis=2)
        allowed = distance <= limit + now[:, None, 3] + latest[:, 3]
        cost = distance + PARTICLE.pause_cost * (latest[:, 4] < t - 1)
        # A forbidden link costs more (1 m) than any link inside a head.
        pairs = zip(*linear_sum_assignment(np.where(allowed, cost, 1.0)), strict=True)
        links = {k: source for k, source in pairs if allowed[k, source]}
        for k, peak in enumerate(peaks):
            if k in links:
                sources[links[k]][t] = peak
                latest[links[k]] = now[k]
            else:
                sources.append({t: peak})
                latest = np.vstack([latest, now[k]])
    return sources


def _place(problem: Problem, peak: Peak) -> list[float]:
    """Return a peak's position, and the mean distance of its share from there."""
    centre = problem.positions[peak.point]
    distance = np.linalg.norm(problem.positions[peak.support] - centre, axis=1)
    return [*centre, np.average(distance, weights=peak.share)]


def _make_track(problem: Problem, peaks: dict[int, Peak]) -> Track:
    n_steps = len(problem.data)
    points = np.full(n_steps, -1)
    moments = np.zeros((n_steps, 3))
    draws = np.full((PARTICLE.n_draws, n_steps), -1, np.int32)
    for t, peak in peaks.items():
        points[t], moments[t], draws[:, t] = peak.point, peak.moment, peak.draws
    rows = np.concatenate([np.full(len(p.support), t) for t, p in peaks.items()])
    columns = np.concatenate([peak.support for peak in peaks.values()])
    shares = np.concatenate([peak.share for peak in peaks.values()])
    maps = csr_array((shares, (rows, columns)), (n_steps, len(problem.positions)))
    return Track(
        probability=min(1.0, float(maps.sum(axis=1).max())),
        move_probability=_move_probability(problem, maps[list(peaks)]),
        active=points >= 0,
        maps=maps,
        draws=draws,
        points=points,
        moments=moments,
    )


def _move_probability(problem: Problem, maps: csr_array) -> float:
    """Bound from below the probability of a move from the first third to the last.

    Along any axis, P(late - early > d) is at least P(early <= c) - P(late <= c + d)
    for every c. The axis is that between the two mean positions.
    """
    third = maps.shape[0] // 3
    if third == 0 or problem.prior.walk_sd == 0:
        return 0.0
    early, late = maps[:third].sum(axis=0), maps[-third:].sum(axis=0)
    early, late = early / early.sum(), late / late.sum()
    axis = (late - early) @ problem.positions
    if not axis.any():
        return 0.0
    along = problem.positions @ (axis / np.linalg.norm(axis))
    distance = max(PARTICLE.move_distance, 1.5 * problem.spacing)
    order = np.argsort(np.r_[along - distance, along], kind="stable")
    return float(np.clip(np.cumsum(np.r_[-late, early][order]).max(), 0, 1))
