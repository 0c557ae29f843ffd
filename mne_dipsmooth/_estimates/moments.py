"""Moments and signed time courses, given where the sources are.

A tempered likelihood says nothing of the moments, so they are estimated afresh:
jointly, by ridge regression, with each source's moments drawn towards its own main
orientation as far as its data allow. The estimate is linear in the data, which gives
its errors too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._engines.posterior import Track
from .._inputs.problem import Prepared
from .positions import Places, nearest_true

_MARGIN = 0.1  # s beyond a source's life over which its time course is followed
_LEAST_TURN = 0.01  # prior variance across the main orientation, relative to along it
_CAUTION = 0.25  # keeps noise out of nearly silent components, like MEG's radial one
_N_PLACE_DRAWS, _N_NOISE_DRAWS = 16, 32
_WIDENING = 1.25  # a short baseline shows too little of the slow noise
_CHUNK = 128  # steps at a time, to bound the memory


@dataclass(frozen=True)
class Moments:
    """Of all sources, in A·m and in the head frame."""

    vectors: np.ndarray  # (n_sources, n_times, 3) 0 where a source is not active
    covariances: np.ndarray  # (n_sources, n_steps, 3, 3) of one sample's vector
    orientations: np.ndarray  # (n_sources, 3)
    courses: np.ndarray  # (n_sources, n_times) along the orientation
    errors: np.ndarray  # (n_sources, n_times) standard deviation of the courses
    step_courses: np.ndarray  # (n_sources, n_steps)
    step_noise: np.ndarray  # (n_sources, n_steps) their sd at known positions
    step_draws: np.ndarray  # (n_sources, n_draws, n_steps) from their posterior


def estimate_moments(
    prepared: Prepared,
    tracks: list[Track],
    places: list[Places],
    rng: np.random.Generator,
) -> Moments:
    """Estimate the moments of one or more sources."""
    problem, steps = prepared.problem, prepared.step_of_sample
    gains = np.array([_gain_at(prepared, place) for place in places])
    active = np.array([track.active for track in tracks])
    distance = np.abs([nearest_true(on) - np.arange(len(on)) for on in active])
    followed = distance <= _MARGIN / problem.step
    variance = problem.likelihood.variance
    sd = np.sqrt(variance)[:, None, None]
    gains /= sd
    orientations, roots = _orient(gains, active, problem.data / sd[:, 0])
    # What goes beyond the baseline's noise is slow, so it is the same for a sample.
    sample_variance = prepared.noise.sample_variance + variance - 1

    operators = _operators(gains, roots, active) / sd
    vectors = _apply(operators, prepared)
    for k, track in enumerate(tracks):
        if track.moments is not None:
            vectors[k] = np.where(track.active[:, None], track.moments, 0)[steps]
    covariances = operators @ operators.mT * sample_variance[:, None, None]

    along = orientations[:, None, None] @ _operators(gains, roots, followed) / sd
    step_courses = np.vecdot(along[:, :, 0], problem.data)
    signs = np.sign(np.take_along_axis(step_courses, _peaks(step_courses, active), 1))
    signs[signs == 0] = 1
    orientations, step_courses = orientations * signs, step_courses * signs
    along *= signs[..., None, None]
    sensitivity = np.linalg.norm(along[:, :, 0], axis=-1)
    moved = _courses_at_drawn_places(
        prepared, tracks, places, orientations, roots, followed
    )
    moved += (step_courses - moved.mean(1))[:, None]
    draws = np.repeat(moved, _N_NOISE_DRAWS, axis=1)
    draws += _course_errors(prepared, along[:, :, 0], draws.shape[1], rng)
    return Moments(
        vectors=vectors,
        covariances=covariances,
        orientations=orientations,
        courses=_apply(along, prepared)[..., 0],
        errors=np.sqrt(sensitivity**2 * sample_variance + moved.var(1))[:, steps],
        step_courses=step_courses,
        step_noise=sensitivity * np.sqrt(variance),
        step_draws=draws,
    )


def _peaks(courses: np.ndarray, active: np.ndarray) -> np.ndarray:
    return np.where(active, np.abs(courses), -1).argmax(1)[:, None]


def _gain_at(prepared: Prepared, place: Places) -> np.ndarray:
    """Return the field per A·m at each step's position, (n_steps, 3, n_directions)."""
    problem = prepared.problem
    weights = place.weights * problem.gain_norm[place.anchors]
    return np.einsum("ta,taic->tic", weights, problem.gain[place.anchors])


def _apply(operators: np.ndarray, prepared: Prepared) -> np.ndarray:
    """Apply each step's operators (n_sources, n_steps, n, n_directions) by sample."""
    steps = prepared.step_of_sample
    return np.array([np.vecdot(x[steps], prepared.samples[:, None]) for x in operators])


def _groups(present: np.ndarray) -> Iterator[tuple[np.ndarray, slice]]:
    """Yield runs of steps over which the same sources are present, with those."""
    changes = np.flatnonzero((present[:, 1:] != present[:, :-1]).any(0)) + 1
    edges = np.union1d(changes, [*range(0, present.shape[1], _CHUNK), present.shape[1]])
    for start, stop in zip(edges[:-1], edges[1:], strict=True):
        if present[:, start].any():
            yield np.flatnonzero(present[:, start]), slice(int(start), int(stop))


def _operators(gains: np.ndarray, roots: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the maps from data to moments, shaped like ``gains``.

    ``roots`` (n_sources, 3, 3) are symmetric square roots of the prior covariances.
    """
    out = np.zeros_like(gains)
    for sources, steps in _groups(present):
        scaled = roots[sources, None] @ gains[sources, steps]
        n_sources, n_steps, _, n_directions = scaled.shape
        design = scaled.swapaxes(0, 1).reshape(n_steps, -1, n_directions)
        solved = np.linalg.inv(design @ design.mT + np.eye(3 * n_sources)) @ design
        solved = solved.reshape(n_steps, n_sources, 3, -1).swapaxes(0, 1)
        out[sources, steps] = roots[sources, None] @ solved
    return out


def _orient(
    gains: np.ndarray, active: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find each source's main orientation, and the root of its moments' prior."""
    norms = np.sqrt((gains**2).sum((2, 3)))
    power = np.maximum((data**2).sum(1) - data.shape[1], 4)
    strongest = np.where(active, power, 0).argmax(1)
    sizes = np.sqrt(power[strongest]) / norms[np.arange(len(norms)), strongest]
    roots = _CAUTION * sizes[:, None, None] * np.eye(3)
    vectors = np.vecdot(_operators(gains, roots, active), data[:, None])
    orientations = np.empty((len(gains), 3))
    for k, on in enumerate(active):
        # Judged by its field, where a nearly silent component counts for little.
        metric = (gains[k, on] @ gains[k, on].mT).mean(0)
        q = vectors[k, on]
        values, axes = np.linalg.eigh(metric)
        half = axes * np.sqrt(np.maximum(values, 0))
        courses, strengths, _ = np.linalg.svd(q @ half, full_matrices=False)
        main = courses[:, 0] @ q
        length = np.linalg.norm(main)
        orientations[k] = main / length if length > 0 else axes[:, -1]
        excess = max((strengths[1:] ** 2).sum() - 2 * len(q), 0)
        turn = np.sqrt(min(_LEAST_TURN + excess / max(strengths[0] ** 2, 1), 1))
        size = 3 * max(length * np.abs(courses[:, 0]).max(), 1 / norms[k, on].max())
        along = np.outer(orientations[k], orientations[k])
        roots[k] = size * (along + turn * (np.eye(3) - along))
    return orientations, roots


def _courses_at_drawn_places(
    prepared: Prepared,
    tracks: list[Track],
    places: list[Places],
    orientations: np.ndarray,
    roots: np.ndarray,
    present: np.ndarray,
) -> np.ndarray:
    """Fit again at posterior draws of the places, (n_sources, n_draws, n_steps)."""
    problem = prepared.problem
    points = np.array(
        [_held_draws(track, place) for track, place in zip(tracks, places, strict=True)]
    )
    sd = np.sqrt(problem.likelihood.variance)[:, None]
    data = problem.data / sd
    out = np.zeros(points.shape)
    for sources, steps in _groups(present):
        at = points[sources, :, steps].transpose(1, 2, 0)
        norms = problem.gain_norm[at] / sd[steps]
        scales = (norms[..., None, None] * roots[sources]).astype("f4")
        design = (scales @ problem.gain[at]).reshape(
            *at.shape[:2], 3 * len(sources), -1
        )
        design = design.astype(float)
        normal = design @ design.mT + np.eye(3 * len(sources))
        solved = np.linalg.solve(normal, design @ data[steps, :, None])
        readout = np.vecdot(roots[sources], orientations[sources, None])
        courses = np.vecdot(solved.reshape(*at.shape, 3), readout)
        out[sources, :, steps] = courses.transpose(2, 0, 1)
    return out


def _held_draws(track: Track, place: Places) -> np.ndarray:
    """Return some of a source's paths, each held in place while it is off."""
    rows = np.linspace(0, len(track.draws) - 1, _N_PLACE_DRAWS).round().astype(int)
    return np.array(
        [
            path[nearest_true(path >= 0)] if path.max() >= 0 else place.anchors[:, 0]
            for path in track.draws[rows]
        ]
    )


def _course_errors(
    prepared: Prepared, along: np.ndarray, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw what noise and model error add to the courses of the steps.

    Noise has the baseline's autocorrelation; model error holds for a whole draw.
    """
    n_sources, n_steps, _ = along.shape
    rho = prepared.noise.autocorrelation
    length = n_steps + 2 * len(rho)
    spectrum = np.maximum(2 * np.fft.rfft(rho, length).real - 1, 0)
    gains = np.sqrt(spectrum / np.fft.irfft(spectrum, length)[0])
    white = np.fft.rfft(rng.standard_normal((n_sources, n_draws, length)))
    unit = np.fft.irfft(white * gains, length)[..., :n_steps] * _WIDENING
    error = np.sqrt(prepared.problem.likelihood.variance - 1)
    unit += rng.standard_normal((n_sources, n_draws, 1)) * error
    by_step = along.swapaxes(0, 1)
    values, axes = np.linalg.eigh(by_step @ by_step.mT)
    root = (axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.mT
    return (root @ unit.transpose(2, 0, 1)).transpose(1, 2, 0)
