"""The posterior of a whole problem, from overlapping windows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, vstack
from scipy.spatial.distance import cdist

from ..._model.constants import Constants
from ..._model.expectation import Assumed, Expectation
from ..._model.posterior import Posterior, Track
from ..._model.problem import Problem
from ..._utils.threads import thread_map
from .cells import Space
from .component import Window
from .expected import weigh_expected, with_expected
from .explanation import Explanation
from .fringes import without_fringes
from .search import search
from .tracks import DRAWS_PER_SWEEP, Reading, read, scale_rows

_UNLIKELY = 0.01  # of the best explanation's weight
_ABSENT = 1e-3  # probability


def cut(power: np.ndarray, constants: Constants) -> list[tuple[slice, slice]]:
    """Return the steps of each window, and those of its own that are kept.

    Windows meet where the ``power`` of the steps is least.
    """
    most, margin, edges = constants.segment_steps, constants.margin_steps, [0]
    around = uniform_filter1d(power, 2 * margin)
    while len(power) - max(edges[-1] - margin, 0) > most:
        first, last = edges[-1] + most // 3, edges[-1] + most - 2 * margin
        edges.append(first + int(around[first:last].argmin()))
    starts = [max(x - margin, 0) for x in edges]
    return [
        (slice(start, b + margin), slice(a - start, b - start))
        for start, (a, b) in zip(starts, pairwise([*edges, len(power)]), strict=True)
    ]


def run_grid_smoother(
    problem: Problem,
    *,
    n_threads: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
) -> Posterior:
    """Return the posterior, which does not depend on ``n_threads``."""
    space = Space(problem)
    spans = cut(np.vecdot(problem.data, problem.data), problem.constants)
    homes = {x: _home(problem, space, spans, x) for x in problem.expected}

    def solve(k: int) -> tuple[_Solved, Posterior]:
        steps, kept = spans[k]
        solved = _Solved(*_searched(problem, space, steps), steps.start, kept, rngs[k])
        solved = solved.given(*(x for x, home in homes.items() if home == k))
        return replace(solved, explanations=solved.explanations[:1]), solved.posterior()

    def given(expectation: Expectation) -> Posterior:
        k = _home(problem, space, spans, expectation)
        new = windows[k].given(expectation).posterior()
        return _joined(problem, [*parts[:k], new, *parts[k + 1 :]])

    rngs, windows, parts = rng.spawn(len(spans)), [], []
    with thread_map(n_threads) as threaded:
        for solved, part in threaded(solve, range(len(spans))):
            windows.append(solved)
            parts.append(part)
            progress(len(part.intensity))
    return replace(_joined(problem, parts), given=given)


@dataclass(frozen=True)
class _Solved:
    """A window with its explanations, the best first."""

    window: Window
    scale: float  # by which its data were divided
    explanations: list[Explanation]
    first_step: int
    kept: slice
    rng: np.random.Generator

    def given(self, *expected: Expectation) -> "_Solved":
        if not expected:
            return self
        here = self.explanations[0]
        for x in expected:
            here = with_expected(self.window, here.components, x, self.first_step)
        # A guess only asks where a source would be, and has no others to find.
        found = [here] if x.is_guess else search(self.window, here)
        return replace(self, explanations=found)

    def posterior(self) -> Posterior:
        window, best = self.window, self.explanations[0]
        explanations = [
            without_fringes(window, x)
            for x in self.explanations
            if x.score > best.score + np.log(_UNLIKELY)
        ]
        errors = np.zeros_like(window.data)
        for x in explanations[0].components:
            if x.dipoles and not x.allowed:
                errors += self.scale * np.outer(x.course, x.error)
        readings = read(window, explanations, self.rng)
        verdicts = weigh_expected(window, best.components)
        posterior = _posterior(window, readings, verdicts, self.kept, self.rng)
        return replace(posterior, errors=errors[self.kept])


def _home(
    problem: Problem, space: Space, spans: list[tuple[slice, slice]], x: Expectation
) -> int:
    """Return the window of an expected source: that of its time, or of its field."""
    step = x.step
    if step is None:
        step = int(space.allowed(x, 0).explained(problem.data).argmax())
    return sum(steps.start + kept.stop <= step for steps, kept in spans)


def _searched(
    problem: Problem, space: Space, steps: slice
) -> tuple[Window, float, list[Explanation]]:
    """Search a window, and again with larger errors if its dipoles fit it badly."""
    c, (scale, own) = problem.constants, _with_floor(problem, steps)
    window = Window(own, space, own.data[steps])
    explanations = search(window)
    if (n := window.data.shape[1]) > c.max_refit_directions:
        return window, scale, explanations
    misfit = _misfit(window, without_fringes(window, explanations[0]))
    if misfit > c.poor_misfit * np.sqrt(n):
        error = problem.head_error
        rough = replace(problem, head_error=error.as_white(c.rough_error * error.size))
        higher, own = _with_floor(rough, steps, c.rough_floor)
        if higher**2 > c.min_refit * scale**2:
            window = Window(own, space, own.data[steps])
            return window, higher, search(window)
    return window, scale, explanations


def _misfit(window: Window, explanation: Explanation) -> float:
    """Return what the dipoles leave of the largest fields, in model errors."""
    error, data = window.problem.head_error, window.data
    parts = [x for x in explanation.components if x.dipoles]
    if not (parts and error.size):
        return 0.0
    noise = error.size**2 * np.trace(error.powers, axis1=1, axis2=2)[:, None]

    def power(signal: np.ndarray) -> np.ndarray:
        return (error.variances(signal) / noise).mean(0)

    # Each error counts by itself, as those of a strained fit cancel each other.
    whole, rest = power(data), power(data - sum(x.signal for x in parts))
    rest += sum(power(np.outer(x.course, x.error)) for x in parts)
    strong = whole >= whole.max() / 4
    return float(
        np.sqrt(max(np.mean(rest[strong] - 1), 0) / whole[strong].mean()) / error.size
    )


def _with_floor(
    problem: Problem, steps: slice, factor: float = 1.0
) -> tuple[float, Problem]:
    """Add noise that is white in time, in proportion to the largest field in ``steps``.

    No real source is exactly a course times a field. Without this floor, what it lacks
    of that would rule the fit at the frequencies where the background is faint.
    Return the factor by which the data were divided to have unit noise again.
    """
    c, error, data = problem.constants, problem.head_error, problem.data[steps]
    ratios = error.variances(data).max(1) / np.trace(error.powers, axis1=1, axis2=2)
    floor = (c.floor_share * factor) ** 2 * ratios.max()
    floor = max(floor, np.vecdot(data, data).max() / c.max_snr**2 - 1)
    lagged, scale = problem.noise.lagged, float(np.sqrt(1 + floor))
    noise = replace(problem.noise, lagged=np.r_[1, lagged[1:] / scale**2])
    return scale, replace(problem, data=problem.data / scale, noise=noise)


def _posterior(
    window: Window,
    readings: list[Reading],
    verdicts: dict[tuple[Expectation, int], Assumed],
    kept: slice,
    rng: np.random.Generator,
) -> Posterior:
    problem, indices = window.problem, window.space.indices
    shape = n_steps, n_points = kept.stop - kept.start, len(problem.positions)
    n_draws, most = DRAWS_PER_SWEEP * window.constants.n_sweeps, problem.max_dipoles
    counts, intensity = np.zeros((n_steps, most + 1)), np.zeros(shape, np.float32)
    draws = np.full((n_draws, n_steps, most), -1, np.int32)
    levels = (np.arange(n_draws) + rng.random()) / n_draws
    chosen = np.searchsorted(np.cumsum([x.weight for x in readings])[:-1], levels)
    nothing = (
        csr_array(shape, dtype=np.float32),
        np.full((n_draws, n_steps), -1, np.int32),
    )
    tracks = [
        Track(
            0.0,
            0.0,
            x.presence[kept] > 0.5,
            *nothing,
            course=x.course,
            assumed=x.expected and verdicts[x.expected],
        )
        for x in readings[0].strands
    ]
    for k, (weight, strands, sources) in enumerate(readings):
        own = np.zeros_like(counts)
        own[:, 0] = weight
        for strand, source in sorted(
            zip(strands, sources, strict=True),
            key=lambda x: (not x[0].expected, -x[0].chance),
        ):
            on = strand.chance * strand.presence[kept]
            on *= on > _ABSENT
            maps = strand.maps[kept]
            maps = csr_array((maps.data, indices[maps.indices], maps.indptr), shape)
            paths = _draw(maps, on, chosen == k, rng)
            paths[draws[..., -1] >= 0] = -1
            rows, steps = np.nonzero(paths >= 0)
            draws[rows, steps, draws[rows, steps].argmin(1)] = paths[rows, steps]
            born = own[:, :-1] * on[:, None]
            own += np.pad(born, ((0, 0), (1, 0))) - np.pad(born, ((0, 0), (0, 1)))
            maps = scale_rows(maps, born.sum(1))
            intensity += maps.toarray()
            if source >= 0:
                x, mass = tracks[source], weight * strand.chance
                tracks[source] = replace(
                    x,
                    probability=x.probability + mass,
                    move_probability=x.move_probability + mass * strand.moves,
                    maps=x.maps + maps,
                    draws=np.maximum(x.draws, paths),
                )
        counts += own
    tracks = [
        replace(
            x,
            probability=min(x.probability, 1),
            move_probability=min(x.move_probability / x.probability, 1),
            active=active,
        )
        for x in tracks
        if x.probability > 0.5 and (active := x.maps.sum(1) > x.probability / 2).any()
    ]
    sure = [sum(x.chance > 0.5 for x in reading.strands) for reading in readings]
    others = sum(x.weight for x, n in zip(readings, sure, strict=True) if n != sure[0])
    return Posterior(counts, intensity, draws, tracks, others * bool(sure[0]))


def _draw(
    maps: csr_array, on: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the ``wanted`` paths, each at one quantile of all maps: it holds still."""
    alive, quantiles = rng.random((2, len(wanted), 1))
    held = np.r_[0, np.cumsum(maps.data, dtype=float)]
    low, high = held[maps.indptr[:-1]], held[maps.indptr[1:]]
    at = np.searchsorted(held, low + quantiles * (high - low), "right") - 1
    points = maps.indices[np.minimum(at, maps.indptr[1:] - 1)]
    return np.where(wanted[:, None] & (alive < on), points, -1).astype(np.int32)


def _joined(problem: Problem, parts: list[Posterior]) -> Posterior:
    """Put windows together. A source goes on if it is at the same place in the next."""
    if len(parts) == 1:
        return parts[0]
    chains: list[dict[int, Track]] = []
    for k, part in enumerate(parts):
        starts = np.reshape([_centre(problem, x, 0) for x in part.tracks], (-1, 3))
        ends = np.reshape([_centre(problem, x[max(x)], -1) for x in chains], (-1, 3))
        gaps = cdist(starts, ends)
        reach = 1.5 * problem.constants.separation
        matches = dict(
            zip(*linear_sum_assignment(np.minimum(gaps, reach)), strict=True)
        )
        for j, track in enumerate(part.tracks):
            if j in matches and gaps[j, matches[j]] < reach:
                chains[matches[j]][k] = track
            else:
                chains.append({k: track})
    tracks = []
    for chain in chains:
        pieces = [chain.get(k) or _absent(part) for k, part in enumerate(parts)]
        tracks.append(
            Track(
                max(x.probability for x in pieces),
                max(x.move_probability for x in pieces),
                np.concatenate([x.active for x in pieces]),
                vstack([x.maps for x in pieces], "csr"),
                np.hstack([x.draws for x in pieces]),
                assumed=next((x.assumed for x in pieces if x.assumed), None),
            )
        )
    return Posterior(
        np.vstack([x.count_probability for x in parts]),
        np.vstack([x.intensity for x in parts]),
        np.hstack([x.draws for x in parts]),
        tracks,
        max(x.disagreement for x in parts),
        np.vstack([x.errors for x in parts if x.errors is not None]),
    )


def _centre(problem: Problem, track: Track, end: int) -> np.ndarray:
    row = track.maps[[np.flatnonzero(track.active)[end]]]
    return (row @ problem.positions)[0] / row.sum()


def _absent(part: Posterior) -> Track:
    maps = csr_array(part.intensity.shape, dtype=np.float32)
    draws = np.full(part.draws.shape[:2], -1, np.int32)
    return Track(0.0, 0.0, np.zeros(len(part.intensity), bool), maps, draws)
