"""Results in a few lines, for the terminal."""

from .._atlas.naming import name_points
from .._extent.result import describe_area, has_extent
from .._report.content import words
from .._report.content.findings import Finding, list_findings
from .._report.content.summary import describe_absence, describe_cluster, describe_sides
from .._result import SmoothedDipoles
from .._sources.queries.anatomy import describe_anatomy, peak_anatomies
from .._sources.queries.table import describe_source
from .._spikes.groups import SpikeGroups
from .._utils.files import PathLike
from .console import say


def say_head(result: SmoothedDipoles) -> None:
    """Say which head model the result rests on."""
    say(f"Head model: {words.head(result)}.")


def say_sources(
    result: SmoothedDipoles,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
) -> None:
    """List the sources, each with its anatomy or else with its side."""
    _say_finding(list_findings(result)[0], subject, subjects_dir)


def _say_finding(
    finding: Finding, subject: str | None, subjects_dir: PathLike | None
) -> None:
    result, record = finding.result, finding.result._record
    anatomy = record.find_anatomy(subject, subjects_dir)
    names = name_points(record.grid, record.head_model, anatomy)
    if sides := describe_sides(finding):
        say(f"  The sources are {sides}.")
    tables = peak_anatomies(record, anatomy)
    for k, source in enumerate(result.sources if finding.listed else []):
        place = describe_anatomy(tables[k]) if tables else words.side(result, k)
        for pair in record.alternatives:
            if pair["source"] == k and (chance := pair["probability"]) > 0.5:
                both = ", and ".join(pair["places"])
                say(f"  Most likely two sources ({chance:.2f}): {both}. If it is one:")
        say(f"  Source {k}, {place}: {describe_source(source)}")
        if has_extent(result._record.sources[k]):
            extent = result.extent(k)
            say(f"    Extent: {describe_area(extent.area, *extent.area_interval)}")
    for text in describe_absence(finding, names):
        say(f"  {text}")


def say_groups(
    groups: SpikeGroups,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
) -> None:
    """List the groups with their sources."""
    for finding, group in zip(list_findings(groups), groups, strict=True):
        noun = "unreviewed event" if finding.is_candidate else "spike"
        say(f"{group.name}: {words.count(group.n_spikes, noun)}")
        _say_finding(finding, subject, subjects_dir)
        if group.single_spikes:
            say(f"  {describe_cluster(group)}")
    if len(groups.outliers):
        say(f"{words.count(len(groups.outliers), 'spike')} fitted no group.")
