"""Probabilities that are worked out from a finished record."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._atlas.regions import CredibleRegion
from ..positions import credible_points, nearest_true
from ..record import Record, SourceRecord

_MIN_MASS = 0.05  # below this a source's map is mostly other, passing dipoles
_N_QUANTILES = 256

Chosen = tuple[Record, SourceRecord]  # a result, and one of its sources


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


def peak_map(record: Record, source: SourceRecord) -> np.ndarray:
    """Return each point's probability at the source's peak."""
    return source_map(record, source, sample_at(record, source.summary.peak_time))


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


def distance_probability(
    one: Chosen, other: Chosen, distance: float, same_head: bool
) -> float:
    """Return the probability that two sources peak over ``distance`` (m) apart.

    The engine's draws lack the blur that the maps have for the head's shift. In one
    head that shift moves both sources alike, so there the draws are compared.
    """
    a, b = (record.grid.mri_positions for record, _ in (one, other))
    if a.shape != b.shape or not np.allclose(a, b, atol=1e-5):
        raise ValueError(
            "The results have different source points, so their places cannot be "
            "compared. Use one source space for both, or compare their to_mni() maps."
        )
    points = _drawn_points if same_head else _mapped_points
    return float(np.mean(cdist(a[points(*one)], a[points(*other)]) > distance))


def _drawn_points(record: Record, source: SourceRecord) -> np.ndarray:
    """Return, of each draw at the peak, the dipole that the source's map favours."""
    draws = record.draws[:, record.step_at(source.summary.peak_time)]
    mass = np.append(peak_map(record, source), 0)[draws]
    chosen = draws[np.arange(len(draws)), mass.argmax(1)][mass.any(1)]
    return chosen if len(chosen) else _mapped_points(record, source)


def _mapped_points(record: Record, source: SourceRecord) -> np.ndarray:
    """Return points that stand for equal shares of the map at the peak."""
    levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    return np.searchsorted(np.cumsum(peak_map(record, source)), levels)


def lead_probability(first: Chosen, second: Chosen, lead: float) -> float:
    """Return the probability that ``first`` starts over ``lead`` (s) earlier.

    One result's draws are joint, and are compared in pairs; two results' are not.
    """
    # An onset before the window is only known to be no later than its start.
    early = np.maximum(first[1].onset_draws, first[0].times[0])
    early = early if first[0] is second[0] else early[:, None]
    return float(np.mean(early + lead < second[1].onset_draws))
