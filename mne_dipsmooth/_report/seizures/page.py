"""The parts of a report of seizures, with any spikes that are set beside them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..._result import SmoothedDipoles
from ..._spikes.groups import SpikeGroups
from ..._viz.brain.foci import plot_foci
from ..._viz.sensors.seizure import plot_seizure
from ..._viz.snapshots import Focus
from ..blocks import QUARTERS, Block, Picture, Text, picture
from ..content import words
from ..content.findings import Finding
from ..content.head import name_head
from ..content.sections import Sections
from ..content.tables import source_table
from . import sentences

_LIMITS = (
    "A seizure shows on the scalp only once it has taken in enough cortex. So its "
    "scalp onset can be later than the true one, and elsewhere: in the place that it "
    "has spread to."
)
METHODS = (
    "Each seizure was high-passed at 1 Hz and analysed alone, in windows of 1 s. A "
    "two-filter smoother followed each rhythm's frequency from 2 to 40 Hz, with its "
    "harmonics, against the baseline's spectrum and each window's muscle. The field at "
    "a rhythm's start was weighed as that of a dipole in an imperfect head, of both "
    "hemispheres, of the eyes and of one channel. The onset is when its envelope rises "
    "through 20% of its peak."
)
_TRACES = (
    "Shown from 1 to 40 Hz. The dashed line is the mark, a band is an onset's 90% "
    "interval, and the dots are the frequency that was followed."
)
_BRAIN = "A 95% region bounds the position of a dipole, not the extent of the focus."


def name_seizures(given: Any) -> dict[str, SmoothedDipoles] | None:
    """Name each of the results for the page, if any is of a seizure."""
    items = []
    for x in given if isinstance(given, list | tuple) else [given]:
        items += [group.result for group in x] if isinstance(x, SpikeGroups) else [x]
    items = list(given.values()) if isinstance(given, Mapping) else items
    if not all(isinstance(x, SmoothedDipoles) for x in items):
        return None
    if not (seizures := [x for x in items if x.settings["method"] == "seizure"]):
        return None
    if isinstance(given, Mapping):
        return dict(given)
    named = {
        f"{'Piece' if x.settings['marked_at'] is None else 'Seizure'} {k}": x
        for k, x in enumerate(seizures, 1)
    }
    spikes = [x for x in items if x not in seizures]
    return named | {f"Spike group {k}": x for k, x in enumerate(spikes, 1)}


class SeizureSections(Sections):
    """Makes each part from the seizures."""

    def first_page(self) -> Iterator[Text | Picture]:
        """Yield the comparison, and then each seizure's sentence and pictures."""
        head = name_head(self.findings[0].result, self.anatomy)
        lead = f"Times count from each mark. Head model: {head}. {words.READING}"
        yield Text("small", lead)
        yield Text("text", _LIMITS)
        if len(self.findings) > 1:
            yield Text("heading", "Side by side")
            yield from (Text("text", x) for x in sentences.compare(self.findings))
            first = [y for x in self.findings for y in x.listed if y.index == 0]
            yield from self._on_brain("The first source of each", first)
        for finding in (x for x in self.findings if x.is_seizure):
            time = finding.record.settings["marked_at"]
            marked = "" if time is None else f", marked {time:.1f} s into the recording"
            yield Text("heading", finding.label + marked)
            yield Text("text", sentences.describe(finding, self.anatomy))
            figure = plot_seizure(
                finding.record, sentences.start_of(finding), finding.foci
            )
            yield picture(finding.picture_name("traces"), figure, _TRACES)
            yield from self._other_readings(finding)
            yield from self._on_brain(f"{finding.label}: its sources", finding.foci)

    def _numbers(self, finding: Finding) -> Iterator[Block]:
        if not finding.is_seizure:  # the spikes' warnings link to these pictures
            yield from self._summary(finding)
            yield from super()._numbers(finding)
        elif finding.foci:
            yield source_table(finding, self.anatomy)
        else:
            yield Text("text", "No source is listed.")

    def _on_brain(self, name: str, foci: Sequence[Focus]) -> Iterator[Picture]:
        if foci:
            figure = plot_foci(self.brain, foci)
            yield picture(name, figure, f"{name}. {_BRAIN}", QUARTERS)
