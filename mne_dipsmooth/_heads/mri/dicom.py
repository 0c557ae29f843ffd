"""Read a DICOM series of slices as one volume."""

from importlib import import_module
from math import prod
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .frames import LPS_TO_RAS

if TYPE_CHECKING:
    from pydicom import Dataset

_GEOMETRY = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
_TOLERANCE = 0.1  # of a step between slices
_MAX_VOXELS = 300_000_000  # a whole head in voxels of 0.4 mm


class Series(NamedTuple):
    """The slices in order of position. Voxels are by column, row and slice."""

    slices: list["Dataset"]
    voxels: np.ndarray
    affine: np.ndarray  # to scanner RAS, mm


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a library that only MRIs need, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ModuleNotFoundError(
            f"This MRI needs the package {module.partition('.')[0]}. Install it with: "
            f'pip install "mne-dipsmooth[{extra}]"'
        ) from error


def check_n_voxels(shape: tuple[int, ...]) -> None:
    """Refuse an image that is too large, by its header alone."""
    if prod(shape) > _MAX_VOXELS:
        raise ValueError(
            f"It has {' x '.join(map(str, shape))} voxels, and the limit is "
            f"{_MAX_VOXELS:,}. Crop it, or resample it to voxels of 0.5 mm or more."
        )


def read_series(folder: Path) -> Series:
    """Read the one series in a folder, whatever its files' names and order."""
    pydicom = import_extra("pydicom", "dicom")
    if not folder.is_dir():
        raise NotADirectoryError(f"{folder} must be the folder of a DICOM series.")
    try:
        paths = (x for x in sorted(folder.rglob("*")) if x.is_file())
        files = filter(pydicom.misc.is_dicom, paths)
        datasets = [pydicom.dcmread(x, defer_size="4 KB") for x in files]
        slices, affine = _stack(_one_series(datasets))
        check_n_voxels((slices[0].Columns, slices[0].Rows, len(slices)))
        planes = [pydicom.pixels.apply_rescale(x.pixel_array, x) for x in slices]
    except (ValueError, RuntimeError, EOFError) as error:
        raise ValueError(f"Cannot read {folder} as a DICOM series. {error}") from error
    return Series(slices, np.array(planes, np.float32).T, affine)


def _one_series(datasets: list["Dataset"]) -> list["Dataset"]:
    images = list({x.SOPInstanceUID: x for x in datasets if "PixelData" in x}.values())
    if any(int(x.get("NumberOfFrames") or 1) > 1 for x in images):
        raise ValueError("It is multi-frame. Export it with one file for each slice.")
    slices = [x for x in images if all(x.get(name) for name in _GEOMETRY)]
    if (n_series := len({x.SeriesInstanceUID for x in slices})) > 1:
        raise ValueError(f"It holds {n_series} series. Give a folder with only the T1.")
    if len(slices) < 2:
        raise ValueError("It holds no slices that tell their position.")
    return slices


def _stack(slices: list["Dataset"]) -> tuple[list["Dataset"], np.ndarray]:
    """Sort the slices, which must be parallel and evenly spaced."""
    layouts = [
        [*x.ImageOrientationPatient, *x.PixelSpacing, x.Rows, x.Columns] for x in slices
    ]
    if np.ptp(np.array(layouts, float), axis=0).max() > 1e-3:
        raise ValueError("Its slices differ in orientation or size, as a scout's do.")
    along_row, along_column = np.reshape(np.array(layouts[0][:6], float), (2, 3))
    corners = np.array([list(x.ImagePositionPatient) for x in slices], float)
    order = np.argsort(corners @ np.cross(along_row, along_column), kind="stable")
    steps = np.diff(corners[order], axis=0)
    step = steps.mean(0)
    if not np.abs(steps - step).max() < _TOLERANCE * np.linalg.norm(step):
        raise ValueError("Some slices are missing or repeated. Export it again.")
    between_rows, between_columns = map(float, slices[0].PixelSpacing)
    axes = along_row * between_columns, along_column * between_rows, step
    affine = np.r_[np.column_stack([*axes, corners[order[0]]]), [[0, 0, 0, 1]]]
    return [slices[k] for k in order], LPS_TO_RAS @ affine
