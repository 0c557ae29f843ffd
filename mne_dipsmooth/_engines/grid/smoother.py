"""Run chains over the pieces of a recording, and pool them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..posterior import Posterior
from ..problem import Likelihood, Problem
from ..threads import thread_map
from .chain import Chain, Start, sample
from .lives import Life, draw_lives
from .matching import match_lives
from .model import N_LEVELS, slot_prior
from .nodes import Cells, gather_cells, make_nodes
from .pieces import LONGEST_PIECE, Piece, crop, cut, joined
from .rivals import measure_disagreement, weigh_chains
from .search import search
from .tracks import make_track, match_count

_N_CHAINS = 2
_N_SWEEPS = 8
_MOST_NODES = 4000  # the open points and the closed cells of a whole brain
_UNSETTLED = 0.5  # disagreement at which as many chains again are run


def search_bytes(
    n_steps: int, n_points: int, n_directions: int, max_dipoles: int
) -> int:
    """Estimate the memory that one chain works in."""
    per_step = 6 * N_LEVELS + 3 + 9 * max_dipoles
    per_node = min(n_steps, LONGEST_PIECE) * per_step + 9 * n_directions
    return 4 * min(n_points, _MOST_NODES) * per_node


def working_bytes(
    n_steps: int, n_points: int, n_directions: int, max_dipoles: int, n_threads: int
) -> int:
    """Estimate the peak memory of a run, beyond its inputs."""
    chain = search_bytes(n_steps, n_points, n_directions, max_dipoles)
    n_maps = _N_CHAINS * _N_SWEEPS  # of one dipole on the most nodes, or a few on fewer
    per_step = 3 * n_points + n_maps * min(n_points, _MOST_NODES)
    return n_threads * chain + 4 * n_steps * per_step


def run_grid_smoother(
    problem: Problem,
    *,
    n_threads: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
    n_sweeps: int = _N_SWEEPS,
    exact: bool = False,
    cells: Cells | None = None,
) -> Posterior:
    """Sample the posterior. ``progress`` is told of each step once.

    With ``exact``, every point is a node and the recording is not cut. ``cells``
    spares gathering them, and must be of the same gains and location prior.
    """
    n_steps = len(problem.data)
    cells = cells or gather_cells(problem, exact=exact)
    pieces = cut(n_steps, whole=exact)
    n_draws = 2 * _N_CHAINS * n_sweeps
    intensity = np.zeros((n_steps, len(problem.positions)), np.float32)
    counts = np.zeros((n_steps, problem.max_dipoles + 1))
    draws = np.full((n_draws, n_steps, problem.max_dipoles), -1, np.int32)
    lives: list[Life] = []
    learnt = []
    stop = Event()
    disagreement = 0.0

    def run(
        piece: Piece, piece_rng: np.random.Generator, map_: Any
    ) -> tuple[Problem, list[Chain], float]:
        seen, rngs = crop(problem, piece.seen), piece_rng.spawn(_N_CHAINS)
        part, starts = _search(seen, cells, rngs, stop, map_)
        go_on = partial(sample, part, stop=stop, n_sweeps=n_sweeps)
        chains = list(map_(go_on, starts, rngs))
        gap = measure_disagreement(chains, piece.inner)
        if gap > _UNSETTLED:
            rngs = piece_rng.spawn(_N_CHAINS)
            chains += map_(go_on, _search(seen, cells, rngs, stop, map_)[1], rngs)
            gap = measure_disagreement(chains, piece.inner)
        return part, chains, gap

    with thread_map(n_threads, stop) as threaded:
        # Threads go to the pieces if there are several, and else to the chains.
        outer, inner = (threaded, map) if len(pieces) > 1 else (map, threaded)
        finished = outer(partial(run, map_=inner), pieces, rng.spawn(len(pieces)))
        for piece, (part, chains, gap) in zip(pieces, finished, strict=True):
            learnt.append(part.likelihood)
            weights = weigh_chains(chains)
            for chain, weight in zip(chains, weights, strict=True):
                on_nodes = chain.intensity[piece.inner] * float(weight)
                intensity[piece.kept] += chain.nodes.to_points(on_nodes)
                counts[piece.kept] += weight * chain.count_probability[piece.inner]
            levels = slot_prior(part).levels
            lives += draw_lives(chains, weights, piece, levels, draws, rng)
            disagreement = max(disagreement, gap)
            progress(piece.kept.stop - piece.kept.start)
        shape = (n_draws, n_steps)
        pool = partial(
            make_track,
            positions=problem.positions,
            spacing=problem.spacing,
            shape=shape,
        )
        tracks = list(threaded(pool, match_lives(lives)))
    _match_mean_count(intensity, counts)
    found = match_count([track for track in tracks if track is not None], counts)
    likelihood = joined(problem.likelihood, pieces, learnt)
    return Posterior(counts, intensity, draws, found, disagreement, likelihood)


def learn_likelihood(problem: Problem, rng: np.random.Generator) -> Likelihood:
    """Return the likelihood that the grid smoother would use, for another engine."""
    if problem.likelihood.model_error == 0:
        return problem.likelihood
    cells, pieces = gather_cells(problem), cut(len(problem.data), whole=False)
    learnt = []
    for piece in pieces:
        part, rngs = crop(problem, piece.seen), rng.spawn(_N_CHAINS)
        learnt.append(_search(part, cells, rngs, Event(), map)[0].likelihood)
    return joined(problem.likelihood, pieces, learnt)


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
    found = [start.likelihood for start in starts]
    likelihood = replace(
        problem.likelihood,
        model_error=min(x.model_error for x in found),
        unexplained=min(x.unexplained for x in found),
        signal_power=np.max([x.signal_power for x in found], axis=0),
        least_variance=np.min([x.variance for x in found], axis=0),
        least_pooled_variance=np.min([x.pooled_variance for x in found], axis=0),
    )
    return replace(problem, likelihood=likelihood), starts


def _match_mean_count(intensity: np.ndarray, counts: np.ndarray) -> None:
    """Scale ``intensity`` in place: both estimate the mean count, and must agree."""
    counts /= counts.sum(1, keepdims=True)
    mass = intensity.sum(1, dtype=float)
    mean = counts @ np.arange(counts.shape[1])
    intensity *= (mean / np.maximum(mass, 1e-30)).astype(np.float32)[:, None]
