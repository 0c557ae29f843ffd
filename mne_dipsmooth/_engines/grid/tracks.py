"""From weighted explanations to sources that are followed through time."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from ..._model.evidence import relative_exp
from ..._model.expectation import Expectation
from .component import Component, Window
from .explanation import Explanation
from .maps import sample_maps

DRAWS_PER_SWEEP = 4
_NEGLIGIBLE = 0.01  # weight of an explanation
_WORTH_SWEEPS = 0.2
_FAINT = 1e-4  # share of a map that is dropped from its tail
_MOVED = 0.012  # m, while a course is over a fifth of its peak
_DRIFT_REACH = 3.5  # sd, within which lie over 99% of a walk's ends
_ALIKE = 0.3  # correlation of two explanations' signals, to be one source


@dataclass(frozen=True)
class Strand:
    """One dipole of one explanation."""

    chance: float  # that it is a dipole
    presence: np.ndarray  # (n_steps,) probability of being on, if so
    maps: csr_array  # (n_steps, n_points) rows sum to 1
    centres: np.ndarray  # (n_steps, 3)
    signal: np.ndarray  # (n_steps, n_directions)
    moves: bool
    course: int = -1  # the number of its component
    expected: tuple[Expectation, int] | None = None  # and its column of the places


class Reading(NamedTuple):
    """The dipoles of one explanation."""

    weight: float
    strands: list[Strand]
    sources: list[int]  # the best reading's strand that each stands for, or -1


def read(
    window: Window, explanations: list[Explanation], rng: np.random.Generator
) -> list[Reading]:
    """Describe the explanations, the best first."""
    weights = softmax([x.score for x in explanations])
    readings: list[Reading] = []
    for weight, (components, _) in zip(weights, explanations, strict=True):
        n_sweeps = window.constants.n_sweeps * (weight > _WORTH_SWEEPS)
        strands = [
            replace(strand, course=i)
            for i, x in enumerate(components)
            if (chance := float(expit(window.confidence * x.log_odds))) > _NEGLIGIBLE
            for strand in _strands(
                window, x, chance, sample_maps(window, components, i, n_sweeps, rng)
            )
        ]
        strands = _merged(strands, window.separation)
        strands = [_with_drift(window, x) for x in strands]
        best = readings[0].strands if readings else strands
        readings.append(Reading(weight, strands, _match(strands, best)))
    return readings


def _strands(
    window: Window, x: Component, chance: float, maps: np.ndarray
) -> list[Strand]:
    space, n_steps = window.space, len(x.course)
    rows = [_sparse(row) for row in maps]
    centres = np.array([mass @ space.positions[points] for points, mass in rows])
    if not x.knots:
        return [
            Strand(
                chance,
                _presence(x),
                _stack([row], len(maps[0]))[np.zeros(n_steps, int)],
                np.tile(centre, (n_steps, 1)),
                np.outer(x.course, dipole.field),
                False,
                expected=(x.allowed.expectation, k) if x.allowed else None,
            )
            for k, (row, centre, dipole) in enumerate(
                zip(rows, centres, x.dipoles or x.rivals, strict=True)
            )
        ]
    # Between two knots, their maps are carried to where the dipole is then.
    path, steps = x.shares.T @ centres, np.arange(x.knots[0], x.knots[-1] + 1)
    between = []
    for t in steps:
        near = np.flatnonzero(x.shares[:, t])
        points = np.concatenate([rows[k][0] for k in near])
        if len(near) > 1:
            moved = np.concatenate(
                [space.positions[rows[k][0]] - centres[k] for k in near]
            )
            points = space.tree.query(moved + path[t])[1]
        between.append(
            (points, np.concatenate([x.shares[k, t] * rows[k][1] for k in near]))
        )
    held = np.clip(np.arange(n_steps) - steps[0], 0, len(steps) - 1)
    strong = path[np.abs(x.course) > 0.2]
    moves = bool(np.linalg.norm(np.ptp(strong, axis=0)) > _MOVED)
    return [
        Strand(
            1.0,
            x.life.presence,
            _stack(between, len(maps[0]))[held],
            path,
            x.signal,
            moves,
        )
    ]


def _presence(x: Component) -> np.ndarray:
    """Return when a component is on. An expected one is, however faint it may be."""
    if x.allowed is None:
        return x.life.presence
    is_on = np.abs(x.course) > 0.2
    if x.allowed.step is not None:
        is_on[x.allowed.step] = True
    return np.maximum(x.life.presence, is_on)


def _with_drift(window: Window, strand: Strand) -> Strand:
    """Widen the maps of the flanks by a walk that is too faint for the data to show."""
    problem, space, c = window.problem, window.space, window.constants
    steps, white = np.arange(len(strand.signal)), problem.noise.filter(strand.signal)
    power = np.vecdot(white, white)
    peak = np.vecdot(strand.signal, strand.signal).argmax()
    beyond = np.where(steps < peak, power.cumsum(), power[::-1].cumsum()[::-1])
    walk = np.abs(steps - peak) * problem.prior.walk_sd**2
    variances = walk / (1 + walk * beyond / c.drift_reach**2)
    is_wide = (variances > (problem.spacing / 2) ** 2) & (strand.presence > _NEGLIGIBLE)
    if strand.expected or not is_wide.any():
        return strand
    rows = [(np.zeros(0, int), np.zeros(0))] * len(steps)
    for t in np.flatnonzero(is_wide):
        squares = space.squares(strand.centres[t])
        row = slice(*strand.maps.indptr[t : t + 2])
        variance = (
            variances[t] + strand.maps.data[row] @ squares[strand.maps.indices[row]] / 3
        )
        points = np.flatnonzero(squares <= _DRIFT_REACH**2 * variance)
        mass = space.prior[points] * relative_exp(squares[points] / (-2 * variance))
        rows[t] = points, c.drift_share * mass / mass.sum()
    kept = scale_rows(strand.maps, 1 - c.drift_share * is_wide)
    return replace(strand, maps=kept + _stack(rows, len(space.prior)))


def _sparse(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = np.flatnonzero(mass > _FAINT / np.sqrt(len(mass)) * mass.max() ** 0.5)
    return points, mass[points] / mass[points].sum()


def _stack(rows: list[tuple[np.ndarray, np.ndarray]], n_points: int) -> csr_array:
    points, mass = map(np.concatenate, zip(*rows, strict=True))
    starts = np.cumsum([0, *(len(x) for x, _ in rows)])
    maps = csr_array((mass.astype("f4"), points, starts), (len(rows), n_points))
    maps.sum_duplicates()
    return maps


def scale_rows(maps: csr_array, factors: np.ndarray) -> csr_array:
    """Multiply each row by its factor, and drop what becomes zero."""
    scaled = maps.copy()
    scaled.data *= np.repeat(factors, np.diff(maps.indptr))
    scaled.eliminate_zeros()
    return scaled


def _merged(strands: list[Strand], separation: float) -> list[Strand]:
    """Join courses at one place: they are one dipole, whose moment turns."""
    for (i, a), (j, b) in combinations(enumerate(strands), 2):
        if a.expected or b.expected:
            continue
        powers = [np.vecdot(x.signal, x.signal) for x in (a, b)]
        own, theirs = (
            x.centres[y > 0.04 * y.max()] for x, y in zip((a, b), powers, strict=True)
        )
        reach = separation * (1 + (a.moves or b.moves) / 2)
        if min(a.chance, b.chance) > 0.5 and cdist(own, theirs).min() < reach:
            first, second = (
                gaussian_filter1d(y, 2) + 1e-6 * y.max() * (x.presence + 1e-3)
                for x, y in zip((a, b), powers, strict=True)
            )
            share = first / (first + second)
            both = replace(
                a,
                chance=max(a.chance, b.chance),
                presence=np.maximum(a.presence, b.presence),
                maps=scale_rows(a.maps, share) + scale_rows(b.maps, 1 - share),
                centres=b.centres + share[:, None] * (a.centres - b.centres),
                signal=a.signal + b.signal,
                moves=a.moves or b.moves,
            )
            rest = [x for k, x in enumerate(strands) if k not in (i, j)]
            return _merged([both, *rest], separation)
    return strands


def _match(strands: list[Strand], best: list[Strand]) -> list[int]:
    sources = [-1] * len(strands)
    if strands and best:
        own, theirs = (np.array([y.signal.ravel() for y in x]) for x in (strands, best))
        alike = np.nan_to_num(1 - cdist(own, theirs, "cosine"))
        for i, j in np.ndindex(alike.shape):
            if strands[i].expected or best[j].expected:
                alike[i, j] = 1 if strands[i].expected == best[j].expected else -1
        for k, source in zip(*linear_sum_assignment(-alike), strict=True):
            sources[k] = int(source) if alike[k, source] > _ALIKE else -1
    return sources
