"""Reading a saved result."""

import json
from pathlib import Path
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
    if not is_hdf5:
        raise _foreign(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            refusal = _check_format(file, path)
            if refusal is None:
                return _result(file)
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged. Copy it again, or run the smoother "
            f"again. The fault: {error}"
        ) from error
    raise refusal


def _foreign(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not a result of mne-dipsmooth. Pass a file written by "
        "result.save()."
    )


def _check_format(file: h5py.File, path: Path) -> ValueError | None:
    """Return the reason why a sound HDF5 file cannot be read, if there is one."""
    name = file.attrs.get("format")
    if not isinstance(name, bytes) or name != layout.FORMAT.encode():
        return _foreign(path)
    version = int(file.attrs["version"])
    if version > layout.VERSION:
        return ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"version {layout.VERSION}. Upgrade mne-dipsmooth."
        )
    return None


class _Reader:
    """Reads tables, and checks that their axes agree with those read before."""

    def __init__(self, file: h5py.File, lengths: dict[str | int, int]) -> None:
        self.file, self.lengths = file, dict(lengths)

    def fork(self) -> "_Reader":
        """Return a reader for a part whose new axes are its own."""
        return _Reader(self.file, self.lengths)

    def one(self, group: str, table: layout.Table) -> dict[str, Any]:
        """Return the table's values by attribute."""
        present = list(self.file[group])  # listing fails on damage
        return {
            entry.attribute: self._read(f"{group}/{name}", entry)
            for name, entry in table.items()
            if name in present or not entry.optional
        }

    def many(self, group: str, table: layout.Table) -> list[dict[str, Any]]:
        """Return each row of the table; a group that is absent has none."""
        parent, _, name = group.rpartition("/")
        if name not in list(self.file[parent or "/"]):  # listing fails on damage
            return []
        columns = self.one(group, table)
        plain = [x.tolist() if x.ndim == 1 else x for x in columns.values()]
        rows = zip(*plain, strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _read(self, name: str, entry: layout.Entry) -> Any:
        dataset = self.file[name]
        shape = getattr(dataset, "shape", ())
        axes = entry.axes or (1,)
        if len(shape) != len(axes) or any(
            n != (axis if isinstance(axis, int) else self.lengths.setdefault(axis, n))
            for axis, n in zip(axes, shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong shape, {shape}")
        if entry.dtype == "text":
            values = np.char.decode(dataset[()], "utf-8")
        else:
            values = dataset[()].astype(entry.dtype, copy=False)
        return values if entry.axes else values.item()


def _result(file: h5py.File) -> Record:
    reader = _Reader(file, {})
    shared = reader.one("recording", layout.RECORDING)
    shared |= {"info": _info(reader), "grid": _grid(reader)}
    parts: dict[str, Any] = {
        group: Record(**shared, **_estimate(reader.fork(), group))
        for group in {"filtered", "best_guess"} & set(file)
    }
    if "filtered" in parts:
        parts |= reader.one("particles", layout.WEIGHTING)
        parts["effective_sample_size"] = reader.one("particles", layout.SAMPLE_SIZES)
    return Record(**shared, **_estimate(reader.fork(), "smoothed"), **parts)


def _info(reader: _Reader) -> mne.Info:
    values = reader.one("recording", layout.INFO)
    channels = reader.many("channels", layout.CHANNELS)
    names = [channel["ch_name"] for channel in channels]
    blank = mne.create_info(names, values["sfreq"])
    for ours, saved in zip(blank["chs"], channels, strict=True):
        ours.update(saved)
    values["dev_head_t"] = None
    if "device_to_head" in list(reader.file["recording"]):
        matrix = reader.one("recording", layout.DEVICE)["trans"]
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


def _grid(reader: _Reader) -> SourceGrid:
    spaces = reader.one("grid", layout.SPACES)
    vertices = np.split(spaces["vertices"], np.cumsum(spaces["sizes"])[:-1])
    return SourceGrid(vertices=vertices, **reader.one("grid", layout.GRID))


def _estimate(reader: _Reader, group: str) -> dict[str, Any]:
    values = reader.one(group, layout.ESTIMATE)
    diagnostics = reader.many(f"{group}/diagnostics", layout.DIAGNOSTICS)
    summaries = reader.many(f"{group}/sources", layout.SUMMARIES)
    courses = reader.many(f"{group}/sources", layout.COURSES)
    sources = []
    for k, (summary, course) in enumerate(zip(summaries, courses, strict=True)):
        summary["onset_interval"] = tuple(summary["onset_interval"].tolist())
        own = reader.fork()
        own.lengths["active_sample"] = course["active"].sum()
        conf = own.one(f"{group}/limits/{k}", layout.LIMITS)
        parts = own.one(f"{group}/maps/{k}", layout.MAP)
        maps = csr_array(
            (parts["data"], parts["indices"], parts["indptr"]),
            shape=values["intensity"].shape,
        )
        maps.check_format(full_check=True)  # SciPy would crash on a wild index
        sources.append(SourceRecord(Source(**summary), conf=conf, maps=maps, **course))
    if "widespread" in list(reader.file[group]):
        found = reader.one(f"{group}/widespread", layout.WIDESPREAD)
        values["widespread"] = Widespread(**found)
    pairs = reader.many(f"{group}/alternatives", layout.ALTERNATIVES)
    values |= {
        "sources": sources,
        "diagnostics": tuple(from_row(**row) for row in diagnostics),
        "settings": _tuples(json.loads(reader.one(group, layout.SETTINGS)["json"])),
        "later_sources": _tuples(values.get("later_sources", [])),
        "alternatives": _tuples(pairs),
    }
    return migrate(values) if reader.file.attrs["version"] < 3 else values


def _tuples(value: Any) -> Any:
    """Turn lists and arrays back into tuples."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
