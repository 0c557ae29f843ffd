"""Results in the order of the page, with the names that their sources have there."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from string import ascii_uppercase

import numpy as np

from ..._result import SmoothedDipoles
from ..._spikes.excerpts import is_shown
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._viz.brain.foci import Focus
from ..._viz.constants import DISPLAY
from ..._viz.sensors.traces import Signal
from ..._viz.style import GREY

Results = SmoothedDipoles | SpikeGroups | Mapping[str, SmoothedDipoles]


@dataclass(frozen=True)
class Finding:
    """One result, or one group of spikes."""

    result: SmoothedDipoles
    foci: list[Focus]  # by onset; those of a later phase come last
    group: SpikeGroup | None = None
    number: int | None = None  # of the group or the condition, from 1
    condition: str | None = None

    @property
    def label(self) -> str:
        """The group's number, with its name if the user gave one."""
        if self.group is None:
            return self.condition or "The response"
        number = f"Group {self.number}"
        return number if self.group.name == number else f"{number} ({self.group.name})"

    @property
    def color(self) -> str:
        """The colour of its largest source."""
        return next((x.color for x in self.foci if x.index == 0), GREY)

    def is_later(self, focus: Focus) -> bool:
        """Tell whether a source is of a phase after the marked deflection."""
        return focus.index in self.result._record.later_sources

    def name(self, index: int) -> str:
        """Return the page's name for one of the result's sources."""
        return next(x.name for x in self.foci if x.index == index)

    def signal(self) -> Signal:
        """Return the average, which for spikes goes on beyond the window."""
        record = self.result._record
        info, times, data = record.info, record.times, record.data
        window = float(times[0]), float(times[-1])
        candidates = np.ones(len(times), bool)
        if self.group is not None:
            evoked = self.group.evoked
            shown = is_shown(evoked.times) | np.isin(evoked.times, times)
            rows = [evoked.ch_names.index(name) for name in info.ch_names]
            times, data = evoked.times[shown], evoked.data[np.ix_(rows, shown)]
            candidates = np.abs(times - np.clip(0, *window)) <= DISPLAY.near_mark
        kinds = np.array(info.get_channel_types())
        power = np.zeros(len(times))
        for kind in set(kinds):
            variance = data[kinds == kind].var(0)
            power += variance / (variance.max() or 1)
        return Signal(info, times, data, int((power * candidates).argmax()), window)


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
        record = finding.result._record
        later = record.later_sources
        keys = [(k in later, x.summary.onset, k) for k, x in enumerate(record.sources)]
        for rank, (*_, index) in enumerate(sorted(keys)):
            letters = ascii_uppercase[rank % 26] * (1 + rank // 26)
            name = f"{finding.number or ''}{letters}"
            finding.foci.append(Focus(record, index, name, next(places)))
    return findings
