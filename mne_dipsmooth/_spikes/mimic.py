"""Simulated spikes that resemble a group's, but are not of the smoother's model."""

from dataclasses import dataclass

import numpy as np

from .._inputs.head import Head
from .._model.geometry import local_fit
from .._sources.record import Source

_TO_HALF, _TO_ONSET = np.sqrt(-2 * np.log([0.5, 0.2]))  # in widths


@dataclass(frozen=True, kw_only=True)
class MimicConstants:
    """How the accuracy check simulates spikes and scores them, in SI units."""

    patch_sd: float = 0.003
    patch_dipoles: int = 6
    coregistration_sd: float = 0.0015  # along each axis
    gain_sd: float = 0.02  # of each sensor
    neighbours: int = 30  # source points that a field is interpolated from
    typical_width: float = 0.016  # of a course whose rise was not seen
    min_width: float = 0.004
    max_stretches: int = 40  # of background that are kept
    too_far: float = 0.05  # an estimate further off is another source


MIMIC = MimicConstants()


def mimic_spike(
    head: Head, sources: list[Source], times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """Return a field (n_channels, n_times) like theirs, its places and its onsets."""
    field = np.zeros((head.info["nchan"], len(times)))
    positions, onsets = [], []
    for source in sources:
        centre = source.peak_position + head.grid.spacing * rng.uniform(-0.5, 0.5, 3)
        patch = centre + rng.normal(0, MIMIC.patch_sd, (MIMIC.patch_dipoles, 3))
        fields, reached = zip(*(field_between(head, x) for x in patch), strict=True)
        topography = source.orientation @ np.mean(fields, axis=0)
        width = MIMIC.typical_width
        if np.isfinite(rise := source.peak_time - source.half_rise_time):
            width = max(rise / _TO_HALF, MIMIC.min_width)
        course = np.exp(-0.5 * ((times - source.peak_time) / width) ** 2)
        field += source.peak_amplitude * np.outer(topography, course)
        positions.append(np.mean(reached, axis=0))
        onsets.append(source.peak_time - _TO_ONSET * width)
    field *= rng.normal(1, MIMIC.gain_sd, (len(field), 1))
    # A head that sits elsewhere than believed puts all its sources elsewhere.
    return field, positions + rng.normal(0, MIMIC.coregistration_sd, 3), onsets


def field_between(head: Head, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate the fields (3, n_channels) at ``place``, by a local quadratic.

    Also return where they belong: nearer the source points, if these do not surround
    ``place``. With fixed orientations that is the nearest point.
    """
    usable = np.flatnonzero(head.gain_norm)
    offsets = (head.grid.positions[usable] - place) / head.grid.spacing
    count = MIMIC.neighbours if head.leadfield.n_components == 3 else 1
    near = np.argsort(np.vecdot(offsets, offsets), kind="stable")[:count]
    x, points = offsets[near], usable[near]
    squares = np.vecdot(x, x)
    shares = local_fit(x, np.exp(squares[0] - squares), [1e-3, 1e-2])[0]
    fields = np.tensordot(shares, head.fields(points), 1)
    return fields, shares @ head.grid.positions[points]
