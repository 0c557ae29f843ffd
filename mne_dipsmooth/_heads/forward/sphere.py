"""Forward solutions in a sphere that is fitted to the sensors."""

import mne
import numpy as np
from mne.transforms import apply_trans

from ..constants import HEADS
from ..mri.template import TEMPLATE_SUBJECT, template_scalp
from ..sensors import layout
from ..sensors.electrode_names import Positions
from ..sensors.placement import place_sensors, telling_names, to_head_frame
from ..surfaces.sphere import sphere_through, surrounds_head
from .model import write_note

_TYPICAL = (np.array([0.0, 0.0, 0.04]), 0.09)  # m: centre and radius


def make_sphere_forward(info: mne.Info, spacing: float) -> tuple[mne.Forward, str]:
    """Return the forward, and what its sphere is."""
    electrodes = layout.find_electrodes(info)
    positions = to_head_frame(electrodes.positions, telling_names(electrodes))
    sensors = layout.sensor_info(info, positions)
    centre, radius, is_fitted = fit_sphere(sensors, positions)
    brain = HEADS.brain_share * radius
    if layout.has_meg(info):
        nearest = np.linalg.norm(layout.meg_positions(info) - centre, axis=1).min()
        if nearest < HEADS.min_sensor_radius * radius:
            raise ValueError(
                f"A MEG sensor lies {1e3 * (radius - nearest):.0f} mm inside the head. "
                "Check the head's position in the helmet, and the digitised head shape."
            )
        brain = min(brain, nearest - HEADS.sensor_gap)
    with mne.use_log_level("error"):
        # The formulas are singular at the very centre.
        src = mne.setup_volume_source_space(
            pos=1000 * spacing, sphere=(*centre, brain), exclude=1.0
        )
        # MEG does not depend on the radius, so sensors on the skin may be inside it.
        sphere = mne.make_sphere_model(centre, radius)
        fwd = mne.make_forward_solution(sensors, None, src, sphere, on_inside="ignore")
    write_note(fwd, np.ones(fwd["nsource"]))
    if is_fitted and (not positions or electrodes.origin == "measured"):
        return fwd, "a sphere fitted to the head"
    fwd["src"][0]["subject_his_id"] = TEMPLATE_SUBJECT
    return fwd, "a typical sphere"


def fit_sphere(info: mne.Info, electrodes: Positions) -> tuple[np.ndarray, float, bool]:
    """Return a centre and radius, and whether this head's own points gave them."""
    cap, shape = layout.stack(electrodes), layout.head_shape(info)
    if electrodes and (surrounds_head(cap) or not layout.has_meg(info)):
        return *sphere_through(cap), True
    off_the_face = shape[(shape[:, 1] <= 0) | (shape[:, 2] >= 0)]
    if surrounds_head(off_the_face):
        return *sphere_through(off_the_face), True
    if not (len(shape) and layout.has_meg(info)):
        return *_TYPICAL, False
    # A part of the head, such as brow and nose, tells where the template sits.
    meg = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=()))
    placement = place_sensors(meg)
    centre, radius = template_scalp().cranium
    to_head = np.linalg.inv(placement.trans["trans"])
    return apply_trans(to_head, centre), placement.scale * radius, False
