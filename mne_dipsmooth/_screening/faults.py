"""Find the faulty channels among sensors of one type, from their background.

Each limit is a ratio to the recording's other channels, so that units, averaging and
filters do not matter. A short background varies more by chance, and the limits move
out with it. constants.py gives the ratios that sound recordings reach.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import chdtri

from .._model.covariance import along
from .background import Background, Scatter
from .constants import SCREENING
from .prediction import (
    Predictor,
    Sensors,
    agreement,
    relative_errors,
    squared_distances,
    swap_gains,
)

_SAME_PLACE = 1e-6  # of the variance
_ROUNDING = 1e-10  # of the largest variance


class Fault(NamedTuple):
    """One channel, a pair or none, and what is wrong."""

    kind: str  # loud, dead, bridged, duplicate, interpolated, ears, swapped or unlike
    channels: tuple[int, ...]


def find_faults(sensors: Sensors, background: Background) -> list[Fault]:
    """Return the faults, the grossest first: each would hide the next."""
    rows = np.arange(len(sensors.covariance))
    if len(rows) < SCREENING.min_channels or not _has_noise(background.wide):
        return []
    faults: list[Fault] = []
    fewest = max(SCREENING.min_channels, len(rows) // 2)
    while len(rows) >= fewest:
        if not (found := _worst_faults(sensors.pick(rows), background.pick(rows))):
            break
        faults += [Fault(kind, tuple(rows[list(x)].tolist())) for kind, x in found]
        sensors = sensors.by_sides() if found[0].kind == "ears" else sensors
        rows = np.delete(rows, [k for fault in found for k in fault.channels])
    return faults


def _has_noise(scatter: Scatter) -> bool:
    sd = np.sqrt(np.diag(scatter.matrix))
    sd[sd == 0] = 1
    # A pivoted Cholesky factorisation gives the rank, far faster than eigenvalues do.
    rank = dpstrf(scatter.matrix / sd / sd[:, None], tol=1e-13 * len(sd))[2]
    return scatter.dof > 0 and rank >= SCREENING.min_rank


def _worst_faults(sensors: Sensors, background: Background) -> list[Fault]:
    predictor = sensors.predictor
    wide, band = background = Background(
        *(x._replace(matrix=sensors.completed(x.matrix)) for x in background)
    )
    errors = relative_errors(predictor.precision(wide.matrix), wide.matrix)
    if found := _find_loud(sensors, wide, errors):
        return found
    for scatter in background:
        if found := _find_dead(sensors, scatter, background):
            return found
    for scatter in background:
        if found := _find_bridges(sensors, scatter):
            return found
    for find in (_find_interpolated, _find_ears, _find_swap) if sensors.is_eeg else ():
        if found := find(sensors, band):
            return found
    return [Fault("unlike", (k,)) for k in _find_unlike(predictor, band)[:1]]


def _chance(dof: float, upper: bool = False) -> float:
    """Return how far down or up a variance from ``dof`` samples may stray."""
    return float(chdtri(dof, SCREENING.chance if upper else 1 - SCREENING.chance) / dof)


def _find_loud(sensors: Sensors, scatter: Scatter, errors: np.ndarray) -> list[Fault]:
    """Find the channel that is far larger than the rest, and not as a field is."""
    # A loud channel may be in the reference. The median distance is free of that.
    power = np.diag(scatter.matrix)
    if sensors.is_eeg:
        power = np.median(squared_distances(scatter.matrix), axis=1)
        power = np.abs(power - np.median(power) / 2)
    limit = max(
        SCREENING.loud_error,
        SCREENING.sound_error * np.sqrt(_chance(scatter.dof, upper=True)),
    )
    loud = errors > np.where(
        power > SCREENING.loud**2 * np.median(power), limit, 2 * limit
    )
    return [Fault("loud", (int((errors * loud).argmax()),))] if loud.any() else []


def _find_dead(sensors: Sensors, scatter: Scatter, both: Background) -> list[Fault]:
    sd = np.sqrt(np.abs(np.diag(scatter.matrix)))
    usual = np.minimum(sd[sensors.nearest].max(axis=1), np.median(sd))
    limit = min(SCREENING.dead, SCREENING.sound_quiet * np.sqrt(_chance(scatter.dof)))
    dead = np.flatnonzero(sd < limit * usual).tolist()
    if sensors.is_eeg and len(dead) == 1 and _is_reference(sensors, both, dead[0]):
        return []
    return [Fault("dead", (k,)) for k in dead]


def _is_reference(sensors: Sensors, background: Background, k: int) -> bool:
    """Tell whether the others grow with the distance from ``k``, as from no other."""
    sds = [np.sqrt(np.abs(np.diag(scatter.matrix))) for scatter in background]
    if sds[0][k] < 1e-6 * np.median(sds[0]):  # no amplifier is that still
        return True
    distances = np.sqrt(np.abs(squared_distances(sensors.covariance)))
    growth = [
        np.corrcoef(np.delete([row, *sds], [i, k], axis=1))[0, 1:].mean()
        for i, row in enumerate(distances)
    ]
    return bool(np.argmax(growth) == k and growth[k] > SCREENING.reference_growth)


def _find_bridges(sensors: Sensors, scatter: Scatter) -> list[Fault]:
    """Find pairs by their electrical distance (Tenke and Kayser 2001)."""
    if not sensors.is_eeg:
        return []
    distances = squared_distances(scatter.matrix)
    np.fill_diagonal(distances, np.inf)
    limit = min(SCREENING.bridged, SCREENING.sound_close * _chance(scatter.dof))
    close = np.triu(distances < limit * np.median(distances.min(axis=1)))
    twice = close & (squared_distances(sensors.covariance) < _SAME_PLACE)
    if twice.any():
        return [Fault("duplicate", (k,)) for k in np.flatnonzero(twice.any(0)).tolist()]
    return [Fault("bridged", tuple(pair)) for pair in np.argwhere(close).tolist()]


def _find_interpolated(sensors: Sensors, scatter: Scatter) -> list[Fault]:
    """Find an electrode that the others give exactly, by a prediction's weights."""
    free, matrix = sensors.predictor.directions, scatter.matrix
    values, vectors = np.linalg.eigh(free.T @ matrix @ free)
    values = np.maximum(values[: len(values) // 3 + 1], _ROUNDING * values[-1])
    gaps = np.flatnonzero(values[1:] > SCREENING.empty_gap * values[:-1])
    if not len(gaps):
        return []
    empty = free @ vectors[:, : gaps[-1] + 1]
    errors = sensors.predictor.precision(sensors.covariance)  # as smooth as a spline
    shares = np.sum((errors @ empty) ** 2, axis=1) / np.sum(errors**2, axis=1)
    k = int(shares.argmax())
    # ICA leaves empty directions too, but with other weights.
    return [Fault("interpolated", (k,))] if shares[k] > SCREENING.interpolated else []


def _find_ears(sensors: Sensors, scatter: Scatter) -> list[Fault]:
    """Find a step at the midline that takes back the difference between the sides.

    With each side's own ear as its reference, the ears' difference is such a step.
    """
    (left, right), matrix = sensors.sides, scatter.matrix
    if not (left.any() and right.any() and sensors.predictor.are_joined.all()):
        return []
    precision = sensors.predictor.precision(matrix)
    errors = along(precision, matrix) / np.diag(precision)
    lateral = np.asarray(sensors.across) ** 3  # weights that favour the temples
    lateral -= lateral.mean()
    limit = SCREENING.ear_step + SCREENING.ear_chance / np.sqrt(scatter.dof)
    for step in (right, right - left, -left):  # the midline has either ear, or both
        weights = precision @ step / (step @ precision @ step)
        rest = lateral - weights * (lateral @ step)
        size = weights @ matrix @ weights
        is_large = size * (step @ precision @ step) > np.median(errors)
        spread = np.sqrt(size * (rest @ matrix @ rest))
        if is_large and -(weights @ matrix @ rest) > limit * spread:
            return [Fault("ears", ())]
    return []


def _find_swap(sensors: Sensors, scatter: Scatter) -> list[Fault]:
    """Find the pair whose exchange makes the channels predict each other best."""
    predictor = sensors.predictor
    precision = predictor.precision(scatter.matrix)
    first, gains = swap_gains(precision, scatter.matrix)
    gains[~predictor.are_joined[first]] = gains.min()
    row, second = np.unravel_index(gains.argmax(), gains.shape)
    n = max(len(scatter.matrix), 19)
    limit = SCREENING.swap_gain * n
    if n > SCREENING.dense_cap:  # there, even a slightly misplaced electrode gains
        gains[np.arange(len(first)), first] = -np.inf
        limit = max(limit, -SCREENING.swap_share * np.median(gains.max(axis=1)))
    if gains.max() < limit + SCREENING.swap_chance * np.sqrt(n) / scatter.dof:
        return []
    pair = sorted([int(first[row]), int(second)])
    order = np.arange(len(scatter.matrix))
    order[pair] = pair[::-1]
    # A channel that fits nowhere does less harm at the rim, but its partner suffers.
    if set(pair).intersection(_find_unlike(predictor, scatter)):
        swapped = scatter.pick(order)
        after = relative_errors(predictor.precision(swapped.matrix), swapped.matrix)
        worse = after[pair[::-1]] > relative_errors(precision, scatter.matrix)[pair]
        if worse.any() or set(pair).intersection(_find_unlike(predictor, swapped)):
            return []
    return [Fault("swapped", tuple(pair))]


def _find_unlike(predictor: Predictor, scatter: Scatter) -> list[int]:
    """Find the channels that do not follow their prediction, the worst first."""
    precision = predictor.precision(scatter.matrix)
    correlations = agreement(precision, scatter.matrix)
    limit = (
        np.median(correlations)
        - SCREENING.unlike
        - SCREENING.unlike_chance / np.sqrt(scatter.dof)
    )
    if not np.any(correlations < limit):
        return []
    errors = relative_errors(precision, scatter.matrix)
    unlike = np.flatnonzero((correlations < limit) & (errors > SCREENING.unlike_error))
    return unlike[np.argsort(-errors[unlike])].tolist()
