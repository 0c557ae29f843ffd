"""A forward solution for people who have no MRI."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, verbose
from scipy.spatial import procrustes

from .._utils.checks import Verbose, check_choice
from .._utils.messages import name_some
from .._utils.mne_objects import check_types
from .electrode_names import electrode_key, is_auxiliary, is_bipolar, place_by_name
from .sphere import MIN_ELECTRODES, TYPICAL_SPHERE, fit_sphere, sphere_through
from .template import (
    TEMPLATE_SUBJECT,
    check_spacing,
    ensure_subject,
    read_bem,
    read_trans,
    volume_grid,
)

_ROUND = 0.002  # of the radius
_SAME_SHAPE = 1e-4  # Procrustes disparity: 1% of the head's radius, about 1 mm


@verbose
def make_template_forward(
    info: mne.Info,
    *,
    head: str = "auto",
    spacing: float = 0.007,
    verbose: Verbose = None,
) -> mne.Forward:
    """Make a forward solution from the channels alone, with no MRI.

    Electrodes without positions are placed by name. Any letter case, forms such as
    ``"EEG FP1-REF"`` and ``"Fp1-LE"``, and T3, T4, T5 and T6 are understood. ECG,
    EOG, bipolar pairs and unknown channels are left out, and named in the log.

    Parameters
    ----------
    info : instance of mne.Info
        The recording's MEG channels, EEG channels or both. It is not modified.
    head : "auto" | "template" | "sphere"
        ``"template"`` is fsaverage's inner skull inside two scaled copies of it,
        aligned by the fiducials. ``"sphere"`` is fitted to the electrodes, or for
        MEG alone to the head shape. ``"auto"`` takes the sphere for digitised
        electrodes and for MEG alone, and the template for electrodes with no
        positions or with those of one of MNE's standard montages.
    spacing : float
        The step of the source grid, in m.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.verbose`.

    Returns
    -------
    fwd : instance of mne.Forward
        On a volume grid, under the recording's own channel names. For the
        template, ``fwd["mri_head_t"]`` starts from fsaverage's surface RAS, so
        maps can be drawn on the subject of :func:`~datasets.make_demo_head`.

    Notes
    -----
    A head that was not measured on this person is marked as a template, also in
    a saved file, and :func:`smooth_dipoles` then allows a wider model error.

    The template is built once, in the folder named by the environment variable
    ``DIPSMOOTH_CACHE``, or else in ``~/.cache/mne-dipsmooth``.
    """
    check_types(info=info)
    check_choice("head", head, ("auto", "template", "sphere"))
    check_spacing(spacing)
    electrodes, digitised = _find_electrodes(info)
    if head == "auto":
        head = "template" if electrodes and not digitised else "sphere"
    with mne.use_log_level("error"):
        sensors = _sensor_info(info, electrodes)
        if head == "template":
            fwd, measured = _template_forward(sensors, spacing), False
        else:
            fitted = fit_sphere(sensors, electrodes)
            fwd = _sphere_forward(sensors, spacing, *(fitted or TYPICAL_SPHERE))
            measured = digitised if electrodes else fitted is not None
    if not measured:
        fwd["src"][0]["subject_his_id"] = TEMPLATE_SUBJECT
    sphere = "a sphere fitted to the digitised head" if measured else "a typical sphere"
    logger.info(
        f"Head model: {sphere if head == 'sphere' else 'the fsaverage template'}, "
        f"with {fwd['nchan']} channels and {fwd['nsource']} source points"
    )
    return fwd


def _find_electrodes(info: mne.Info) -> tuple[dict[str, np.ndarray], bool]:
    """Return the usable electrodes' positions, and whether they were digitised."""
    channels = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    names = [ch["ch_name"] for ch in channels]
    single = {
        ch["ch_name"]: ch["loc"][:3].copy()
        for ch, bipolar in zip(channels, is_bipolar(names), strict=True)
        if ch["coil_type"] != FIFF.FIFFV_COIL_EEG_BIPOLAR
        and not (bipolar or is_auxiliary(ch["ch_name"]))
    }
    electrodes = {n: p for n, p in single.items() if np.isfinite(p).all() and p.any()}
    digitised = len(electrodes) >= MIN_ELECTRODES
    if digitised:
        digitised = not (_is_idealised(electrodes) or _is_standard_montage(electrodes))
    else:
        electrodes = place_by_name(list(single))
    if len(electrodes) < MIN_ELECTRODES:
        if not len(mne.pick_types(info, meg=True, ref_meg=False, exclude=())):
            raise ValueError(_too_few(names, len(electrodes)))
        electrodes = {}
    if left_out := [name for name in names if name not in electrodes]:
        logger.info(
            "Leaving out channels that are not single scalp electrodes at a known "
            f"place: {', '.join(left_out)}"
        )
    return electrodes, digitised


def _too_few(names: list[str], n_usable: int) -> str:
    if not names:
        return "The info holds no MEG or EEG channel. Check the channel types."
    if is_bipolar(names).sum() > n_usable:
        return (
            f"The EEG channels are bipolar or have several references "
            f"({name_some(names, 4)}). Export the recording with one reference for all."
        )
    return (
        f"Only {n_usable} of the EEG channels ({name_some(names, 4)}) have a position "
        f"or a 10-05 name, and at least {MIN_ELECTRODES} are needed. Set their "
        "positions with set_montage(), or rename them."
    )


def _is_idealised(electrodes: dict[str, np.ndarray]) -> bool:
    """Tell whether the positions lie on a perfect sphere, as no real head's do."""
    points = np.array(list(electrodes.values()))
    centre, radius = sphere_through(points)
    return bool(np.linalg.norm(points - centre, axis=1).std() < _ROUND * radius)


def _is_standard_montage(electrodes: dict[str, np.ndarray]) -> bool:
    """Tell whether the positions are, up to scale and pose, a built-in montage's."""
    own = {electrode_key(name): position for name, position in electrodes.items()}
    for kind in mne.channels.get_builtin_montages():
        places = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
        pairs = [
            (own[key], p)
            for name, p in places.items()
            if (key := electrode_key(name)) in own
        ]
        if len(pairs) >= max(MIN_ELECTRODES, len(own) / 2):
            if procrustes(*np.swapaxes(pairs, 0, 1))[2] < _SAME_SHAPE:
                return True
    return False


def _sensor_info(info: mne.Info, electrodes: dict[str, np.ndarray]) -> mne.Info:
    """Copy the MEG channels, and the electrodes with these positions."""
    picks = mne.pick_types(
        info, meg=True, ref_meg=True, include=list(electrodes), exclude=()
    )
    sensors = mne.pick_info(info, picks)
    for channel in sensors["chs"]:
        if channel["ch_name"] in electrodes:
            # Clearing the reference's position leaves plain potentials.
            channel["loc"] = np.r_[electrodes[channel["ch_name"]], np.zeros(9)]
    return sensors


def _template_forward(info: mne.Info, spacing: float) -> mne.Forward:
    subjects_dir = ensure_subject()
    bem = read_bem(subjects_dir)
    src = volume_grid(subjects_dir, spacing, bem=bem)
    return mne.make_forward_solution(info, read_trans(), src, bem)


def _sphere_forward(
    info: mne.Info, spacing: float, centre: np.ndarray, radius: float
) -> mne.Forward:
    sphere = mne.make_sphere_model(centre, radius)
    # The formulas are singular at the very centre.
    src = mne.setup_volume_source_space(pos=1000 * spacing, sphere=sphere, exclude=1.0)
    return mne.make_forward_solution(info, None, src, sphere)
