"""The head that a command works on: given, built from an MRI, or the template."""

from argparse import Namespace
from pathlib import Path

import mne

from ..._atlas.subject import find_forward_anatomy
from ..._heads.forward.grey_matter import is_in_fluid
from ..._heads.forward.grid import make_grid
from ..._heads.forward.model import HeadModel, write_note
from ..._heads.forward.subject import make_subject_model
from ..._heads.forward.template import make_template_forward
from ..._heads.mri.folder import subject_folder
from ..._heads.mri.t1_image import read_t1
from ..._heads.sensors.layout import take_placed_electrodes
from ..console import say
from ..output import SUBJECTS
from ..warm_up import prepare_template
from .inputs import read_file
from .recording import apply_montage


def choose_head(
    args: Namespace, data: mne.io.BaseRaw | mne.Evoked | mne.BaseEpochs
) -> tuple[mne.Forward, mne.bem.ConductorModel | None, Path | None]:
    """Give ``data`` the positions of ``--montage``, and read or build its head.

    The BEM is that of a head built for this person, and the folder is their subject's.
    """
    extent = "--extent" in args.given
    if extent and args.fwd is None and (args.t1 or not args.subject):
        raise ValueError(
            "--extent reads the extent from the folds of this person's cortex. Give "
            "--subject with a finished FreeSurfer run, and no --t1."
        )
    if args.montage is not None:
        apply_montage(data, args.montage)
    bem, subject = None, _subject(args)
    if args.fwd is not None:
        fwd = read_file(mne.read_forward_solution, args.fwd, "a forward solution")
        if subject:
            # This refuses another head's. The sources then stay out of its cavities.
            folder = find_forward_anatomy(fwd, *subject).folder
            is_fluid = is_in_fluid(make_grid(fwd).mri_positions, folder)
            model = HeadModel.of(fwd)
            write_note(fwd, model.weights * ~is_fluid, model.approximations)
    elif subject:
        say("Making a head model from the MRI.")
        space = "surface" if extent else "volume"
        fwd, bem = make_subject_model(data.info, *subject, args.trans, args.t1, space)
    else:
        say("No MRI or --fwd was given: making a head model from the channels.")
        if "eeg" in data:
            prepare_template()
        fwd = make_template_forward(data.info)
    take_placed_electrodes(data.info, fwd["info"])
    return fwd, bem, subject[1] / subject[0] if subject else None


def _subject(args: Namespace) -> tuple[str, Path] | None:
    if args.t1 is not None:
        # Named by its voxels, so that another image gets another folder.
        name = args.subject or f"t1-{read_t1(args.t1, 'the T1 image').digest()[:8]}"
        return name, args.out / SUBJECTS
    if args.subject is None:
        return None
    folder = subject_folder(args.subject, args.subjects_dir, "A head model")
    return folder.name, folder.parent
