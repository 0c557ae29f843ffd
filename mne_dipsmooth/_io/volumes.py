"""Maps and regions as NIfTI images on the voxels of the T1."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._heads.forward.grid import SourceGrid
from .._sources.queries.probabilities import (
    credible_region,
    onset_mass,
    peak_map,
    sample_at,
)
from .._sources.record import Record

_HALF_DIAGONAL = 0.87  # of a unit cube: with this reach a lattice leaves no holes


def write_volumes(folder: Path, record: Record, t1: Any) -> None:
    """Write the maps and regions of a result, one 3D image each."""
    painter = _Painter(record.grid, t1)
    maps = {
        "probability": np.minimum(record.brain_intensity.max(0), 1),
        "onset": onset_mass(record, record.brain_sources),
    }
    for source in record.brain_sources:
        name = f"source-{record.sources.index(source)}"
        maps[f"{name}-probability"] = peak_map(record, source)
        events = {"onset": source.summary.onset, "peak": source.summary.peak_time}
        for event, time in events.items():
            region = credible_region(record, source, sample_at(record, time))
            maps[f"{name}-{event}-region"] = region.mask
        patches = {"extent": source.extent, "onset-extent": source.onset_extent}
        for kind, probability in patches.items():
            if probability is not None and probability.any():
                maps[f"{name}-{kind}"] = probability
    for name, values in maps.items():
        painter.write(folder / f"{name}.nii.gz", values)


class _Painter:
    """Gives each voxel the value of the nearest source point, or 0 if none is near."""

    def __init__(self, grid: SourceGrid, t1: Any) -> None:
        to_surface = t1.header.get_vox2ras_tkr()
        voxel_sizes = np.linalg.norm(to_surface[:3, :3], axis=0)
        points = 1e3 * grid.mri_positions
        # In a mixed space the volume's points may lie wider apart than the cortex's.
        spacings = 1e3 * np.maximum(grid.spacing, np.cbrt(grid.volumes))
        reach = _HALF_DIAGONAL * np.maximum(spacings, voxel_sizes.max())
        self.affine, self.shape = t1.affine, tuple(int(n) for n in t1.shape[:3])
        self.own_voxels = np.rint(apply_trans(np.linalg.inv(to_surface), points))
        margin = np.ceil(reach.max() / voxel_sizes) + 1
        low = np.clip(self.own_voxels.min(0) - margin, 0, self.shape).astype(int)
        high = np.clip(self.own_voxels.max(0) + margin, 0, self.shape).astype(int)
        self.box = tuple(map(slice, low, high))
        self.nearest = np.empty(high - low, np.int32)  # len(points) stands for none
        tree, limits = KDTree(points), np.append(reach, 0)
        first_plane = low + np.indices((1, *(high - low)[1:])).reshape(3, -1).T
        for k, plane in enumerate(self.nearest):
            places = apply_trans(to_surface, first_plane + [k, 0, 0])
            distances, found = tree.query(places, distance_upper_bound=reach.max())
            plane.flat = np.where(distances <= limits[found], found, len(points))

    def write(self, path: Path, values: np.ndarray) -> None:
        """Write the image of ``values``, which has one for each point."""
        is_mask = values.dtype == bool
        volume = np.zeros(self.shape, np.uint8 if is_mask else np.float32, order="F")
        volume[self.box] = np.pad(values.astype(volume.dtype), (0, 1))[self.nearest]
        if is_mask:  # it loses no point, however coarse the voxels
            at = self.own_voxels[values].astype(int)
            volume[tuple(at[((at >= 0) & (at < self.shape)).all(1)].T)] = 1
        # The header is new: the T1's own may hold names and paths.
        image = nibabel.Nifti1Image(volume, self.affine)
        image.set_qform(self.affine, "scanner")
        image.set_sform(self.affine, "scanner")
        image.header.set_xyzt_units("mm")
        image.to_filename(path)
