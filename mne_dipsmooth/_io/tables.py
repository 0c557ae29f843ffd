"""Tables of sources for people and spreadsheets: units are in the column names."""

from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

from .._atlas.subject import Anatomy
from .._extent.result import has_extent, make_extent
from .._heads.forward.grid import is_coregistered
from .._sources.queries.anatomy import anatomy_columns
from .._sources.queries.table import doubt_columns
from .._sources.record import EVENTS, Record

_AREAS = ("area_cm2", "area_low_cm2", "area_high_cm2")
_ONSET = (*(f"onset_{name}" for name in _AREAS), "onset_until_ms")


def coordinate_table(record: Record, anatomy: Anatomy | None) -> DataFrame:
    """Return where each source is at its onset, half-rise and peak: a row for each.

    The columns are ``source``, ``event``, ``time_ms``, ``<frame>_<x|y|z>_mm`` for the
    frames ``head``, ``surface_ras``, ``scanner_ras`` and ``mni``, and ``label``.
    Those that cannot be known are left out. ``anatomy`` is from ``find_anatomy``.
    """
    rows, places = [], []
    for k, source in enumerate(record.sources):
        for event, (time, position) in EVENTS.items():
            rows.append((k, event, 1e3 * getattr(source.summary, time)))
            places.append(getattr(source.summary, position))
    table = DataFrame(rows, columns=["source", "event", "time_ms"])
    head = np.reshape(places, (-1, 3))
    surface = 1e3 * record.grid.to_mri(head)
    frames = {
        "head": 1e3 * head,
        "surface_ras": surface if is_coregistered(record.grid) else None,
        "scanner_ras": None if anatomy is None else anatomy.to_scanner(surface),
        "mni": None if anatomy is None else anatomy.to_mni(surface),
    }
    for frame, positions in frames.items():
        if positions is not None:
            table[[f"{frame}_{axis}_mm" for axis in "xyz"]] = positions
    if anatomy is not None and (labels := anatomy.labels(surface)) is not None:
        table["label"] = labels
    return table


def source_table(record: Record, anatomy: Anatomy | None) -> DataFrame:
    """Return one row per source, with its coordinates and anatomy at each event."""
    sources = [source.summary for source in record.sources]
    columns: dict[str, Any] = {
        "source": range(len(sources)),
        "probability": [x.probability for x in sources],
        "explained_percent": [100 * x.explained for x in sources],
        "gof_percent": [x.gof for x in sources],
        "peak_amplitude_nAm": [1e9 * x.peak_amplitude for x in sources],
        "region_volume_cm3": [1e6 * x.region_volume for x in sources],
        "move_probability": [x.move_probability for x in sources],
        "onset_before_window": [x.onset_before_window for x in sources],
        "onset_low_ms": [1e3 * x.onset_interval[0] for x in sources],
        "onset_high_ms": [1e3 * x.onset_interval[1] for x in sources],
        "supported_from_ms": [1e3 * x.supported_from for x in sources],
    }
    for k, axis in enumerate("xyz"):
        columns[f"orientation_head_{axis}"] = [x.orientation[k] for x in sources]
    places = coordinate_table(record, anatomy)
    for event in EVENTS:
        for name in places.columns.drop(["source", "event"]):
            columns[f"{event}_{name}"] = places[name][places["event"] == event].tolist()
    codes = " ".join(diagnostic.code for diagnostic in record.diagnostics)
    columns["diagnostics"] = [codes] * len(sources)
    table = DataFrame(columns).join(anatomy_columns(record, anatomy))
    return table.assign(**doubt_columns(sources))


def extent_table(record: Record) -> DataFrame:
    """Return the areas of each source that has an extent."""
    rows = []
    for source in filter(has_extent, record.sources):
        peak, onset = make_extent(record, source), [np.nan] * len(_ONSET)
        if (x := peak.onset) is not None:
            onset = [*np.multiply(1e4, [x.area, *x.area_interval]), 1e3 * x.stc.tmin]
        areas = np.multiply(1e4, [peak.area, *peak.area_interval])
        number = record.sources.index(source)
        rows.append((number, peak.label.hemi, *areas, *onset, 1e3 * peak.spread))
    columns = ["source", "hemisphere", *_AREAS, *_ONSET, "spread_mm"]
    return DataFrame(rows, columns=columns)


def write_tsv(path: Path, table: DataFrame) -> None:
    """Write a table in which a spreadsheet finds no formula."""
    rows = [table.columns, *table.itertuples(index=False)]
    text = "".join("\t".join(map(_cell, row)) + "\n" for row in rows)
    path.write_text(text, encoding="utf-8", newline="")


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        # Spreadsheets take "-inf" for a formula.
        return f"{round(float(value), 4) + 0.0:.10g}" if np.isfinite(value) else "n/a"
    if isinstance(value, int | np.integer | np.bool_):
        return str(value)
    text = "" if value is None else " ".join(str(value).split())
    if text.startswith(("=", "+", "-", "@", '"')):
        return f"'{text}"
    return text or "n/a"
