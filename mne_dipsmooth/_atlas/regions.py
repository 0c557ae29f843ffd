"""Regions of the brain, as sets of source points."""

import os
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._heads.forward.grid import SourceGrid
from .._heads.mri import labels
from .._heads.mri.folder import subject_folder
from .._heads.mri.segmentation import template_atlas
from .._utils.files import PathLike
from .naming import is_on_template, needed_names
from .subject import Anatomy, find_anatomy

if TYPE_CHECKING:
    from pandas import DataFrame

_IMAGES = (".nii", ".nii.gz", ".mgz", ".mgh", ".img", ".hdr")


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
    region: Any,
    grid: SourceGrid,
    subject: str | None,
    subjects_dir: PathLike | None,
    head_model: str = "individual",
) -> np.ndarray:
    """Return a mask of the source points that stand for ``region``."""
    if isinstance(region, CredibleRegion):
        region = region.mask
    elif isinstance(region, mne.BiHemiLabel):
        region = [region.lh, region.rh]
    if isinstance(region, list | tuple) and set(map(type, region)) - {bool, np.bool_}:
        rest = grid, subject, subjects_dir, head_model
        return np.any([region_points(part, *rest) for part in region], axis=0)
    if isinstance(region, np.ndarray | list | tuple):
        mask = np.asarray(region)
        if mask.dtype != bool or mask.shape != (len(grid.positions),):
            raise ValueError(
                f"A mask must hold one bool for each of the {len(grid.positions)} "
                f"source points, got {mask.dtype} of shape {mask.shape}."
            )
        return mask
    if isinstance(region, mne.Label):
        mask = _label_points(region, grid)
    elif isinstance(region, str) and (place := labels.parse_place(region)):
        anatomy = find_anatomy(grid, head_model, subject, subjects_dir)
        mask = _place_points(region, place, needed_names(grid, head_model, anatomy))
    elif isinstance(region, str) and not region.lower().endswith(_IMAGES):
        number, anatomy = _freesurfer_number(region), None
        if subject is not None or not is_on_template(grid, head_model):
            anatomy = Anatomy(subject_folder(subject, subjects_dir, "An atlas region"))
        mask = _atlas_points(region, number, anatomy, grid)
    elif isinstance(region, str | os.PathLike) or hasattr(region, "affine"):
        anatomy = Anatomy(subject_folder(subject, subjects_dir, "A mask"))
        mask = _voxel_points(*anatomy.read_mask(region, "the mask")[:2], grid)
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


def _label_points(label: mne.Label, grid: SourceGrid) -> np.ndarray:
    """Take a label's own vertices on a surface, and the points near it in a volume."""
    mask = np.zeros(len(grid.positions), bool)
    if grid.kind in ("surface", "mixed"):
        side = ("lh", "rh").index(label.hemi)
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


def _freesurfer_number(name: str) -> int:
    numbers = mne.read_freesurfer_lut()[0]
    # FreeSurfer 7 dropped the "-Proper". In MNE's table, the short name's number is
    # one that no segmentation uses.
    for side in ("Left", "Right"):
        numbers[f"{side}-Thalamus"] = numbers[f"{side}-Thalamus-Proper"]
    if name in numbers:
        return numbers[name]
    alike = get_close_matches(name, [*labels.place_names(), *numbers])
    raise ValueError(
        f"{name!r} is not a region. "
        + (f"Did you mean {' or '.join(map(repr, alike))}? " if alike else "")
        + "Give a lobe, a part of one or a gyrus, with or without a side ('left "
        "temporal', 'left mesial temporal', 'right precentral'), or a name of "
        "FreeSurfer's atlases ('Left-Hippocampus')."
    )


def _atlas_points(
    name: str, number: int, anatomy: Anatomy | None, grid: SourceGrid
) -> np.ndarray:
    files = "aparc+aseg", "aseg"  # only the second has the cortex as a whole
    images = filter(None, map(anatomy.image, files)) if anatomy else [template_atlas()]
    for image in images:
        if (voxels := np.asarray(image.dataobj) == number).any():
            return _voxel_points(voxels, image.header.get_vox2ras_tkr(), grid)
    raise ValueError(f"Neither aparc+aseg.mgz nor aseg.mgz holds {name!r}.")


def _place_points(name: str, place: dict[str, str], names: "DataFrame") -> np.ndarray:
    """Refuse what the segmentation cannot tell, which would read as a small chance."""
    if not names["gyrus"].isin(labels.CORTICAL_GYRI).any():
        needs_lobes = place.get("lobe") not in (None, *labels.DEEP_LOBES)
        if place.get("gyrus") in labels.CORTICAL_GYRI:
            raise ValueError(
                f"{name!r} is a gyrus, and the subject's segmentation has none. That "
                "needs mri/aparc+aseg.mgz; ask for a lobe instead."
            )
        if needs_lobes and (names["lobe"] == labels.UNDIVIDED).any():
            raise ValueError(
                f"The subject's segmentation has no lobes, so {name!r} is not known. "
                "That needs mri/aparc+aseg.mgz, or mri/T1.mgz with "
                "mri/transforms/talairach.xfm."
            )
    return (names[list(place)] == list(place.values())).all(axis=1).to_numpy()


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
