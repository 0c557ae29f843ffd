"""Which times to draw, and what there is to see at each. Nothing is drawn here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sources.positions import credible_points
from .._sources.queries.probabilities import checked_samples, mapped_steps, sample_at
from .._sources.record import Record
from .constants import DISPLAY


@dataclass(frozen=True)
class Instant:
    """A sample to draw, and the source that makes it of interest."""

    sample: int
    name: str = ""
    source: int | None = None


@dataclass(frozen=True)
class Mark:
    """One source at one sample, in the head frame."""

    number: int | None  # None for a source of the filter that smoothing lacks
    position: np.ndarray
    direction: np.ndarray
    strength: float
    supported: bool
    points: np.ndarray  # of its credible region
    mass: np.ndarray  # at those points
    name: str = ""  # written in place of the number
    assumed: str = ""  # as in Source


def choose_instants(
    record: Record, times: Any, source: int | None = None
) -> list[Instant]:
    """Return the samples at ``times``; by default the onset, half-rise and peak.

    Further sources get their peaks. Where a source is not yet active, its next
    active sample stands in.
    """
    if times is not None:
        return [Instant(x, source=source) for x in checked_samples(record, times)]
    if not record.sources:
        return [Instant(int(record.misfit.argmax()), "Largest signal")]
    table = [x.summary for x in record.sources]
    main = source or 0
    first = int(np.argmin([x.onset for x in table])) if source is None else source
    instants: dict[tuple[int, int], Instant] = {}
    for name, k, time in [
        ("Onset", first, table[first].onset),
        ("Half-rise", main, table[main].half_rise_time),
        ("Peak", main, table[main].peak_time),
    ]:
        label = f"{name} of source {k}"
        if time == -np.inf:
            label = f"Source {k} already rising"
        sample = sample_at(record, time)
        if not record.sources[k].active[sample]:
            sample, label = next_active(record, k, sample), f"Source {k} appears"
        instants[sample, k] = Instant(sample, label, k)
    for k in range(1, min(len(table), DISPLAY.max_peaks) if source is None else 0):
        sample = sample_at(record, table[k].peak_time)
        instants[sample, k] = Instant(sample, f"Peak of source {k}", k)
    return list(instants.values())


def next_active(record: Record, source: int, sample: int) -> int:
    """Return the first sample from this one on at which there is a dipole to draw."""
    found = np.flatnonzero(record.sources[source].active).tolist()
    return next((x for x in found if x >= sample), found[-1])


def marks_at(
    record: Record, sample: int, level: float, numbers: Any = None
) -> list[Mark]:
    """Return the sources that are active at the sample."""
    marks = []
    for k, source in enumerate(record.sources):
        if not source.active[sample]:
            continue
        step = mapped_steps(source)[record.step_of_sample[sample]]
        points = credible_points(source.maps, step, level)
        moment = source.moments[sample]
        strength = float(np.linalg.norm(moment))
        marks.append(
            Mark(
                number=k if numbers is None else numbers[k],
                position=source.positions[sample],
                direction=moment / strength if strength else source.summary.orientation,
                strength=strength,
                supported=bool(source.supported[sample]) and not source.summary.assumed,
                assumed=source.summary.assumed,
                points=points,
                mass=source.maps[[step]].toarray()[0, points],
            )
        )
    return marks


def unlisted_mass(record: Record, sample: int) -> np.ndarray | None:
    """Return the map of dipoles that may be there besides the active sources."""
    step = record.step_of_sample[sample]
    mass = record.intensity[step].astype(float)
    for source in record.sources:
        if source.active[sample]:
            mass -= source.maps[[step]].toarray()[0]
    return mass.clip(0) if mass.sum() >= DISPLAY.min_unlisted else None


def matching_numbers(filtered: Record, smoothed: Record) -> list[int | None]:
    """Give each of the filter's sources the number of the smoothed one it follows."""
    numbers: list[int | None] = []
    for source in filtered.sources:
        gaps = [
            np.median(np.linalg.norm(source.positions - x.positions, axis=1)[both])
            if (both := source.active & x.active).any()
            else np.inf
            for x in smoothed.sources
        ]
        near = min(gaps, default=np.inf) < DISPLAY.same_source
        numbers.append(int(np.argmin(gaps)) if near else None)
    return numbers


def carried_samples(record: Record) -> np.ndarray:
    """Tell at which samples sources are active but the data show none of them."""
    active, supported = np.zeros((2, len(record.times)), bool)
    for source in record.sources:
        active |= source.active
        supported |= source.supported
    return active & ~supported
