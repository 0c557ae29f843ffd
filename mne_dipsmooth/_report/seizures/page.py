"""The parts of a report of seizures, with any spikes that are set beside them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._io.tables import source_table
from ..._result import SmoothedDipoles
from ..._spikes.groups import SpikeGroups
from ..._viz.brain import foci as pictures
from ..._viz.sensors.seizure import plot_seizure
from ..blocks import QUARTERS, THIRDS, Block, Picture, Table, Text, picture
from ..content import words
from ..content.findings import Finding
from ..content.head import name_head
from ..content.sections import Sections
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
    items = list(given) if isinstance(given, list | tuple) else [given]
    items = [
        y
        for x in items
        for y in ([g.result for g in x] if isinstance(x, SpikeGroups) else [x])
    ]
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


@dataclass(frozen=True)
class SeizureSections(Sections):
    """Makes each part from the seizures."""

    def first_page(self) -> Iterator[Text | Picture]:
        """Yield the comparison, and then each seizure's sentence and pictures."""
        head = name_head(self.findings[0].result, self.anatomy)
        yield Text(
            "small", f"Times count from each mark. Head model: {head}. {words.READING}"
        )
        yield Text("text", _LIMITS)
        if len(self.findings) > 1:
            yield Text("heading", "Side by side")
            yield from (Text("text", x) for x in sentences.compare(self.findings))
            first = [
                x for finding in self.findings for x in finding.listed if x.index == 0
            ]
            yield from self._on_brain("The first source of each", first)
        for finding in filter(sentences.is_seizure, self.findings):
            record = finding.result._record
            time = record.settings["marked_at"]
            marked = "" if time is None else f", marked {time:.1f} s into the recording"
            yield Text("heading", finding.label + marked)
            yield Text("text", sentences.describe(finding, self.anatomy))
            colors = {x.index: x.color for x in finding.foci}
            figure = plot_seizure(record, sentences.start_of(finding), colors)
            yield picture(finding.picture_name("traces"), figure, _TRACES)
            yield from self._other_readings(finding)
            yield from self._on_brain(f"{finding.label}: its sources", finding.foci)

    @cached_property
    def source_pictures(self) -> list[list[Text | Picture]]:
        """For each source, a heading and the slices through it."""
        caption = words.SLICES if self.slices.mode == "slices" else words.OUTLINE
        parts: list[list[Text | Picture]] = []
        for x in self.foci:
            figure = pictures.plot_source(
                self.slices, x, np.empty((0, 3)), self.radiological
            )
            name = words.SOURCE.format(x.name)
            heading = f"Source {x.name}: {words.orientation(x.record.grid, x.source)}"
            parts.append(
                [Text("heading", heading), picture(name, figure, caption, THIRDS)]
            )
        return parts

    def _numbers(self, finding: Finding) -> Iterator[Block]:
        table = source_table(finding.result._record, self.anatomy)
        frame = "mni" if "peak_mni_x_mm" in table else "head"
        rows = [
            [
                f"Source {focus.name}",
                "; ".join(filter(None, map(row.get, ("peak_anatomy", "peak_label")))),
                words.point(row[f"peak_{frame}_{axis}_mm"] for axis in "xyz"),
                words.volume(focus.source.region_volume),
                sentences.seconds(focus.source.supported_from),
                words.chance(focus.source.probability),
            ]
            for focus in finding.foci
            for row in [table.iloc[focus.index]]
        ]
        place = f"Position ({'MNI' if frame == 'mni' else frame}, mm)"
        header = [
            finding.label,
            "Lobe",
            place,
            "95% region",
            "Shown from",
            "Probability",
        ]
        yield Table(header, rows) if rows else Text("text", "No source is listed.")

    def _on_brain(self, name: str, foci: Sequence[pictures.Focus]) -> Iterator[Picture]:
        if foci:
            figure = pictures.plot_foci(self.brain, foci, self.radiological)
            yield picture(name, figure, f"{name}. {_BRAIN}", QUARTERS)
