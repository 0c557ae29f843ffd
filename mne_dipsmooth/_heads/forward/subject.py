"""A forward solution on a person's own MRI."""

from itertools import compress
from pathlib import Path

import mne
from mne.utils import logger, verbose

from ..._utils.checks import Verbose, check_choice
from ..._utils.files import PathLike, as_path
from ..._utils.messages import option
from ..._utils.mne_objects import check_types
from ..mri.folder import subject_folder
from ..mri.subject_head import SubjectHead
from ..mri.t1_image import read_t1
from ..mri.t1_subject import ensure_t1_subject, has_template_folding
from ..sensors.coregistration import coregister, is_digitised, read_trans
from ..sensors.layout import find_electrodes
from ..surfaces.boundaries import solve_bem
from ..surfaces.scalp_fit import Scalp
from .model import APPROXIMATIONS
from .solution import SPACES, BemHead

_SPACING = 0.005  # m, of the grid; the cortex takes the nearest that it has


@verbose
def make_subject_forward(
    info: mne.Info,
    subject: str,
    subjects_dir: PathLike | None,
    *,
    trans: mne.Transform | PathLike | None = None,
    t1: PathLike | None = None,
    space: str = "volume",
    verbose: Verbose = None,
) -> mne.Forward:
    """Make a forward solution on a person's MRI, with or without a FreeSurfer run.

    It coregisters the sensors, builds a three-layer BEM and puts the prior on grey
    matter. A fit that is plainly wrong is refused. See :doc:`/own_mri`.

    Parameters
    ----------
    info : instance of mne.Info
        The recording's MEG channels, EEG channels or both. It is not modified.
        Electrodes without positions are placed by name, as in
        :func:`make_template_forward`.
    subject : str
        A FreeSurfer subject, whose folder is only read. With ``t1``, the name of the
        new subject.
    subjects_dir : path-like | None
        Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
    trans : instance of mne.Transform | path-like | None
        The coregistration, between the head frame and the subject's surface RAS.
        None fits the digitised points to the scalp.
    t1 : path-like | None
        A T1 image of the whole head, as NIfTI or MGZ. The template's skull, cortex
        and atlas are fitted to it, and written as ``subject``. That folder must be
        new, or made from the same image, and is then used again. This needs dipy.
    space : "volume" | "surface"
        A 5 mm grid inside the skull, or about 5,000 points of the cortex.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.verbose`.

    Returns
    -------
    fwd : instance of mne.Forward
        Under the recording's own channel names. ``fwd["mri_head_t"]`` is the
        coregistration. Pass ``subject`` and ``subjects_dir`` to a result's plots and
        exports to have them on this MRI.
    """
    return make_subject_model(info, subject, subjects_dir, trans, t1, space)[0]


def make_subject_model(
    info: mne.Info,
    subject: str,
    subjects_dir: PathLike | None,
    trans: mne.Transform | PathLike | None,
    t1: PathLike | None,
    space: str,
) -> tuple[mne.Forward, mne.bem.ConductorModel]:
    """Do as :func:`make_subject_forward`, and return the BEM too."""
    check_types(info=info)
    check_choice("space", space, SPACES)
    trans = read_trans(trans)
    with mne.use_log_level("error"):
        electrodes = find_electrodes(info)  # refuse a useless recording before the fit
    if isinstance(subject, str) and (
        subject in ("", "..") or Path(subject).name != subject
    ):
        raise ValueError(
            f"{option('subject')} must be the name of a folder in "
            f"{option('subjects_dir')}, not a path: got {subject!r}."
        )
    folder = subject_folder(subject, subjects_dir, "A head model", t1 is not None)
    if t1 is not None:
        if trans is not None and not has_template_folding(folder):
            raise ValueError(
                f"{option('trans')} belongs to a FreeSurfer subject, and the one made "
                f"from {option('t1')} has a frame of its own. Leave it out, or "
                "coregister to the new subject once it is made."
            )
        ensure_t1_subject(read_t1(as_path(t1, "t1"), "the T1 image"), folder)
    _check_files(folder, space)
    head = SubjectHead(folder)
    placement = coregister(info, Scalp(head.scalp, head.fiducials()), trans)
    model = BemHead(folder, solve_bem(*head.shells()))
    is_fitted = has_template_folding(folder)
    is_loose = bool(electrodes.positions) and not placement.is_measured
    is_loose |= trans is None and not is_digitised(placement)
    applies = (is_fitted or not head.has_own_skull, is_fitted, is_loose, trans is None)
    approximations = tuple(compress(APPROXIMATIONS, applies))
    src = model.source_space(space, _SPACING)
    fwd = model.forward(placement.info, placement.trans, src, approximations)
    logger.info(
        f"Made this person's head (sensors placed by {placement.method}), with "
        f"{fwd['nchan']} channels and {fwd['nsource']} source points"
    )
    return fwd, model.bem


def _check_files(folder: Path, space: str) -> None:
    if not (folder / "mri" / "T1.mgz").is_file():
        raise FileNotFoundError(
            f"{folder} is not a FreeSurfer subject: it has no mri/T1.mgz. For an image "
            f"with no FreeSurfer run, use {option('t1')}."
        )
    names = [f"surf/{h}.{x}" for h in ("lh", "rh") for x in ("white", "sphere")]
    missing = [name for name in names if not (folder / name).is_file()]
    if space == "surface" and missing:
        raise FileNotFoundError(
            f"{folder} has no cortex: {missing[0]} is missing. Finish FreeSurfer's "
            f"recon-all, or fit the template's cortex to its T1 with {option('t1')}."
        )
