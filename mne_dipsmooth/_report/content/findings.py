"""Results in the order of the page, with the names that their sources have there."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from string import ascii_uppercase

import numpy as np

from ..._result import SmoothedDipoles
from ..._sources.queries.probabilities import sample_at
from ..._sources.record import Record
from ..._spikes.excerpts import is_shown
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._viz.constants import DISPLAY
from ..._viz.sensors.traces import Signal
from ..._viz.snapshots import Focus
from ..._viz.style import INK

Results = SmoothedDipoles | SpikeGroups | Mapping[str, SmoothedDipoles] | list


@dataclass(frozen=True)
class Finding:
    """One result, or one group of spikes."""

    result: SmoothedDipoles
    foci: list[Focus]  # by onset; those of a later phase come last
    group: SpikeGroup | None = None
    number: int | None = None  # of the group or the condition, from 1
    condition: str | None = None

    @property
    def record(self) -> Record:
        """What its result holds."""
        return self.result._record

    @property
    def is_candidate(self) -> bool:
        """Whether the detector picked its events, and nobody has reviewed them."""
        return self.group is not None and self.group.is_candidate

    @property
    def is_seizure(self) -> bool:
        """Whether it is a seizure, and not spikes that are set beside one."""
        return self.record.settings["method"] == "seizure"

    @property
    def label(self) -> str:
        """The group's number, with its name if the user gave one."""
        if self.group is None:
            return self.condition or "The response"
        number = f"{'Candidate' if self.is_candidate else 'Group'} {self.number}"
        return number if self.group.name == number else f"{number} ({self.group.name})"

    @property
    def color(self) -> str:
        """The colour of its largest source."""
        return next((x.color for x in self.foci if x.index == 0), INK)

    @property
    def listed(self) -> list[Focus]:
        """The sources of the first page. Those of a widespread field would mislead."""
        return [] if self.record.widespread or self.record.is_guess else self.foci

    @property
    def main(self) -> list[Focus]:
        """Those of them that are not of a later phase."""
        return [x for x in self.listed if not self.is_later(x)]

    @property
    def guess(self) -> Focus | None:
        """The best guess, unless the field is widespread."""
        guess = self.record if self.record.is_guess else self.record.best_guess
        return (
            Focus(guess, 0, "guess", 0)
            if guess and not self.record.widespread
            else None
        )

    @property
    def sensors(self) -> dict[str, list[str]]:
        """The channel types of its EEG and of its MEG, where it has any."""
        present = self.record.info.get_channel_types()
        kinds = {"EEG": ["eeg"], "MEG": ["mag", "grad"]}
        kinds = {name: [x for x in y if x in present] for name, y in kinds.items()}
        return {name: found for name, found in kinds.items() if found}

    def picture_name(self, what: str, sensors: str = "") -> str:
        """Name its "traces" or "residual" in EEG or MEG, for warnings to link to."""
        return f"{self.label}: {sensors or next(iter(self.sensors))} {what}"

    def is_later(self, focus: Focus) -> bool:
        """Tell whether a source is of a phase after the marked deflection."""
        return focus.index in self.record.later_sources

    def name(self, index: int) -> str:
        """Return the page's name for one of the result's sources."""
        return next(x.name for x in self.foci if x.index == index)

    def gaps(self, time: float, position: np.ndarray) -> list[tuple[float, str]]:
        """Return how far a place is from each source active then, nearest first."""
        sample = sample_at(self.record, time)
        return sorted(
            (float(np.linalg.norm(x.track.positions[sample] - position)), x.name)
            for x in self.foci
            if x.track.active[sample]
        )

    def signal(self) -> Signal:
        """Return the average, with its largest source's peak as the peak if it can.

        Sources can cancel at the sensors then, so the field's own peak may be taken.
        """
        record = self.record
        info, times, data = record.info, record.times, record.data
        window = float(times[0]), float(times[-1])
        if self.group is not None:
            evoked = self.group.evoked
            shown = is_shown(evoked.times) | np.isin(evoked.times, times)
            rows = [evoked.ch_names.index(name) for name in info.ch_names]
            times, data = evoked.times[shown], evoked.data[np.ix_(rows, shown)]
        first = int(np.searchsorted(times, window[0]))
        kinds = np.array(info.get_channel_types())
        fields = [
            data[kinds == x] - data[kinds == x].mean(0) for x in sorted(set(kinds))
        ]
        scaled = np.vstack([x / (np.linalg.norm(x, axis=0).max() or 1) for x in fields])
        size = np.linalg.norm(scaled, axis=0)
        main = [x.source for x in self.main]
        largest = max(main, key=lambda x: x.explained, default=None)
        near = np.ones(len(times), bool)
        if self.group is not None or largest is not None:
            centre = largest.peak_time if largest and self.group is None else 0.0
            near = np.abs(times - np.clip(centre, *window)) <= DISPLAY.near_mark
        if largest is not None:  # a fit is known only in the window
            near[:first] = near[first + len(record.times) :] = False
        peak = int((size * near).argmax())
        if record.widespread:
            peak = int(np.abs(times - record.widespread.time).argmin())
        # An earlier phase of the other sign is no part of the rise.
        rising = slice(first, peak + 1)
        flank = _flank(times[rising], scaled[:, peak] @ scaled[:, rising])
        if len(flank) < 2 and peak > first:
            flank.insert(0, ("Start", window[0]))
        if largest is None:
            return Signal(info, times, data, peak, window, flank)
        own, rise = first + sample_at(record, largest.peak_time), largest.half_rise_time
        if size[own] >= DISPLAY.min_peak * size[peak]:
            onsets = [x.onset for x in main if -np.inf < x.onset < rise]
            peak, flank = (
                own,
                [("Onset", onsets[0]) if onsets else ("Start", window[0])],
            )
            flank += [("Half-rise", rise)] if np.isfinite(rise) else []
        residual = (record.data - record.fitted)[:, peak - first]
        return Signal(info, times, data, peak, window, flank, residual)


def _flank(times: np.ndarray, size: np.ndarray) -> list[tuple[str, float]]:
    """Return when a field last rose through 20% and 50% of its peak."""
    return [
        (name, float(np.interp(level, size[k[-1] :][:2], times[k[-1] :][:2])))
        for name, share in (("Onset", 0.2), ("Half-rise", 0.5))
        if len(k := np.flatnonzero(size < (level := share * size[-1:].sum())))
    ]


def list_findings(result: Results) -> list[Finding]:
    """Name the sources A, B and so on, or 1A, 1B, 2A in groups."""
    findings = [Finding(result, [])] if isinstance(result, SmoothedDipoles) else []
    if isinstance(result, SpikeGroups):
        findings = [Finding(x.result, [], x, k) for k, x in enumerate(result, 1)]
    if isinstance(result, Mapping):
        named = enumerate(result.items(), 1)
        findings = [Finding(x, [], None, k, str(name)) for k, (name, x) in named]
    places = count()
    for finding in findings:
        record = finding.record
        later = record.later_sources
        keys = [(k in later, x.summary.onset, k) for k, x in enumerate(record.sources)]
        for rank, (*_, index) in enumerate(sorted(keys)):
            letters = ascii_uppercase[rank % 26] * (1 + rank // 26)
            name = f"{finding.number or ''}{letters}"
            finding.foci.append(Focus(record, index, name, next(places)))
    return findings
