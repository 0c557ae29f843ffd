"""Extents as FreeSurfer labels and as a table."""

from pathlib import Path

from pandas import DataFrame

from .._estimates.extent_result import has_extent, make_extent
from .._estimates.record import Record
from .tables import write_tsv

_COLUMNS = ("source", "hemisphere", "area_cm2", "area_low_cm2", "area_high_cm2")


def write_labels(folder: Path, record: Record) -> None:
    """Write the label of each source that has an extent."""
    for source in filter(has_extent, record.sources):
        label = make_extent(record, source).label
        label.save(folder / f"{label.name}-{label.hemi}.label")


def write_extent_table(folder: Path, record: Record) -> None:
    """Write the areas, if extents were asked for."""
    if record.grid.areas is None:
        return
    rows = []
    for k, source in enumerate(record.sources):
        if has_extent(source):
            extent = make_extent(record, source)
            areas = (1e4 * x for x in (extent.area, *extent.area_interval))
            rows.append((k, extent.label.hemi, *areas))
    write_tsv(folder / "extents.tsv", DataFrame(rows, columns=_COLUMNS))
