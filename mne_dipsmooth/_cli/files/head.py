"""The head that a command works on: given, built from an MRI, or the template."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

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
from .inputs import read_forward
from .recording import apply_montage


class CommandHead(NamedTuple):
    """A forward solution, with the BEM if that was built for this person."""

    fwd: mne.Forward
    bem: mne.bem.ConductorModel | None
    anatomy: dict[str, Any]  # the arguments that put plots and exports on an MRI


def choose_head(
    args: Namespace, data: mne.io.BaseRaw | mne.Evoked | mne.BaseEpochs
) -> CommandHead:
    """Give ``data`` the positions of ``--montage``, and read or build its head."""
    if args.extent and args.fwd is None and (args.t1 or not args.subject):
        raise ValueError(
            "--extent reads the extent from the folds of this person's cortex. Give "
            "--subject with a finished FreeSurfer run, and no --t1."
        )
    if args.montage is not None:
        apply_montage(data, args.montage)
    name, subjects_dir = _subject(args)
    bem = None
    if args.fwd is not None:
        fwd = read_forward(args.fwd)
        if name is not None:
            _fit_to_subject(fwd, name, subjects_dir)
    elif name is not None:
        say("Making a head model from the MRI.")
        space = "surface" if args.extent else "volume"
        fwd, bem = make_subject_model(
            data.info, name, subjects_dir, args.trans, args.t1, space
        )
    else:
        say("No MRI or --fwd was given: making a head model from the channels.")
        if "eeg" in data:
            prepare_template()
        fwd = make_template_forward(data.info)
    take_placed_electrodes(data.info, fwd["info"])
    return CommandHead(fwd, bem, {"subject": name, "subjects_dir": subjects_dir})


def _subject(args: Namespace) -> tuple[str | None, Path | None]:
    if args.t1 is not None:
        # Named by its voxels, so that another image gets another folder.
        name = args.subject or f"t1-{read_t1(args.t1, 'the T1 image').digest()[:8]}"
        return name, args.out / SUBJECTS
    if args.subject is None:
        return None, None
    folder = subject_folder(args.subject, args.subjects_dir, "A head model")
    return folder.name, folder.parent


def _fit_to_subject(fwd: mne.Forward, subject: str, subjects_dir: Path | None) -> None:
    """Refuse another head's forward solution, and keep this one's out of cavities."""
    folder = find_forward_anatomy(fwd, subject, subjects_dir).folder
    model, is_fluid = (
        HeadModel.of(fwd),
        is_in_fluid(make_grid(fwd).mri_positions, folder),
    )
    write_note(fwd, model.weights * ~is_fluid, model.approximations)
