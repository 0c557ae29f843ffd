"""The parts of the report: its first page, and the details that fold away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._atlas.naming import name_points
from ..._atlas.subject import Anatomy
from ..._sources.queries.probabilities import sample_at
from ..._spikes.excerpts import is_shown
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._utils.messages import name_some
from ..._viz.brain import foci as pictures
from ..._viz.brain.backdrops import Backdrop, make_backdrop, make_brain
from ..._viz.brain.foci import Focus
from ..._viz.constants import DISPLAY
from ..._viz.sensors import traces
from ..._viz.snapshots import unlisted_mass
from ..._viz.style import GREY
from ..blocks import Block, Fold, Picture, Text, picture
from ..render.viewer import make_viewer
from . import summary, tables, words
from .findings import Finding
from .head import name_head

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_LISTED = 100  # outliers
_SINGLE = (-0.15, 0.3)  # s


@dataclass(frozen=True)
class Sections:
    """Makes each part from the findings. The anatomy is read once for all."""

    findings: Sequence[Finding]
    groups: SpikeGroups | None
    anatomy: Anatomy | None
    radiological: bool

    @cached_property
    def foci(self) -> list[Focus]:
        """Every source on the page."""
        return [focus for finding in self.findings for focus in finding.foci]

    @cached_property
    def brain(self) -> Backdrop:
        """The brain from outside, or an outline."""
        return make_brain(self.findings[0].result._record.grid, self.anatomy)

    @cached_property
    def slices(self) -> Backdrop:
        """The MRI, or an outline."""
        grid = self.findings[0].result._record.grid
        if self.anatomy is None:
            return make_backdrop(grid, "outline", None, None)
        folder = self.anatomy.folder
        return make_backdrop(grid, "auto", folder.name, folder.parent)

    def first_page(self) -> Iterator[Text | Picture]:
        """Yield what stands alone: all foci, and each finding's words and traces."""
        record = self.findings[0].result._record
        names = name_points(record.grid, record.head_model, self.anatomy)
        yield Text("small", self._lead())
        if self.foci:
            figure = pictures.plot_foci(self.brain, self.foci, self.radiological)
            caption = words.FOCI + " No MRI was used." * (self.anatomy is None)
            yield picture("All sources", figure, caption)
        for finding in self.findings:
            signal = finding.signal()
            yield Text("heading", summary.heading(finding, names))
            for text in summary.describe(finding, self.groups, signal, names):
                yield Text("text", text)
            present = signal.info.get_channel_types()
            for name, kinds in (("EEG", ["eeg"]), ("MEG", ["mag", "grad"])):
                if kinds := [kind for kind in kinds if kind in present]:
                    figure = traces.plot_average(signal, kinds)
                    yield picture(f"{name} traces and map", figure)

    @cached_property
    def source_pictures(self) -> list[list[Text | Picture]]:
        """For each source, a heading and the slices through it."""
        return [self._source(x, focus) for x in self.findings for focus in x.foci]

    def details(self, accuracy: "DataFrame | None") -> Iterator[Fold]:
        """Yield the parts that fold away, but for the head and the methods."""
        if self.foci:
            blocks = [block for part in self.source_pictures for block in part]
            yield Fold("Each source's picture", blocks)
        if self.foci and self.slices.mode == "slices":
            viewer = make_viewer(self.slices, self.foci, self.radiological)
            yield Fold("Scroll through the MRI", [viewer, Text("small", words.VIEWER)])
        if self.groups is not None:
            yield Fold("Single spikes and their rate", [*self._spikes(self.groups)])
        for finding in self.findings:
            numbers = [*self._numbers(finding), *self._checks(finding, accuracy)]
            yield Fold(f"{finding.label}: numbers, time course and fit", numbers)

    def _lead(self) -> str:
        result, text = self.findings[0].result, ""
        if (groups := self.groups) is not None:
            spikes = words.count(sum(x.n_spikes for x in groups), "spike")
            text = f"{spikes} in {words.count(len(groups), 'group')}"
            if len(groups.outliers):
                text += f", and {len(groups.outliers)} more that fitted no group"
            if np.isfinite(groups.duration):
                text += f", in {words.duration(groups.duration)}"
            text += ". Times count from the marks. "
        return (
            f"{text}Analysed from {words.span(*result.times[[0, -1]])}. Head model: "
            f"{name_head(result, self.anatomy)}. {words.READING}"
        )

    def _source(self, finding: Finding, focus: Focus) -> list[Text | Picture]:
        source, crosses = focus.source, np.empty((0, 3))
        caption = words.SLICES if self.slices.mode == "slices" else words.OUTLINE
        dipole = None if finding.group is None else finding.group.classical_dipole
        # One dipole is to be compared with the largest source only.
        if dipole is not None and focus.index == 0 and not finding.is_later(focus):
            crosses, caption = dipole.pos[-1:], f"{caption} {words.CROSS}"
        if focus.moves:
            caption += " Its place at the onset is named start."
        sample = sample_at(focus.record, source.peak_time)
        if unlisted_mass(focus.record, sample) is not None:
            caption += " Violet: where another dipole may be."
        figure = pictures.plot_source(self.slices, focus, crosses, self.radiological)
        heading = (
            f"Source {focus.name} at its peak, {words.milliseconds(source.peak_time)}: "
            f"{words.orientation(focus.record.grid, source)}"
        )
        return [Text("heading", heading), picture(heading, figure, caption)]

    def _spikes(self, groups: SpikeGroups) -> Iterator[Block]:
        times = groups.spikes["time"].to_numpy(float)
        marked = (groups.spikes["origin"] != "found").to_numpy()
        sets = [
            (f"Group {x.number}", x.color, group.indices)
            for x, group in zip(self.findings, groups, strict=True)
        ]
        if len(groups.outliers):
            sets.append(("Outliers", GREY, groups.outliers))
        if np.isfinite(groups.duration):
            rows = [(name, color, times[k], marked[k]) for name, color, k in sets]
            yield Text("heading", "Rate over the recording")
            yield picture("Rate", traces.plot_rate(groups.duration, rows), words.RATE)
        for k, (name, color, indices) in enumerate(sets):
            yield Text("heading", name)
            if k == len(groups):
                numbers = name_some(map(str, indices), _MAX_LISTED)
                yield Text("text", f"These spikes fitted no group: {numbers}.")
            yield _excerpts(groups, name, indices)
            if k < len(groups) and groups[k].single_spikes:
                yield from self._cluster(groups[k], color)
        yield Text("small", words.SINGLES)

    def _cluster(self, group: SpikeGroup, color: str) -> Iterator[Block]:
        sources = [x.sources[0] for x in group.single_spikes if x.sources]
        text = (
            f"{len(sources)} of {words.count(len(group.single_spikes), 'spike')} "
            "showed a source when localised alone."
        )
        if np.isfinite(group.scatter):
            text += (
                f" Half of them lie within {1e3 * group.scatter:.0f} mm of their "
                "centre. Noise alone scatters spikes from one point, so this is not "
                "the extent of the focus."
            )
        yield Text("text", text)
        if sources:
            figure = pictures.plot_cluster(
                self.brain, sources, color, self.radiological
            )
            yield picture("Dipoles of single spikes", figure, words.CLUSTER)

    def _numbers(self, finding: Finding) -> Iterator[Block]:
        result, times = finding.result, None
        if finding.foci:
            yield tables.source_table(finding, self.anatomy)
            yield Text("small", words.DEFINITIONS)
            yield Text("heading", "Time course")
            figure = pictures.plot_courses(finding.foci)
            yield picture("Time course", figure, words.COURSES)
            largest = result.sources[: DISPLAY.max_peaks]
            moments = [largest[0].half_rise_time, *(x.peak_time for x in largest)]
            samples = {sample_at(result._record, time) for time in moments}
            times = result.times[sorted(samples)]
        kinds = set(result._record.info.get_channel_types())
        for kind, name in ("mag" if "mag" in kinds else "grad", "MEG"), ("eeg", "EEG"):
            if kind in kinds:
                yield Text("heading", title := f"{name} topographies and fit")
                figure = result.plot_topographies(times, ch_type=kind, show=False)
                yield picture(title, figure, words.TOPOGRAPHIES)
        yield Text("small", tables.noise_sentence(result))

    def _checks(
        self, finding: Finding, accuracy: "DataFrame | None"
    ) -> Iterator[Block]:
        if (group := finding.group) is None or self.groups is None:
            return
        yield Text("heading", "Classical single dipole")
        if group.classical_dipole is None:
            yield Text("text", "The fit failed.")
        else:
            yield tables.classical_table(group.classical_dipole, finding)
        yield Text("small", words.CLASSICAL.format(self.groups.conductor))
        if accuracy is not None and (mine := accuracy["group"] == group.name).any():
            yield Text("heading", "Accuracy on simulated spikes")
            yield tables.accuracy_table(accuracy[mine], finding)
            yield Text("small", f"Intervals are of 95%. {accuracy.attrs['limits']}")


def _excerpts(groups: SpikeGroups, name: str, indices: np.ndarray) -> Picture:
    times = groups[0].evoked.times
    times = times[is_shown(times)]
    part, spikes = (times >= _SINGLE[0]) & (times <= _SINGLE[1]), {}
    for k in filter(groups._excerpts.__contains__, indices.tolist()):
        row = groups.spikes.iloc[k]
        label = f"No. {k}" + ", found" * (row["origin"] == "found")
        if np.isfinite(row["time"]):
            label += f"\n{row['time']:.1f} s"
        spikes[label] = groups._excerpts[k][:, part]
    figure = traces.plot_singles(groups[0].result._record.info, times[part], spikes)
    some = f"{len(spikes)} of {len(indices)}, evenly spread over them."
    return picture(
        f"Single spikes: {name}", figure, some * (len(spikes) < len(indices))
    )
