"""Two shallow sources that fire together, as another reading of one deep source.

The smoother lists the likeliest explanation, and one deep dipole is simpler than a
pair with much the same field. But the two hemispheres often act alike, so the source's
topography is weighed again under one dipole and under every shallow mirrored pair.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp, softmax

from .._atlas.naming import name_points
from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._model.evidence import Topography, evidence
from .._model.noise import average_steps
from .._model.problem import Problem
from .._sources.build import Fit
from .._sources.moments import Moments, gain_at
from .._sources.positions import Places
from .._sources.queries.anatomy import sum_by_anatomy
from .._sources.record import Alternative, SourceRecord
from .._utils.diagnostic import Diagnostic
from .._utils.mne_objects import sensor_types

if TYPE_CHECKING:
    from pandas import DataFrame

# In m inside the outermost source points. Auditory cortex is at about 0.025.
_SHALLOW, _DEEP = 0.03, 0.035
# A mirrored pair near the vertex or the orbits passes for a shallower source.
_NEAR_MIDLINE, _DEEP_IN_MIDLINE = 0.015, 0.015
_APART = 0.025  # m from the source to each of a pair, and half their least distance
_MIRRORED = 0.3  # prior probability; one dipole has the rest
# From a point's mirror image to its partner, in m.
_ASYMMETRIES = 0.009 * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
_LIKENESS = 0.8  # correlation of a moment with its partner's mirror image
_MAX_POINTS = 1000  # on the left, evenly spread
_SPAN = 0.05  # s either side of the peak, over which the topography is taken
_WORTH_GIVING = 0.1  # probability
_MIRROR = np.array([-1.0, 1.0, 1.0])


def topography(
    prepared: Prepared, moments: Moments, places: list[Places], source: int, peak: int
) -> Topography:
    """Return a source's field around its ``peak`` step."""
    problem, data = prepared.problem, prepared.problem.data.copy()
    for k, place in enumerate(places):
        if k != source:
            vectors = average_steps(moments.vectors[k], prepared.edges)
            data -= (vectors[:, None] @ gain_at(prepared, place, slice(None)))[:, 0]
    reach = round(_SPAN / problem.step)
    span = slice(max(peak - reach, 0), peak + reach + 1)
    both = prepared.problem.noise.filter(np.c_[moments.step_courses[source], data])
    course, data = both[span, 0], both[span, 1:]
    field = course @ data / max(np.linalg.norm(course), 1e-300)
    of_head = problem.head_error.covariance(field[None])
    return Topography(field, np.eye(len(field)) + of_head)


def depths(positions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far ``positions`` lie inside the outermost of the ``points``."""
    axes = np.array([x for x in np.ndindex(3, 3, 3) if x != (1, 1, 1)]) - 1.0
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return ((points @ axes.T).max(0) - positions @ axes.T).min(-1)


def is_deep(position: np.ndarray, problem: Problem) -> bool:
    """Tell whether two shallow sources are worth trying in place of one here."""
    points = problem.positions
    is_midline = abs(position[0] - _midline(points)) < _NEAR_MIDLINE
    least = _DEEP_IN_MIDLINE if is_midline else _DEEP
    return problem.max_dipoles > 1 and bool(depths(position, points) > least)


def _midline(points: np.ndarray) -> float:
    return float(points[:, 0].min() + points[:, 0].max()) / 2


def weigh_pairs(
    problem: Problem, seen: Topography, position: np.ndarray, position_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of points (n, 2), left first, and each one's probability.

    What these lack of 1 is the probability of one dipole, which is at ``position``.
    """
    pairs, prior = _mirrored_pairs(problem, position, position_error)
    if not len(pairs):
        return pairs, prior
    whitener, dof = seen.whitener(), problem.constants.dof
    field, points = seen.field @ whitener, np.flatnonzero(problem.location_prior)
    gain = problem.gain @ (np.linalg.norm(seen.field) * whitener).astype(np.float32)
    weights = (1 - _MIRRORED) * problem.location_prior[points]
    single = logsumexp(evidence(field, gain[points], dof), b=weights)
    shared = _LIKENESS * np.diag(_MIRROR)
    root = np.linalg.cholesky(np.block([[np.eye(3), shared], [shared, np.eye(3)]]) / 2)
    families = root.T.astype(np.float32) @ gain[pairs].reshape(len(pairs), 6, -1)
    logs = evidence(field, families, dof) + np.log(_MIRRORED * prior)
    return pairs, softmax(np.r_[single, logs])[1:]


def _mirrored_pairs(
    problem: Problem, position: np.ndarray, position_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return shallow pairs away from ``position``, and their shares of all pairs."""
    positions, prior = problem.positions, problem.location_prior
    midline, points = _midline(positions), np.flatnonzero(prior)
    # A wrong skull makes both sides seem deeper alike.
    allowed = (prior > 0) & (depths(positions, positions) <= _SHALLOW + position_error)
    allowed &= np.linalg.norm(positions - position, axis=1) > _APART
    left = np.flatnonzero(allowed & (positions[:, 0] < midline - _APART))
    left = left[:: (stride := 1 + len(left) // _MAX_POINTS)]
    images = positions[left, None] * _MIRROR + [2 * midline, 0, 0] + _ASYMMETRIES
    right = points[KDTree(positions[points]).query(images.reshape(-1, 3))[1]]
    pairs = np.c_[left.repeat(len(_ASYMMETRIES)), right][allowed[right]]
    return pairs, 2 * stride * prior[pairs[:, 0]] / len(_ASYMMETRIES)


def describe_pairs(
    head: Head,
    source: int,
    position: np.ndarray,
    own: np.ndarray,
    pairs: np.ndarray,
    probabilities: np.ndarray,
) -> Iterator[Alternative]:
    """Sum up the pairs, if together they are probable enough to be worth giving.

    ``position`` and the map ``own`` are the source's at its peak.
    """
    if (total := float(probabilities.sum())) < _WORTH_GIVING:
        return
    points = head.grid.positions
    masses = [np.bincount(x, probabilities / total, len(points)) for x in pairs.T]
    # The pair nearest the mean, which may itself lie between two kinds of pair.
    misses = ((points[pairs] - np.array(masses) @ points) ** 2).sum((1, 2))
    likely = probabilities >= 0.1 * probabilities.max()
    centres = points[pairs[np.where(likely, misses, np.inf).argmin()]]
    places = [_coordinates(x) for x in (*centres, position)]
    if (names := name_points(head.grid, head.model, None)) is not None:
        places = [_lobes(sum_by_anatomy(names, mass)) for mass in (*masses, own)]
    yield Alternative(
        source=source,
        probability=total,
        positions=tuple(map(tuple, centres.tolist())),
        places=tuple(places[:2]),
        source_place=places[2],
    )


def _lobes(table: "DataFrame") -> str:
    """Write the likely lobes, likeliest first: "left parietal or left temporal"."""
    lobes = table.groupby(["side", "lobe"])["probability"].sum().nlargest(3)
    likely = lobes[lobes >= min(_WORTH_GIVING, lobes.max())]
    return " or ".join(" ".join(name).strip() for name in likely.index)


def _coordinates(position: np.ndarray) -> str:
    x, y, z = 1e3 * position
    return f"head ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm"


def pair_diagnostic(pair: Alternative) -> Diagnostic:
    """Give both readings with their probabilities."""
    chance = min(pair["probability"], 0.99)
    return Diagnostic(
        "two_shallow_sources",
        "The field of source {} has two explanations. With probability "
        f"{1 - chance:.2f} it is one deep source ({pair['source_place']}). With "
        f"probability {chance:.2f} it is two shallow ones that fire together "
        f"({', and '.join(pair['places'])}). The source's position, region and "
        "anatomy hold only for the first. "
        "More sensors, or MEG with EEG, can tell them apart.",
        [pair["source"]],
    )


def find_alternatives(
    fit: Fit, sources: dict[int, SourceRecord]
) -> Iterator[Alternative]:
    """Weigh each deep source against two shallow ones, which MEG tells apart."""
    prepared = fit.prepared
    if (sensor_types(fit.head.info) != "eeg").any():
        return
    for number, (k, source) in enumerate(sources.items()):
        if is_deep(position := source.summary.peak_position, prepared.problem):
            sample = np.searchsorted(fit.times, source.summary.peak_time)
            peak = int(prepared.step_of_sample[sample])
            field = topography(prepared, fit.moments, fit.places, k, peak)
            pairs = weigh_pairs(
                prepared.problem, field, position, prepared.position_error
            )
            own = source.maps[[peak]].toarray()[0]
            yield from describe_pairs(
                fit.head, number, position, own / own.sum(), *pairs
            )
