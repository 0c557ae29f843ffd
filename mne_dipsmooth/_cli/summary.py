"""Results in a few lines, for the terminal."""

from .._extent.result import describe_area, has_extent
from .._report.content import words
from .._report.content.findings import Finding
from .._report.content.summary import describe_absence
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
    anatomy = result._record.find_anatomy(subject, subjects_dir)
    tables = peak_anatomies(result._record, anatomy)
    for k, source in enumerate(result.sources):
        place = describe_anatomy(tables[k]) if tables else words.side(result, k)
        say(f"  Source {k}, {place}: {describe_source(source)}")
        if has_extent(result._record.sources[k]):
            extent = result.extent(k)
            say(f"    Extent: {describe_area(extent.area, *extent.area_interval)}")
    if not result.sources:
        say(f"  {describe_absence(Finding(result, []))}")


def say_groups(
    groups: SpikeGroups,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
) -> None:
    """List the groups with their sources."""
    for group in groups:
        say(f"{group.name}: {words.count(group.n_spikes, 'spike')}")
        say_sources(group.result, subject, subjects_dir)
    if len(groups.outliers):
        say(f"{words.count(len(groups.outliers), 'spike')} fitted no group.")
