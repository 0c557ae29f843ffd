"""Saving a result. Only what the layout lists is written, so no name gets in."""

import json
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from typing import Any

import h5py
import mne
import numpy as np

from .._sources.record import Record
from .._utils.diagnostic import as_row
from .._utils.files import PathLike, output_file, staged
from . import layout

Datasets = Iterator[tuple[str, np.ndarray]]


def write_record(record: Record, fname: PathLike, overwrite: bool) -> None:
    """Write ``record`` to ``fname``, whole or not at all."""
    path = output_file(fname, (".h5", ".hdf5"), overwrite).resolve()
    # HDF5 does not recover from a full disk, so it writes to memory.
    image = BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_times=False) as file:
        file.attrs["format"] = np.bytes_(layout.FORMAT)
        file.attrs["version"] = layout.VERSION
        for name, values in _result(record):
            _store(file, name, values)
    with staged(path.parent, overwrite) as scratch:
        (scratch / path.name).write_bytes(image.getbuffer())


def _store(group: h5py.Group, name: str, values: np.ndarray) -> None:
    *parents, name = name.split("/")
    for parent in parents:
        if parent not in group:
            group.create_group(parent, track_times=False)
        group = group[parent]
    packing = {}
    if values.size:
        packing = {"compression": 1, "shuffle": True, "fletcher32": True}
    group.create_dataset(name, data=values, track_times=False, **packing)


def _result(record: Record) -> Datasets:
    grid = record.grid
    sizes = [len(vertices) for vertices in grid.vertices]
    spaces = {"vertices": np.concatenate(grid.vertices), "sizes": sizes}
    yield from _one("recording", layout.RECORDING, record)
    yield from _sensors(record.info)
    yield from _one("grid", layout.GRID, grid)
    yield from _one("grid", layout.SPACES, spaces)
    yield from _estimate("smoothed", record)
    if record.best_guess is not None:
        yield from _estimate("best_guess", record.best_guess)
    if record.filtered is not None:
        yield from _estimate("filtered", record.filtered)
        yield from _one("particles", layout.WEIGHTING, record)
        yield from _one("particles", layout.SAMPLE_SIZES, record.effective_sample_size)


def _sensors(info: mne.Info) -> Datasets:
    yield from _one("recording", layout.INFO, info)
    if info["dev_head_t"] is not None:
        yield from _one("recording", layout.DEVICE, info["dev_head_t"])
    yield from _many("channels", layout.CHANNELS, info["chs"])
    projectors = []
    for proj in info["projs"]:
        for row in proj["data"]["data"]:
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vector = [weights.get(name, 0.0) for name in info.ch_names]
            projectors.append({**proj, "vector": vector})
    yield from _many("projectors", layout.PROJECTORS, projectors)


def _estimate(group: str, record: Record) -> Datasets:
    settings = json.dumps(record.settings, default=lambda value: value.tolist())
    summaries = [source.summary for source in record.sources]
    yield from _one(group, layout.ESTIMATE, record)
    yield from _one(group, layout.SETTINGS, {"json": settings})
    diagnostics = list(map(as_row, record.diagnostics))
    yield from _many(f"{group}/diagnostics", layout.DIAGNOSTICS, diagnostics)
    yield from _many(f"{group}/alternatives", layout.ALTERNATIVES, record.alternatives)
    if record.widespread is not None:
        yield from _one(f"{group}/widespread", layout.WIDESPREAD, record.widespread)
    yield from _many(f"{group}/sources", layout.SUMMARIES, summaries)
    yield from _many(f"{group}/sources", layout.COURSES, record.sources)
    for k, source in enumerate(record.sources):
        yield from _one(f"{group}/limits/{k}", layout.LIMITS, source.conf)
        yield from _one(f"{group}/maps/{k}", layout.MAP, source.maps)


def _one(group: str, table: layout.Table, holder: Any) -> Datasets:
    """Yield the datasets of one object. A scalar has shape (1,), for its checksum."""
    for name, entry in table.items():
        value = _get(holder, entry)
        if value is not None or not entry.optional:
            yield f"{group}/{name}", _array(value, entry)


def _many(group: str, table: layout.Table, holders: Sequence[Any]) -> Datasets:
    """Yield datasets that have a row for each object; none if there is none."""
    for name, entry in table.items() if holders else ():
        values = [_get(holder, entry) for holder in holders]
        if any(x is not None for x in values) or not entry.optional:
            yield f"{group}/{name}", _array(values, entry)


def _get(holder: Any, entry: layout.Entry) -> Any:
    if isinstance(holder, Mapping):
        return holder[entry.attribute]
    return getattr(holder, entry.attribute)


def _array(values: Any, entry: layout.Entry) -> np.ndarray:
    if entry.dtype != "text":
        return np.atleast_1d(np.asarray(values, entry.dtype))
    encoded = np.char.encode(np.atleast_1d(values), "utf-8")
    return encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize))
