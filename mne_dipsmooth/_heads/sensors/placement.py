"""Put a recording's sensors on a scalp, from whatever frame they come in."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import warn
from scipy.spatial.transform import Rotation

from ..._utils.messages import name_some
from ..constants import HEADS
from ..mri.template import read_trans, template_scalp
from ..surfaces.scalp_fit import Fit, Scalp, about, align
from ..surfaces.sphere import MIN_ELECTRODES, sphere_through, surrounds_head
from . import electrode_names, layout
from .electrode_names import Positions
from .layout import Electrodes, has_meg, head_shape, measured_fiducials, stack


class Placement(NamedTuple):
    """The sensors of a recording on one head."""

    info: mne.Info  # the usable sensors in the head frame, electrodes on the scalp
    trans: mne.Transform  # from the head frame to the scalp's; rigid
    distances: np.ndarray  # m outside the scalp, of the measured points once fitted
    scale: float  # the size of the measured head over that of the scalp
    method: str  # completes "placed by"
    is_measured: bool  # whether the electrodes' positions are this person's


def place_sensors(
    info: mne.Info, own: Scalp | None = None, trans: mne.Transform | None = None
) -> Placement:
    """Put the usable sensors on the person's ``own`` scalp, or else the template's.

    The head frame stays the recording's if ``trans`` (from it to the scalp), MEG or
    measured fiducials define it. Otherwise it is that of the scalp's fiducials.
    Measured points are scaled to the template; MEG sensors never are.
    """
    head, electrodes = own or template_scalp(), layout.find_electrodes(info)
    named = _carried(telling_names(electrodes), head)
    is_measured = electrodes.origin == "measured"
    if trans is None:
        whole, method, holds = _fit_head(info, electrodes, named, head, not own)
    else:
        whole, method = Fit(trans["trans"], trans["trans"]), "the given transform"
        holds = is_measured or not named
    places, fit = named, whole
    if electrodes.origin != "names":
        if not holds:
            resize = not (own and is_measured)
            fit, method = _fit_cap(info, electrodes.positions, named, head, resize)
        places = moved(fit.scaled, electrodes.positions)
    if named and not is_measured:
        places, method = places | named, "their names"
    measured = stack(places if is_measured else {})
    if holds or has_meg(info):
        measured = np.r_[measured, apply_trans(whole.scaled, head_shape(info))]
    distances = head.surface.nearest(measured)[1]
    median = np.median(np.abs(distances)) if len(distances) else 0
    if trans is None and median > HEADS.scalp_distances[1]:
        raise ValueError(
            f"The digitised points do not fit the scalp: half are over "
            f"{1e3 * median:.0f} mm from it. They must be on the skin, not of depth "
            "electrodes, in the frame of their fiducials, and of this head."
        )
    limit = HEADS.off_own_scalp if own else HEADS.off_template
    on_scalp = _onto_scalp(places, named, head, limit)
    return Placement(
        info=layout.sensor_info(info, moved(np.linalg.inv(whole.rigid), on_scalp)),
        trans=mne.Transform("head", "mri", whole.rigid),
        distances=distances,
        scale=(fit if is_measured else whole).head_size,
        method=method,
        is_measured=is_measured,
    )


def telling_names(electrodes: Electrodes) -> Positions:
    """Return the template's places for the names, if enough of them tell one."""
    if electrodes.origin == "names":
        return electrodes.positions
    named = electrode_names.known_positions(list(electrodes.positions))
    if len(named) < MIN_ELECTRODES:
        return {}
    points, targets = stack(electrodes.positions, named), stack(named)
    miss = np.median(align(points, targets)[1])
    if miss > HEADS.max_name_miss:
        seen = f"half are over {1e3 * miss:.0f} mm from where those belong"
        if np.median(align(-points, targets)[1]) <= HEADS.max_name_miss:
            seen = "they are a mirror image, as when one axis has the wrong sign"
        raise ValueError(
            f"The electrodes' positions do not match their names: {seen}. Correct the "
            "positions, or remove them to place the electrodes by name."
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
    return moved(to_head, positions) if is_other else positions


def shape_shows_axes(points: np.ndarray) -> bool:
    """Tell whether the points fit a scalp clearly best with x right and y forward."""
    if not surrounds_head(points):
        return False
    first, *others = _quarter_turns(points, template_scalp(), True)
    return first.cost + HEADS.better_fit < min(fit.cost for fit in others)


def _carried(places: Positions, head: Scalp) -> Positions:
    """Carry places from the template's head frame onto a scalp."""
    trans, template = read_trans()["trans"], template_scalp()
    if places and not np.allclose(head.fiducials, template.fiducials, atol=1e-6):
        fiducials = apply_trans(template.to_head, template.fiducials)
        known = stack(electrode_names.template_positions())
        trans = head.fit(known[known[:, 2] > 0], True, fiducials).scaled
    on_scalp = head.surface.nearest(apply_trans(trans, stack(places)))[0]
    return dict(zip(places, on_scalp, strict=True))


def _fit_head(
    info: mne.Info, electrodes: Electrodes, named: Positions, head: Scalp, resize: bool
) -> tuple[Fit, str, bool]:
    """Fit the recording's head frame, and tell whether it holds the electrodes."""
    own, shape = measured_fiducials(info), head_shape(info)
    if own is not None and electrodes.origin == "measured":
        fit = head.fit(np.r_[stack(electrodes.positions), shape], resize, own)
        misses = apply_trans(fit.scaled, stack(electrodes.positions, named))
        misses = np.linalg.norm(misses - stack(named), axis=1)
        if not named or np.median(misses) <= HEADS.max_name_miss:
            return fit, "the fiducials and a fit to the scalp", True
        warn(
            "The fiducials do not match the electrodes' names and positions, so the "
            "electrodes are placed without them."
        )
    if has_meg(info) and own is not None:
        return head.fit(shape, resize, own), "the fiducials", False
    from_head = np.linalg.inv(head.to_head)
    if has_meg(info) and len(shape):
        return head.fit(shape, resize, start=from_head), "a fit to the scalp", False
    return Fit(from_head, from_head), "the head frame", False


def _fit_cap(
    info: mne.Info, cap: Positions, named: Positions, head: Scalp, resize: bool
) -> tuple[Fit, str]:
    """Fit electrodes whose frame is not known to be a head frame."""
    points = stack(cap)
    if named:
        fit = head.fit(points, resize, stack(cap, named), stack(named))
        return fit, "their names and a fit to the scalp"
    if (own := measured_fiducials(info)) is not None:
        return head.fit(points, resize, own), "the fiducials and a fit to the scalp"
    # Take x for right and y for forward, unless the shape speaks against it.
    if not surrounds_head(points):
        raise _unplaceable("they cover too little of the head")
    middle = points.mean(axis=0) - sphere_through(points)[0]
    if middle[2] < np.cos(np.radians(HEADS.max_cap_tilt)) * np.linalg.norm(middle):
        raise _unplaceable("their z axis does not point to the top of the head")
    fits = _quarter_turns(points, head, resize)
    if min(fit.cost for fit in fits) < fits[0].cost - HEADS.better_fit:
        raise _unplaceable("by their shape, their y axis does not point to the nose")
    return fits[0], "a fit to the scalp"


def _quarter_turns(points: np.ndarray, head: Scalp, resize: bool) -> list[Fit]:
    """Fit the points as they are, and turned about z by each right angle."""
    centre, axes = sphere_through(points)[0], np.linalg.inv(head.to_head)[:3, :3]
    turns = Rotation.from_rotvec(np.outer(np.arange(4), [0, 0, np.pi / 2])).as_matrix()
    starts = (about(axes @ turn, centre, head.cranium[0]) for turn in turns)
    return [head.fit(points, resize, start=start) for start in starts]


def _unplaceable(reason: str) -> ValueError:
    return ValueError(
        "The electrodes cannot be placed on the head: they have no 10-05 names and "
        f"no measured fiducials, and {reason}. Give their positions with the nasion, "
        "LPA and RPA." + electrode_names.montage_advice()
    )


def _onto_scalp(
    places: Positions, named: Positions, head: Scalp, limit: float
) -> Positions:
    """Leave out electrodes that are far from the scalp, or from their name's place."""
    feet, distances = head.surface.nearest(stack(places))
    strays = [
        name
        for (name, place), distance in zip(places.items(), distances, strict=True)
        if abs(distance) > limit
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
    return {name: x for name, x in zip(places, feet, strict=True) if name not in strays}


def moved(transform: np.ndarray, positions: Positions) -> Positions:
    return dict(zip(positions, apply_trans(transform, stack(positions)), strict=True))
