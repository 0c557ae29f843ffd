"""Every tuned constant of the heads and the atlas.

Lengths are in m, but for those of images, whose names end in ``_mm``. Figures are from
the public heads ``sample`` and ``sample_ecog``, and from the recordings' caps.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class HeadConstants:
    """The defaults, which are the same for every head."""

    # The BEM (surfaces/boundaries.py). S/m of brain, skull and scalp: MNE's usual 1:50.
    # In one-dipole scans of five real temporal spikes and seizures, 1:25 put four 7 to
    # 14 mm more medial. 1:80 moved them by a grid step at most, and fitted the clearest
    # spike worse (96.5% against 97.2%).
    conductivity: tuple[float, ...] = (0.3, 0.006, 0.3)
    skull_thickness: float = 0.006
    max_skull_share: float = 0.45  # of the gap to the scalp; thin places keep a skin
    skull_smoothing: float = 0.02

    # Spheres (surfaces/sphere.py and forward/sphere.py)
    head_radii: tuple[float, float] = (0.04, 0.13)
    roundness: float = 0.002  # of the radius; no real head is as round
    # Standard deviations of points along their second and third axes. A cap on an adult
    # has over 45 mm and 0.35 of the first axis, and the brow under 25 mm and 0.25.
    min_cap_width: float = 0.028
    min_cap_depth: float = 0.25
    brain_share: float = 0.9  # of the head's radius, as in MNE's layered sphere
    min_sensor_radius: float = 0.8  # of the head's radius; the temples are at 0.85
    sensor_gap: float = 0.005  # beyond MNE's own 5 mm around the grid
    sphere_misfit: float = 1e-4  # spheres miss by under a µm, real heads by some mm

    # The fit of points to a scalp (surfaces/scalp_fit.py). Errors are per axis.
    fiducial_error: float = 0.005
    name_error: float = 0.008  # between an electrode and the place of its name
    shape_error: float = 0.003  # between a head and a scalp that was scaled to it
    stray: float = 0.008  # the weight of a point this far off the scalp is halved
    independent_points: int = 20  # neighbours share their errors, so more add nothing
    # Usual departures from the start: shift, turn (rad), log size, log size per axis.
    pose_errors: tuple[float, ...] = (0.02, 0.1, 0.2, 0.04)

    # Sensors (sensors/). Of two limits, one is warned of and the other refused.
    same_montage: float = 1e-4  # Procrustes disparity: 1% of the radius, about 1 mm
    max_name_miss: float = 0.025  # median; real caps miss by about 10 mm
    misnamed: float = 0.045  # more than the step to a neighbour in the 10-10 system
    off_own_scalp: float = 0.015  # of one electrode
    off_template: float = 0.025  # more, as its shape is another's
    max_cap_tilt: float = 45.0  # degrees of the middle of a cap from the vertex
    better_fit: float = 2.0  # log odds; heads fit worse by 5 backwards, 15 sideways
    other_frame: float = 0.035  # median; heads' own frames differ by less
    same_frame: float = 0.01  # median, between electrodes as recorded and as placed
    scalp_distances: tuple[float, float] = (0.005, 0.008)  # median; heads have 2 mm
    trans_shifts: tuple[float, float] = (0.01, 0.02)  # mean, from our own fit
    min_digitised: int = 10  # points on the scalp; fewer add little to the fiducials
    min_size_under_meg: float = 0.85  # of the template; adults have 0.9 to 1.05
    # Root mean square, between the data's sensors and a forward's. A source moves by
    # about half as much, and a head by up to 5 mm within an ordinary run.
    sensor_shifts: tuple[float, float] = (0.002, 0.005)

    # Source points and their prior (forward/)
    skull_margin_mm: float = 4.0  # nearer to the skull, the BEM is inaccurate
    cortex_margin_mm: float = 2.0
    # Against 1 for cortex, hippocampus and amygdala. Half of this helped no cortical
    # source, and made more deep ones sure cortex: see benchmarks/deep_sources.py.
    deep_weight: float = 0.1
    # A patch's equivalent dipole lies some millimetres under the cortex, and a
    # template's folds lie about as far from a patient's.
    grey_falloff_mm: float = 5.0
    min_weight: float = 0.002  # so that an artefact still shows at the grid's edge
    fluid: float = 0.65  # of the brain's median in a T1; ventricles 0.4, cortex 0.87
    fluid_radius: int = 2  # voxels of 2 mm; a sulcus is too narrow for such a ball

    # The template's fit to a T1 (mri/registration.py). Tissue has a brightness of 1.
    rim_mm: float = 5.0  # of CSF and bone, which are dark
    shading_mm: float = 30.0  # a coil's shading is smoother, and anatomy is not
    warp_step_mm: float = 2.5
    min_likeness: float = 0.4  # two real heads reach 0.67 and 0.72, a phantom 0.32
    brain_scales: tuple[float, float] = (0.55, 1.25)  # an infant's; the largest adult's
    max_turn: float = 80.0  # degrees; a header with a wrong axis turns a head further
    max_sideways: float = 60.0
    max_missing: float = 0.02  # of the brain
    blank: float = 0.02  # even CSF is brighter

    # Its scalp and skull (mri/subject_head.py and surfaces/boundaries.py)
    skin: float = 0.35  # halfway from air to skin
    defaced: float = 0.012  # a face that lies this much deeper than the rest was cut
    patch_width: float = 0.015  # over which a gap is filled, or a skull bulges
    min_cover: float = 0.002  # of bone and skin; with less, the image ends at the brain
    max_bare: float = 0.04  # of the cranium
    min_gap: float = 0.004  # from the inner skull to the scalp, to hold a skull
    min_csf: float = 0.001  # from the cortex to the inner skull
    max_overlap: float = 0.005  # of inner skull outside the scalp, that is mended
    cortex_slack: float = 0.003  # outside the inner skull

    # What lies in a subject (mri/segmentation.py and _atlas/)
    max_outside: float = 0.05  # of a cortex, a mask or a grid, beyond its slack
    max_outside_of_sphere: float = 0.5  # whose grid need not follow the skull
    source_slack_mm: float = 5.0  # from the white surface, or outside the inner skull
    brain_slack_mm: float = 12.0  # outside a segmentation, for a grid in a BEM
    scalp_slack_mm: float = 5.0  # a shaft's last contact may lie in the skin
    acpc_slack: tuple[float, float] = (6.0, 10.0)  # mm and degrees of a registration
    grey_reach_mm: float = 15.0  # the deepest white matter is nearer to grey matter
    label_reach_mm: float = 5.0
    # MNI y, 20 mm behind the tip of the template's temporal lobe. The atlas's own
    # temporal pole is a cap of 2 cm³, far less than clinicians mean by polar.
    polar_from_mm: float = 3.0


HEADS = HeadConstants()
