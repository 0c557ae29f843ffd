"""The subject's MRI, once it is known to belong to the result."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.linalg import polar
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from .._heads.forward.grid import SourceGrid, is_coregistered, make_grid
from .._heads.forward.model import HeadModel
from .._heads.mri.folder import subject_folder, surface_to_scanner
from .._heads.mri.frames import LPS_TO_RAS, MNI305_TO_MNI152, Frame
from .._heads.mri.segmentation import GreyMatter, read_grey_matter
from .._heads.mri.t1_image import read_image
from .._heads.mri.t1_subject import image_centre
from .._heads.mri.template import TEMPLATES
from .._utils.files import PathLike

_CORTEX_SLACK = 5.0  # mm; a source space may be on the pial surface
_SKULL_SLACK, _BRAIN_SLACK = 5.0, 12.0  # mm; a BEM may come from another outline
_MAX_OUTSIDE = 0.05  # of the points
_MAX_OUTSIDE_OF_SPHERE = 0.5  # whose grid need not follow the skull
_LABEL_REACH = 5.0  # mm
_COMMISSURE = (0.0, 1.0, -4.0)  # the anterior one, in MNI305
# mm and degrees by which an affine registration may miss the commissures' line.
_ACPC_SLACK = (6.0, 10.0)
_NOT_GREY = (
    "unknown",
    "white-matter",
    "wm-",
    "vent",
    "csf",
    "cc_",
    "choroid",
    "vessel",
)


@dataclass(frozen=True)
class Anatomy:
    """A FreeSurfer subject. What it lacks is None. Positions are surface RAS, mm."""

    folder: Path

    @property
    def is_template(self) -> bool:
        """Whether this is the template's anatomy, and so no person's."""
        return self.folder.name in TEMPLATES

    @cached_property
    def t1(self) -> Any:
        """The T1 image."""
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
        """The grey voxels of the finest segmentation."""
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
        if frame.space in ("scanner", "surface"):
            is_scanner = frame.space == "scanner"
            from_surface = surface_to_scanner(self.t1) if is_scanner else np.eye(4)
        elif to_mni is None:
            raise ValueError("MNI coordinates need the subject's talairach.xfm.")
        else:
            is_152 = frame.space == "mni152"
            from_surface = MNI305_TO_MNI152 @ to_mni if is_152 else to_mni
        trans = np.linalg.inv(from_surface)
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
        if self.atlas is None:
            return None
        names = {k: name for name, k in mne.read_freesurfer_lut()[0].items()}
        to_surface = self.atlas.header.get_vox2ras_tkr()
        labels = []
        for position in positions:
            numbers = _numbers_near(position, self.atlas_voxels, to_surface)
            near = [names.get(number, f"Label-{number}") for number in numbers]
            labels.append([*filter(_is_grey, near), *near, "Unknown"][0])
        return labels


def _check_acpc(to_mni: np.ndarray | None, space: str) -> None:
    """Refuse a space whose origin and axes are not those of the commissures."""
    seen = "it has no talairach.xfm to tell"
    if to_mni is not None:
        shift = np.linalg.norm(to_mni[:3, 3] - _COMMISSURE)
        turn = np.degrees(Rotation.from_matrix(polar(to_mni[:3, :3])[0]).magnitude())
        if shift <= _ACPC_SLACK[0] and turn <= _ACPC_SLACK[1]:
            return
        seen = f"its {space} coordinates are {shift:.0f} mm and {turn:.0f} degrees off"
    raise ValueError(
        "The contacts or the mask are in ACPC coordinates, but the subject's MRI is "
        f"not known to be: {seen}. Localise on the ACPC-aligned T1 that they belong "
        "to, or give them in this T1's coordinates or in MNI."
    )


def _numbers_near(
    position: np.ndarray, voxels: np.ndarray, to_surface: np.ndarray
) -> list[int]:
    """Return the atlas's numbers within reach of ``position``, nearest first."""
    centre = np.rint(apply_trans(np.linalg.inv(to_surface), position)).astype(int)
    n = int(np.ceil(_LABEL_REACH / np.linalg.norm(to_surface[:3, :3], axis=0).min()))
    at = centre + np.indices(3 * [2 * n + 1]).reshape(3, -1).T - n
    at = at[((at >= 0) & (at < voxels.shape)).all(1)]
    distances = np.linalg.norm(apply_trans(to_surface, at) - position, axis=1)
    at = at[np.argsort(distances, kind="stable")[: np.sum(distances <= _LABEL_REACH)]]
    return list(dict.fromkeys(voxels[tuple(at.T)].astype(int).tolist()))


def _is_grey(name: str) -> bool:
    return name.endswith("VentralDC") or not any(x in name.lower() for x in _NOT_GREY)


def find_anatomy(
    grid: SourceGrid,
    head_model: str,
    subject: str | None,
    subjects_dir: PathLike | None,
) -> Anatomy | None:
    """Return the subject's anatomy, refusing one that the result is not of."""
    if subject is None:
        return None
    if not isinstance(subject, str):
        raise TypeError(
            f"subject must be a FreeSurfer subject's name, got {subject!r}."
        )
    anatomy = Anatomy(subject_folder(subject, subjects_dir, "A result on the MRI"))
    if not is_coregistered(grid):
        raise ValueError(
            "The forward solution was made without a coregistration (trans=None), so "
            "its points have no place in an MRI. Leave subject out, or make the "
            "forward solution with the subject's trans."
        )
    if head_model == "template" and subject not in TEMPLATES:
        raise ValueError(
            f"The result is on a template head, so its positions do not fit the MRI "
            f'of {subject!r}. Pass subject="fsaverage" or the subject of '
            "make_demo_head(), or smooth again with this person's forward solution."
        )
    if reason := _mismatch(grid, anatomy, head_model):
        raise ValueError(
            f"The result does not seem to be of the subject {subject!r}: {reason}. "
            "Pass the subject that the forward solution was made from."
        )
    return anatomy


def find_forward_anatomy(
    fwd: mne.Forward, subject: str, subjects_dir: PathLike | None
) -> Anatomy:
    """Return the subject's anatomy, refusing one that ``fwd`` is not of."""
    if not isinstance(subject, str):
        raise TypeError(
            f"subject must be a FreeSurfer subject's name, got {subject!r}."
        )
    anatomy = Anatomy(subject_folder(subject, subjects_dir, "A grey-matter prior"))
    grid, model = make_grid(fwd), HeadModel.of(fwd)
    own = model.subject
    if not is_coregistered(grid):
        reason: str | None = "it was made without a coregistration (trans=None)"
    elif own not in (None, subject) and not {own, subject} <= set(TEMPLATES):
        reason = f"its source space is of {own!r}"
    else:
        reason = _mismatch(grid, anatomy, model.kind)
    if reason:
        raise ValueError(
            f"The forward solution does not fit the subject {subject!r}: {reason}. "
            "Make it from that subject's source space and trans, or name its own."
        )
    return anatomy


def _mismatch(grid: SourceGrid, anatomy: Anatomy, head_model: str) -> str | None:
    """Compare shapes, as a result keeps no name. Similar heads can pass."""
    points = 1e3 * grid.mri_positions
    whites = [anatomy.folder / "surf" / f"{hemi}.white" for hemi in ("lh", "rh")]
    if grid.kind in ("surface", "mixed") and all(x.is_file() for x in whites):
        if _is_on_cortex(points, grid.vertices[:2], whites):
            return None
        return "its source points are not on that cortex"
    outline, slack = _outline(anatomy)
    if outline is None:
        return None
    planes = ConvexHull(outline).equations
    probes = points[:: 1 + len(points) // 1000]
    outside = np.mean((probes @ planes[:, :3].T + planes[:, 3]).max(1) > slack)
    if outside > (_MAX_OUTSIDE_OF_SPHERE if head_model == "sphere" else _MAX_OUTSIDE):
        return f"{outside:.0%} of its source points lie outside that brain"
    return None


def _is_on_cortex(
    points: np.ndarray, vertices: list[np.ndarray], surfaces: list[Path]
) -> bool:
    meshes = [mne.read_surface(path, verbose="error")[0] for path in surfaces]
    pairs = list(zip(meshes, vertices, strict=True))
    if any(used.max(initial=-1) >= len(mesh) for mesh, used in pairs):
        return False
    theirs = np.concatenate([mesh[used] for mesh, used in pairs])
    distances = np.linalg.norm(points[: len(theirs)] - theirs, axis=1)
    return bool(np.median(distances) <= _CORTEX_SLACK)


def _outline(anatomy: Anatomy) -> tuple[np.ndarray | None, float]:
    """Return points that span the brain, and how far beyond them a source may be."""
    skull = anatomy.folder / "bem" / "inner_skull.surf"
    if skull.is_file():
        return mne.read_surface(skull, verbose="error")[0], _SKULL_SLACK
    brain = anatomy.image("aseg", "aparc+aseg", "brainmask", "brain")
    if brain is None:
        return None, 0.0
    voxels = 2 * np.argwhere(np.asarray(brain.dataobj)[::2, ::2, ::2])
    return apply_trans(brain.header.get_vox2ras_tkr(), voxels), _BRAIN_SLACK
