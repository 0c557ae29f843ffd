"""A FreeSurfer subject's folder and images."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._utils.files import PathLike, as_path
from ..._utils.messages import option
from .t1_image import Volume, read_t1

# FreeSurfer's voxels of 1 mm, centred on the origin.
VOXELS_TO_SURFACE = np.array(
    [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1.0]]
)


def subject_folder(
    subject: str | None,
    subjects_dir: PathLike | None,
    purpose: str,
    is_new: bool = False,
) -> Path:
    """Return a FreeSurfer subject's folder, or say why ``purpose`` needs one."""
    subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if subject is None or subjects_dir is None:
        why = "SUBJECTS_DIR is not set" if subject else "a result keeps no such name"
        raise ValueError(
            f"{purpose} needs the subject's MRI. Pass {option('subject')} and "
            f"{option('subjects_dir')}: {why}."
        )
    if not isinstance(subject, str):
        raise TypeError(f"subject must be a subject's name, got {subject!r}.")
    folder = as_path(subjects_dir, "subjects_dir") / subject
    if not (is_new or folder.is_dir()):
        raise FileNotFoundError(f"There is no subject {subject!r} in {subjects_dir}.")
    return folder


def read_mri(
    subject: str | None, subjects_dir: PathLike | None, name: str, purpose: str
) -> Any:
    """Read ``mri/<name>.mgz`` of a FreeSurfer subject."""
    import nibabel

    path = subject_folder(subject, subjects_dir, purpose) / "mri" / f"{name}.mgz"
    if not path.is_file():
        raise FileNotFoundError(f"{purpose} needs the MRI {path}, which is missing.")
    return nibabel.load(path)


def read_surface_t1(folder: Path) -> Volume:
    """Read a subject's T1, placed in its surface RAS."""
    header = read_mri(folder.name, folder.parent, "T1", "A head model").header
    voxels = read_t1(folder / "mri" / "T1.mgz", "the subject's T1").voxels
    return Volume(voxels, header.get_vox2ras_tkr())


def write_talairach(folder: Path, to_mni: np.ndarray) -> None:
    """Write a subject's affine map from scanner RAS to MNI305."""
    rows = "\n".join(" ".join(f"{x:.6f}" for x in row) for row in to_mni[:3])
    (folder / "mri/transforms/talairach.xfm").write_text(
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    )


def surface_to_scanner(mri: Any) -> np.ndarray:
    """Return the (4, 4) transform from surface RAS to scanner RAS, in mm."""
    return mri.affine @ np.linalg.inv(mri.header.get_vox2ras_tkr())
