"""Maps summed by side, lobe, part and gyrus, as tables and in words."""

from math import floor
from typing import TYPE_CHECKING

import numpy as np

from ..._atlas.naming import name_points
from ..._atlas.subject import Anatomy
from ..._heads.mri.labels import Region
from ..record import EVENTS, Record, SourceRecord
from .probabilities import peak_map, sample_at, source_map

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_WORTH_NAMING = 0.1  # probability of a lobe, part or gyrus other than the likeliest
_MAX_NAMED = 3
_SURE = 0.99  # draws cannot vouch for more
_COLUMNS = (
    "anatomy",
    "side",
    "lobe",
    "lobe_probability",
    "part",
    "part_probability",
    "gyrus",
    "gyrus_probability",
)


def sum_by_anatomy(
    names: "DataFrame", values: np.ndarray, column: str = "probability"
) -> "DataFrame":
    """Sum a value of each point by region: largest first, and none that is 0.

    ``names`` is from ``name_points``.
    """
    held = names[values > 0].assign(**{column: values[values > 0]})
    return _ranked(held, list(Region._fields), column).reset_index()


def source_anatomy(
    record: Record, source: SourceRecord, sample: int, names: "DataFrame"
) -> "DataFrame":
    """Return the probability of each region, given that the source is active."""
    return sum_by_anatomy(names, source_map(record, source, sample))


def peak_anatomies(record: Record, anatomy: Anatomy | None) -> list["DataFrame"] | None:
    """Return each source's table at its peak; None if the anatomy is not known."""
    if not record.sources:
        return []
    if (names := name_points(record.grid, record.head_model, anatomy)) is None:
        return None
    return [sum_by_anatomy(names, peak_map(record, x)) for x in record.sources]


def anatomy_columns(record: Record, anatomy: Anatomy | None) -> "DataFrame":
    """Return a row for each source, with the likeliest places at each event.

    It has no column if the anatomy is not known.
    """
    from pandas import DataFrame

    names = name_points(record.grid, record.head_model, anatomy)
    if names is None:
        return DataFrame(index=range(len(record.sources)))
    rows = []
    for source in record.sources:
        times = [getattr(source.summary, time) for time, _ in EVENTS.values()]
        samples = [sample_at(record, time) for time in times]
        tables = [source_anatomy(record, source, x, names) for x in samples]
        rows.append([value for table in tables for value in _likeliest(table)])
    return DataFrame(rows, columns=[f"{x}_{y}" for x in EVENTS for y in _COLUMNS])


def describe_anatomy(table: "DataFrame") -> str:
    """Write "left temporal 0.82 (polar 0.5, basal 0.3), left frontal 0.15"."""
    lobes = _worth_naming(_ranked(table, ["side", "lobe"]))
    phrases = [_phrase(name, probability) for name, probability in lobes.items()]
    parts = _worth_naming(_ranked(_in_lobe(table, *lobes.index[0]), ["part"]))
    # Rounding must not make a part likelier than its lobe.
    most = floor(10 * min(lobes.iloc[0], _SURE)) / 10
    named = [
        f"{part} {min(probability, most):.1f}"
        for part, probability in parts.items()
        if part and probability >= _WORTH_NAMING
    ]
    if named:
        phrases[0] += f" ({', '.join(named)})"
    return ", ".join(phrases)


def describe_gyri(table: "DataFrame") -> str:
    """Write "left fusiform 0.41, left hippocampus 0.20"; nothing if not known."""
    gyri = _ranked(table, ["side", "gyrus"])
    if not gyri.index[0][1]:
        return ""
    return ", ".join(_phrase(x, p) for x, p in _worth_naming(gyri).items() if x[1])


def _likeliest(table: "DataFrame") -> list[str | float | None]:
    """Return the values of `_COLUMNS`. The part and the gyrus are of that lobe."""
    side, lobe = _ranked(table, ["side", "lobe"]).index[0]
    rows = _in_lobe(table, side, lobe)
    values = [describe_anatomy(table), side or None, lobe, rows["probability"].sum()]
    for field in ("part", "gyrus"):
        name, probability = next(_ranked(rows, [field]).items())
        values += [name, probability] if name else [None, np.nan]
    return values


def _ranked(
    table: "DataFrame", fields: list[str], column: str = "probability"
) -> "Series":
    return table.groupby(fields)[column].sum().sort_values(ascending=False)


def _in_lobe(table: "DataFrame", side: str, lobe: str) -> "DataFrame":
    return table[(table["side"] == side) & (table["lobe"] == lobe)]


def _worth_naming(ranked: "Series") -> "Series":
    return ranked.iloc[: np.clip((ranked >= _WORTH_NAMING).sum(), 1, _MAX_NAMED)]


def _phrase(name: tuple[str, str], probability: float) -> str:
    number = f">{_SURE}" if probability > _SURE else f"{probability:.2f}"
    return f"{' '.join(name).strip()} {number}"
