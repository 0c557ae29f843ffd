"""Run chains over the segments of a recording, and pool them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..._model.likelihood import Likelihood, joined, sharpest
from ..._model.posterior import Posterior
from ..._model.problem import Problem
from ..._utils.threads import thread_map
from .chain import Chain, Start, sample
from .chain_weights import measure_disagreement, weigh_chains
from .matching import match_tracklets
from .model import slot_prior
from .nodes import Cells, gather_cells, make_nodes
from .search import search
from .segments import Segment, crop, cut
from .tracklets import Tracklet, draw_tracklets
from .tracks import make_track, match_count


def run_grid_smoother(
    problem: Problem,
    *,
    n_threads: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
    n_sweeps: int | None = None,
    exact: bool = False,
    cells: Cells | None = None,
) -> Posterior:
    """Sample the posterior. ``progress`` is told of each step once.

    With ``exact``, every point is a node and the recording is not cut. ``cells``
    spares gathering them, and must be of the same gains and location prior.
    """
    n_steps, n_sweeps = len(problem.data), n_sweeps or problem.constants.n_sweeps
    cells = cells or gather_cells(problem, exact=exact)
    segments = cut(n_steps, problem.constants, whole=exact)
    n_draws = 2 * problem.constants.n_chains * n_sweeps
    intensity = np.zeros((n_steps, len(problem.positions)), np.float32)
    counts = np.zeros((n_steps, problem.max_dipoles + 1))
    draws = np.full((n_draws, n_steps, problem.max_dipoles), -1, np.int32)
    tracklets: list[Tracklet] = []
    learnt = []
    stop = Event()
    disagreement = 0.0

    def run(
        segment: Segment, segment_rng: np.random.Generator
    ) -> tuple[Problem, list[Chain], float]:
        seen, rngs = (
            crop(problem, segment.seen),
            segment_rng.spawn(problem.constants.n_chains),
        )
        part, starts = _search(seen, cells, rngs, stop, map_)
        go_on = partial(sample, part, stop=stop, n_sweeps=n_sweeps)
        chains = list(map_(go_on, starts, rngs))
        gap = measure_disagreement(chains, segment.inner)
        if gap > problem.constants.max_disagreement:
            rngs = segment_rng.spawn(problem.constants.n_chains)
            chains += map_(go_on, _search(seen, cells, rngs, stop, map_)[1], rngs)
            gap = measure_disagreement(chains, segment.inner)
        return part, chains, gap

    # A segment's thread mostly waits for its chains. Those of all segments share the
    # workers, so that none is idle beside a busy segment.
    n_at_once = min(n_threads, len(segments))
    with thread_map(n_threads, stop) as map_, thread_map(n_at_once, stop) as outer:
        finished = outer(run, segments, rng.spawn(len(segments)))
        for segment, (part, chains, gap) in zip(segments, finished, strict=True):
            learnt.append(part.likelihood)
            weights = weigh_chains(chains)
            for chain, weight in zip(chains, weights, strict=True):
                on_nodes = chain.intensity[segment.inner] * float(weight)
                intensity[segment.kept] += chain.nodes.to_points(on_nodes)
                counts[segment.kept] += weight * chain.count_probability[segment.inner]
            levels = slot_prior(part).levels
            tracklets += draw_tracklets(chains, weights, segment, levels, draws, rng)
            disagreement = max(disagreement, gap)
            progress(segment.kept.stop - segment.kept.start)
        pool = partial(make_track, problem=problem, shape=(n_draws, n_steps))
        tracks = list(map_(pool, match_tracklets(tracklets)))
    _match_mean_count(intensity, counts)
    found = match_count([track for track in tracks if track is not None], counts)
    likelihood = joined(problem.likelihood, learnt, [x.inner for x in segments])
    return Posterior(counts, intensity, draws, found, disagreement, likelihood)


def learn_likelihood(problem: Problem, rng: np.random.Generator) -> Likelihood:
    """Return the likelihood that the grid smoother would use, for another engine."""
    if problem.likelihood.weights is None:
        return problem.likelihood
    cells, segments = gather_cells(problem), cut(len(problem.data), problem.constants)
    learnt = []
    for segment in segments:
        part, rngs = crop(problem, segment.seen), rng.spawn(problem.constants.n_chains)
        learnt.append(_search(part, cells, rngs, Event(), map)[0].likelihood)
    return joined(problem.likelihood, learnt, [x.inner for x in segments])


def _search(
    problem: Problem,
    cells: Cells,
    rngs: list[np.random.Generator],
    stop: Event,
    map_: Any,
) -> tuple[Problem, list[Start]]:
    """Start the chains, and give them one likelihood so that they can be compared."""
    closed = make_nodes(problem, cells, np.zeros(len(cells.weights), bool))

    def start(index: int) -> Start:
        return search(problem, cells, closed, rngs[index], stop, static=index % 2 == 0)

    starts = list(map_(start, range(len(rngs))))
    likelihood = sharpest(problem.likelihood, [start.likelihood for start in starts])
    return replace(problem, likelihood=likelihood), starts


def _match_mean_count(intensity: np.ndarray, counts: np.ndarray) -> None:
    """Scale ``intensity`` in place: both estimate the mean count, and must agree."""
    counts /= counts.sum(1, keepdims=True)
    mass = intensity.sum(1, dtype=float)
    mean = counts @ np.arange(counts.shape[1])
    intensity *= (mean / np.maximum(mass, 1e-30)).astype(np.float32)[:, None]
