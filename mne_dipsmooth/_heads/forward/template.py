"""A forward solution for people who have no MRI."""

import mne
import numpy as np
from mne.utils import logger, verbose

from ..._utils.checks import Verbose, check_choice
from ..._utils.digest import digest
from ..._utils.messages import advice
from ..._utils.mne_objects import check_types
from ..cache import ensure_file
from ..constants import HEADS
from ..mri.template import TEMPLATE_SUBJECT, ensure_subject
from ..sensors.layout import find_electrodes, has_meg
from ..sensors.placement import place_sensors
from .solution import SPACES, check_spacing, template_head
from .sphere import make_sphere_forward


@verbose
def make_template_forward(
    info: mne.Info,
    *,
    head: str = "auto",
    spacing: float = 0.007,
    space: str = "volume",
    verbose: Verbose = None,
) -> mne.Forward:
    """Make a forward solution from the channels alone, with no MRI.

    Electrodes without positions are placed by name. Any letter case, forms such as
    ``"EEG FP1-REF"`` and ``"Fp1-LE"``, and the older and clinical names are
    understood. Derivations such as ``"Fp1-F7"`` give their electrodes. ECG, EOG and
    unknown channels are left out. Measured positions are fitted to the template's
    scalp.

    Parameters
    ----------
    info : instance of mne.Info
        The recording's MEG channels, EEG channels or both. It is not modified.
    head : "auto" | "template" | "sphere"
        ``"template"`` is a three-layer model of fsaverage's head. ``"sphere"`` is
        fitted to the electrodes, or for MEG alone to the head shape. ``"auto"``
        takes the template whenever there is EEG or ``space="surface"``, and else
        the sphere.
    spacing : float
        The distance between source points, in m. The cortex takes the nearest of
        25, 12, 6 and 3 mm.
    space : "volume" | "surface"
        A grid inside the skull, or the template's cortex.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.verbose`.

    Returns
    -------
    fwd : instance of mne.Forward
        Under the recording's own names of its channels or electrodes. For the
        template, ``fwd["mri_head_t"]`` starts from fsaverage's surface RAS, so maps
        can be drawn on the subject of :func:`~datasets.make_demo_head`.

    Notes
    -----
    A head that was not measured on this person is marked as a template, also in
    a saved file, and :func:`smooth_dipoles` then allows a wider model error.

    The template is built once, in the folder named by the environment variable
    ``DIPSMOOTH_CACHE``, or else in the user's cache folder. The forward solution of
    each standard montage is kept there too. See :doc:`/template`.
    """
    check_types(info=info)
    check_choice("head", head, ("auto", "template", "sphere"))
    check_spacing(spacing)
    check_choice("space", space, SPACES)
    if head == "sphere" and space == "surface":
        raise ValueError('A sphere has no cortex: space="surface" needs the template.')
    if head == "auto":
        with mne.use_log_level("error"):
            has_eeg = bool(find_electrodes(info).positions)
        head = "template" if has_eeg or space == "surface" else "sphere"
    if head == "template":
        fwd, description = _template_forward(info, space, spacing)
    else:
        fwd, description = make_sphere_forward(info, spacing)
    logger.info(
        f"Made {description}, with {fwd['nchan']} channels and "
        f"{fwd['nsource']} source points"
    )
    return fwd


def _template_forward(
    info: mne.Info, space: str, spacing: float
) -> tuple[mne.Forward, str]:
    placement = place_sensors(info)
    if has_meg(info) and placement.scale < HEADS.min_size_under_meg:
        raise ValueError(
            f"The head is {1 - placement.scale:.0%} smaller than the template, which "
            "keeps its size under MEG sensors, so the sources would be misplaced. Use "
            "this person's MRI, a sphere, or the EEG alone."
            + advice('pass head="sphere".', "Pass --t1, or --ch-types meg or eeg.")
        )

    def compute() -> mne.Forward:
        head = template_head()
        logger.info("Computing the forward solution")
        src = head.source_space(space, spacing)
        fwd = head.forward(placement.info, placement.trans, src)
        fwd["info"]["bads"] = []  # they are of this recording, and not for the cache
        return fwd

    # Only standard montages come again, and only they hold nothing of a person.
    if has_meg(info) or placement.is_measured:
        fwd = compute()
    else:
        places = np.array([channel["loc"] for channel in placement.info["chs"]])
        montage = placement.info.ch_names, places, placement.trans["trans"]
        name = digest(*montage, space, spacing, mne.__version__)
        path = ensure_subject() / "forwards" / f"{name}-fwd.fif"
        ensure_file(path, lambda new: compute().save(new, verbose="error"))
        # It is read the first time too, so that every run has the same rounding.
        fwd = mne.read_forward_solution(path, verbose="error")
    fwd["info"]["bads"] = list(placement.info["bads"])
    for part in fwd["src"]:
        part["subject_his_id"] = TEMPLATE_SUBJECT
    return fwd, f"the fsaverage template (sensors placed by {placement.method})"
