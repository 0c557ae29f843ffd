"""Saving a result. Only what the layout lists is written, so no name gets in."""

import json
from collections.abc import Mapping, Sequence
from io import BytesIO

import h5py
import numpy as np

from .._sources.record import Record
from .._utils.diagnostic import as_row
from .._utils.files import PathLike, output_file, staged
from . import layout

_PACKING = {"compression": 1, "shuffle": True, "fletcher32": True}


def write_record(record: Record, fname: PathLike, overwrite: bool) -> None:
    """Write ``record`` to ``fname``, whole or not at all."""
    path = output_file(fname, (".h5", ".hdf5"), overwrite).resolve()
    # HDF5 does not recover from a full disk, so it writes to memory.
    image = BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_times=False) as file:
        file.attrs["format"] = np.bytes_(layout.FORMAT)
        file.attrs["version"] = layout.VERSION
        _write_result(file, record)
    with staged(path.parent, overwrite) as scratch:
        (scratch / path.name).write_bytes(image.getbuffer())


def _write_result(file: h5py.File, record: Record) -> None:
    info, grid = record.info, record.grid
    device = info["dev_head_t"] and info["dev_head_t"]["trans"]
    projectors = []
    for proj in info["projs"]:
        for row in proj["data"]["data"]:
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vector = [weights.get(name, 0.0) for name in info.ch_names]
            projectors.append({**proj, "vector": vector})
    sizes = [len(vertices) for vertices in grid.vertices]
    spaces = {"vertices": np.concatenate(grid.vertices), "space_sizes": sizes}
    _one(file, "recording", layout.RECORDING, vars(record))
    _one(file, "recording", layout.INFO, {**info, "dev_head_t": device})
    _many(file, "channels", layout.CHANNELS, info["chs"])
    _many(file, "projectors", layout.PROJECTORS, projectors)
    _one(file, "grid", layout.GRID, vars(grid) | spaces)
    _write_estimate(_group(file, "smoothed"), record)
    for name in ("best_guess", "filtered"):
        if part := getattr(record, name):
            _write_estimate(_group(file, name), part)
    if record.effective_sample_size is not None:
        particles = {"weighting": record.weighting, **record.effective_sample_size}
        _one(file, "particles", layout.PARTICLES, particles)


def _write_estimate(group: h5py.Group, record: Record) -> None:
    settings = json.dumps(record.settings, default=lambda value: value.tolist())
    sources, diagnostics = record.sources, list(map(as_row, record.diagnostics))
    _one(group, ".", layout.ESTIMATE, vars(record) | {"settings": settings})
    _many(group, "diagnostics", layout.DIAGNOSTICS, diagnostics)
    _many(group, "alternatives", layout.ALTERNATIVES, record.alternatives)
    if record.widespread is not None:
        _one(group, "widespread", layout.WIDESPREAD, vars(record.widespread))
    _many(group, "sources", layout.SUMMARIES, [vars(x.summary) for x in sources])
    _many(group, "sources", layout.COURSES, [vars(x) for x in sources])
    for k, source in enumerate(sources):
        _one(_group(group, "limits"), str(k), layout.LIMITS, source.conf)
        _one(_group(group, "maps"), str(k), layout.MAP, vars(source.maps))


def _group(parent: h5py.Group, name: str) -> h5py.Group:
    if name in parent:
        return parent[name]
    return parent.create_group(name, track_times=False)


def _one(parent: h5py.Group, group: str, table: layout.Table, values: Mapping) -> None:
    """Write a table's datasets. A scalar has shape (1,), for its checksum."""
    for name, entry in table.items():
        value = values[entry.attribute or name]
        if value is None and entry.optional:
            continue
        if entry.dtype == "text":
            text = np.char.encode(np.atleast_1d(value), "utf-8")
            data = text.astype(h5py.string_dtype("utf-8", text.itemsize))
        else:
            data = np.atleast_1d(np.asarray(value, entry.dtype))
        _group(parent, group).create_dataset(
            name, data=data, track_times=False, **(_PACKING if data.size else {})
        )


def _many(
    parent: h5py.Group, group: str, table: layout.Table, rows: Sequence[Mapping]
) -> None:
    """Write datasets that have these rows; none if there is none."""
    for name, entry in table.items():
        key = entry.attribute or name
        if any(row[key] is not None for row in rows):
            _one(parent, group, {name: entry}, {key: [row[key] for row in rows]})
