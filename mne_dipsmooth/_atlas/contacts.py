"""Read a table of intracranial contacts: their names and their coordinates."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._utils.checks import check_choice
from .._utils.messages import option
from .._utils.text import Line, decode, split_lines

FRAMES = ("scanner", "surface", "mni305", "mni152")
# BIDS's coordinate systems, by how their names begin. ACPC is the T1's own there.
_BIDS_FRAMES = {"SCANRAS": "scanner", "ACPC": "scanner", "MNI305": "mni305"}
_BIDS_FRAMES |= {"FSAVERAGE": "mni305", "MNI152": "mni152"}
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_AXIS = r"(?:\w+[ _])?{}(?:[ _]*[(\[]?(mm|cm|m)[)\]]?)?"
_NAME = re.compile(r"(?:(?:contact|electrode|channel)[ _]?)?(?:name|label)|contact")
_MISSING = ("", "n/a", "na", "nan")
_SUMMARIES = ("total", "sum", "mean", "average")  # rows that spreadsheets add
_MIN_REACH = 10.0  # mm from the origin; coordinates that all stay within are not mm


class ContactTable(NamedTuple):
    """Contacts as the file has them, in mm."""

    names: list[str]
    positions: np.ndarray  # (n, 3)
    frame: str


def read_contacts(path: Path, frame: str | None) -> ContactTable:
    """Read the columns name, x, y and z. ``frame`` wins over BIDS's sidecar."""
    check_choice(option("contacts_frame"), frame, (*FRAMES, None))
    try:
        sidecar = _read_sidecar(path)
        frame = frame or _sidecar_frame(sidecar)
        names, positions, unit = _read_table(decode(path.read_bytes()))
        positions *= _MILLIMETRES.get(unit or sidecar.get("iEEGCoordinateUnits", ""), 1)
        if np.abs(positions).max() < _MIN_REACH:
            raise ValueError(
                'They are not in mm. Convert them, or name the columns as in "x (m)".'
            )
    except ValueError as error:
        raise ValueError(f"Cannot read the contacts in {path}. {error}") from error
    return ContactTable(names, positions, frame)


def _read_sidecar(path: Path) -> dict:
    stem, found, _ = path.name.rpartition("electrodes.")
    sidecar = path.with_name(f"{stem}coordsystem.json")
    return json.loads(sidecar.read_bytes()) if found and sidecar.is_file() else {}


def _sidecar_frame(sidecar: dict) -> str:
    system = str(sidecar.get("iEEGCoordinateSystem", "")).upper()
    for start, frame in _BIDS_FRAMES.items():
        if system.startswith(start):
            return frame
    raise ValueError(
        f"Their frame is not known. Name it with {option('contacts_frame')}: scanner "
        "(the T1's own RAS), surface (FreeSurfer's surface RAS), mni305 or mni152."
    )


def _read_table(text: str) -> tuple[list[str], np.ndarray, str | None]:
    """Take the first line, under any delimiter, that names the three axes."""
    for delimiter in "\t;,| ":
        lines = split_lines(text, delimiter)
        for k, (_, header) in enumerate(lines):
            titles = [cell.casefold() for cell in header]
            axes = [_columns(titles, _AXIS.format(axis)) for axis in "xyz"]
            if not all(axes):
                continue
            if max(map(len, axes)) > 1:
                raise ValueError("It has several sets of x, y and z. Keep one.")
            columns = [int(next(iter(x))) for x in axes]
            others = [c for c in range(len(titles)) if c not in columns]
            if not (named := [*_columns(titles, _NAME.pattern), *others]):
                raise ValueError("It needs a column of names beside x, y and z.")
            rows = [x for x in lines[k + 1 :] if x[1] != header and x[1][0][:1] != "#"]
            found = _read_rows(rows, named[0], columns, len(header))
            return list(found), np.array(list(found.values())), axes[0][columns[0]][1]
    raise ValueError("It needs a header with the columns name, x, y and z.")


def _columns(titles: list[str], pattern: str) -> dict[int, re.Match[str]]:
    return {
        k: x for k, title in enumerate(titles) if (x := re.fullmatch(pattern, title))
    }


def _read_rows(
    rows: list[Line], name: int, axes: list[int], width: int
) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for number, cells in rows:
        if len(cells) > width:
            raise ValueError(
                f"Line {number} has more cells than the header. If it has decimal "
                "commas, separate the cells with semicolons."
            )
        cells = cells + [""] * (width - len(cells))
        texts = [cells[k].replace(",", ".").replace("−", "-") for k in axes]
        is_summary = cells[name].casefold().rstrip(":") in _SUMMARIES
        if is_summary or all(text.casefold() in _MISSING for text in texts):
            continue
        if not all(
            re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", x) for x in texts
        ):
            raise ValueError(f"Line {number} lacks a number for x, y or z.")
        if not cells[name] or cells[name] in found:
            raise ValueError(f"Line {number} needs a name of its own: {cells[name]!r}.")
        found[cells[name]] = [float(text) for text in texts]
    if not found:
        raise ValueError("It holds no contact with a position.")
    return found
