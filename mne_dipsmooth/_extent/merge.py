"""Dipoles that are one patch of cortex, joined into one track.

A wide patch may take several dipoles to fit. Two are joined if they are near, if they
share a course or the data show no second one, and if one patch explains their
topography as well as a patch and a second source do.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from .._inputs.problem import Prepared
from .._model.evidence import evidence
from .._model.posterior import Posterior, Track
from .._model.problem import Problem
from .._sources.moments import gain_at, step_moments
from .._sources.positions import locate
from .._sources.topography import field_along
from .constants import EXTENT
from .cortex import Cortex
from .fitter import Dipole, Fitter


def merge_patches(
    posterior: Posterior, prepared: Prepared, cortex: Cortex, rng: np.random.Generator
) -> Posterior:
    """Join pairs of tracks, the nearest first, until no two are one patch."""
    fitter = Fitter(prepared.problem, cortex)
    while len(tracks := posterior.tracks) > 1:
        dipoles, fields = _describe(tracks, prepared)
        for pair in _near_pairs(dipoles, fitter):
            a, b = (tracks[k] for k in pair)
            if a.assumed or b.assumed:
                continue
            is_shared = a.course is not None and a.course == b.course
            if not is_shared and _in_turn(pair, dipoles, fields, fitter):
                continue
            if (mass := _as_one_patch(pair, dipoles, fields, fitter)) is not None:
                posterior = _join(posterior, pair, mass, rng)
                break
        else:
            break
    return posterior


def _describe(
    tracks: list[Track], prepared: Prepared
) -> tuple[list[Dipole], np.ndarray]:
    """Return each track's dipole, with the course of its main field, and that field."""
    places = [locate(track, prepared.problem, 0.0) for track in tracks]
    moments = step_moments(prepared, places, np.array([x.active for x in tracks]))
    dipoles, fields = [], []
    for place, q in zip(places, moments, strict=True):
        by_step = (q[:, None] @ gain_at(prepared, place, slice(None)))[:, 0]
        fields.append(np.linalg.svd(by_step, full_matrices=False)[2][0])
        course = by_step @ fields[-1]
        dipoles.append(Dipole(place.positions[np.abs(course).argmax()], course))
    return dipoles, np.array(fields)


def _near_pairs(dipoles: list[Dipole], fitter: Fitter) -> list[list[int]]:
    on = [k for k, x in enumerate(dipoles) if fitter.is_on_cortex(x)]
    pairs = sorted(
        (float(np.linalg.norm(dipoles[i].position - dipoles[j].position)), [i, j])
        for i, j in combinations(on, 2)
    )
    return [pair for distance, pair in pairs if distance <= EXTENT.join_distance]


def _as_one_patch(
    pair: list[int], dipoles: list[Dipole], fields: np.ndarray, fitter: Fitter
) -> np.ndarray | None:
    """Return where the pair's single dipole is, or None if they are two sources."""
    together = np.array([dipoles[k].course for k in pair]).T @ fields[pair]
    course = np.linalg.svd(together, full_matrices=False)[0][:, 0]
    main, minor = sorted(
        (dipoles[k] for k in pair), key=lambda x: -np.linalg.norm(x.course)
    )
    main, minor = main._replace(course=course), minor._replace(course=course)
    others = [x for k, x in enumerate(dipoles) if k not in pair]
    one = fitter.fit(main, others)
    two = fitter.fit(main, [*others, minor])
    if two.log_evidence - EXTENT.second_source_cost > one.log_evidence:
        return None
    field = field_along(fitter.problem, course, together)
    return _dipole_map(fitter.problem, field, one.probability)


def _in_turn(
    pair: list[int], dipoles: list[Dipole], fields: np.ndarray, fitter: Fitter
) -> bool:
    """Tell whether the data show a second time course in the pair's fields."""
    rest = [k for k in range(len(dipoles)) if k not in pair]
    plane = np.linalg.qr(fields[rest + pair].T)[0][:, -2:]
    on = np.any([dipoles[k].course for k in pair], axis=0)
    data = fitter.problem.filtered[on] @ plane
    second, first = np.linalg.eigvalsh(data.T @ data)
    noise = on.sum() + EXTENT.second_power * np.sqrt(2 * on.sum())
    return second > noise + EXTENT.course_error**2 * first


def _dipole_map(
    problem: Problem, field: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    """Weigh a patch's points by how well one dipole there gives its field."""
    points = np.flatnonzero(probability > EXTENT.min_mass)
    families = np.linalg.norm(field) * problem.gain[points]
    # No dipole fits a patch, so the misfit sets the scale, and it is shared by all.
    logs = evidence(field, families, problem.constants.dof) * 2 / len(field)
    weights = softmax(np.log(probability[points]) + logs)
    mass = np.zeros(len(probability))
    mass[points] = np.where(weights >= EXTENT.min_mass * weights.max(), weights, 0)
    return mass / mass.sum()


def _join(
    posterior: Posterior, pair: list[int], mass: np.ndarray, rng: np.random.Generator
) -> Posterior:
    """Replace two tracks by one that stays at ``mass``, and count it once."""
    a, b = (posterior.tracks[k] for k in pair)
    is_on = (a.draws >= 0) | (b.draws >= 0)
    points = rng.choice(len(mass), len(is_on), p=mass)
    shares = np.clip(np.maximum(a.maps.sum(1), b.maps.sum(1)), is_on.mean(0), 1)
    track = Track(
        probability=max(a.probability, b.probability),
        move_probability=0.0,
        active=a.active | b.active,
        maps=(csr_array(shares[:, None]) @ csr_array(mass[None])).astype(np.float32),
        draws=np.where(is_on, points[:, None], -1).astype(np.int32),
    )
    draws = posterior.draws.copy()
    for old in (a, b):
        draws[draws == old.draws[..., None]] = -1
    rows, steps = np.nonzero(is_on)
    draws[rows, steps, draws[rows, steps].argmin(1)] = points[rows]
    counts = posterior.count_probability.copy()
    both = ((a.draws >= 0) & (b.draws >= 0)).any(0)
    drawn = (draws[:, both] >= 0).sum(2)
    counts[both] = np.eye(counts.shape[1])[drawn].mean(0)
    intensity = np.maximum(posterior.intensity - (a.maps + b.maps), 0) + track.maps
    totals = np.maximum(intensity.sum(1), 1e-30)
    intensity *= (counts @ np.arange(counts.shape[1]) / totals)[:, None]
    return replace(
        posterior,
        count_probability=counts,
        intensity=intensity.astype(np.float32),
        draws=draws,
        errors=None,  # they were the two dipoles'
        tracks=[x for k, x in enumerate(posterior.tracks) if k not in pair] + [track],
    )
