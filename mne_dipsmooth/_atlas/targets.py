"""What a surgeon compares sources with: masks and contacts, in surface RAS (mm)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from mne.transforms import apply_trans

from .._heads.constants import HEADS
from .._heads.mri.frames import Frame
from .._heads.sensors.contacts import read_contacts
from .._utils.files import PathLike, as_path
from .._utils.messages import name_some, option
from .subject import Anatomy

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

Masks: TypeAlias = "Mapping[str, PathLike | SpatialImage]"


class Targets(NamedTuple):
    """Named places in a head."""

    regions: dict[str, np.ndarray]  # the voxels of each, (n, 3)
    contacts: dict[str, np.ndarray]  # the position of each, (3,)


def read_targets(
    anatomy: Anatomy | None,
    is_template: bool,
    regions: "Masks | None" = None,
    contacts: PathLike | None = None,
    contacts_frame: str | None = None,
) -> Targets:
    """Place masks and contacts on the anatomy, and refuse those outside its head."""
    if not isinstance(regions, Mapping | None):
        raise TypeError('regions must be a dict such as {"lesion": "lesion.nii.gz"}.')
    if not regions and contacts is None:
        return Targets({}, {})
    if anatomy is None or anatomy.t1 is None:
        raise ValueError(
            f"Regions and contacts need the person's T1. Give {option('subject')} "
            f"and {option('subjects_dir')}."
        )
    masks = {
        str(name): _place_mask(str(name), image, anatomy, is_template)
        for name, image in (regions or {}).items()
    }
    if contacts is None:
        return Targets(masks, {})
    path = as_path(contacts, "contacts")
    names, positions, frame = read_contacts(path, contacts_frame)
    _check_frame(frame, is_template, "The contacts are")
    places = apply_trans(anatomy.to_surface(frame), positions)
    if (outside := _is_outside(places, anatomy)).any():
        raise ValueError(
            f"Contacts lie outside the head: {name_some(np.array(names)[outside])}. "
            f"Check that their frame is {frame.space}, with x to the "
            + ("left and y backward." if frame.is_lps else "right and y forward.")
        )
    return Targets(masks, dict(zip(names, places, strict=True)))


def _place_mask(
    name: str, image: "PathLike | SpatialImage", anatomy: Anatomy, is_template: bool
) -> np.ndarray:
    what = f"the region {name!r}" + ("" if hasattr(image, "affine") else f" in {image}")
    mask, to_surface, frame = anatomy.read_mask(image, what)
    if not mask.any():
        raise ValueError(f"The region {name!r} is empty: no voxel is above 0.")
    _check_frame(frame, is_template, f"The region {name!r} is")
    places = apply_trans(to_surface, np.argwhere(mask))
    outside = _is_outside(places[:: 1 + len(places) // 1000], anatomy).mean()
    if outside > HEADS.max_outside:
        raise ValueError(
            f"{outside:.0%} of the region {name!r} lies outside the head. It must be a "
            "mask, 0 elsewhere, drawn on this T1 or registered to it."
        )
    return places


def _check_frame(frame: Frame, is_template: bool, what: str) -> None:
    if is_template and not frame.space.startswith("mni"):
        raise ValueError(
            f"{what} not in MNI space, but the sources are on the template. Localise "
            f"on the person's own MRI, with {option('t1')} or {option('subject')}."
        )


def _is_outside(places: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    return anatomy.head.scalp.nearest(places / 1e3)[1] > HEADS.scalp_slack_mm / 1e3
