"""Simulated spikes that resemble a group's, but are not of the smoother's model."""

from typing import NamedTuple

import numpy as np

from .._inputs.head import Head
from .._model.geometry import local_fit
from .._sources.record import Source

PATCH_SD = 0.003  # m
COREGISTRATION_SD = 0.0015  # m along each axis
GAIN_SD = 0.02
_PATCH_DIPOLES = 6
_NEIGHBOURS = 30
_TYPICAL_WIDTH, _MIN_WIDTH = 0.016, 0.004  # s
_TO_HALF, _TO_ONSET = np.sqrt(-2 * np.log([0.5, 0.2]))  # in widths


class Truth(NamedTuple):
    """Where the simulated sources are, and when they start."""

    positions: np.ndarray  # (n_sources, 3) m
    onsets: np.ndarray  # (n_sources,) s


def mimic_spike(
    head: Head, sources: list[Source], times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Truth]:
    """Return a field (n_channels, n_times) like that of ``sources``, and its truth."""
    field = np.zeros((head.info["nchan"], len(times)))
    positions, onsets = [], []
    for source in sources:
        topography, position = _patch(head, source, rng)
        width = (source.peak_time - source.half_rise_time) / _TO_HALF
        width = max(width, _MIN_WIDTH) if np.isfinite(width) else _TYPICAL_WIDTH
        course = np.exp(-0.5 * ((times - source.peak_time) / width) ** 2)
        field += source.peak_amplitude * np.outer(topography, course)
        positions.append(position)
        onsets.append(source.peak_time - _TO_ONSET * width)
    field *= rng.normal(1, GAIN_SD, (len(field), 1))
    # A head that sits elsewhere than believed puts all its sources elsewhere.
    moved = np.array(positions) + rng.normal(0, COREGISTRATION_SD, 3)
    return field, Truth(moved, np.array(onsets))


def _patch(
    head: Head, source: Source, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field per A·m of a patch near ``source``, and its centre."""
    centre = source.peak_position + head.grid.spacing * rng.uniform(-0.5, 0.5, 3)
    places = centre + rng.normal(0, PATCH_SD, (_PATCH_DIPOLES, 3))
    fields, reached = zip(*(field_between(head, x) for x in places), strict=True)
    return source.orientation @ np.mean(fields, axis=0), np.mean(reached, axis=0)


def field_between(head: Head, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate the fields (3, n_channels) at ``place``, by a local quadratic.

    Also return where they belong: nearer the source points, if these do not surround
    ``place``. With fixed orientations that is the nearest point.
    """
    usable = np.flatnonzero(head.gain_norm)
    offsets = (head.grid.positions[usable] - place) / head.grid.spacing
    count = _NEIGHBOURS if head.leadfield.n_components == 3 else 1
    near = np.argsort(np.vecdot(offsets, offsets), kind="stable")[:count]
    x, points = offsets[near], usable[near]
    squares = np.vecdot(x, x)
    shares = local_fit(x, np.exp(squares[0] - squares), [1e-3, 1e-2])[0]
    fields = np.tensordot(shares, head.fields(points), 1)
    return fields, shares @ head.grid.positions[points]
