"""Put a recording's sensors on a scalp, from whatever frame they come in."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import warn
from scipy.spatial.transform import Rotation

from ..._utils.messages import name_some
from ..constants import HEADS
from ..mri.template import read_fiducials, read_trans
from ..surfaces.boundaries import Surface
from ..surfaces.scalp_fit import (
    NO_LANDMARKS,
    Fit,
    Landmarks,
    Scalp,
    about,
    align,
    head_frame,
)
from ..surfaces.sphere import MIN_ELECTRODES, sphere_through, surrounds_head
from .electrode_names import (
    Positions,
    known_positions,
    montage_advice,
    template_positions,
)
from .layout import (
    Electrodes,
    find_electrodes,
    has_meg,
    head_shape,
    measured_fiducials,
    sensor_info,
    stack,
)


@dataclass(frozen=True)
class Placement:
    """The sensors of a recording on one head."""

    info: mne.Info  # the usable sensors in the head frame, electrodes on the scalp
    trans: mne.Transform  # from the head frame to the scalp's; rigid
    distances: np.ndarray  # m outside the scalp, of the measured points once fitted
    scale: float  # the size of the measured head over that of the scalp
    method: str  # completes "placed by"
    origin: str  # of the electrodes' positions, as in `Electrodes`


def place_sensors(
    info: mne.Info,
    scalp: Surface,
    fiducials: np.ndarray,
    *,
    trans: mne.Transform | None = None,
    own_head: bool = False,
) -> Placement:
    """Put the usable sensors on a scalp that has this LPA, nasion and RPA.

    The head frame stays the recording's if ``trans`` (from it to the scalp), MEG or
    measured fiducials define it.
    Otherwise it is that of ``fiducials``. Measured points are scaled to
    the scalp unless it is the person's ``own_head``; MEG sensors never are.
    """
    head = Scalp(scalp, fiducials)
    electrodes = find_electrodes(info)
    named = _carried(telling_names(electrodes), head)
    if trans is None:
        whole, method, holds = _fit_head(info, electrodes, named, head, not own_head)
    else:
        whole, method = Fit(trans["trans"], trans["trans"]), "the given transform"
        holds = electrodes.origin == "measured" or not named
    places, fit = named, whole
    if electrodes.origin != "names":
        if not holds:
            resize = not (own_head and electrodes.origin == "measured")
            fit, method = _fit_cap(info, electrodes, named, head, resize)
        places = _moved(fit.scaled, electrodes.positions)
    if electrodes.origin != "measured" and named:
        places, method = places | named, "their names"
    measured = stack(places if electrodes.origin == "measured" else {})
    if holds or has_meg(info):
        measured = np.r_[measured, apply_trans(whole.scaled, head_shape(info))]
    distances = scalp.nearest(measured)[1]
    if trans is None:
        _check_distances(distances)
    limit = HEADS.off_own_scalp if own_head else HEADS.off_template
    places = _without_strays(places, named, scalp, limit)
    on_scalp = dict(zip(places, scalp.nearest(stack(places))[0], strict=True))
    return Placement(
        info=sensor_info(info, _moved(np.linalg.inv(whole.rigid), on_scalp)),
        trans=mne.Transform("head", "mri", whole.rigid),
        distances=distances,
        scale=(fit if electrodes.origin == "measured" else whole).head_size,
        method=method,
        origin=electrodes.origin,
    )


def telling_names(electrodes: Electrodes) -> Positions:
    """Return the template's places for the names, if enough of them tell one."""
    if electrodes.origin == "names":
        return electrodes.positions
    named = known_positions(list(electrodes.positions))
    if len(named) < MIN_ELECTRODES:
        return {}
    points, targets = stack(electrodes.positions, named), stack(named)
    miss = np.median(align(points, targets)[1])
    if miss > HEADS.max_name_miss:
        is_mirrored = np.median(align(-points, targets)[1]) <= HEADS.max_name_miss
        raise ValueError(
            "The electrodes' positions do not match their names: "
            + (
                "they are a mirror image, as when one axis has the wrong sign."
                if is_mirrored
                else f"half are over {1e3 * miss:.0f} mm from where those belong."
            )
            + " Correct the positions, or remove them to place the electrodes by name."
        )
    return named


def to_head_frame(positions: Positions, named: Positions) -> Positions:
    """Move the electrodes, if their names show that they are in another frame."""
    if not named:
        return positions
    points = stack(positions, named)
    to_head = align(points, stack(named))[0]
    shifts = np.linalg.norm(apply_trans(to_head, points) - points, axis=1)
    is_other = np.median(shifts) > HEADS.other_frame
    return _moved(to_head, positions) if is_other else positions


def shape_shows_axes(points: np.ndarray, scalp: Surface, fiducials: np.ndarray) -> bool:
    """Tell whether the points fit a scalp clearly best with x right and y forward."""
    if not surrounds_head(points):
        return False
    first, *others = _quarter_turns(points, Scalp(scalp, fiducials), True)
    return first.cost + HEADS.better_fit < min(fit.cost for fit in others)


def _carried(places: Positions, head: Scalp) -> Positions:
    """Carry places from the template's head frame onto a scalp."""
    trans, theirs = read_trans()["trans"], read_fiducials()
    if places and not np.allclose(head.fiducials, theirs, atol=1e-6):
        own, known = (
            apply_trans(head_frame(theirs), theirs),
            stack(template_positions()),
        )
        trans = head.fit_fiducials(known[known[:, 2] > 0], own, True).scaled
    on_scalp = head.surface.nearest(apply_trans(trans, stack(places)))[0]
    return dict(zip(places, on_scalp, strict=True))


def _fit_head(
    info: mne.Info, electrodes: Electrodes, named: Positions, head: Scalp, resize: bool
) -> tuple[Fit, str, bool]:
    """Fit the recording's head frame, and tell whether it holds the electrodes."""
    own, shape = measured_fiducials(info), head_shape(info)
    if own is not None and electrodes.origin == "measured":
        points = np.r_[stack(electrodes.positions), shape]
        fit = head.fit_fiducials(points, own, resize)
        misses = apply_trans(fit.scaled, stack(electrodes.positions, named))
        misses = np.linalg.norm(misses - stack(named), axis=1)
        if not named or np.median(misses) <= HEADS.max_name_miss:
            return fit, "the fiducials and a fit to the scalp", True
        warn(
            "The fiducials do not match the electrodes' names and positions, so the "
            "electrodes are placed without them."
        )
    if has_meg(info) and own is not None:
        return head.fit_fiducials(shape, own, resize), "the fiducials", False
    if has_meg(info) and len(shape):
        fit = head.fit(shape, NO_LANDMARKS, head.from_head_frame, resize)
        return fit, "a fit to the scalp", False
    return Fit(head.from_head_frame, head.from_head_frame), "the head frame", False


def _fit_cap(
    info: mne.Info, electrodes: Electrodes, named: Positions, head: Scalp, resize: bool
) -> tuple[Fit, str]:
    """Fit electrodes whose frame is not known to be a head frame."""
    points = stack(electrodes.positions)
    if named:
        pairs = stack(electrodes.positions, named), stack(named)
        landmarks = Landmarks(*pairs, HEADS.name_error)
        fit = head.fit(points, landmarks, align(*pairs)[0], resize)
        return fit, "their names and a fit to the scalp"
    if (own := measured_fiducials(info)) is not None:
        fit = head.fit_fiducials(points, own, resize)
        return fit, "the fiducials and a fit to the scalp"
    return _fit_shape(points, head, resize), "a fit to the scalp"


def _fit_shape(points: np.ndarray, head: Scalp, resize: bool) -> Fit:
    """Take x for right and y for forward, unless the shape speaks against it."""
    if not surrounds_head(points):
        raise _unplaceable("they cover too little of the head")
    middle = points.mean(axis=0) - sphere_through(points)[0]
    if middle[2] < np.cos(np.radians(HEADS.max_cap_tilt)) * np.linalg.norm(middle):
        raise _unplaceable("their z axis does not point to the top of the head")
    fits = _quarter_turns(points, head, resize)
    if min(fit.cost for fit in fits) < fits[0].cost - HEADS.better_fit:
        raise _unplaceable("by their shape, their y axis does not point to the nose")
    return fits[0]


def _quarter_turns(points: np.ndarray, head: Scalp, resize: bool) -> list[Fit]:
    """Fit the points as they are, and turned about z by each right angle."""
    centre, axes = sphere_through(points)[0], head.from_head_frame[:3, :3]
    turns = Rotation.from_rotvec(np.outer(np.arange(4), [0, 0, np.pi / 2])).as_matrix()
    starts = (about(axes @ turn, centre, head.cranium[0]) for turn in turns)
    return [head.fit(points, NO_LANDMARKS, start, resize) for start in starts]


def _unplaceable(reason: str) -> ValueError:
    return ValueError(
        "The electrodes cannot be placed on the head: they have no 10-05 names and "
        f"no measured fiducials, and {reason}. Give their positions with the nasion, "
        "LPA and RPA." + montage_advice()
    )


def _check_distances(distances: np.ndarray) -> None:
    median = np.median(np.abs(distances)) if len(distances) else 0
    if median > HEADS.scalp_distances[1]:
        raise ValueError(
            f"The digitised points do not fit the scalp: half are over "
            f"{1e3 * median:.0f} mm from it. They must be on the skin, not of depth "
            "electrodes, in the frame of their fiducials, and of this head."
        )


def _without_strays(
    places: Positions, named: Positions, scalp: Surface, limit: float
) -> Positions:
    """Leave out electrodes that are far from the scalp, or from their name's place."""
    distances = np.abs(scalp.nearest(stack(places))[1])
    strays = [
        name
        for (name, place), distance in zip(places.items(), distances, strict=True)
        if distance > limit
        or np.linalg.norm(place - named.get(name, place)) > HEADS.misnamed
    ]
    if len(strays) > len(places) / 4:
        raise ValueError(
            f"{len(strays)} of {len(places)} electrodes ({name_some(strays, 4)}) are "
            "far from the scalp, or from where their names belong. Correct their "
            "positions. Depth electrodes cannot be used."
        )
    if strays:
        warn(
            "Leaving out electrodes whose position is far from the scalp, or from "
            f"where their name belongs: {name_some(strays)}. Correct their positions."
        )
    return {name: place for name, place in places.items() if name not in strays}


def _moved(transform: np.ndarray, positions: Positions) -> Positions:
    return dict(zip(positions, apply_trans(transform, stack(positions)), strict=True))
