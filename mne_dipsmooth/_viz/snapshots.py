"""Which times to draw, and what there is to see at each. Nothing is drawn here."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._sources.positions import credible_points
from .._sources.queries.probabilities import checked_samples, mapped_steps, sample_at
from .._sources.record import BEST_GUESS, Record, Source, SourceRecord
from . import style
from .constants import DISPLAY


class Instant(NamedTuple):
    """A sample to draw, and the source that makes it of interest."""

    sample: int
    name: str = ""
    source: int | None = None


class Mark(NamedTuple):
    """One source at one sample, in the head frame."""

    focus: "Focus"
    position: np.ndarray
    direction: np.ndarray
    supported: bool
    points: np.ndarray  # of its credible region
    mass: np.ndarray  # at those points


@dataclass(frozen=True)
class Focus:
    """A source, with the name and the look that it has in a figure or on a page."""

    record: Record
    index: int  # among the record's sources
    name: str
    place: int | None  # among all that are drawn; None if only the filter has it

    @property
    def track(self) -> SourceRecord:
        """The source through time."""
        return self.record.sources[self.index]

    @property
    def source(self) -> Source:
        """Its row of the table of sources."""
        return self.track.summary

    @property
    def color(self) -> str:
        """Its colour. A best guess, and what smoothing did not find, are grey."""
        if self.place is None or self.source.assumed == BEST_GUESS:
            return style.GREY
        return style.COLORS[self.place % len(style.COLORS)]

    @property
    def marker(self) -> str:
        """Its marker, which changes when the colours run out."""
        return "osD^v"[(self.place or 0) // len(style.COLORS) % 5]

    @property
    def weight(self) -> str:
        """Its explained variance, and any doubt, so that it is not overrated."""
        chance = f", p = {self.source.probability:.2f}"
        if self.source.assumed:
            return self.source.assumed + chance
        text = f"{style.share(self.source.explained)} of variance"
        return text + chance if self.source.probability < 0.995 else text

    @property
    def path(self) -> float:
        """The distance from its place at the onset to that at the peak, in mm."""
        x = self.source
        return float(1e3 * np.linalg.norm(x.peak_position - x.onset_position))

    @property
    def moves(self) -> bool:
        """Whether it probably moves, and its onset lies apart from its peak."""
        return self.source.move_probability > 0.5 and self.path > 1e3 * DISPLAY.min_path

    @cached_property
    def peak(self) -> Mark:
        """Its dipole and region at its peak."""
        return self.mark(self.active_from(self.source.peak_time))

    def active_from(self, time: float) -> int:
        """Return the first sample from a time on at which there is a dipole to draw."""
        sample, found = sample_at(self.record, time), np.flatnonzero(self.track.active)
        return int(next((x for x in found if x >= sample), found[-1]))

    def mark(self, sample: int, level: float = DISPLAY.level) -> Mark:
        """Return its dipole and region at a sample."""
        track = self.track
        step = mapped_steps(track)[self.record.step_of_sample[sample]]
        points = credible_points(track.maps, step, level)
        strength = float(np.linalg.norm(moment := track.moments[sample]))
        return Mark(
            self,
            position=track.positions[sample],
            direction=moment / strength if strength else self.source.orientation,
            supported=bool(track.supported[sample]) and not self.source.assumed,
            points=points,
            mass=track.maps[[step]].toarray()[0, points],
        )


def foci_of(record: Record) -> list[Focus]:
    """Return the sources, named by their numbers."""
    return [Focus(record, k, str(k), k) for k in range(len(record.sources))]


def matched_foci(filtered: Record, smoothed: Record) -> list[Focus]:
    """Give each of the filter's sources the look of the smoothed one it follows."""
    foci = []
    for k, source in enumerate(filtered.sources):
        gaps = [
            np.median(np.linalg.norm(source.positions - x.positions, axis=1)[both])
            if (both := source.active & x.active).any()
            else np.inf
            for x in smoothed.sources
        ]
        if min(gaps, default=np.inf) < DISPLAY.same_source:
            foci.append(Focus(filtered, k, str(np.argmin(gaps)), int(np.argmin(gaps))))
        else:
            foci.append(Focus(filtered, k, "", None))
    return foci


def marks_at(foci: Iterable[Focus], sample: int, level: float) -> list[Mark]:
    """Return the sources that are active at the sample."""
    return [x.mark(sample, level) for x in foci if x.track.active[sample]]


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
    foci = foci_of(record)
    main = foci[source or 0]
    first = min(foci, key=lambda x: x.source.onset) if source is None else main
    instants = {}
    for name, focus, time in [
        ("Onset", first, first.source.onset),
        ("Half-rise", main, main.source.half_rise_time),
        ("Peak", main, main.source.peak_time),
    ]:
        k, sample = focus.index, focus.active_from(time)
        label = f"{name} of source {k}"
        if sample != sample_at(record, time):
            label = f"Source {k} appears"
        elif time == -np.inf:
            label = f"Source {k} already rising"
        instants[sample, k] = Instant(sample, label, k)
    for k in range(1, min(len(foci), DISPLAY.max_peaks) if source is None else 0):
        sample = sample_at(record, foci[k].source.peak_time)
        instants[sample, k] = Instant(sample, f"Peak of source {k}", k)
    return list(instants.values())


def unlisted_mass(record: Record, sample: int) -> np.ndarray | None:
    """Return the map of dipoles that may be there besides the active sources."""
    step = record.step_of_sample[sample]
    mass = record.intensity[step].astype(float)
    for source in record.sources:
        if source.active[sample]:
            mass -= source.maps[[step]].toarray()[0]
    return mass.clip(0) if mass.sum() >= DISPLAY.min_unlisted else None


def carried_samples(record: Record) -> np.ndarray:
    """Tell at which samples sources are active but the data show none of them."""
    active, supported = np.zeros((2, len(record.times)), bool)
    for source in record.sources:
        active |= source.active
        supported |= source.supported
    return active & ~supported
