"""Decide the frame of an image or of a table of contacts, from all that is stated.

A header, a sidecar, a file's name and the user may each name a frame. Each of these
is a `Claim`, which allows some spaces and may fix the axes. What they all allow is
the frame. If they allow nothing, the file is refused: a mirrored lesion still lies
inside the head, so nothing later would show the mistake. Lengths are in mm.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from mne.transforms import apply_trans

from ..._utils.messages import option

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# FreeSurfer's affine registration. fsaverage, and so our template, is in MNI305.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
SPACES = ("scanner", "surface", "mni305", "mni152")
_MNI = ("mni305", "mni152")
_STANDARD_CODES = (3, 4, 5)  # NIfTI's for Talairach, MNI152 and other templates
_SAME_PLACE = 2.0  # as turning an image's axes moves its centre by a voxel
_UNORIENTED = (
    "It does not say where it lies, so left cannot be told from right. Analyze "
    "files never do. Save it as NIfTI with a qform or an sform, from the original "
    "scan or on the T1 that it was drawn on."
)


class Claim(NamedTuple):
    """What one source says of a frame."""

    text: str  # such as "its header says LPS"
    spaces: tuple[str, ...] = SPACES
    axes: str | None = None  # "RAS" or "LPS"
    is_acpc: bool = False


class Frame(NamedTuple):
    """The frame that some coordinates are in."""

    space: str  # one of SPACES
    is_lps: bool = False
    is_acpc: bool = False  # said to be so, which only the head itself can confirm


# The words of BIDS, 3D Slicer and column titles, by how they begin. The first counts.
_WORDS: dict[tuple[str, ...], dict[str, Any]] = {
    ("scanras",): {"spaces": ("scanner",), "axes": "RAS"},
    ("scanner", "t1w"): {"spaces": ("scanner",)},
    ("surface", "tkr"): {"spaces": ("surface",)},
    ("mni305", "fsaverage"): {"spaces": ("mni305",)},
    ("mni152", "icbm152"): {"spaces": ("mni152",)},
    ("mni", "icbm", "ixi", "talairach"): {"spaces": _MNI},
    ("acpc",): {"is_acpc": True},
    ("lps",): {"axes": "LPS"},
    ("ras",): {"axes": "RAS"},
    ("pixel", "vox", "ijk"): {"spaces": ()},
}


def claims_in(text: str, source: str) -> list[Claim]:
    """Return a claim for each word of ``text`` that names a frame."""
    claims = []
    for word in re.findall("[a-z0-9]+", text, re.IGNORECASE):
        known = (x for starts, x in _WORDS.items() if word.lower().startswith(starts))
        if fields := next(known, None):
            claims.append(Claim(f"{source} says {word}", **fields))
    return claims


def claims_in_name(name: str) -> list[Claim]:
    """Return what BIDS's ``space-`` says in a file's name."""
    return claims_in(" ".join(re.findall("(?:^|_)space-([^_.]+)", name)), "its name")


def settle(claims: list[Claim], usual: Iterable[str]) -> Frame:
    """Return the frame that all claims allow; of several spaces, the first usual."""
    spaces = [x for x in SPACES if all(x in claim.spaces for claim in claims)]
    axes = {claim.axes for claim in claims if claim.axes}
    said = ", and ".join(dict.fromkeys(claim.text for claim in claims))
    if not all(claim.spaces for claim in claims):
        raise ValueError(f"It counts voxels ({said}). Export it in mm.")
    if not spaces or len(axes) > 1:
        raise ValueError(f"Its frame is in doubt: {said}. Correct the wrong one.")
    if len(spaces) > 1 and not (spaces := [x for x in usual if x in spaces]):
        raise ValueError(
            f"Its frame is not known. Name it with {option('contacts_frame')}: scanner "
            "(the T1's own RAS), lps (the same, with x left and y backward), surface "
            "(FreeSurfer's surface RAS), mni305 or mni152."
        )
    return Frame(spaces[0], "LPS" in axes, any(claim.is_acpc for claim in claims))


def image_frame(image: Any, t1_centre: np.ndarray | None) -> Frame:
    """Return the frame of a nibabel image's affine, or refuse its header.

    ``t1_centre`` is the middle of the person's T1 in its scanner RAS. A mask on that
    image's grid was drawn on it, whatever code it took over from its header.
    """
    import nibabel

    claims = claims_in_name(re.split(r"[/\\]", image.get_filename() or "")[-1])
    is_standard = False
    if isinstance(image, nibabel.Nifti1Pair):
        is_standard = _nifti_code(image) in _STANDARD_CODES
    elif not (isinstance(image, nibabel.MGHImage) and _has_direction_cosines(image)):
        raise ValueError(_UNORIENTED)
    centre = apply_trans(image.affine, np.divide(image.shape[:3], 2))
    is_on_t1 = t1_centre is not None and np.allclose(centre, t1_centre, 0, _SAME_PLACE)
    # Other codes tell nothing: ITK writes "scanner" and nibabel "aligned" on anything.
    if is_standard and not is_on_t1:
        claims.append(Claim("its header says a standard space", _MNI))
    return settle(claims, ("scanner", "mni152"))


def _nifti_code(image: Any) -> int:
    """Return the code of the form that counts: the sform, if there is one."""
    (sform, s_code), (qform, q_code) = image.get_sform(True), image.get_qform(True)
    if not (s_code or q_code):  # nibabel then makes an affine up
        raise ValueError(_UNORIENTED)
    if s_code and q_code:
        change = sform @ np.linalg.inv(qform)
        centre = apply_trans(qform, np.divide(image.shape[:3], 2))
        shift = np.linalg.norm(apply_trans(change, centre) - centre)
        axes = sform[:3, :3] / np.linalg.norm(sform[:3, :3], axis=0)
        is_sheared = not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3)
        # Under another code the sform is a registration, and no qform holds a shear.
        is_apart = s_code == q_code and shift > _SAME_PLACE and not is_sheared
        is_mirrored = np.linalg.det(change) < 0 or change[0, 0] < 0
        if is_mirrored or is_apart:
            how = "swap left and right" if is_mirrored else f"lie {shift:.0f} mm apart"
            raise ValueError(
                f"Its header gives two positions, a qform and an sform, and they {how}"
                ". Convert the scan again, for example with dcm2niix, and draw masks "
                "on that."
            )
    return s_code or q_code


def _has_direction_cosines(image: Any) -> bool:
    """Read FreeSurfer's flag from the file, as nibabel sets it and makes them up."""
    from nibabel.openers import ImageOpener

    if image.get_filename() is None:
        return image.affine is not None
    with ImageOpener(image.get_filename()) as file:
        return any(file.read(30)[28:])
