"""Find the faulty channels among sensors of one type, from their background.

Each limit is a ratio to the recording's other channels, so that units, averaging and
filters do not matter. A short background varies more by chance, and the limits move
out with it. doc/faults.rst gives the ratios that sound recordings reach.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import chdtri

from .background import Background, Scatter
from .prediction import (
    Predictor,
    Sensors,
    agreement,
    relative_errors,
    squared_distances,
    swap_gains,
)

MIN_CHANNELS = 8  # fewer do not predict each other
_MIN_RANK = 5  # a simulation without noise has less, and no background to judge
_CHANCE = 1e-4  # that a sound channel passes a limit for want of samples

# Each pair is a limit, and a sound channel's ratio, from which chance is reckoned.
_DEAD, _SOUND_QUIET = 0.2, 0.5  # of the amplitude
_BRIDGED, _SOUND_CLOSE = 0.04, 0.3  # of the variance of a pair's difference
_LOUD_ERROR, _SOUND_ERROR = 4.5, 2.5  # of the prediction error
_LOUD = 3.5  # amplitude; twice the error is loud at any
_ORDINARY_ERROR = 1.7
_REFERENCE_GROWTH = 0.65  # correlation of amplitude with distance from the reference
_UNLIKE, _UNLIKE_CHANCE = 0.53, 2.3  # fall in the correlation with the prediction
_SWAP_GAIN, _SWAP_CHANCE = 0.035, 8.0  # per channel, and per its square root
_SWAP_SHARE, _DENSE = 0.75, 40  # of the cost of swapping sound neighbours; channels
_MAX_SWAPS = 3
_SAME_PLACE = 1e-6


class Fault(NamedTuple):
    """One channel, or a pair, and what is wrong with it."""

    kind: str  # loud, dead, bridged, duplicate, swapped or unlike
    channels: tuple[int, ...]


def find_faults(sensors: Sensors, background: Background) -> list[Fault]:
    """Return the faults, the grossest first: each would hide the next."""
    if len(sensors.covariance) < MIN_CHANNELS or not _has_noise(background.wide):
        return []
    faults: list[Fault] = []
    # places[k] is the sensor at which the signal of channel rows[k] was recorded.
    rows = np.arange(len(sensors.covariance))
    places = rows.copy()
    fewest = max(MIN_CHANNELS, len(rows) // 2)
    while len(rows) >= fewest:
        n_swaps = sum(fault.kind == "swapped" for fault in faults)
        found = _worst_faults(
            sensors.pick(places), background.pick(rows), n_swaps < _MAX_SWAPS
        )
        if not found:
            break
        faults += [Fault(kind, tuple(rows[list(x)].tolist())) for kind, x in found]
        involved = [k for fault in found for k in fault.channels]
        if found[0].kind == "swapped":
            places[involved] = places[involved[::-1]]
        else:
            rows, places = np.delete(rows, involved), np.delete(places, involved)
    return faults


def _has_noise(scatter: Scatter) -> bool:
    sd = np.sqrt(np.diag(scatter.matrix))
    sd[sd == 0] = 1
    # A pivoted Cholesky factorisation gives the rank, far faster than eigenvalues do.
    rank = dpstrf(scatter.matrix / sd / sd[:, None], tol=1e-13 * len(sd))[2]
    return scatter.dof > 0 and rank >= _MIN_RANK


def _worst_faults(
    sensors: Sensors, background: Background, may_swap: bool
) -> list[Fault]:
    predictor = sensors.predictor
    wide, band = background
    errors = relative_errors(predictor.precision(wide.matrix), wide.matrix)
    if found := _find_loud(sensors, wide, errors):
        return found
    for scatter in background:
        if found := _find_dead(sensors, scatter, background):
            return found
    for scatter in background:
        if found := _find_bridges(sensors, scatter):
            return found
    if sensors.is_eeg and may_swap and (found := _find_swap(predictor, band)):
        return found
    return [Fault("unlike", (k,)) for k in _find_unlike(predictor, band)[:1]]


def _chance(dof: float, upper: bool = False) -> float:
    """Return how far down or up a variance from ``dof`` samples may stray."""
    return float(chdtri(dof, _CHANCE if upper else 1 - _CHANCE) / dof)


def _find_loud(sensors: Sensors, scatter: Scatter, errors: np.ndarray) -> list[Fault]:
    """Find the channel that is far larger than the rest, and not as a field is."""
    # A loud channel may be in the reference. The median distance is free of that.
    power = np.diag(scatter.matrix)
    if sensors.is_eeg:
        power = np.median(squared_distances(scatter.matrix), axis=1)
        power = np.abs(power - np.median(power) / 2)
    limit = max(_LOUD_ERROR, _SOUND_ERROR * np.sqrt(_chance(scatter.dof, upper=True)))
    loud = errors > np.where(power > _LOUD**2 * np.median(power), limit, 2 * limit)
    return [Fault("loud", (int((errors * loud).argmax()),))] if loud.any() else []


def _find_dead(sensors: Sensors, scatter: Scatter, both: Background) -> list[Fault]:
    sd = np.sqrt(np.abs(np.diag(scatter.matrix)))
    usual = np.minimum(sd[sensors.nearest].max(axis=1), np.median(sd))
    limit = min(_DEAD, _SOUND_QUIET * np.sqrt(_chance(scatter.dof)))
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
    return bool(np.argmax(growth) == k and growth[k] > _REFERENCE_GROWTH)


def _find_bridges(sensors: Sensors, scatter: Scatter) -> list[Fault]:
    """Find pairs by their electrical distance (Tenke and Kayser 2001)."""
    if not sensors.is_eeg:
        return []
    distances = squared_distances(scatter.matrix)
    np.fill_diagonal(distances, np.inf)
    limit = min(_BRIDGED, _SOUND_CLOSE * _chance(scatter.dof))
    close = np.triu(distances < limit * np.median(distances.min(axis=1)))
    twice = close & (squared_distances(sensors.covariance) < _SAME_PLACE)
    if twice.any():
        return [Fault("duplicate", (k,)) for k in np.flatnonzero(twice.any(0)).tolist()]
    return [Fault("bridged", tuple(pair)) for pair in np.argwhere(close).tolist()]


def _find_swap(predictor: Predictor, scatter: Scatter) -> list[Fault]:
    """Find the pair whose exchange makes the channels predict each other best."""
    precision = predictor.precision(scatter.matrix)
    first, gains = swap_gains(precision, scatter.matrix)
    row, second = np.unravel_index(gains.argmax(), gains.shape)
    n = max(len(scatter.matrix), 19)
    limit = _SWAP_GAIN * n
    if n > _DENSE:  # on a clean, dense cap even a slightly misplaced electrode gains
        gains[np.arange(len(first)), first] = -np.inf
        limit = max(limit, -_SWAP_SHARE * np.median(gains.max(axis=1)))
    if gains.max() < limit + _SWAP_CHANCE * np.sqrt(n) / scatter.dof:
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
    errors = relative_errors(precision, scatter.matrix)
    correlations = agreement(precision, scatter.matrix)
    limit = np.median(correlations) - _UNLIKE - _UNLIKE_CHANCE / np.sqrt(scatter.dof)
    unlike = np.flatnonzero((correlations < limit) & (errors > _ORDINARY_ERROR))
    return unlike[np.argsort(-errors[unlike])].tolist()
