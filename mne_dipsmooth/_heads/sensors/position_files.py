"""Read a file of electrode positions, and bring them towards the head frame."""

from pathlib import Path

import mne
import numpy as np
from mne.utils import warn

from ..._utils.text import decode
from ..mri.template import read_trans
from ..surfaces.sphere import MIN_ELECTRODES
from .contacts import read_sidecar, read_table
from .electrode_names import Positions, known_positions
from .layout import is_position, stack
from .placement import moved, shape_shows_axes, to_head_frame

_FIDUCIAL_NAMES = {
    "lpa": ("LPA", "FIDT9"),
    "nasion": ("NAS", "NASION", "FIDNZ", "NZ"),
    "rpa": ("RPA", "FIDT10"),
}
_PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
_SPANS = (0.06, 0.4)  # m, of electrodes along their longest axis
_UNIT_SPHERE = 0.095  # m, as in MNE
_RIGHT_FORWARD_FORMATS = ".loc .locs .eloc .txt .elp .bvef .sfp .csd".split()
# BIDS coordinate systems, by how their names begin.
_NOSE_ALONG_X = ("CTF", "4DBTI", "KITYOKOGAWA", "EEGLAB")
_TEMPLATE_SPACES = ("MNI", "ICBM", "FSAVERAGE", "IXI", "TALAIRACH", "ACPC")
_NOSE_ALONG_Y = ("CAPTRAK", "ELEKTA", "NEUROMAG", "CHIETI", "SCANRAS")


def read_positions(path: Path) -> mne.channels.DigMontage:
    """Return the positions in m, with x to the right and y to the nose.

    The frame is told by the fiducials, else by the names, else by BIDS's
    ``coordsystem.json`` or the format, else by the shape of the head.
    """
    if path.suffix.lower() == ".fif":
        return mne.channels.read_dig_fif(path)
    if "iEEGCoordinateSystem" in (sidecar := read_sidecar(path)):
        raise ValueError("it describes intracranial electrodes, which cannot be used.")
    positions, shape = _read_points(path)
    if not positions:
        raise ValueError("it holds no positions.")
    per_metre = _per_metre(stack(positions))
    positions = {name: place / per_metre for name, place in positions.items()}
    fiducials = _find_fiducials(positions) or _sidecar_fiducials(sidecar, per_metre)
    # Nz may be an electrode as well.
    landmarks = {x for names in _FIDUCIAL_NAMES.values() for x in names} - {"NZ"}
    positions = {n: p for n, p in positions.items() if n.upper() not in landmarks}
    if fiducials:
        hsp = None if shape is None else shape / per_metre
        return mne.channels.make_dig_montage(positions, hsp=hsp, **fiducials)
    if len(named := known_positions(list(positions))) >= MIN_ELECTRODES:
        positions = to_head_frame(positions, named)
    else:
        positions = moved(_axes(path, sidecar, stack(positions)), positions)
    return mne.channels.make_dig_montage(positions, coord_frame="head")


def _read_points(path: Path) -> tuple[Positions, np.ndarray | None]:
    """Return the named points, fiducials too, and any head shape, in any unit."""
    if path.suffix.lower() in (".tsv", ".csv"):
        rows = read_table(decode(path.read_bytes()))[0]
        return {name: np.array(row) for name, row in rows.items() if any(row)}, None
    # Keep a measured head's size, which MNE by default scales.
    try:
        montage = mne.channels.read_custom_montage(path, head_size=None)
    except (TypeError, ValueError):  # a format that holds only angles
        montage = mne.channels.read_custom_montage(path)
    found = montage.get_positions()
    points = found["ch_pos"] | {key: found[key] for key in _FIDUCIAL_NAMES}
    known = {n: p for n, p in points.items() if p is not None and is_position(p)}
    return known, found["hsp"]


def _per_metre(points: np.ndarray) -> float:
    """Tell the unit from the size of the head, which no sidecar can get wrong."""
    span = np.ptp(points, axis=0).max()
    for per_metre in _PER_METRE.values():
        if _SPANS[0] < span / per_metre < _SPANS[1]:
            return per_metre
    return float(np.median(np.linalg.norm(points, axis=1))) / _UNIT_SPHERE


def _find_fiducials(points: Positions) -> Positions:
    """Return LPA, nasion and RPA under MNE's names, if all three are there."""
    upper = {name.upper(): place for name, place in points.items()}
    found = {
        key: upper[name]
        for key, names in _FIDUCIAL_NAMES.items()
        for name in reversed(names)
        if name in upper
    }
    return found if len(found) == len(_FIDUCIAL_NAMES) else {}


def _sidecar_fiducials(sidecar: dict, per_metre: float) -> Positions:
    """Return the sidecar's fiducials, if they are in the electrodes' own system."""
    system = sidecar.get("EEGCoordinateSystem")
    for kind in ("AnatomicalLandmark", "Fiducials"):
        points = sidecar.get(f"{kind}Coordinates")
        is_same = sidecar.get(f"{kind}CoordinateSystem", system) == system
        if is_same and isinstance(points, dict):
            unit = _PER_METRE.get(sidecar.get(f"{kind}CoordinateUnits", ""), per_metre)
            metres = {name: np.array(p, float) / unit for name, p in points.items()}
            if found := _find_fiducials(metres):
                return found
    return {}


def _axes(path: Path, sidecar: dict, points: np.ndarray) -> np.ndarray:
    """Return the transform for positions with neither fiducials nor known names."""
    system = str(sidecar.get("EEGCoordinateSystem")).upper()
    if system.startswith(_NOSE_ALONG_X):
        return mne.transforms.rotation(z=np.pi / 2)
    if system.startswith(_TEMPLATE_SPACES):
        return np.linalg.inv(read_trans()["trans"])
    if system.startswith(_NOSE_ALONG_Y):
        return np.eye(4)
    is_told = path.suffix.lower() in _RIGHT_FORWARD_FORMATS
    if not (is_told or shape_shows_axes(points)):
        raise ValueError(
            "it does not tell where the nose is. It has no fiducials, no 10-05 names "
            "and no coordsystem.json, and its shape is not that of a head with x to "
            "the right and y forward. Add rows named NAS, LPA and RPA."
        )
    warn(
        f"Fiducials are missing from {path.name}, so x is taken to point to the right "
        "and y to the nose. Check the electrodes in the report."
    )
    return np.eye(4)
