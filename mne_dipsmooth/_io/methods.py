"""The methods by which a result can write itself."""

from pathlib import Path
from typing import Any

from .._record import Record


class FileMethods:
    """Part of SmoothedDipoles."""

    _record: Record

    def save(self, fname: Any, *, overwrite: bool = False) -> None:
        """Save the whole result, for :func:`read_result`.

        The file holds no name, date, comment or path of the recording or the
        subject. It is written whole or not at all.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, such as ``"spike-dips.h5"``. It must end in ``.h5``.
        overwrite : bool
            Whether to replace a file of that name.
        """
        from .write import write_record

        write_record(self._record, fname, overwrite)

    def export(
        self,
        folder: Any,
        *,
        subject: str | None = None,
        subjects_dir: Any = None,
        formats: Any = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write dipoles, a table and images for other programs.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        subject : str | None
            The FreeSurfer subject of the forward solution. It is needed for NIfTI
            images, scanner and MNI coordinates, and anatomical labels.
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
        formats : str | list of str | None
            Some of ``"dip"``, ``"bdip"``, ``"tsv"`` and ``"nifti"``. None writes all
            that is possible, and logs what is skipped.
        overwrite : bool
            Whether to replace an earlier export of these formats. Its files for
            which this result has no counterpart are removed.

        Returns
        -------
        paths : list of pathlib.Path
            The files that were written.
        """
        from .._result import SmoothedDipoles
        from .export import export_result

        # A new result, as the caller may have cropped this one's dipoles in place.
        result = SmoothedDipoles(self._record)
        return export_result(result, folder, subject, subjects_dir, formats, overwrite)
