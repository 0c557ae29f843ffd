"""Read tables of named points: intracranial contacts, and scalp electrodes too."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np

from ..._utils.checks import check_choice
from ..._utils.messages import option
from ..._utils.text import Line, decode, split_lines
from ..mri.frames import SPACES, Claim, Frame, claims_in, claims_in_name, settle

Contacts = dict[str, list[float]]

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
_AXIS = r"(\w+[ _])?{}(?:[ _]*[(\[]?(mm|cm|m)[)\]]?)?"
_NAME = r"(?:(?:contact|electrode|channel)[ _]?)?(?:name|label)|contact"
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_AXES_NOTE = re.compile(r"coordinate ?system\W+(\w+)|\b(lps|ras) coordinates", re.I)
_SLICER_CODES = {"0": "RAS", "1": "LPS", "2": "IJK"}  # of its older files
_MISSING = {"n/a", "na", "nan"}
_SUMMARIES = ("total", "sum", "mean", "average")  # rows that spreadsheets add
_MIN_REACH = 10.0  # mm from the origin; coordinates that all stay within are not mm


def read_contacts(path: Path, frame: str | None) -> tuple[list[str], np.ndarray, Frame]:
    """Read names and positions in mm, from a table or the markups of 3D Slicer."""
    check_choice(option("contacts_frame"), frame, (*SPACES, "lps", None))
    try:
        text, sidecar = decode(path.read_bytes()), read_sidecar(path)
        is_json = path.suffix.lower() == ".json"
        found, unit, claims = (_read_markups if is_json else read_table)(text)
        claims += claims_in_name(path.name) + _bids_claims(sidecar)
        if frame is not None:
            named = "scanner LPS" if frame == "lps" else frame
            claims += claims_in(named, option("contacts_frame"))
        # Slicer and LPS are of a scan's own space, and so is ACPC if the scan is.
        is_of_scan = is_json or path.suffix.lower() == ".fcsv"
        is_of_scan |= any(x.axes == "LPS" or x.is_acpc for x in claims)
        settled = settle(claims, ["scanner"] if is_of_scan else [])
        scale = _MILLIMETRES.get(unit or sidecar.get("iEEGCoordinateUnits", ""), 1)
        positions = scale * np.array(list(found.values()))
        if np.abs(positions).max() < _MIN_REACH:
            raise ValueError(
                'They are not in mm. Convert them, or name the columns as in "x (m)".'
            )
    except ValueError as error:
        raise ValueError(f"Cannot read the contacts in {path}. {error}") from error
    return list(found), positions, settled


def read_sidecar(path: Path) -> dict:
    """Return the ``coordsystem.json`` that belongs to an ``electrodes.tsv``."""
    stem, found, _ = path.name.rpartition("electrodes.")
    sidecar = path.with_name(f"{stem}coordsystem.json")
    return json.loads(sidecar.read_bytes()) if found and sidecar.is_file() else {}


def _bids_claims(sidecar: dict) -> list[Claim]:
    said = " ".join(str(sidecar.get(f"iEEGCoordinate{x}")) for x in ("System", "Units"))
    claims = claims_in(said, "its coordsystem.json")
    return [claim._replace(axes=claim.axes or "RAS") for claim in claims]


def _read_markups(text: str) -> tuple[Contacts, str | None, list[Claim]]:
    """Read the control points of a ``.mrk.json``, which are in LPS unless it says."""
    try:
        markups = json.loads(text)["markups"]
        points = [x for markup in markups for x in markup.get("controlPoints", [])]
        rows = [
            (k, [x["label"], *map(str, x["position"])])
            for k, x in enumerate(points, 1)
            if x.get("positionStatus", "defined") == "defined"
        ]
        axes = " ".join(markup.get("coordinateSystem", "LPS") for markup in markups)
        unit = str(markups[0].get("coordinateUnits"))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("It does not hold the markups of 3D Slicer.") from error
    return _read_rows(rows, 0, [1, 2, 3], 4), unit, claims_in(axes, "the file")


def read_table(text: str) -> tuple[Contacts, str | None, list[Claim]]:
    """Take the first line, under any delimiter, that names three axes."""
    for delimiter, letters in product("\t;,| ", ("xyz", "ras", "lps")):
        lines = split_lines(text, delimiter)
        for k, (_, header) in enumerate(lines):
            titles = [cell.casefold() for cell in header]
            axes = [_columns(titles, _AXIS.format(axis)) for axis in letters]
            if not all(axes):
                continue
            if max(map(len, axes)) > 1:
                raise ValueError("It has several sets of x, y and z. Keep one.")
            columns = [int(next(iter(x))) for x in axes]
            others = [c for c in range(len(titles)) if c not in columns]
            if not (named := [*_columns(titles, _NAME), *others]):
                raise ValueError("It needs a column of names beside x, y and z.")
            rows = [x for x in lines[k + 1 :] if x[1] != header and x[1][0][:1] != "#"]
            if titles[0].startswith("# columns"):  # Slicer adds a status: 2 is placed
                n = len(header)
                rows = [(j, x[:n]) for j, x in rows if x[n : n + 1] in ([], ["2"])]
            prefix, unit = axes[0][columns[0]].groups()
            notes = [a or b for a, b in _AXES_NOTE.findall(text)]
            said = [prefix or "", letters, *(_SLICER_CODES.get(x, x) for x in notes)]
            found = _read_rows(rows, named[0], columns, len(header))
            return found, unit, claims_in(" ".join(said), "its header")
    raise ValueError("It needs a header with the columns name, x, y and z.")


def _columns(titles: list[str], pattern: str) -> dict[int, re.Match[str]]:
    return {k: hit for k, x in enumerate(titles) if (hit := re.fullmatch(pattern, x))}


def _read_rows(rows: list[Line], name: int, axes: list[int], width: int) -> Contacts:
    found: Contacts = {}
    for number, cells in rows:
        if len(cells) > width:
            raise ValueError(
                f"Line {number} has more cells than the header. If it has decimal "
                "commas, separate the cells with semicolons."
            )
        cells = cells + [""] * (width - len(cells))
        texts = [cells[k].replace(",", ".").replace("−", "-") for k in axes]
        is_summary = cells[name].casefold().rstrip(":") in _SUMMARIES
        if is_summary or not any(texts) or _MISSING & set(map(str.casefold, texts)):
            continue
        if not all(re.fullmatch(_NUMBER, text) for text in texts):
            raise ValueError(f"Line {number} lacks a number for x, y or z.")
        if not cells[name] or cells[name] in found:
            raise ValueError(f"Line {number} needs a name of its own: {cells[name]!r}.")
        found[cells[name]] = [float(text) for text in texts]
    if not found:
        raise ValueError("It holds no row with a position.")
    return found
