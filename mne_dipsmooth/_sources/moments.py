"""Moments and signed time courses, given where the sources are.

The engine's courses are smooth and held over each step, so moments are estimated anew:
jointly, by ridge regression, with each source's moments drawn towards its own main
orientation as far as its data allow. The estimate is linear in the data, which gives
its errors too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._inputs.problem import Prepared
from .._model.posterior import Track
from .positions import Places, nearest_true

# A course is followed this far beyond its source's life, or for half of that life: a
# rhythm that builds up slowly starts long before it is seen.
_COURSE_OVERHANG = 0.1  # s
_MIN_TURN = 0.01  # prior variance across the main orientation, relative to along it
# A component whose field is weaker than this, beside the strongest, is nearly silent,
# like the radial one in MEG. Noise would pour into it, so it is held back.
_WEAK_COMPONENT = 0.2
_CLEAR_FIELD = 4.0  # standard deviations, for a step to show an orientation
_N_PLACE_DRAWS = 16
_DEPTH_SCALE = 0.035  # m; a dipole this much deeper needs e times the moment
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
    step_fields: np.ndarray  # (n_sources, n_steps) whitened norms of their fields
    step_noise: np.ndarray  # (n_sources, n_steps) the errors at known positions
    place_effects: np.ndarray  # (n_sources, n_draws, n_steps) on the step courses
    # Runs of steps, with the n sources followed there: (sources, steps, (n_run, n, n))
    correlation_roots: list[tuple[np.ndarray, slice, np.ndarray]]


class _Regression(NamedTuple):
    """Moments of the sources that are present, and 0 for the others."""

    by_step: np.ndarray  # (n_sources, n_steps, 3)
    by_sample: np.ndarray  # (n_sources, n_times, 3)
    covariances: np.ndarray  # (n_sources, n_steps, 3, 3) under unit noise
    joint: list[tuple[np.ndarray, slice, np.ndarray]]  # the same between the sources


def estimate_moments(
    prepared: Prepared,
    tracks: list[Track],
    places: list[Places],
    focus: np.ndarray | None = None,
) -> Moments:
    """Estimate the moments of one or more sources.

    ``focus`` weighs the steps whose orientation the courses are to follow.
    """
    problem, steps = prepared.problem, prepared.step_of_sample
    active = np.array([track.active for track in tracks])
    distance = np.abs([nearest_true(on) - np.arange(len(on)) for on in active])
    overhangs = np.maximum(_COURSE_OVERHANG / problem.step, active.sum(1) / 2)
    followed = distance <= overhangs[:, None]
    orientations, roots = _orient(prepared, places, active)
    # What goes beyond the baseline's noise is slow, so it is the same for a sample.
    variance = problem.variance
    sample_variance = problem.noise.sample_variance + variance - 1

    dipoles = _regress(prepared, places, roots, active)
    for vectors, track in zip(dipoles.by_sample, tracks, strict=True):
        if track.moments is not None:
            vectors[:] = np.where(track.active[:, None], track.moments, 0)[steps]

    courses = _regress(prepared, places, roots, followed)
    fields = [
        np.linalg.norm(q[:, None] @ gain_at(prepared, place, slice(None)), axis=(1, 2))
        for q, place in zip(courses.by_step, places, strict=True)
    ]
    if focus is not None:
        clear = active & (fields > _CLEAR_FIELD * np.sqrt(variance))
        orientations = _face(orientations, courses.by_step, clear * focus * fields)
    along = orientations[:, None]
    sensitivity = np.vecdot(np.vecdot(courses.covariances, along[:, None]), along)
    effects = _courses_at_drawn_places(
        prepared, tracks, places, orientations, roots, followed
    )
    effects -= effects.mean(1, keepdims=True)
    # The draws lie on the grid, and know nothing of a head that is out of place.
    shift = np.hypot(prepared.position_error, problem.spacing / 4) / _DEPTH_SCALE
    scale_errors = shift * np.vecdot(courses.by_step, along)
    variances = sensitivity * sample_variance + effects.var(1) + scale_errors**2
    return Moments(
        vectors=dipoles.by_sample,
        covariances=dipoles.covariances * sample_variance[:, None, None],
        orientations=orientations,
        courses=np.vecdot(courses.by_sample, along),
        errors=np.sqrt(variances)[:, steps],
        step_courses=np.vecdot(courses.by_step, along),
        step_fields=np.array(fields),
        step_noise=np.sqrt(sensitivity * variance),
        place_effects=effects,
        correlation_roots=[
            (sources, run, _correlation_roots(joint, orientations[sources]))
            for sources, run, joint in courses.joint
        ],
    )


def step_moments(
    prepared: Prepared,
    places: list[Places],
    active: np.ndarray,
    roots: np.ndarray | None = None,
) -> np.ndarray:
    """Return the moments alone, by step: (n_sources, n_steps, 3)."""
    if roots is None:
        roots = _orient(prepared, places, active)[1]
    out, data = np.zeros((*active.shape, 3)), prepared.problem.data[:, None]
    for sources, steps, operators in _operators(prepared, places, roots, active):
        out[sources, steps] = np.vecdot(operators.swapaxes(0, 1), data[steps])
    return out


def _face(usual: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each source's weighted main orientation, or with no weight the usual."""
    sizes = np.maximum(np.linalg.norm(vectors, axis=2), 1e-300)
    weighted = vectors / sizes[..., None] * weights[..., None]
    values, axes = np.linalg.eigh(weighted.mT @ weighted)
    return np.where(values[:, -1:] > 0, axes[..., -1], usual)


def _correlation_roots(joint: np.ndarray, orientations: np.ndarray) -> np.ndarray:
    """Return the symmetric roots of the correlations between the sources' courses."""
    blocks = joint.reshape(len(joint), len(orientations), 3, len(orientations), 3)
    covariances = np.einsum("ia,tiajb,jb->tij", orientations, blocks, orientations)
    sd = np.sqrt(np.maximum(np.einsum("tii->ti", covariances), 1e-300))
    values, axes = np.linalg.eigh(covariances / sd[:, None] / sd[..., None])
    return axes * np.sqrt(np.maximum(values, 0))[:, None] @ axes.mT


def gain_at(prepared: Prepared, place: Places, steps: Any) -> np.ndarray:
    """Return the field per A·m at these steps' positions, (n, 3, n_directions)."""
    problem, anchors = prepared.problem, place.anchors[steps]
    weights = place.weights[steps] * problem.gain_norm[anchors]
    gain = problem.gain[anchors].reshape(*anchors.shape, -1)
    return (weights[:, None] @ gain).reshape(len(anchors), 3, -1)


def _groups(present: np.ndarray) -> Iterator[tuple[np.ndarray, slice]]:
    """Yield runs of steps over which the same sources are present, with those."""
    changes = np.flatnonzero((present[:, 1:] != present[:, :-1]).any(0)) + 1
    edges = np.union1d(changes, [*range(0, present.shape[1], _CHUNK), present.shape[1]])
    for start, stop in zip(edges[:-1], edges[1:], strict=True):
        if present[:, start].any():
            yield np.flatnonzero(present[:, start]), slice(int(start), int(stop))


def _operators(
    prepared: Prepared, places: list[Places], roots: np.ndarray, present: np.ndarray
) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
    """Yield each run, with what gives its moments: (n_run, n, 3, n_directions).

    ``roots`` (n_sources, 3, 3) are symmetric square roots of the prior covariances.
    """
    for sources, steps in _groups(present):
        parts = [roots[k] @ gain_at(prepared, places[k], steps) for k in sources]
        design = np.concatenate(parts, axis=1)
        solved = np.linalg.inv(design @ design.mT + np.eye(3 * len(sources))) @ design
        shape = len(solved), len(sources), 3, -1
        yield sources, steps, roots[sources] @ solved.reshape(shape)


def _regress(
    prepared: Prepared, places: list[Places], roots: np.ndarray, present: np.ndarray
) -> _Regression:
    """Fit the sources that are ``present`` (n_sources, n_steps) together."""
    by_step, covariances = (np.zeros((*present.shape, *x)) for x in ([3], [3, 3]))
    by_sample, joint = np.zeros((len(present), len(prepared.samples), 3)), []
    for sources, steps, operators in _operators(prepared, places, roots, present):
        stacked = operators.reshape(len(operators), 3 * len(sources), -1)
        joint.append((sources, steps, stacked @ stacked.mT))
        edges = prepared.edges[steps.start : steps.stop + 1]
        samples = slice(edges[0], edges[-1])
        for k, own in zip(sources, operators.swapaxes(0, 1), strict=True):
            by_step[k, steps] = np.vecdot(own, prepared.problem.data[steps, None])
            repeated = own.repeat(np.diff(edges), axis=0)
            by_sample[k, samples] = np.vecdot(repeated, prepared.samples[samples, None])
            covariances[k, steps] = own @ own.mT
    return _Regression(by_step, by_sample, covariances, joint)


def _orient(
    prepared: Prepared, places: list[Places], active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find each source's main orientation, and the root of its moments' prior.

    The regressions take the noise as 1, so where it is more the prior is narrowed.
    """
    problem = prepared.problem
    power = np.maximum((problem.data**2).sum(1) - problem.data.shape[1], 16)
    loudest = np.where(active, power, 0).argmax(1)
    noise = problem.variance[loudest]
    gains = [gain_at(prepared, x, [t])[0] for x, t in zip(places, loudest, strict=True)]
    sizes = np.sqrt(power[loudest]) / np.linalg.norm(gains, axis=(1, 2))
    values, axes = np.linalg.eigh([gain @ gain.T for gain in gains])
    values = np.maximum(values, 0)
    silent = 1 / (1 + (values / values[:, -1:] / _WEAK_COMPONENT**2) ** 4)
    ridges = np.minimum(6 * noise, 0.01 * power[loudest])[:, None]
    ridges = ridges + 30 * noise[:, None] * silent
    roots = (axes * (sizes[:, None] / np.sqrt(ridges))[:, None]) @ axes.mT
    dampers = (axes * (1 - 0.6 * silent)[:, None]) @ axes.mT
    vectors = step_moments(prepared, places, active, roots)
    orientations = np.empty((len(places), 3))
    for k, on in enumerate(active):
        # Judged by its field, where a nearly silent component counts for little.
        q = vectors[k, on] * (problem.gain_norm[places[k].anchors[on, 0]][:, None])
        q /= problem.gain_norm[places[k].anchors[loudest[k], 0]]
        fields = q @ (axes[k] * np.sqrt(values[k]))
        courses, strengths, _ = np.linalg.svd(fields, full_matrices=False)
        main = courses[:, 0] @ q
        orientations[k] = main / np.linalg.norm(main) if main.any() else axes[k, :, -1]
        excess = (strengths[1:] ** 2).sum() - 2 * problem.variance[on].sum()
        turn = _MIN_TURN + max(excess, 0) / max(strengths[0] ** 2, 1)
        along = np.outer(orientations[k], orientations[k])
        across = np.sqrt(min(turn, 1) / noise[k]) * (np.eye(3) - along)
        roots[k] = 2 * sizes[k] * (along + dampers[k] @ across @ dampers[k])
        if (axis := places[k].axis) is not None:
            orientations[k], roots[k] = axis, 2 * sizes[k] * np.outer(axis, axis)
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
    points = np.array(list(map(_held_draws, tracks, places)))
    out = np.zeros(points.shape)
    for sources, steps in _groups(present):
        at = points[sources, :, steps].transpose(1, 2, 0)
        scales = (problem.gain_norm[at][..., None, None] * roots[sources]).astype("f4")
        design = (scales @ problem.gain[at]).astype(float)
        design = design.reshape(*at.shape[:2], 3 * len(sources), -1)
        normal = design @ design.mT + np.eye(3 * len(sources))
        solved = np.linalg.solve(normal, design @ problem.data[steps, :, None])
        readout = np.vecdot(roots[sources], orientations[sources, None])
        courses = np.vecdot(solved.reshape(*at.shape, 3), readout)
        out[sources, :, steps] = courses.transpose(2, 0, 1)
    return out


def _held_draws(track: Track, place: Places) -> np.ndarray:
    """Return some of a source's paths, each held in place while it is off."""
    rows = np.linspace(0, len(track.draws) - 1, _N_PLACE_DRAWS).round().astype(int)
    paths, home = track.draws[rows], place.anchors[:, 0]
    return np.array([x[nearest_true(x >= 0)] if x.max() >= 0 else home for x in paths])
