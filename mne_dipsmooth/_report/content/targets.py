"""The report's part on lesions, planned resections and contacts."""

from collections.abc import Iterator
from typing import Any

from pandas import DataFrame

from ..._atlas.targets import Targets
from ..._sources.queries.targets import FAR, contact_table, region_table
from ..._viz.brain.foci import plot_targets
from ..blocks import THIRDS, Block, Fold, Table, Text, picture
from .findings import Finding
from .sections import Sections
from .words import chance

_CAPTION = (
    "Yellow: each region's outline, projected onto the slice. Squares: contacts, faint "
    "if over 10 mm from the slice; the nearest is named."
)


def target_parts(sections: Sections, targets: Targets) -> tuple[list[Text], list[Fold]]:
    """Return the first page's part and the fold, if there is anything to compare."""
    if not (any(targets) and sections.foci):
        return [], []
    title = " and ".join(
        name for name, x in targets._asdict().items() if x
    ).capitalize()
    front, details = [Text("heading", title)], list[Block]()
    for finding in sections.findings:
        regions = region_table(finding.record, targets.regions)
        contacts = contact_table(finding.record, targets.contacts)
        at_peak = contacts[contacts["event"] == "peak"].drop_duplicates("source")
        nearest = {x.source: x for x in at_peak.itertuples()}
        front += [Text("text", x) for x in _sentences(finding, regions, nearest)]
        details += _tables(finding, regions, contacts) if finding.foci else ()
        for x in finding.foci:
            named = [nearest[x.index].contact] if nearest else []
            figure = plot_targets(sections.slices, x, targets, named)
            details.append(
                picture(f"Source {x.name}: {title}", figure, _CAPTION, THIRDS)
            )
    return front, [Fold(title, details)]


def _sentences(finding: Finding, regions: DataFrame, nearest: dict) -> Iterator[str]:
    """Say where the activity starts, and which source no contact is near."""
    if finding.record.widespread:
        yield f"{finding.label} is widespread, with no place to compare."
        return
    verb = "lies" if "running_seizure" in dict(finding.record.diagnostics) else "starts"
    for row in regions[regions["source"].isna()].itertuples():
        yield (
            f"{finding.label} {verb} inside {row.region} with probability "
            f"{chance(row.inside)}, and within 10 mm of it with "
            f"{chance(row.within_10mm)}."
        )
    for focus in finding.foci if nearest else ():
        row = nearest[focus.index]
        text = f"The contact nearest to source {focus.name} is {row.contact}, "
        text += f"at {_distance(row)}."
        if row.far_from_all > 0.5:
            text += f" The source is far from every contact (over {1e3 * FAR:.0f} mm, "
            text += f"with probability {chance(row.far_from_all)})."
        yield text


def _tables(
    finding: Finding, regions: DataFrame, contacts: DataFrame
) -> Iterator[Block]:
    yield Text("heading", finding.label)
    names = {x.index: f"Source {x.name}" for x in finding.foci}
    if rows := [
        [names[x.source], x.event, x.region, chance(x.inside)]
        + [chance(x.within_10mm), _distance(x)]
        for x in regions.dropna(subset="source").itertuples()
    ]:
        header = [finding.label, "At its", "Region", "Inside", "Within 10 mm"]
        yield Table([*header, "Distance (90%)"], rows)
    if rows := [
        [names[x.source], x.event, x.contact, _distance(x)]
        for x in contacts.dropna(subset="source").itertuples()
    ]:
        yield Table([finding.label, "At its", "Contact", "Distance (90%)"], rows)


def _distance(row: Any) -> str:
    low, high = 1e3 * row.distance_low, 1e3 * row.distance_high
    return f"{1e3 * row.distance:.0f} mm ({low:.0f} to {high:.0f})"
