"""Reading a saved result."""

import json
from typing import Any

import h5py
import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.sparse import csr_array

from .._heads.forward.grid import SourceGrid
from .._sources.record import Record, Source, SourceRecord, Widespread
from .._utils.diagnostic import from_row
from .._utils.files import PathLike, as_path
from . import layout
from .migrate import migrate

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_record(fname: PathLike) -> Record:
    """Read a saved result of any version up to ours."""
    path = as_path(fname, "fname")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with path.open("rb") as raw:
        is_hdf5 = _SIGNATURE.startswith(raw.read(len(_SIGNATURE)))
    refusal = "is not a result of mne-dipsmooth. Pass a file written by result.save()."
    if not is_hdf5:
        raise ValueError(f"{path} {refusal}")
    try:
        with h5py.File(path, "r", locking=False) as file:
            name = file.attrs.get("format")
            if isinstance(name, bytes) and name == layout.FORMAT.encode():
                if (version := int(file.attrs["version"])) <= layout.VERSION:
                    return _result(_Reader(file, {}))
                refusal = (
                    f"has format version {version}, and this release reads up to "
                    f"version {layout.VERSION}. Upgrade mne-dipsmooth."
                )
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged. Copy it again, or run the smoother "
            f"again. The fault: {error}"
        ) from error
    raise ValueError(f"{path} {refusal}")


class _Reader:
    """Reads tables, and checks that their axes agree with those read before."""

    def __init__(self, group: h5py.Group, lengths: dict[str, int]) -> None:
        self.group, self.lengths = group, lengths
        self.names = list(group)  # listing fails on damage, where "in" is just false

    def within(self, name: str, **lengths: int) -> "_Reader":
        """Return a reader for a part whose new axes are its own."""
        return _Reader(self.group[name], self.lengths | lengths)

    def one(self, group: str, table: layout.Table) -> dict[str, Any]:
        """Return the table's values by attribute."""
        present = list(self.group[group])
        return {
            entry.attribute or name: self._read(f"{group}/{name}", entry)
            for name, entry in table.items()
            if name in present or not entry.optional
        }

    def many(self, group: str, table: layout.Table) -> list[dict[str, Any]]:
        """Return each row of the table; a group that is absent has none."""
        columns = self.one(group, table) if group in self.names else {}
        plain = [x.tolist() if x.ndim == 1 else x for x in columns.values()]
        return [dict(zip(columns, x, strict=True)) for x in zip(*plain, strict=True)]

    def _read(self, name: str, entry: layout.Entry) -> Any:
        dataset = self.group[name]
        shape = getattr(dataset, "shape", ())
        axes = entry.axes or (1,)
        if len(shape) != len(axes) or any(
            n != (axis if isinstance(axis, int) else self.lengths.setdefault(axis, n))
            for axis, n in zip(axes, shape, strict=True)
        ):
            raise ValueError(f"{dataset.name} has the wrong shape, {shape}")
        if entry.dtype == "text":
            values = np.char.decode(dataset[()], "utf-8")
        else:
            values = dataset[()].astype(entry.dtype, copy=False)
        return values if entry.axes else values.item()


def _result(reader: _Reader) -> Record:
    shared = reader.one("recording", layout.RECORDING) | {"info": _info(reader)}
    grid = reader.one("grid", layout.GRID)
    vertices = np.split(grid.pop("vertices"), np.cumsum(grid.pop("space_sizes"))[:-1])
    shared["grid"] = SourceGrid(vertices=vertices, **grid)
    parts: dict[str, Any] = {
        name: Record(**shared, **_estimate(reader.within(name)))
        for name in {"filtered", "best_guess"} & set(reader.names)
    }
    if "filtered" in parts:
        sizes = reader.one("particles", layout.PARTICLES)
        parts |= {"weighting": sizes.pop("weighting"), "effective_sample_size": sizes}
    return Record(**shared, **_estimate(reader.within("smoothed")), **parts)


def _info(reader: _Reader) -> mne.Info:
    values = reader.one("recording", layout.INFO)
    channels = reader.many("channels", layout.CHANNELS)
    names = [channel["ch_name"] for channel in channels]
    blank = mne.create_info(names, values["sfreq"])
    for ours, saved in zip(blank["chs"], channels, strict=True):
        ours.update(saved)
    if (matrix := values.setdefault("dev_head_t", None)) is not None:
        values["dev_head_t"] = mne.transforms.Transform("meg", "head", matrix)
    rows = reader.many("projectors", layout.PROJECTORS)
    values["projs"] = [_projector(k, names, **row) for k, row in enumerate(rows)]
    return mne.Info({**blank, **values})


def _projector(
    number: int, names: list[str], vector: np.ndarray, kind: int, active: bool
) -> mne.Projection:
    used = np.flatnonzero(vector)
    is_average = kind == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return mne.Projection(
        data={
            "nrow": 1,
            "ncol": len(used),
            "row_names": None,
            "col_names": [names[k] for k in used],
            "data": vector[None, used],
        },
        desc="Average EEG reference" if is_average else f"Projector {number}",
        kind=kind,
        active=active,
    )


def _estimate(reader: _Reader) -> dict[str, Any]:
    values, sources = reader.one(".", layout.ESTIMATE), []
    summaries = reader.many("sources", layout.SUMMARIES)
    for k, course in enumerate(reader.many("sources", layout.COURSES)):
        summaries[k]["onset_interval"] = _tuples(summaries[k]["onset_interval"])
        own = reader.within(".", active_sample=course["active"].sum())
        conf = own.one(f"limits/{k}", layout.LIMITS)
        parts = tuple(own.one(f"maps/{k}", layout.MAP).values())
        maps = csr_array(parts, shape=values["intensity"].shape)
        maps.check_format(full_check=True)  # SciPy would crash on a wild index
        summary = Source(**summaries[k])
        sources.append(SourceRecord(summary, conf=conf, maps=maps, **course))
    if "widespread" in reader.names:
        values["widespread"] = Widespread(**reader.one("widespread", layout.WIDESPREAD))
    diagnostics = reader.many("diagnostics", layout.DIAGNOSTICS)
    values |= {
        "sources": sources,
        "diagnostics": tuple(from_row(**row) for row in diagnostics),
        "settings": _tuples(json.loads(values["settings"])),
        "later_sources": _tuples(values.get("later_sources", [])),
        "alternatives": _tuples(reader.many("alternatives", layout.ALTERNATIVES)),
    }
    return migrate(values) if reader.group.file.attrs["version"] < 3 else values


def _tuples(value: Any) -> Any:
    """Turn lists and arrays back into tuples."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
