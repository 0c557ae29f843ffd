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
from .._model.evidence import Topography, scanner
from .._model.geometry import MIRROR, depths, midline, mirror_images
from .._model.noise import average_steps
from .._model.problem import Problem
from .._sources.build import Fit
from .._sources.moments import Moments, gain_at
from .._sources.positions import Places
from .._sources.queries.anatomy import sum_by_anatomy
from .._sources.queries.table import describe_position
from .._sources.record import Alternative, SourceRecord
from .._sources.topography import field_along
from .._utils.diagnostic import Diagnostic
from .._utils.mne_objects import sensor_types
from .constants import THRESHOLDS

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_POINTS = 1000  # on the left, evenly spread


def _topography(
    prepared: Prepared, moments: Moments, places: list[Places], source: int, peak: int
) -> Topography:
    """Return a source's field around its ``peak`` step."""
    problem, data = prepared.problem, prepared.problem.data.copy()
    for k, place in enumerate(places):
        if k != source:
            vectors = average_steps(moments.vectors[k], prepared.edges)
            data -= (vectors[:, None] @ gain_at(prepared, place, slice(None)))[:, 0]
    reach = round(THRESHOLDS.peak_span / problem.step)
    span = slice(max(peak - reach, 0), peak + reach + 1)
    field = field_along(problem, moments.step_courses[source], data, span)
    of_head = problem.head_error.covariance(field[None])
    return Topography(field, np.eye(len(field)) + of_head)


def is_deep(position: np.ndarray, problem: Problem) -> bool:
    """Tell whether two shallow sources are worth trying in place of one here."""
    c, points = THRESHOLDS, problem.positions
    is_midline = abs(position[0] - midline(points)) < c.near_midline
    least = c.deep_in_midline if is_midline else c.deep
    return problem.max_dipoles > 1 and bool(depths(position, points) > least)


def weigh_pairs(
    problem: Problem, seen: Topography, position: np.ndarray, position_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of points (n, 2), left first, and each one's probability.

    What these lack of 1 is the probability of one dipole, which is at ``position``.
    """
    pairs, prior = _mirrored_pairs(problem, position, position_error)
    if not len(pairs):
        return pairs, prior
    c, points = THRESHOLDS, np.flatnonzero(problem.location_prior)
    weigh = scanner(seen, float(np.linalg.norm(seen.field)), problem.constants.dof)
    weights = (1 - c.pair_prior) * problem.location_prior[points]
    single = logsumexp(weigh(problem.gain[points]), b=weights)
    shared = c.likeness * np.diag(MIRROR)
    root = np.linalg.cholesky(np.block([[np.eye(3), shared], [shared, np.eye(3)]]) / 2)
    families = root.T.astype("f4") @ problem.gain[pairs].reshape(len(pairs), 6, -1)
    logs = weigh(families) + np.log(c.pair_prior * prior)
    return pairs, softmax(np.r_[single, logs])[1:]


def _mirrored_pairs(
    problem: Problem, position: np.ndarray, position_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return shallow pairs away from ``position``, and their shares of all pairs."""
    positions, prior = problem.positions, problem.location_prior
    c, points = THRESHOLDS, np.flatnonzero(prior)
    # A wrong skull makes both sides seem deeper alike.
    allowed = (prior > 0) & (depths(positions, positions) <= c.shallow + position_error)
    allowed &= np.linalg.norm(positions - position, axis=1) > c.apart
    left = np.flatnonzero(allowed & (positions[:, 0] < midline(positions) - c.apart))
    left = left[:: (stride := 1 + len(left) // _MAX_POINTS)]
    offsets = c.asymmetry * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
    images = mirror_images(positions[left, None], positions) + offsets
    right = points[KDTree(positions[points]).query(images.reshape(-1, 3))[1]]
    pairs = np.c_[left.repeat(len(offsets)), right][allowed[right]]
    return pairs, 2 * stride * prior[pairs[:, 0]] / len(offsets)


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
    if (total := float(probabilities.sum())) < THRESHOLDS.worth_giving:
        return
    points = head.grid.positions
    masses = [np.bincount(x, probabilities / total, len(points)) for x in pairs.T]
    # The pair nearest the mean, which may itself lie between two kinds of pair.
    misses = ((points[pairs] - np.array(masses) @ points) ** 2).sum((1, 2))
    likely = probabilities >= 0.1 * probabilities.max()
    centres = points[pairs[np.where(likely, misses, np.inf).argmin()]]
    places = [describe_position(x) for x in (*centres, position)]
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
    likely = lobes[lobes >= min(THRESHOLDS.worth_giving, lobes.max())]
    return " or ".join(" ".join(name).strip() for name in likely.index)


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
            field = _topography(prepared, fit.moments, fit.places, k, peak)
            pairs = weigh_pairs(
                prepared.problem, field, position, prepared.position_error
            )
            own = source.maps[[peak]].toarray()[0]
            yield from describe_pairs(
                fit.head, number, position, own / own.sum(), *pairs
            )
