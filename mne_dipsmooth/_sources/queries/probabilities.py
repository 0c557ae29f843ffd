"""Probabilities that are worked out from a finished record."""

from numbers import Real
from typing import Any

import numpy as np

from ..._atlas.regions import CredibleRegion
from ..positions import credible_points, nearest_true
from ..record import Record, SourceRecord

_MIN_MASS = 0.05  # below this a source's map is mostly other, passing dipoles


def sample_at(record: Record, time: float) -> int:
    """Return the sample nearest to ``time``, which may be infinite."""
    return int(np.abs(record.times - np.clip(time, *record.times[[0, -1]])).argmin())


def mapped_steps(source: SourceRecord) -> np.ndarray:
    """Return, for each step, the nearest at which the source has a map of its own."""
    mass = source.maps.sum(1)
    return nearest_true(mass >= min(_MIN_MASS, mass.max()))


def source_map(record: Record, source: SourceRecord, sample: int) -> np.ndarray:
    """Return each point's probability, at the nearest sample with a map."""
    step = mapped_steps(source)[record.step_of_sample[sample]]
    mass = source.maps[[step]].toarray()[0].astype(float)
    return mass / mass.sum()


def any_dipole_probability(record: Record, mask: np.ndarray) -> np.ndarray:
    """Return the probability of a dipole of the brain among the points, by sample."""
    expected = record.brain_intensity[:, mask].sum(1, dtype=float)
    # The expected count is the more precise; the draws tell how often it is shared.
    inside = np.append(mask, False)[record.draws].sum(2)
    hits = (inside > 0).sum(0)
    probability = expected * (hits + 1e-9) / (inside.sum(0) + 1e-9)
    anywhere = 1 - record.count_probability[:, 0]
    outside = record.intensity.sum(1, dtype=float) - expected
    bounded = np.clip(probability, anywhere - outside, np.minimum(anywhere, expected))
    return np.clip(bounded, 0, 1)[record.step_of_sample]


def onset_mass(record: Record, sources: list[SourceRecord]) -> np.ndarray:
    """Return the probability that the first of ``sources`` starts at each point."""
    mass = np.zeros(len(record.grid.positions))
    if not sources:
        return mass
    onsets = np.array([source.onset_draws for source in sources])
    # A source is first if it exists and no earlier one does; ties share alike.
    exists = np.array([max(x.summary.probability, 1e-6) for x in sources])
    for k, source in enumerate(sources):
        earlier = (onsets < onsets[k]).T
        weights = exists[k] * np.where(earlier, 1 - exists, 1).prod(1)
        weights /= (onsets == onsets[k]).sum(0)
        samples = np.interp(onsets[k], record.times, np.arange(len(record.times)))
        steps = mapped_steps(source)[record.step_of_sample[samples.round().astype(int)]]
        by_step = np.bincount(steps, weights, source.maps.shape[0])
        mass += (by_step / np.maximum(source.maps.sum(1), 1e-30)) @ source.maps
    return mass / mass.sum()


def checked_samples(record: Record, times: Any, name: str = "times") -> list[int]:
    """Return the samples nearest to ``times``; ``-inf`` is the first."""
    values = np.atleast_1d(times)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError(f"{name} must be one or more numbers, in s; got {times!r}.")
    start, stop = record.times[[0, -1]]
    slack = 1 / record.info["sfreq"]
    for time in values:
        if time != -np.inf and not start - slack <= time <= stop + slack:
            raise ValueError(
                f"{name} must be in s, from {start:g} to {stop:g}; got {time:g}."
            )
    return [sample_at(record, float(time)) for time in values]


def checked_sample(record: Record, time: Any, name: str) -> int:
    """Return the sample nearest to one time."""
    if not isinstance(time, Real):
        raise TypeError(f"{name} must be a number, in s; got {time!r}.")
    return checked_samples(record, time, name)[0]


def credible_region(
    record: Record, source: SourceRecord, sample: int, level: float = 0.95
) -> CredibleRegion:
    """Return the highest-probability region at the nearest sample with a map."""
    step = mapped_steps(source)[record.step_of_sample[sample]]
    samples = np.flatnonzero(record.step_of_sample == step)
    mask = np.zeros(len(record.grid.positions), bool)
    mask[credible_points(source.maps, step, level)] = True
    return CredibleRegion(
        mask=mask,
        positions=record.grid.positions[mask],
        volume=float(record.grid.volumes[mask].sum()),
        level=float(level),
        time=float(record.times[np.clip(sample, samples[0], samples[-1])]),
    )
