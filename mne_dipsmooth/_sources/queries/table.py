"""The table of sources."""

from typing import TYPE_CHECKING, Any

from ..._atlas.subject import Anatomy
from ..record import Record, Source
from .anatomy import describe_anatomy, peak_anatomies

if TYPE_CHECKING:
    from pandas import DataFrame

_SCALARS = (
    "probability",
    "explained",
    "peak_time",
    "peak_amplitude",
    "onset",
    "onset_before_window",
    "half_rise_time",
    "supported_from",
    "gof",
    "region_volume",
    "move_probability",
)
_VECTORS = {
    "onset_interval": ("onset_low", "onset_high"),
    "onset_position": ("onset_x", "onset_y", "onset_z"),
    "half_rise_position": ("half_rise_x", "half_rise_y", "half_rise_z"),
    "peak_position": ("peak_x", "peak_y", "peak_z"),
    "orientation": ("orientation_x", "orientation_y", "orientation_z"),
}


def source_frame(sources: list[Source]) -> "DataFrame":
    """Return one row per source, in SI units."""
    from pandas import DataFrame

    columns: dict[str, Any] = {
        name: [getattr(source, name) for source in sources] for name in _SCALARS
    }
    for name, parts in _VECTORS.items():
        for k, part in enumerate(parts):
            columns[part] = [getattr(source, name)[k] for source in sources]
    return DataFrame(columns).rename_axis("source")


def doubt_columns(sources: list[Source]) -> dict[str, list]:
    """Return the columns that say whether something else explains a source better."""
    return {
        name: [getattr(x, name) for x in sources] for name in ("artefact", "outside")
    }


def describe_doubt(source: Source) -> str:
    """Say what explains a source better, if anything does."""
    if source.artefact:
        return f"probably an artefact ({source.artefact})"
    return "probably outside the source space" if source.outside else ""


def describe_onset(source: Source) -> str:
    """Put the onset and its interval in words, in ms."""
    if source.onset_before_window:
        return "before the window"
    low, high = (
        "before the window" if end == float("-inf") else f"{1e3 * end:z.0f}"
        for end in source.onset_interval
    )
    return f"{1e3 * source.onset:z.0f} ms ({low} to {high})"


def describe_source(source: Source) -> str:
    """Put a source in one line."""
    x, y, z = 1e3 * source.peak_position
    doubt = describe_doubt(source)
    return (doubt and f"{doubt}; ") + (
        f"p = {source.probability:.2f}, {source.explained:.0%} of the variance, "
        f"{1e9 * source.peak_amplitude:.0f} nAm at {1e3 * source.peak_time:z.0f} ms, "
        f"head ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm "
        f"in {1e6 * source.region_volume:.1f} cm³, onset {describe_onset(source)}"
    )


def describe_sources(record: Record, anatomy: Anatomy | None = None) -> list[str]:
    """Put each source in one line, which starts with its anatomy if that is known."""
    lines = [describe_source(source.summary) for source in record.sources]
    if (tables := peak_anatomies(record, anatomy)) is None:
        return lines
    pairs = zip(tables, lines, strict=True)
    return [f"{describe_anatomy(table)}; {line}" for table, line in pairs]
