"""Results in a few lines, for the terminal."""

from .._atlas.naming import name_points
from .._atlas.subject import Anatomy
from .._extent.result import describe_area, has_extent
from .._report.content import words
from .._report.content.findings import Finding, list_findings
from .._report.content.summary import describe_absence, describe_cluster, describe_sides
from .._result import SmoothedDipoles
from .._sources.queries.anatomy import describe_anatomy, peak_anatomies
from .._sources.queries.table import describe_source
from .._spikes.groups import SpikeGroups
from .console import say


def say_head(result: SmoothedDipoles) -> None:
    """Say which head model the result rests on."""
    say(f"Head model: {words.head(result)}.")


def say_sources(
    results: SmoothedDipoles | SpikeGroups, anatomy: Anatomy | None = None
) -> None:
    """List the sources of a result, or of each group, as the report does."""
    for finding in list_findings(results):
        if (group := finding.group) is not None:
            noun = "unreviewed event" if finding.is_candidate else "spike"
            say(f"{group.name}: {words.count(group.n_spikes, noun)}")
        _say_finding(finding, anatomy)
        if group is not None and group.single_spikes:
            say(f"  {describe_cluster(group)}")
    if isinstance(results, SpikeGroups) and len(results.outliers):
        say(f"{words.count(len(results.outliers), 'spike')} fitted no group.")


def _say_finding(finding: Finding, anatomy: Anatomy | None) -> None:
    result, record = finding.result, finding.result._record
    if sides := describe_sides(finding):
        say(f"  The sources are {sides}.")
    tables = peak_anatomies(record, anatomy)
    for focus in finding.listed:
        k = focus.index  # by which the warnings and the files know it
        place = describe_anatomy(tables[k]) if tables else words.side(result, k)
        for pair in record.alternatives:
            if pair["source"] == k and (chance := pair["probability"]) > 0.5:
                both = ", and ".join(pair["places"])
                say(f"  Most likely two sources ({chance:.2f}): {both}. If it is one:")
        say(
            f"  Source {focus.name} (no. {k}), {place}: {describe_source(focus.source)}"
        )
        if has_extent(record.sources[k]):
            extent = result.extent(k)
            say(f"    Extent: {describe_area(extent.area, *extent.area_interval)}")
    names = name_points(record.grid, record.head_model, anatomy)
    for text in describe_absence(finding, names):
        say(f"  {text}")
