"""The part of the report that each result, or each group of spikes, has."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._anatomy.subject import Anatomy
from .._result import SmoothedDipoles
from . import markup, tables, words

if TYPE_CHECKING:
    from pandas import DataFrame

    from .._spikes.groups import SpikeGroup


@dataclass(frozen=True)
class Section:
    """A named part of a report. Its name is ours, never a user's text."""

    report: mne.Report
    name: str | None = None

    def add_html(self, title: str, *parts: str) -> None:
        """Add pieces from `markup`."""
        self.report.add_html("".join(parts), title, section=self.name)

    def add_figure(self, title: str, figure: Any, caption: str) -> None:
        """Add a figure, and close it."""
        import matplotlib.pyplot as plt

        try:
            figure.set_dpi(self.report.img_max_res)
            self.report.add_figure(figure, title, caption=caption, section=self.name)
        finally:
            plt.close(figure)


def add_result(
    section: Section,
    result: SmoothedDipoles,
    anatomy: Anatomy | None,
    *,
    lead: str = "",
    warnings: list[str],
    classical: mne.Dipole | None = None,
) -> None:
    """Add the sources, their maps, the traces and the fit."""
    found = [markup.paragraph("No source stands out from the noise.")]
    if result.sources:
        found = [
            markup.paragraph(words.order(result)),
            tables.source_table(result, anatomy),
            markup.small_print(words.DEFINITIONS),
        ]
    caption = words.MAPS
    if classical is not None:
        caption += " A cross is the classical single dipole."
    maps = result.plot_maps(dipoles=classical, **_subject(anatomy), show=False)
    if classical is not None:
        name_crosses(maps, "Classical single dipole")
    section.add_html(
        "Sources", lead, markup.box("Warnings", warnings, "warning"), *found
    )
    section.add_figure("Maps at onset, half-rise and peak", maps, caption)
    traces = f"{words.TRACES} {tables.noise_sentence(result)}"
    section.add_figure("Traces", result.plot(show=False), traces)
    kinds = set(result._record.info.get_channel_types())
    meg = "mag" if "mag" in kinds else "grad"
    for kind, name in ((meg, "MEG"), ("eeg", "EEG")):
        if kind in kinds:
            figure = result.plot_topographies(ch_type=kind, show=False)
            section.add_figure(
                f"{name} topographies and fit", figure, words.TOPOGRAPHIES
            )


def add_classical(section: Section, group: "SpikeGroup", conductor: str) -> None:
    """Add MNE's single dipole, which clinical guidelines ask for."""
    body = markup.paragraph("The fit failed.")
    if group.classical_dipole is not None:
        body = tables.classical_table(group.classical_dipole, group.result)
    note = (
        f"From mne.fit_dipole in {conductor}, at the half-rise and peak of the "
        "field. It is always one dipole: with two sources it may lie between them."
    )
    section.add_html("Classical single dipole", body, markup.small_print(note))


def add_singles(section: Section, group: "SpikeGroup", anatomy: Anatomy | None) -> None:
    """Add where the spikes lie when each is localised alone."""
    positions, result = group.single_positions, group.result
    text = (
        f"{len(positions)} of {words.count(len(group.single_spikes), 'spike')} "
        "showed a source when localised alone."
    )
    if np.isfinite(group.scatter):
        text += (
            f" Half of them lie within {1e3 * group.scatter:.0f} mm of their centre. "
            "Noise alone scatters spikes from one point, so this is not the extent of "
            "the focus."
        )
    if not len(positions):
        section.add_html("Single spikes", markup.paragraph(text))
        return
    time = result.sources[0].peak_time if result.sources else float(result.times[-1])
    ones = np.ones(len(positions))
    crosses = mne.Dipole(time * ones, positions, ones, np.zeros_like(positions), ones)
    figure = result.plot_maps(time, dipoles=crosses, **_subject(anatomy), show=False)
    name_crosses(figure, "A single spike at its peak")
    section.add_figure("Single spikes", figure, text)


def add_accuracy(section: Section, rows: "DataFrame", limits: str) -> None:
    """Add the check on simulated spikes."""
    section.add_html(
        "Accuracy on simulated spikes",
        tables.accuracy_table(rows),
        markup.small_print(f"Intervals are of level 95%. {limits}"),
    )


def _subject(anatomy: Anatomy | None) -> dict[str, Any]:
    if anatomy is None:
        return {"mode": "outline"}
    return {"subject": anatomy.folder.name, "subjects_dir": anatomy.folder.parent}


def name_crosses(figure: Any, label: str) -> None:
    """Name the other fits, which are the last entry in the maps' legend."""
    figure.legends[0].get_texts()[-1].set_text(label)
