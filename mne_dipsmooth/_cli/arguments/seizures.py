"""The arguments of ``seizures``."""

from argparse import Namespace
from typing import Any

from .head import add_head
from .marks import add_marks, marks_conflict
from .shared import EPOCHS_FILES, add_command, add_shared, conflict
from .values import existing, number, voltage

_EXAMPLE = """\
examples:
  mne-dipsmooth seizures night.edf --out results
  mne-dipsmooth seizures night.edf --marks onsets.csv --t1 T1.nii.gz --out results
  mne-dipsmooth seizures night.edf --spikes spike-results --out results"""
_FOR_MARKS = ("marks", "labels", "time_shift", "eeg_unit", "baseline", "duration")


def add_seizures(commands: Any) -> None:
    """Add ``seizures``."""
    about = "find where the marked seizures of a recording start"
    parser = add_command(commands, "seizures", about, _EXAMPLE)
    parser.set_defaults(conflict=_conflict)
    add = parser.add_argument
    add(
        "recording",
        type=existing,
        metavar="RECORDING",
        help="FIF, EDF, BrainVision (.vhdr), a CTF folder, or any other that MNE "
        "reads; or an -epo.fif of pieces of running seizures",
    )
    add(
        "--eeg-unit",
        type=voltage,
        choices=["V", "mV", "uV", "nV"],
        help="the unit of the EEG in RECORDING, if it states none or the wrong one",
    )
    add(
        "--duration",
        type=number,
        metavar="S",
        help="how long to follow each seizure after its mark (default: 20)",
    )
    add(
        "--spikes",
        type=existing,
        metavar="PATH",
        help="this person's spikes, to set beside the seizures: the --out folder of "
        "the spikes command, or a result.h5",
    )
    add_shared(parser, window=None, baseline="from 60 to 10 s before each mark")
    add_marks(parser.add_argument_group("marks").add_argument, of_spikes=False)
    add_head(parser)


def _conflict(args: Namespace) -> str | None:
    given = [x.replace("_", "-") for x in _FOR_MARKS if getattr(args, x)]
    if given and args.recording.name.endswith(EPOCHS_FILES):
        return f"--{given[0]} is for a continuous recording; epochs are used whole"
    return conflict(args) or marks_conflict(args)
