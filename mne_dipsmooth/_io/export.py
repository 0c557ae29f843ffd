"""A folder of files for other programs."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from mne.utils import logger, warn

from .._atlas.subject import Anatomy
from .._extent.result import has_extent, make_extent
from .._sources.queries.table import make_dipole
from .._sources.record import Record
from .._utils.files import PathLike, as_path, check_writable, staged
from .tables import extent_table, source_table, write_tsv
from .volumes import write_volumes

# The names of each format's files. No other file in the folder is ever touched.
_NAMES = {
    "dip": r"source-\d+\.dip",
    "bdip": r"source-\d+\.bdip",
    "tsv": r"(sources|extents|best-guess)\.tsv",
    "nifti": (
        r"(probability|onset|source-\d+-"
        r"(probability|onset-region|peak-region|extent|onset-extent))\.nii\.gz"
    ),
    "label": r"source-\d+-(onset-)?extent-[lr]h\.label",
}
_MIN_AMPLITUDE = 1e-15  # A·m; at 0, a .bdip file loses the orientation


def export_record(
    record: Record,
    folder: PathLike,
    subject: Any,
    subjects_dir: PathLike | None,
    formats: Any,
    overwrite: bool,
) -> list[Path]:
    """Write the formats that are asked for, and remove their stale files."""
    folder, asked = as_path(folder, "folder"), _check_formats(formats)
    anatomy = record.find_anatomy(subject, subjects_dir)
    possible = _possible(asked, anatomy, insist=formats is not None)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Pass a folder to export into.")
    prefix = "best-guess-" if record.is_guess else ""
    earlier = _files_of(asked, folder, prefix)
    check_writable(earlier, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, overwrite) as scratch:
        for name in possible:
            _write(name, scratch, record, anatomy)
        paths = _files_of(possible, scratch)
        written = [folder / x.rename(scratch / (prefix + x.name)).name for x in paths]
    for stale in sorted(set(earlier) - set(written)):
        stale.unlink()
        logger.info(f"Removed {stale.name}, which was of an earlier export")
    if earlier and (others := _files_of(_NAMES.keys() - asked, folder, prefix)):
        warn(
            f"{len(others)} file(s) of other formats, such as {others[0].name}, are "
            "still those of an earlier export. Leave formats out to replace them all.",
            module="mne_dipsmooth",
        )
    return written


def _check_formats(formats: Any) -> list[str]:
    if formats is None:
        return list(_NAMES)
    is_several = isinstance(formats, Iterable) and not isinstance(formats, str)
    names = list(formats) if is_several else [formats]
    if not names or any(name not in list(_NAMES) for name in names):
        raise ValueError(
            f"formats must be None or some of {list(_NAMES)}, got {formats!r}."
        )
    return [name for name in _NAMES if name in names]


def _possible(asked: list[str], anatomy: Anatomy | None, insist: bool) -> list[str]:
    if "nifti" not in asked or (anatomy is not None and anatomy.t1 is not None):
        return asked
    reason = "NIfTI images are drawn on the voxels of the subject's T1"
    if anatomy is None:
        reason += ". Pass subject and subjects_dir: a result does not keep them."
    else:
        reason += f", and {anatomy.folder / 'mri' / 'T1.mgz'} is missing."
    if insist:
        raise ValueError(reason)
    logger.info(f"Skipping NIfTI, and scanner and MNI coordinates. {reason}")
    return [name for name in asked if name != "nifti"]


def _files_of(formats: Iterable[str], folder: Path, prefix: str = "") -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    return [
        x
        for name in formats
        for x in paths
        if re.fullmatch(prefix + _NAMES[name], x.name)
    ]


def _write(name: str, folder: Path, record: Record, anatomy: Anatomy | None) -> None:
    if name == "tsv":
        table = source_table(record, anatomy)
        if anatomy is not None and "peak_mni_x_mm" not in table:
            logger.info("Skipping MNI coordinates: they need T1.mgz and talairach.xfm")
        if anatomy is not None and "peak_label" not in table:
            logger.info("Skipping labels: they need aparc+aseg.mgz or aseg.mgz")
        write_tsv(folder / "sources.tsv", table)
        if record.grid.areas is not None:
            write_tsv(folder / "extents.tsv", extent_table(record))
        if (guess := record.best_guess) is not None:
            write_tsv(folder / "best-guess.tsv", source_table(guess, anatomy)[:1])
    elif name == "label":
        for source in filter(has_extent, record.sources):
            extent = make_extent(record, source)
            for label in (x.label for x in (extent, extent.onset) if x is not None):
                label.save(folder / f"{label.name}-{label.hemi}.label")
    elif name == "nifti":
        assert anatomy is not None
        write_volumes(folder, record, anatomy.t1)
    elif not record.brain_sources:
        logger.info(f"Skipping .{name} files: the result has no dipoles")
    else:
        for k in map(record.sources.index, record.brain_sources):
            dipole = make_dipole(record, k)
            np.maximum(dipole.amplitude, _MIN_AMPLITUDE, out=dipole.amplitude)
            dipole.save(folder / f"source-{k}.{name}", verbose="error")
