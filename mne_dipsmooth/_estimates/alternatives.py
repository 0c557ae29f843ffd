"""Two shallow sources that fire together, as another reading of one deep source.

The smoother's dipoles are independent, so a pair pays for two births, two places and
two time courses, and loses to one deep dipole with much the same field. But the two
hemispheres often act alike. So the readings are compared again at the source's
topography y, with real prior weight on mirrored pairs. With G the gains of one or two
points and Λ the prior covariance of their moments, y is Gaussian with covariance
I + GᵀΛG, in units of the noise and the model error. The evidence of a reading is
the mean of that density over its prior on the points.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from .._anatomy.naming import name_points
from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._model.noise import average_steps
from .._model.problem import Problem
from .._utils.diagnostic import Diagnostic
from .anatomy import sum_by_anatomy
from .moments import Moments, gain_at
from .positions import Places

if TYPE_CHECKING:
    from pandas import DataFrame

# In m inside the outermost source points. Auditory cortex is at about 0.025.
_SHALLOW, _DEEP = 0.03, 0.035
# A mirrored pair near the vertex or the orbits passes for a shallower source.
_NEAR_MIDLINE, _DEEP_IN_MIDLINE = 0.015, 0.015
_APART = 0.025  # m from the source to each of a pair, and half their least distance
_MIRRORED, _UNRELATED = 0.25, 0.05  # prior probabilities; one dipole has the rest
_ASYMMETRY = 0.007  # m per axis, between a point and its partner's mirror image
_LIKENESS = 0.8  # correlation of a moment with its partner's mirror image
_N_PAIRS = 6000  # drawn of each kind
_N_LEADS, _LEAD_WIDTH = 20, 0.01  # the best of the first round, and m around them
_SPAN = 0.05  # s either side of the peak, over which the topography is taken
_WORTH_GIVING = 0.1  # probability
_MIRROR = np.array([-1.0, 1.0, 1.0])


class Alternative(TypedDict):
    """A pair that may stand for a source, as ``settings["alternatives"]`` holds it."""

    source: int
    probability: float  # of the pair; the one source has the rest
    positions: tuple[tuple[float, ...], ...]  # m, head frame, from left to right
    places: tuple[str, ...]  # the same in words
    source_place: str  # of the one source


def topography(
    prepared: Prepared, moments: Moments, places: list[Places], source: int, peak: int
) -> np.ndarray:
    """Return a source's field around its ``peak`` step, with errors of unit variance.

    Steps are filtered and weighed as in the likelihood.
    """
    problem, data = prepared.problem, prepared.steps.copy()
    for k, place in enumerate(places):
        if k != source:
            vectors = average_steps(moments.vectors[k], prepared.edges)
            data -= (vectors[:, None] @ gain_at(prepared, place, slice(None)))[:, 0]
    reach = round(_SPAN / problem.step)
    span = slice(max(peak - reach, 0), peak + reach + 1)
    both = prepared.noise.filter(np.c_[moments.step_courses[source], data])
    both = (both / np.sqrt(problem.likelihood.pooled_variance)[:, None])[span]
    return both[:, 0] @ both[:, 1:] / max(np.linalg.norm(both[:, 0]), 1e-300)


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
    problem: Problem,
    field: np.ndarray,
    position: np.ndarray,
    position_error: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of points (n, 2), left first, and each one's probability.

    What these lack of 1 is the probability of one dipole, which is at ``position``.
    """
    positions, prior = problem.positions, problem.location_prior
    alone = _log_evidence(problem.gain[prior > 0], np.eye(3), field)
    single = logsumexp(alone, b=(1 - _MIRRORED - _UNRELATED) * prior[prior > 0])
    allowed = (prior > 0) & (depths(positions, positions) <= _SHALLOW)
    allowed &= np.linalg.norm(positions - position, axis=1) > _APART
    if not allowed.any():
        return np.empty((0, 2), int), np.empty(0)
    draw = partial(_draw_pairs, problem, field, allowed, position_error, rng)
    proposal = prior * allowed / (prior @ allowed)
    pairs, logs = draw(proposal)
    if len(pairs):
        # Few pairs fit, so a second round looks mostly where the first found them.
        best = positions[pairs[np.argsort(logs)[-_N_LEADS:]].ravel()]
        distances = cdist(positions, best, "sqeuclidean") / (2 * _LEAD_WIDTH**2)
        near = proposal * np.exp(-distances).sum(1)
        pairs, logs = draw(0.2 * proposal + 0.8 * near / near.sum())
    pairs = np.take_along_axis(pairs, positions[pairs, 0].argsort(1), 1)
    return pairs, softmax(np.r_[single, logs])[1:]


def _draw_pairs(
    problem: Problem,
    field: np.ndarray,
    allowed: np.ndarray,
    position_error: float,
    rng: np.random.Generator,
    proposal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs drawn from ``proposal``, and their log importance weights."""
    positions, prior = problem.positions, problem.location_prior
    points = np.flatnonzero(prior)
    tree = KDTree(positions[points])
    first, other = rng.choice(len(prior), (2, _N_PAIRS), p=proposal)
    images = positions[first] * _MIRROR + rng.normal(0, _ASYMMETRY, (_N_PAIRS, 3))
    images[:, 0] += 2 * _midline(positions)
    found, logs = [], []
    for second, weight, likeness in [
        (points[tree.query(images)[1]], _MIRRORED, _LIKENESS),
        (other, _UNRELATED * prior[other] / proposal[other], 0.0),
    ]:
        gaps = np.linalg.norm(positions[first] - positions[second], axis=1)
        kept = allowed[second] & (gaps > 2 * _APART)
        pairs = np.c_[first, second][kept]
        weights = (weight * prior[first] / proposal[first])[kept] / _N_PAIRS
        # A wrong skull makes both sides seem deeper or shallower alike.
        shifts = rng.normal(0, position_error, (len(pairs), 1, 3))
        apparent = positions[pairs] + shifts * [np.ones(3), _MIRROR]
        gains = problem.gain[points[tree.query(apparent)[1]]]
        gains = gains.reshape(len(pairs), 6, len(field))
        shared = likeness * np.diag(_MIRROR)
        covariance = np.block([[np.eye(3), shared], [shared, np.eye(3)]]) / 2
        found.append(pairs)
        logs.append(_log_evidence(gains, covariance, field) + np.log(weights))
    return np.concatenate(found), np.concatenate(logs)


def _log_evidence(
    gains: np.ndarray, covariance: np.ndarray, field: np.ndarray
) -> np.ndarray:
    """Return the log density of ``field`` under each of ``gains``, over the noise's.

    The moments have ``covariance`` times the field's power, as gains have unit norm.
    """
    covariance = covariance * max(field @ field, 1)
    # The products with the gains are the costly part, so they keep their precision.
    ridge = 10 * np.finfo(gains.dtype).eps * np.eye(len(covariance))  # for its rounding
    gram = np.vecdot(gains[:, :, None], gains[:, None])
    factor = np.linalg.cholesky(gram + (np.linalg.inv(covariance) + ridge))
    fits = (gains.reshape(-1, len(field)) @ field.astype(gains.dtype)).astype(float)
    fits, logs = fits.reshape(gains.shape[:2]), np.linalg.slogdet(covariance)[1] / 2
    for k in range(fits.shape[1]):  # forward substitution
        fits[:, k] -= np.vecdot(factor[:, k, :k], fits[:, :k])
        fits[:, k] /= factor[:, k, k]
        logs = logs + np.log(factor[:, k, k])
    return np.vecdot(fits, fits) / 2 - logs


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
        f"The field of source {pair['source']} has two explanations. With probability "
        f"{1 - chance:.2f} it is one deep source ({pair['source_place']}). With "
        f"probability {chance:.2f} it is two shallow ones that fire together "
        f"({', and '.join(pair['places'])}). The source's position, region and "
        "anatomy hold only for the first. "
        "More sensors, or MEG with EEG, can tell them apart.",
    )
