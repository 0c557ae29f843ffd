"""The parts of the report: its first page, and the details that fold away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from pandas import DataFrame

from ..._atlas.naming import name_points
from ..._atlas.subject import Anatomy
from ..._marks.review import MARKED
from ..._sources.queries.probabilities import sample_at
from ..._spikes.groups import SpikeGroups
from ..._viz.brain import foci as pictures
from ..._viz.brain.backdrops import Backdrop, make_backdrop, make_brain
from ..._viz.constants import DISPLAY
from ..._viz.sensors import traces
from ..._viz.sensors.overview import plot_courses
from ..._viz.sensors.topographies import plot_fits
from ..._viz.snapshots import Focus, Instant, unlisted_mass
from ..._viz.style import GREY
from ..blocks import QUARTERS, THIRDS, Block, Fold, Picture, Text, picture
from ..render.viewer import make_viewer
from . import summary, tables, words
from .findings import Finding
from .head import name_head


@dataclass(frozen=True)
class Sections:
    """Makes each part from the findings. The anatomy is read once for all."""

    findings: Sequence[Finding]
    groups: SpikeGroups | None
    anatomy: Anatomy | None
    radiological: bool

    @property
    def has_seizures(self) -> bool:
        """Whether the page is one of seizures."""
        return any(x.is_seizure for x in self.findings)

    @cached_property
    def foci(self) -> list[Focus]:
        """Every source on the page."""
        return [focus for finding in self.findings for focus in finding.foci]

    @cached_property
    def names(self) -> DataFrame | None:
        """The anatomy of each source point, if it is known."""
        record = self.findings[0].record
        return name_points(record.grid, record.head_model, self.anatomy)

    @cached_property
    def brain(self) -> Backdrop:
        """The brain from outside, or an outline."""
        brain = make_brain(self.findings[0].record.grid, self.anatomy)
        return replace(brain, radiological=self.radiological)

    @cached_property
    def slices(self) -> Backdrop:
        """The MRI, or an outline."""
        folder = self.anatomy.folder if self.anatomy else None
        subject = (folder.name, folder.parent) if folder else (None, None)
        slices = make_backdrop(self.findings[0].record.grid, "auto", *subject)
        return replace(slices, radiological=self.radiological)

    def first_page(self) -> Iterator[Text | Picture]:
        """Yield what stands alone: all foci, and each finding's words and traces."""
        yield Text("small", self._lead(), words.REVIEW * bool(self.groups))
        if listed := [focus for x in self.findings for focus in x.listed]:
            pairs = [x for x in map(summary.alternative, listed) if x]
            crosses = [
                y for x in pairs if x["probability"] > 0.5 for y in x["positions"]
            ]
            figure = pictures.plot_foci(self.brain, listed, crosses)
            caption = words.FOCI + f" {words.PAIR}" * bool(crosses)
            if not all(x.peak.supported for x in listed):
                caption += f" {words.HOLLOW}"
            yield picture("All sources", figure, caption, QUARTERS)
        for finding in self.findings:
            yield from self._summary(finding)
        if self.findings[0].condition is not None:
            yield from self._comparison()

    def _summary(self, finding: Finding) -> Iterator[Text | Picture]:
        signal, names = finding.signal(), self.names
        yield Text("heading", summary.heading(finding, names))
        for text in summary.describe(finding, self.groups, signal, names):
            yield Text("text", text)
        for name, kinds in finding.sensors.items():
            figure = traces.plot_average(signal, kinds)
            cuts = traces.PANELS[name == "MEG" and len(kinds) == 1 :]
            yield picture(finding.picture_name("traces", name), figure, "", cuts)
        yield from self._other_readings(finding)

    @cached_property
    def source_pictures(self) -> list[list[Text | Picture]]:
        """For each source of the first page, a heading and the slices through it."""
        return [self._source(x, focus) for x in self.findings for focus in x.listed]

    def details(self, accuracy: DataFrame | None) -> Iterator[Fold]:
        """Yield the parts that fold away, but for the head and the methods."""
        if self.foci:
            rest = [
                self._source(x, y)
                for x in self.findings
                if not x.listed
                for y in x.foci
            ]
            blocks = [block for part in self.source_pictures + rest for block in part]
            yield Fold("Each source's picture", blocks)
        if self.foci and self.slices.mode == "slices":
            caption = f"{self.slices.head}. {words.VIEWER}"
            viewer = make_viewer(self.slices, self.foci)
            yield Fold("Scroll through the slices", [viewer, Text("small", caption)])
        if self.groups is not None and np.isfinite(self.groups.duration):
            yield Fold("Rate over the recording", [self._rate(self.groups)])
        for finding in self.findings:
            numbers = [*self._numbers(finding), *self._checks(finding, accuracy)]
            more = "" if finding.is_seizure else ", time course and fit"
            yield Fold(f"{finding.label}: numbers{more}", numbers)

    def _lead(self) -> str:
        result, text = self.findings[0].result, ""
        if (groups := self.groups) is not None:
            noun = "event" if any(x.is_candidate for x in self.findings) else "spike"
            spikes = words.count(sum(x.n_spikes for x in groups), noun)
            text = f"{spikes} in {words.count(len(groups), 'group')}"
            if len(groups.outliers):
                text += f", and {len(groups.outliers)} more that fitted no group"
            if np.isfinite(groups.duration):
                text += f", in {words.duration(groups.duration)}"
            text += ". Times count from the marks. "
        reading = words.READING * any(x.listed for x in self.findings)
        return (
            f"{text}Analysed from {words.span(*result.times[[0, -1]])}. Head model: "
            f"{name_head(result, self.anatomy)}. {reading}"
        )

    def _other_readings(self, finding: Finding) -> Iterator[Text | Picture]:
        """Draw a widespread field, a best guess and the single spikes."""
        label = finding.label
        if wide := finding.record.widespread:
            figure = pictures.plot_sloreta(self.brain, finding.record)
            caption = words.SLORETA.format(words.milliseconds(wide.time))
            yield picture(f"{label}: sLORETA", figure, caption, QUARTERS)
        if guess := finding.guess:
            figure = pictures.plot_foci(self.brain, [guess])
            yield picture(f"{label}: best guess", figure, words.GUESS, QUARTERS)
        if (group := finding.group) and group.single_spikes:
            yield Text("text", summary.describe_cluster(group))
            if placed := [x.at_mark for x in group.single_spikes if x.at_mark]:
                figure = pictures.plot_cluster(self.brain, placed, finding.color)
                name = f"{label}: single spikes"
                yield picture(name, figure, words.CLUSTER, QUARTERS)

    def _comparison(self) -> Iterator[Text | Picture]:
        """Set conditions side by side, and compare their largest sources in pairs."""
        columns = {x.label: x.listed for x in self.findings}
        figure = pictures.plot_conditions(self.brain, columns)
        yield Text("heading", "The conditions side by side")
        yield picture("Conditions side by side", figure)
        for one, other in combinations([x for x in self.findings if x.listed], 2):
            yield Text("text", summary.compare_conditions(one, other))
        yield Text("small", "This takes all conditions to be of one person.")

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
        figure, _ = pictures.plot_source(self.slices, focus, crosses)
        when = f" at its peak, {words.milliseconds(source.peak_time)}"
        heading = f"Source {focus.name}{'' if finding.is_seizure else when}: "
        heading += words.orientation(focus.record.grid, source)
        if focus.record.widespread:
            caption += " The field is widespread, so this dipole is no focus."
        name = words.SOURCE.format(focus.name)
        return [Text("heading", heading), picture(name, figure, caption, THIRDS)]

    def _rate(self, groups: SpikeGroups) -> Picture:
        times = groups.spikes["time"].to_numpy(float)
        marked = (groups.spikes["origin"] == MARKED).to_numpy()
        sets = [
            (x.label.partition(" (")[0], x.color, group.indices)
            for x, group in zip(self.findings, groups, strict=True)
        ]
        if len(groups.outliers):
            sets.append(("Outliers", GREY, groups.outliers))
        rows = [(name, color, times[k], marked[k]) for name, color, k in sets]
        caption = words.RATE if marked.any() and not marked.all() else ""
        return picture("Rate", traces.plot_rate(groups.duration, rows), caption)

    def _numbers(self, finding: Finding) -> Iterator[Block]:
        record = finding.record
        if finding.foci:
            yield tables.source_table(finding, self.anatomy)
            yield Text("small", words.DEFINITIONS)
            yield Text("heading", "Time course")
            figure = plot_courses(finding.foci)
            yield picture(f"{finding.label}: time course", figure, words.COURSES)
        peaks: dict[int, list[str]] = {}
        for x in (x for x in finding.foci if x.index < DISPLAY.max_peaks):
            peaks.setdefault(sample_at(record, x.source.peak_time), []).append(x.name)
        titles = {int(record.misfit.argmax()): "Largest residual"}
        titles |= {k: f"Peak of {', '.join(x)}" for k, x in peaks.items()}
        instants = [Instant(*x) for x in sorted(titles.items())]
        for name, kinds in finding.sensors.items():
            yield Text("heading", f"{name} topographies and fit")
            figure = plot_fits(record, instants, kinds[0], None, show=False)
            name = finding.picture_name("residual", name)
            yield picture(name, figure, words.TOPOGRAPHIES)
        yield Text("small", tables.noise_sentence(finding.result))

    def _checks(self, finding: Finding, accuracy: DataFrame | None) -> Iterator[Block]:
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
