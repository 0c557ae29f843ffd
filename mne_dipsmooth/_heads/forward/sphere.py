"""Forward solutions in a sphere that is fitted to the sensors."""

import mne
import numpy as np
from mne.transforms import apply_trans

from ..mri.template import read_fiducials, read_scalp
from ..sensors.electrode_names import Positions
from ..sensors.layout import (
    find_electrodes,
    has_meg,
    head_shape,
    meg_positions,
    sensor_info,
    stack,
)
from ..sensors.placement import place_sensors, telling_names, to_head_frame
from ..surfaces.scalp_fit import cranium
from ..surfaces.sphere import (
    TYPICAL_SPHERE,
    off_the_face,
    sphere_through,
    surrounds_head,
)
from .model import write_note

_BRAIN = 0.9  # of the head's radius, as in MNE's layered sphere
_MIN_SENSOR_RADIUS = 0.8  # of the head's radius; the temples are at 0.85
_SENSOR_GAP = 0.005  # m, beyond MNE's own 5 mm between the grid and its boundary


def make_sphere_forward(info: mne.Info, spacing: float) -> tuple[mne.Forward, bool]:
    """Return the forward, and whether its sphere was fitted to this very head."""
    electrodes = find_electrodes(info)
    positions = to_head_frame(electrodes.positions, telling_names(electrodes))
    sensors = sensor_info(info, positions)
    centre, radius, is_fitted = fit_sphere(sensors, positions)
    brain = _BRAIN * radius
    if has_meg(info):
        nearest = np.linalg.norm(meg_positions(info) - centre, axis=1).min()
        if nearest < _MIN_SENSOR_RADIUS * radius:
            raise ValueError(
                f"A MEG sensor lies {1e3 * (radius - nearest):.0f} mm inside the head. "
                "Check the head's position in the helmet, and the digitised head shape."
            )
        brain = min(brain, nearest - _SENSOR_GAP)
    with mne.use_log_level("error"):
        # The formulas are singular at the very centre.
        src = mne.setup_volume_source_space(
            pos=1000 * spacing, sphere=(*centre, brain), exclude=1.0
        )
        # MEG does not depend on the radius, so sensors on the skin may be inside it.
        sphere = mne.make_sphere_model(centre, radius)
        fwd = mne.make_forward_solution(sensors, None, src, sphere, on_inside="ignore")
    write_note(fwd, np.ones(fwd["nsource"]))
    return fwd, is_fitted and (not positions or electrodes.origin == "measured")


def fit_sphere(info: mne.Info, electrodes: Positions) -> tuple[np.ndarray, float, bool]:
    """Return a centre and radius, and whether this head's own points gave them."""
    if electrodes and (surrounds_head(stack(electrodes)) or not has_meg(info)):
        return *sphere_through(stack(electrodes)), True
    shape = head_shape(info)
    if surrounds_head(off_the_face(shape)):
        return *sphere_through(off_the_face(shape)), True
    if not (len(shape) and has_meg(info)):
        return *TYPICAL_SPHERE, False
    # A part of the head, such as brow and nose, tells where the template sits.
    scalp, fiducials = read_scalp(), read_fiducials()
    meg = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=()))
    placement = place_sensors(meg, scalp, fiducials)
    centre, radius = cranium(scalp, fiducials)
    to_head = np.linalg.inv(placement.trans["trans"])
    return apply_trans(to_head, centre), placement.scale * radius, False
