"""Run chains over the pieces of a recording, and pool them."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import permutations
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..posterior import Posterior, Track
from ..problem import Likelihood, Problem
from .chain import Chain, Start, sample
from .lives import Life, centre_maps, make_track, match_lives
from .model import BORN, LEVEL, N_LEVELS, NODE, slot_prior
from .nodes import Cells, gather_cells
from .search import search

_N_CHAINS = 2
_N_SWEEPS = 8
# A long recording is cut, so that each piece has a fine grid of its own. The margins
# that pieces see of each other are longer than a dipole's mean life.
_PIECE_STEPS = 128
_MARGIN_STEPS = 32
_MAP_MARGIN = 16  # steps of its slot's map that a life claims on either side
_CREDIBLE_WEIGHT, _N_PLACES, _SAME_PLACE, _LASTING_STEPS = 0.05, 32, 0.015, 3


class _Piece(NamedTuple):
    seen: slice  # the steps that its chains see
    kept: slice  # those that they answer for

    @property
    def inner(self) -> slice:
        return slice(
            self.kept.start - self.seen.start, self.kept.stop - self.seen.start
        )


def working_bytes(
    n_steps: int, n_points: int, n_directions: int, max_dipoles: int, n_threads: int
) -> int:
    """Estimate the peak memory of a run, beyond its inputs."""
    n_seen = min(n_steps, _PIECE_STEPS + 2 * _MARGIN_STEPS)
    n_nodes = min(n_points, 4000)
    per_node = n_seen * (3 * N_LEVELS + 3 + 9 * max_dipoles) + 9 * n_directions
    maps = n_steps * (3 * n_points + _N_CHAINS * _N_SWEEPS * 2 * n_nodes)
    return 4 * (n_threads * n_nodes * per_node + maps)


def run_grid_smoother(
    problem: Problem,
    *,
    n_threads: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
    n_sweeps: int = _N_SWEEPS,
    exact: bool = False,
) -> Posterior:
    """Sample the posterior. ``progress`` is told of each step once.

    With ``exact``, every point is a node and the recording is not cut.
    """
    n_steps = len(problem.data)
    cells = gather_cells(problem, exact=exact)
    pieces = _cut(n_steps, whole=exact)
    n_draws = 2 * _N_CHAINS * n_sweeps
    intensity = np.zeros((n_steps, len(problem.positions)), np.float32)
    counts = np.zeros((n_steps, problem.max_dipoles + 1))
    draws = np.full((n_draws, n_steps, problem.max_dipoles), -1, np.int32)
    lives: list[Life] = []
    learnt = []
    stop = Event()
    disagreement = 0.0

    def run(
        piece: _Piece, piece_rng: np.random.Generator, map_: Any
    ) -> tuple[Problem, list[Chain]]:
        rngs = piece_rng.spawn(_N_CHAINS)
        part, starts = _search(_crop(problem, piece.seen), cells, rngs, stop, map_)
        return part, list(
            map_(partial(sample, part, stop=stop, n_sweeps=n_sweeps), starts, rngs)
        )

    with _threads(n_threads, stop) as threaded:
        # Threads go to the pieces if there are several, and else to the chains.
        outer, inner = (threaded, map) if len(pieces) > 1 else (map, threaded)
        finished = outer(partial(run, map_=inner), pieces, rng.spawn(len(pieces)))
        for piece, (part, chains) in zip(pieces, finished, strict=True):
            learnt.append(part.likelihood)
            weights = softmax([chain.log_mass for chain in chains])
            for chain, weight in zip(chains, weights, strict=True):
                on_nodes = chain.intensity[piece.inner] * float(weight)
                intensity[piece.kept] += on_nodes @ chain.nodes.members
                counts[piece.kept] += weight * chain.count_probability[piece.inner]
            levels = slot_prior(part).levels
            lives += _resample(chains, weights, piece, levels, draws, rng)
            disagreement = max(disagreement, _disagreement(chains, weights, piece))
            progress(piece.kept.stop - piece.kept.start)
    _match_mean_count(intensity, counts)
    tracks = [
        make_track(group, problem.positions, problem.spacing, (n_draws, n_steps))
        for group in match_lives(lives)
    ]
    found = _match_count([track for track in tracks if track is not None], counts)
    likelihood = _joined(problem.likelihood, pieces, learnt)
    return Posterior(counts, intensity, draws, found, disagreement, likelihood)


def learn_likelihood(problem: Problem, rng: np.random.Generator) -> Likelihood:
    """Return the likelihood that the grid smoother would use, for another engine."""
    if problem.likelihood.model_error == 0:
        return problem.likelihood
    cells, pieces = gather_cells(problem), _cut(len(problem.data), whole=False)
    learnt = []
    for piece in pieces:
        part, rngs = _crop(problem, piece.seen), rng.spawn(_N_CHAINS)
        learnt.append(_search(part, cells, rngs, Event(), map)[0].likelihood)
    return _joined(problem.likelihood, pieces, learnt)


def _joined(
    whole: Likelihood, pieces: list[_Piece], learnt: list[Likelihood]
) -> Likelihood:
    parts = [
        np.array([x.signal_power, x.variance, x.pooled_variance])[:, piece.inner]
        for piece, x in zip(pieces, learnt, strict=True)
    ]
    power, variance, pooled = np.hstack(parts)
    error = min(x.model_error for x in learnt)
    return replace(
        whole,
        model_error=error,
        signal_power=power,
        least_variance=variance,
        least_pooled_variance=pooled,
    )


def _search(
    problem: Problem,
    cells: Cells,
    rngs: list[np.random.Generator],
    stop: Event,
    map_: Any,
) -> tuple[Problem, list[Start]]:
    """Start the chains, and give them one likelihood so that they can be compared."""

    def start(index: int) -> Start:
        return search(problem, cells, rngs[index], stop, static=index % 2 == 0)

    starts = list(map_(start, range(len(rngs))))
    found = [start.likelihood for start in starts]
    likelihood = replace(
        problem.likelihood,
        model_error=min(x.model_error for x in found),
        signal_power=np.max([x.signal_power for x in found], axis=0),
        least_variance=np.min([x.variance for x in found], axis=0),
        least_pooled_variance=np.min([x.pooled_variance for x in found], axis=0),
    )
    return replace(problem, likelihood=likelihood), starts


@contextmanager
def _threads(n_threads: int, stop: Event) -> Iterator[Any]:
    """Yield a ``map`` that uses the threads, and ``stop`` them on Ctrl-C."""
    if n_threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        yield pool.map
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _cut(n_steps: int, *, whole: bool) -> list[_Piece]:
    short = whole or n_steps <= _PIECE_STEPS + 2 * _MARGIN_STEPS
    n_pieces = 1 if short else -(-n_steps // _PIECE_STEPS)
    edges = np.linspace(0, n_steps, n_pieces + 1).round().astype(int).tolist()
    return [
        _Piece(
            slice(max(start - _MARGIN_STEPS, 0), min(stop + _MARGIN_STEPS, n_steps)),
            slice(start, stop),
        )
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]


def _crop(problem: Problem, steps: slice) -> Problem:
    likelihood = replace(
        problem.likelihood,
        signal_power=problem.likelihood.signal_power[steps],
        duration=problem.likelihood.duration[steps],
    )
    return replace(problem, data=problem.data[steps], likelihood=likelihood)


def _resample(
    chains: list[Chain],
    weights: np.ndarray,
    piece: _Piece,
    levels: np.ndarray,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> list[Life]:
    """Fill the piece's ``draws`` with sweeps, by their chains' weights."""
    n_draws, n_sweeps = len(draws), len(chains[0].paths)
    edges = np.cumsum(np.repeat(weights / n_sweeps, n_sweeps))
    chosen = np.searchsorted(edges, (np.arange(n_draws) + 0.5) / n_draws)
    lives = []
    for index in np.unique(chosen):
        chain, sweep = chains[index // n_sweeps], index % n_sweeps
        rows = np.flatnonzero(chosen == index)
        for slot, path in enumerate(chain.paths[sweep][:, piece.inner]):
            for alive, near in _spans(path):
                steps = np.arange(alive.start, alive.stop) + piece.kept.start
                points = chain.nodes.draw_points(path[alive, NODE], rng.random())
                draws[rows[:, None], steps, slot] = points
                marginals = chain.marginals[sweep, slot][piece.inner]
                centres, spreads = centre_maps(marginals[alive], chain.nodes.positions)
                lives.append(
                    Life(
                        draws=rows,
                        steps=steps,
                        points=points,
                        levels=levels[path[alive, LEVEL]],
                        centres=centres,
                        spreads=spreads,
                        members=chain.nodes.members,
                        map_start=near.start + piece.kept.start,
                        map=marginals[near],
                        weight=len(rows) / n_draws,
                    )
                )
    return lives


def _spans(path: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield the steps of each life, and the steps nearer to it than to any other."""
    on = path[:, NODE] >= 0
    if not on.any():
        return
    breaks = path[:, BORN].astype(bool)
    breaks[0] = True
    starts = np.flatnonzero(on & breaks)
    stops = np.flatnonzero(on & np.append(breaks[1:] | ~on[1:], True)) + 1
    borders = [0, *((stops[:-1] + starts[1:]) // 2), len(path)]
    for k, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        first = max(start - _MAP_MARGIN, borders[k])
        yield slice(start, stop), slice(first, min(stop + _MAP_MARGIN, borders[k + 1]))


def _disagreement(chains: list[Chain], weights: np.ndarray, piece: _Piece) -> float:
    """Return how much of a dipole one credible chain has where the other has none.

    It must last some steps, as chains always differ a little on when a life starts.
    """
    if weights.min() < _CREDIBLE_WEIGHT:
        return 0.0
    surplus = 0.0
    for chain, other in permutations(chains, 2):
        own, rival = chain.intensity[piece.inner], other.intensity[piece.inner]
        tops = chain.nodes.positions.T[np.argsort(-own.max(0))[:_N_PLACES]]
        masses = [
            x @ (cdist(c.nodes.positions.T, tops) < _SAME_PLACE).astype(np.float32)
            for x, c in ((own, chain), (rival, other))
        ]
        lasting = minimum_filter1d(masses[0] - masses[1], _LASTING_STEPS, axis=0)
        surplus = max(surplus, float(lasting.max()))
    return min(surplus, 1.0)


def _match_mean_count(intensity: np.ndarray, counts: np.ndarray) -> None:
    """Scale ``intensity`` in place: both estimate the mean count, and must agree."""
    counts /= counts.sum(1, keepdims=True)
    mass = intensity.sum(1, dtype=float)
    mean = counts @ np.arange(counts.shape[1])
    intensity *= (mean / np.maximum(mass, 1e-30)).astype(np.float32)[:, None]


def _match_count(tracks: list[Track], counts: np.ndarray) -> list[Track]:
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
