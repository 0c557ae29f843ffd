"""The report's part on lesions, planned resections and contacts."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..._atlas.targets import Targets
from ..._sources.queries.targets import FAR, contact_table, region_table
from ..._viz.brain.targets import plot_targets
from ..blocks import THIRDS, Block, Fold, Table, Text, picture
from . import words
from .findings import Finding
from .sections import Sections

if TYPE_CHECKING:
    from pandas import DataFrame

_CAPTION = (
    "Yellow: each region's outline, projected onto the slice. Squares: contacts, faint "
    "if over 10 mm from the slice; the nearest is named."
)


def target_sentences(findings: Sequence[Finding], targets: Targets) -> Iterator[Text]:
    """Yield the first page's part, if there is anything to compare with."""
    if any(targets) and any(finding.foci for finding in findings):
        yield Text("heading", _title(targets))
        for finding in findings:
            yield from _sentences(finding, targets)


def target_details(sections: Sections, targets: Targets) -> Iterator[Fold]:
    """Yield the part that folds away, likewise."""
    if any(targets) and sections.foci:
        yield Fold(_title(targets), [*_details(sections, targets)])


def _title(targets: Targets) -> str:
    given = [name for name, x in targets._asdict().items() if x]
    return " and ".join(given).capitalize()


def _sentences(finding: Finding, targets: Targets) -> Iterator[Text]:
    """Say where the activity starts, and which source no contact is near."""
    record = finding.result._record
    if record.widespread:
        yield Text("text", f"{finding.label} is widespread, with no place to compare.")
        return
    regions = region_table(record, targets.regions)
    verb = "lies" if "running_seizure" in dict(record.diagnostics) else "starts"
    for row in regions[regions["source"].isna()].itertuples():
        yield Text(
            "text",
            f"{finding.label} {verb} inside {row.region} with probability "
            f"{words.chance(row.inside)}, and within 10 mm of it with "
            f"{words.chance(row.within_10mm)}.",
        )
    contacts = contact_table(record, targets.contacts)
    for focus in finding.foci if targets.contacts else ():
        row = _at_peak(contacts, focus.index).iloc[0]
        text = f"The contact nearest to source {focus.name} is {row.contact}, "
        text += f"at {_distance(row)}."
        if row.far_from_all > 0.5:
            text += (
                f" The source is far from every contact (over {1e3 * FAR:.0f} mm, with "
                f"probability {words.chance(row.far_from_all)})."
            )
        yield Text("text", text)


def _details(sections: Sections, targets: Targets) -> Iterator[Block]:
    """Yield each finding's tables, and each source's picture."""
    for finding in (x for x in sections.findings if x.foci):
        record = finding.result._record
        names = {x.index: f"Source {x.name}" for x in finding.foci}
        regions = region_table(record, targets.regions).dropna(subset="source")
        contacts = contact_table(record, targets.contacts).dropna(subset="source")
        yield Text("heading", finding.label)
        if targets.regions:
            rows = [
                [names[x.source], x.event, x.region, words.chance(x.inside)]
                + [words.chance(x.within_10mm), _distance(x)]
                for x in regions.itertuples()
            ]
            header = [finding.label, "At its", "Region", "Inside", "Within 10 mm"]
            yield Table([*header, "Distance (90%)"], rows)
        if targets.contacts:
            rows = [
                [names[x.source], x.event, x.contact, _distance(x)]
                for x in contacts.itertuples()
            ]
            yield Table([finding.label, "At its", "Contact", "Distance (90%)"], rows)
        for focus in finding.foci:
            nearest = _at_peak(contacts, focus.index)["contact"].tolist()[:1]
            figure = plot_targets(
                sections.slices, focus, targets, nearest, sections.radiological
            )
            yield picture(
                f"Source {focus.name}: {_title(targets)}", figure, _CAPTION, THIRDS
            )


def _at_peak(table: "DataFrame", source: int) -> "DataFrame":
    return table[table["source"].isin([source]) & (table["event"] == "peak")]


def _distance(row: Any) -> str:
    low, high = 1e3 * row.distance_low, 1e3 * row.distance_high
    return f"{1e3 * row.distance:.0f} mm ({low:.0f} to {high:.0f})"
