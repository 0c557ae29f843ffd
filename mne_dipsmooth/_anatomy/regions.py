"""Regions of the brain, as sets of source points."""

import os
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._utils.files import PathLike
from .grid import SourceGrid
from .mri import read_mri, subject_folder, surface_to_scanner

_HEMISPHERES = ("lh", "rh")
_ATLASES = ("aparc+aseg", "aseg")


@dataclass(frozen=True, eq=False)
class CredibleRegion:
    """The smallest set of source points that holds a source with some probability.

    It bounds the position of the equivalent dipole, not the extent of the active
    cortex.

    Attributes
    ----------
    mask : ndarray of bool, shape (n_points,)
        The points in the region, in the order of the rows of ``result.stc``.
    positions : ndarray, shape (n_inside, 3)
        Their positions in m, in the head frame.
    volume : float
        Its size in m³.
    level : float
        The probability that it holds the source, given that the source is active.
    time : float
        The time that it is for, in s.
    """

    mask: np.ndarray
    positions: np.ndarray
    volume: float
    level: float
    time: float

    def __repr__(self) -> str:
        return (
            f"<CredibleRegion | {100 * self.level:g}% at {1e3 * self.time:z.1f} ms, "
            f"{len(self.positions)} point(s), {1e6 * self.volume:.1f} cm³>"
        )


def region_points(
    region: Any, grid: SourceGrid, subject: str | None, subjects_dir: PathLike | None
) -> np.ndarray:
    """Return a mask of the source points that stand for ``region``."""
    if isinstance(region, CredibleRegion):
        region = region.mask
    if isinstance(region, list | tuple) and not all(map(_is_flag, region)):
        parts = [region_points(part, grid, subject, subjects_dir) for part in region]
        return np.any(parts, axis=0)
    if isinstance(region, mne.BiHemiLabel):
        return region_points([region.lh, region.rh], grid, subject, subjects_dir)
    if isinstance(region, np.ndarray | list | tuple):
        return _checked_mask(np.asarray(region), grid)
    if isinstance(region, mne.Label):
        mask = _label_points(region, grid)
    elif isinstance(region, str) and not _is_image_name(region):
        mask = _atlas_points(region, grid, subject, subjects_dir)
    elif isinstance(region, str | os.PathLike) or hasattr(region, "affine"):
        mask = _image_points(region, grid, subject, subjects_dir)
    else:
        raise TypeError(
            "region must be a Label, the name of an atlas region, a NIfTI image or "
            f"its path, a boolean mask, or a list of these; got {type(region)}."
        )
    if not mask.any():
        raise ValueError(
            "No source point lies in or next to the region. Check that it is of this "
            "subject, and that the source space covers it."
        )
    return mask


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_image_name(name: str) -> bool:
    return name.lower().endswith((".nii", ".nii.gz", ".mgz", ".mgh"))


def _checked_mask(mask: np.ndarray, grid: SourceGrid) -> np.ndarray:
    if mask.dtype != bool or mask.shape != (len(grid.positions),):
        raise ValueError(
            f"A mask must hold one bool for each of the {len(grid.positions)} source "
            f"points, got {mask.dtype} of shape {mask.shape}."
        )
    return mask


def _label_points(label: mne.Label, grid: SourceGrid) -> np.ndarray:
    """Take a label's own vertices on a surface, and the points near it in a volume."""
    mask = np.zeros(len(grid.positions), bool)
    if grid.kind in ("surface", "mixed"):
        side = _HEMISPHERES.index(label.hemi)
        inside = np.isin(grid.vertices[side], label.vertices)
        mask[side * len(grid.vertices[0]) + np.flatnonzero(inside)] = True
        return mask
    if not np.any(label.pos):
        raise ValueError(
            "On a volume source space a label needs the positions of its vertices, "
            "and label.pos is empty. Read it with mne.read_labels_from_annot."
        )
    return _nearest_points(label.pos, grid)


def _nearest_points(places: np.ndarray, grid: SourceGrid) -> np.ndarray:
    """Mark the points nearest to ``places`` (surface RAS, m), if they are close."""
    distances, points = KDTree(grid.mri_positions).query(places)
    mask = np.zeros(len(grid.positions), bool)
    mask[points[distances <= grid.spacing]] = True
    return mask


def _atlas_points(
    name: str, grid: SourceGrid, subject: str | None, subjects_dir: PathLike | None
) -> np.ndarray:
    from difflib import get_close_matches

    numbers = mne.read_freesurfer_lut()[0]
    if name not in numbers:
        alike = get_close_matches(name, numbers) or ["Left-Hippocampus"]
        raise ValueError(
            f"{name!r} is not a region of FreeSurfer's atlases. Names look like "
            f"{', '.join(alike)}."
        )
    purpose = "An atlas region"
    folder = subject_folder(subject, subjects_dir, purpose) / "mri"
    for atlas in _ATLASES:
        if (folder / f"{atlas}.mgz").is_file():
            image = read_mri(subject, subjects_dir, atlas, purpose)
            voxels = np.asarray(image.dataobj) == numbers[name]
            if voxels.any():
                return _voxel_points(voxels, image.header.get_vox2ras_tkr(), grid)
    raise ValueError(f"Neither aparc+aseg.mgz nor aseg.mgz in {folder} holds {name!r}.")


def _image_points(
    image: Any, grid: SourceGrid, subject: str | None, subjects_dir: PathLike | None
) -> np.ndarray:
    import nibabel

    mri = read_mri(subject, subjects_dir, "T1", "A mask in scanner coordinates")
    image = image if hasattr(image, "affine") else nibabel.load(image)
    if not _has_position(image):
        raise ValueError(
            "The mask does not say where it lies: it has no affine, or neither a "
            "qform nor an sform. Save it with the affine of the MRI it was drawn on."
        )
    image = nibabel.squeeze_image(image)
    if len(image.shape) != 3:
        raise ValueError(f"A mask must be one 3D volume, got shape {image.shape}.")
    to_surface = np.linalg.solve(surface_to_scanner(mri), image.affine)
    return _voxel_points(np.asarray(image.dataobj) > 0, to_surface, grid)


def _has_position(image: Any) -> bool:
    """For a NIfTI file with neither form, nibabel makes an affine up."""
    header = image.header
    if (
        hasattr(header, "get_sform")
        and header["qform_code"] == header["sform_code"] == 0
    ):
        return False
    return image.affine is not None


def _voxel_points(
    voxels: np.ndarray, to_surface: np.ndarray, grid: SourceGrid
) -> np.ndarray:
    """Mark the points in the voxels; for a region between the points, the nearest."""
    at = mne.transforms.apply_trans(np.linalg.inv(to_surface), 1e3 * grid.mri_positions)
    at = np.rint(at).astype(int)
    mask = ((at >= 0) & (at < voxels.shape)).all(1)
    mask[mask] = voxels[tuple(at[mask].T)]
    # Surface points lie on the border of the grey matter, so half would be missed.
    if voxels.any() and (grid.kind in ("surface", "mixed") or not mask.any()):
        places = mne.transforms.apply_trans(to_surface, np.argwhere(voxels)) / 1e3
        if not mask.any():
            return _nearest_points(places, grid)
        reach = np.linalg.norm(to_surface[:3, :3], axis=0).max() / 1e3
        near = KDTree(places).query(grid.mri_positions, distance_upper_bound=reach)[0]
        mask |= np.isfinite(near)
    return mask
