"""Results in a few lines, for the terminal."""

from .._estimates.table import describe_source
from .._report import words
from .._result import SmoothedDipoles
from .._spikes.groups import SpikeGroups
from .console import say


def say_head(result: SmoothedDipoles) -> None:
    """Say which head model the result rests on."""
    say(f"Head model: {words.head(result)}.")


def say_sources(result: SmoothedDipoles) -> None:
    """List the sources."""
    for k, source in enumerate(result.sources):
        say(f"  Source {k}, {words.side(result, k)}: {describe_source(source)}")
    if not result.sources:
        say("  No source stands out from the noise.")


def say_groups(groups: SpikeGroups) -> None:
    """List the groups with their sources."""
    for group in groups:
        say(f"{group.name}: {words.count(group.n_spikes, 'spike')}")
        say_sources(group.result)
    if len(groups.outliers):
        say(f"{words.count(len(groups.outliers), 'spike')} fitted no group.")
