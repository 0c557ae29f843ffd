"""The subject's MRI, once it is known to belong to the result."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.linalg import polar
from scipy.ndimage import map_coordinates
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from .._heads.constants import HEADS
from .._heads.forward.grid import SourceGrid, is_coregistered, make_grid
from .._heads.forward.model import HeadModel
from .._heads.mri.folder import subject_folder, surface_to_scanner
from .._heads.mri.frames import LPS_TO_RAS, MNI305_TO_MNI152, Frame
from .._heads.mri.segmentation import GreyMatter, read_grey_matter
from .._heads.mri.subject_head import SubjectHead
from .._heads.mri.t1_image import read_image
from .._heads.mri.t1_subject import image_centre
from .._heads.mri.template import TEMPLATES
from .._utils.files import PathLike
from .._utils.messages import option

_COMMISSURE = (0.0, 1.0, -4.0)  # the anterior one, in MNI305


@dataclass(frozen=True)
class Anatomy:
    """A FreeSurfer subject. What it lacks is None. Positions are surface RAS, mm."""

    folder: Path

    @property
    def is_template(self) -> bool:
        """Whether this is the template's anatomy, and so no person's."""
        return self.folder.name in TEMPLATES

    @cached_property
    def head(self) -> SubjectHead:
        """Its scalp and skull, in m."""
        return SubjectHead(self.folder)

    @cached_property
    def t1(self) -> Any:
        return self.image("T1")

    @cached_property
    def atlas(self) -> Any:
        """The finest segmentation."""
        return self.image("aparc+aseg", "aseg")

    @cached_property
    def atlas_voxels(self) -> np.ndarray:
        """The numbers in `atlas`, which take a while to unpack."""
        return np.asarray(self.atlas.dataobj)

    @cached_property
    def grey_matter(self) -> GreyMatter | None:
        return read_grey_matter(self.folder)

    def no_segmentation(self) -> FileNotFoundError:
        """Return the error for a use of `grey_matter` when there is none."""
        return FileNotFoundError(
            f"There is neither aparc+aseg.mgz nor aseg.mgz in {self.folder / 'mri'}, "
            "so the subject's grey matter is not known. FreeSurfer's recon-all writes "
            "both."
        )

    def image(self, *names: str) -> Any:
        """Return the first of ``names`` that is in the ``mri`` folder."""
        import nibabel

        paths = (self.folder / "mri" / f"{name}.mgz" for name in names)
        return next((nibabel.load(path) for path in paths if path.is_file()), None)

    def to_scanner(self, positions: np.ndarray) -> np.ndarray | None:
        """Carry positions to the scanner RAS of the T1."""
        if self.t1 is None:
            return None
        return apply_trans(surface_to_scanner(self.t1), positions)

    def to_mni(self, positions: np.ndarray) -> np.ndarray | None:
        """Carry positions to MNI305, by FreeSurfer's affine registration."""
        if self._to_mni305 is None:
            return None
        return apply_trans(self._to_mni305, positions)

    @cached_property
    def _to_mni305(self) -> np.ndarray | None:
        registration = self.folder / "mri" / "transforms" / "talairach.xfm"
        if self.t1 is None or not registration.is_file():
            return None
        trans = mne.read_talxfm(self.folder.name, self.folder.parent, "error")["trans"]
        return np.c_[trans[:, :3], trans[:, 3] * [1e3, 1e3, 1e3, 1]]

    def to_surface(self, frame: Frame) -> np.ndarray:
        """Return the transform from a file's frame to surface RAS."""
        to_mni = self._to_mni305
        from_surface = {"surface": np.eye(4), "scanner": surface_to_scanner(self.t1)}
        if to_mni is not None:
            from_surface |= {"mni305": to_mni, "mni152": MNI305_TO_MNI152 @ to_mni}
        if frame.space not in from_surface:
            raise ValueError("MNI coordinates need the subject's talairach.xfm.")
        trans = np.linalg.inv(from_surface[frame.space])
        if frame.is_acpc:
            _check_acpc(None if to_mni is None else to_mni @ trans, frame.space)
        return trans @ LPS_TO_RAS if frame.is_lps else trans

    def read_mask(self, source: Any, name: str) -> tuple[np.ndarray, np.ndarray, Frame]:
        """Return a mask's voxels, their transform to surface RAS, and its frame."""
        if self.t1 is None:
            raise FileNotFoundError(f"A mask needs {self.folder / 'mri/T1.mgz'}.")
        centre = np.array(image_centre(self.folder) or self.t1.header["Pxyz_c"])
        mask, frame = read_image(source, name, None if self.is_template else centre)
        return mask.voxels > 0, self.to_surface(frame) @ mask.affine, frame

    def labels(self, positions: np.ndarray) -> list[str] | None:
        """Name the grey matter nearest to each position, or else what is there."""
        if self.grey_matter is None:
            return None
        names = {k: name for name, k in mne.read_freesurfer_lut()[0].items()}
        to_voxels = np.linalg.inv(self.atlas.header.get_vox2ras_tkr())
        at = apply_trans(to_voxels, positions).T
        there = map_coordinates(self.atlas_voxels, at, order=0).astype(int)
        near = self.grey_matter.nearest(positions, HEADS.label_reach_mm)[0]
        numbers = np.where(near, near, there).tolist()
        return [names.get(x, f"Label-{x}") for x in numbers]


def _check_acpc(to_mni: np.ndarray | None, space: str) -> None:
    """Refuse a space whose origin and axes are not those of the commissures."""
    seen = "it has no talairach.xfm to tell"
    if to_mni is not None:
        shift = np.linalg.norm(to_mni[:3, 3] - _COMMISSURE)
        turn = np.degrees(Rotation.from_matrix(polar(to_mni[:3, :3])[0]).magnitude())
        if shift <= HEADS.acpc_slack[0] and turn <= HEADS.acpc_slack[1]:
            return
        seen = f"its {space} coordinates are {shift:.0f} mm and {turn:.0f} degrees off"
    raise ValueError(
        "The contacts or the mask are in ACPC coordinates, but the subject's MRI is "
        f"not known to be: {seen}. Localise on the ACPC-aligned T1 that they belong "
        "to, or give them in this T1's coordinates or in MNI."
    )


def find_anatomy(
    grid: SourceGrid,
    head_model: str,
    subject: str | None,
    subjects_dir: PathLike | None,
) -> Anatomy | None:
    """Return the subject's anatomy, refusing one that the source points are not of."""
    if subject is None:
        return None
    anatomy = Anatomy(subject_folder(subject, subjects_dir, "A result on the MRI"))
    if reason := _mismatch(grid, anatomy, head_model):
        raise _other_head(subject, reason)
    return anatomy


def find_forward_anatomy(
    fwd: mne.Forward, subject: str, subjects_dir: PathLike | None
) -> Anatomy:
    """Do as `find_anatomy`, and compare the name too, which only a forward keeps."""
    model = HeadModel.of(fwd)
    if model.subject not in (None, subject, *TEMPLATES):
        raise _other_head(subject, f"its source space is of {model.subject!r}")
    kind = "template" if model.subject in TEMPLATES else model.kind
    if anatomy := find_anatomy(make_grid(fwd), kind, subject, subjects_dir):
        return anatomy
    raise TypeError("subject must be a subject's name, got None.")


def _other_head(subject: str, reason: str) -> ValueError:
    return ValueError(
        f"The forward solution does not fit the MRI of {subject!r}: {reason}. Name the "
        f"subject that it was made from, leave {option('subject')} out, or localise "
        "with a forward solution of this person."
    )


def _mismatch(grid: SourceGrid, anatomy: Anatomy, head_model: str) -> str | None:
    """Compare shapes, as a result keeps no name. Similar heads can pass."""
    if not is_coregistered(grid):
        return "it was made without a coregistration (trans=None)"
    if head_model == "template" and not anatomy.is_template:
        return "it is on a template head, which fsaverage fits"
    points = 1e3 * grid.mri_positions
    whites = [anatomy.folder / "surf" / f"{hemi}.white" for hemi in ("lh", "rh")]
    if grid.kind in ("surface", "mixed") and all(x.is_file() for x in whites):
        meshes = [mne.read_surface(path, verbose="error")[0] for path in whites]
        pairs = zip(meshes, grid.vertices, strict=False)
        theirs = np.concatenate([x.take(used, 0, mode="clip") for x, used in pairs])
        miss = np.median(np.linalg.norm(points[: len(theirs)] - theirs, axis=1))
        return "it is not on that cortex" if miss > HEADS.source_slack_mm else None
    if (skull := anatomy.head.stored("inner_skull")) is not None:
        outline, slack = 1e3 * skull.rr, HEADS.source_slack_mm
    elif brain := anatomy.image("aseg", "aparc+aseg", "brainmask", "brain"):
        voxels = 2 * np.argwhere(np.asarray(brain.dataobj)[::2, ::2, ::2])
        outline = apply_trans(brain.header.get_vox2ras_tkr(), voxels)
        slack = HEADS.brain_slack_mm
    else:
        return None
    planes = ConvexHull(outline).equations
    probes = points[:: 1 + len(points) // 1000]
    outside = np.mean((probes @ planes[:, :3].T + planes[:, 3]).max(1) > slack)
    limit = HEADS.max_outside_of_sphere if head_model == "sphere" else HEADS.max_outside
    if outside > limit:
        return f"{outside:.0%} of its source points lie outside that brain"
    return None
