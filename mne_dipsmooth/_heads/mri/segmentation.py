"""Segmentations with FreeSurfer's numbers: the template's, and a subject's."""

import shutil
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..constants import HEADS
from .labels import REGIONS

if TYPE_CHECKING:
    from nibabel import MGHImage

# Made by tools/make_atlas.py. The NOTICE beside it has its sources and their terms.
_TEMPLATE = Path(__file__).parent / "data" / "aparc+aseg.mgz"
# mm. Grid points often lie midway between voxels; rounding must not pick the winner.
_TIE_BREAK = np.sqrt([2, 3, 5]) / 1000


def template_atlas() -> "MGHImage":
    """Return the template's segmentation. Its surface and scanner RAS are MNI305."""
    import nibabel

    return nibabel.MGHImage.from_filename(_TEMPLATE)


def write_template_atlas(folder: Path) -> None:
    """Write ``mri/aparc+aseg.mgz`` into the template subject's folder."""
    (folder / "mri").mkdir(exist_ok=True)
    shutil.copyfile(_TEMPLATE, folder / "mri" / _TEMPLATE.name)


class GreyMatter:
    """The grey voxels of a segmentation. Positions are surface RAS, in mm."""

    def __init__(self, numbers: np.ndarray, positions: np.ndarray) -> None:
        self.numbers, self.positions = numbers, positions

    @classmethod
    def from_image(cls, image: "MGHImage") -> "GreyMatter":
        voxels = np.asarray(image.dataobj)
        flat = voxels.ravel("F")  # as it lies in the file
        at = np.flatnonzero(flat != 0)
        at = at[np.isin(flat[at], list(REGIONS))]
        indices = np.transpose(np.unravel_index(at, voxels.shape, "F"))
        positions = apply_trans(image.header.get_vox2ras_tkr(), indices)
        return cls(flat[at].astype(int), positions)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions, 64, balanced_tree=False, compact_nodes=False)

    def nearest(
        self, positions: np.ndarray, reach: float = HEADS.grey_reach_mm
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest voxel's number and distance; 0 and inf out of reach."""
        distances, found = self._tree.query(
            positions + _TIE_BREAK, distance_upper_bound=reach
        )
        return np.append(self.numbers, 0)[found], distances


@cache
def template_grey_matter() -> GreyMatter:
    return GreyMatter.from_image(template_atlas())


def read_grey_matter(folder: Path) -> GreyMatter | None:
    """Return the grey matter of a subject's finest segmentation, if there is one."""
    for name in ("aparc+aseg", "aseg"):
        if (path := folder / "mri" / f"{name}.mgz").is_file():
            return _read(path.resolve(), path.stat().st_mtime_ns)
    return None


@lru_cache(maxsize=1)
def _read(path: Path, modified: int) -> GreyMatter:
    """Read once for all the tables of a report, and again if the file has changed."""
    import nibabel

    grey = GreyMatter.from_image(nibabel.MGHImage.from_filename(path))
    if not len(grey.numbers):
        raise ValueError(
            f"{path} holds no grey matter under FreeSurfer's label numbers. Replace "
            "it with FreeSurfer's own file, or remove it."
        )
    return grey
