"""A derived DICOM series with the sources and regions burned in.

It is grey, as navigation systems need. It keeps the patient, study and frame of
reference of the series that it is made from: no other export names a person.
"""

from copy import deepcopy
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.spatial import KDTree

from .._atlas.subject import Anatomy
from .._heads.mri.dicom import Series, read_series
from .._heads.mri.folder import surface_to_scanner
from .._heads.mri.t1_image import Volume
from .._sources.queries.probabilities import credible_region, sample_at
from .._sources.record import Record
from .._utils.files import check_writable, staged
from .._utils.messages import option

if TYPE_CHECKING:
    from pydicom import Dataset

# Grey values, apart so that a threshold picks each.
ANATOMY, MASK, REGION, SOURCE = 2500, 3000, 3500, 4095
_MARKER_RADIUS = 2.5  # mm
_MIN_CORRELATION = 0.7  # inside the brain; other people's give under 0.4
_BRAIN_REACH = 45.0  # mm around the middle of the brain, which is compared
_LEGEND = (
    f"Research use only. Grey value {SOURCE}: a source at its peak. {REGION}: the "
    f"outline of its 95% region, which is not the extent of the focus. {MASK}: the "
    "outline of a given region."
)
_STALE = (
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "ModalityLUTSequence"),
    *("SmallestImagePixelValue", "LargestImagePixelValue", "PixelPaddingValue"),
    *("VOILUTSequence", "WindowCenterWidthExplanation", "IconImageSequence"),
    *("RealWorldValueMappingSequence", "InstanceCreatorUID"),
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths"),
)


def read_own_series(folder: Path, anatomy: Anatomy | None, is_template: bool) -> Series:
    """Read a series, and refuse it unless it shows what the subject's T1 does."""
    if is_template or anatomy is None or anatomy.t1 is None:
        raise ValueError(
            "A DICOM export needs a result on the person's own MRI. Localise on it, "
            f"and give {option('subject')} and {option('subjects_dir')}."
        )
    series = read_series(folder)
    t1 = Volume(anatomy.t1.get_fdata(dtype=np.float32), anatomy.t1.affine)
    steps = np.linspace(-_BRAIN_REACH, _BRAIN_REACH, 31)
    head = t1.voxels[::4, ::4, ::4] > t1.voxels.mean()
    places = apply_trans(t1.affine, 4 * np.argwhere(head))
    middle = np.r_[places[:, :2].mean(0), places[:, 2].max() - 80]
    probes = middle + np.stack(np.meshgrid(steps, steps, steps), -1).reshape(-1, 3)
    ours, theirs = t1.at(probes), Volume(series.voxels, series.affine).at(probes)
    alike = np.corrcoef(ours, theirs)[0, 1] if np.ptp(theirs) else 0.0
    if not alike >= _MIN_CORRELATION:
        raise ValueError(
            f"The series in {folder} is not the subject's MRI: at the same scanner "
            f"coordinates, their brains correlate by only {alike:.2f}. Give the series "
            "that the subject was made from."
        )
    return series


def write_series(
    folder: Path,
    record: Record,
    anatomy: Anatomy,
    series: Series,
    regions: dict[str, np.ndarray],
    overwrite: bool,
) -> list[Path]:
    """Write a file for each slice, and remove those of an earlier export."""
    from pydicom import dcmwrite
    from pydicom.uid import generate_uid

    earlier = sorted(folder.glob("slice-[0-9][0-9][0-9][0-9].dcm"))
    check_writable(earlier, overwrite)
    voxels = _burn(record, anatomy, series, regions)
    uid, now = generate_uid(), datetime.now()
    paths = [folder / f"slice-{k + 1:04d}.dcm" for k in range(len(series.slices))]
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, overwrite) as scratch:
        for k, (path, original) in enumerate(zip(paths, series.slices, strict=True)):
            derived = _derive(original, voxels[..., k].T, uid, k + 1, now)
            # Unlike save_as, this converts a big-endian header.
            dcmwrite(scratch / path.name, derived, enforce_file_format=True)
    for stale in set(earlier) - set(paths):
        stale.unlink()
    return paths


def _burn(
    record: Record, anatomy: Anatomy, series: Series, regions: dict[str, np.ndarray]
) -> np.ndarray:
    white = max(np.percentile(series.voxels[::2, ::2, ::2], 99.5), 1e-6)
    voxels = (ANATOMY * (series.voxels / white).clip(0, 1)).astype(np.uint16)
    to_voxels = np.linalg.solve(series.affine, surface_to_scanner(anatomy.t1))
    half_voxel = np.linalg.norm(series.affine[:3, :3]) / 2  # its half diagonal

    def paint(places: np.ndarray, reach: float, value: int, *, hollow: bool) -> None:
        """Mark the voxels within ``reach`` of ``places`` (surface RAS, mm)."""
        at = apply_trans(to_voxels, places)
        margin = reach * np.linalg.norm(to_voxels[:3, :3], axis=1) + 1
        low = np.clip(at.min(0) - margin, 0, voxels.shape).astype(int)
        high = np.clip(at.max(0) + margin + 1, 0, voxels.shape).astype(int)
        box = np.indices(high - low).reshape(3, -1).T + low
        box = apply_trans(np.linalg.inv(to_voxels), box)
        gaps = KDTree(places).query(box, distance_upper_bound=reach)[0]
        inside = np.isfinite(gaps).reshape(high - low)
        if hollow:
            inside &= ~ndimage.binary_erosion(inside)
        voxels[tuple(map(slice, low, high))][inside] = value

    for places in regions.values():
        size = KDTree(places).query(places[0], [2])[0].clip(max=5).item()
        paint(places, 0.87 * size, MASK, hollow=True)
    grid = record.grid
    for source in record.brain_sources:
        peak = sample_at(record, source.summary.peak_time)
        places = 1e3 * grid.mri_positions[credible_region(record, source, peak).mask]
        paint(places, 870 * grid.spacing, REGION, hollow=True)
    for source in record.brain_sources:
        place = 1e3 * grid.to_mri(source.summary.peak_position)
        paint(place[None], max(_MARKER_RADIUS, half_voxel), SOURCE, hollow=False)
    return voxels


def _derive(
    original: "Dataset", pixels: np.ndarray, uid: str, number: int, now: datetime
) -> "Dataset":
    from pydicom import Dataset, FileMetaDataset

    image, parent = deepcopy(original), Dataset()
    image.file_meta, image.preamble = FileMetaDataset(), None
    image.remove_private_tags()
    for keyword in _STALE:
        image.pop(keyword, None)
    image.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 12)
    parent.ReferencedSOPClassUID = original.SOPClassUID
    parent.ReferencedSOPInstanceUID = original.SOPInstanceUID
    image.SourceImageSequence = [parent]
    image.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    image.SeriesInstanceUID, image.InstanceNumber = uid, number
    image.SeriesNumber = int(original.get("SeriesNumber") or 0) % 1000 + 9000
    image.SeriesDescription = "RESEARCH ONLY dipole sources"
    image.DerivationDescription = "mne-dipsmooth: sources burned in"
    image.ImageComments = _LEGEND
    image.WindowCenter, image.WindowWidth = (SOURCE + 1) // 2, SOURCE + 1
    image.SeriesDate = image.InstanceCreationDate = f"{now:%Y%m%d}"
    image.SeriesTime = image.InstanceCreationTime = f"{now:%H%M%S}"
    return image
