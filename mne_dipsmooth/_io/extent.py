"""Extents as FreeSurfer labels and as a table."""

from pathlib import Path

import numpy as np
from pandas import DataFrame

from .._extent.result import Extent, has_extent, make_extent
from .._sources.record import Record
from .tables import write_tsv

_AREAS = ("area_cm2", "area_low_cm2", "area_high_cm2")
_COLUMNS = (
    *("source", "hemisphere", *_AREAS),
    *(f"onset_{name}" for name in _AREAS),
    *("onset_until_ms", "spread_mm"),
)


def write_labels(folder: Path, record: Record) -> None:
    """Write the labels of each source that has an extent."""
    for source in filter(has_extent, record.sources):
        extent = make_extent(record, source)
        for label in (x.label for x in (extent, extent.onset) if x is not None):
            label.save(folder / f"{label.name}-{label.hemi}.label")


def write_extent_table(folder: Path, record: Record) -> None:
    """Write the areas, if extents were asked for."""
    if record.grid.areas is None:
        return
    rows = []
    for k, source in enumerate(record.sources):
        if has_extent(source):
            extent = make_extent(record, source)
            until = np.nan if extent.onset is None else 1e3 * extent.onset.stc.tmin
            areas = (*_areas(extent), *_areas(extent.onset))
            rows.append((k, extent.label.hemi, *areas, until, 1e3 * extent.spread))
    write_tsv(folder / "extents.tsv", DataFrame(rows, columns=_COLUMNS))


def _areas(extent: Extent | None) -> list[float]:
    if extent is None:
        return [np.nan] * len(_AREAS)
    return [1e4 * x for x in (extent.area, *extent.area_interval)]
