"""The arguments of ``spikes``."""

from argparse import (
    Namespace,
)
from typing import Any

from .expect import add_expect, expect_conflict
from .head import add_head
from .marks import add_marks, marks_conflict
from .shared import EPOCHS_FILES, add_command, add_shared, conflict
from .values import (
    existing,
    number,
    unmet_need,
    voltage,
)

_SPIKES_EXAMPLE = """\
examples:
  mne-dipsmooth spikes night.edf --detect --out candidates
  mne-dipsmooth spikes night.edf --marks marks.csv --find-more --out results
  mne-dipsmooth spikes night.edf --marks results/spikes.tsv --out reviewed
  mne-dipsmooth spikes night.edf --marks marks.csv --t1 T1.nii.gz --out results
  mne-dipsmooth spikes run1_raw.fif --labels spike --out results \\
      --subject p01 --subjects-dir subjects --single-spikes --jobs 4

An interrupted run goes on where it stopped when the command is run again."""
# The options that are for a continuous recording, and their values if not given.
_FOR_CUTTING: dict[str, Any] = {
    **dict.fromkeys(("marks", "mark_at", "encoding", "eeg_unit", "lowpass")),
    **dict.fromkeys(("detect", "find_more", "skip_outside"), False),
    **dict.fromkeys(("time_shift", "mark_within", "notch"), 0),
    "labels": [],
    "highpass": 1.0,
}
_FOR_MARKS = ("marks", "labels", "find_more", "mark_at", "mark_within", "time_shift")


def add_spikes(commands: Any) -> None:
    """Add ``spikes``."""
    about = "find, group and localise the spikes of a recording"
    parser = add_command(commands, "spikes", about, _SPIKES_EXAMPLE)
    parser.set_defaults(conflict=_conflict)
    parser.add_argument(
        "recording",
        type=existing,
        metavar="RECORDING",
        help="FIF, EDF, BrainVision (.vhdr), a CTF folder, or any other that MNE "
        "reads; or an -epo.fif with one epoch for each spike",
    )
    parser.add_argument(
        "--eeg-unit",
        type=voltage,
        choices=["V", "mV", "uV", "nV"],
        help="the unit of the EEG in RECORDING, if it states none or the wrong one",
    )
    add_shared(parser, window=("-0.1", "0.06"), baseline="the 0.5 s before --tmin")
    add = parser.add_argument_group("marks").add_argument
    add(
        "--detect",
        action="store_true",
        help="with no marks: scan the recording for up to five kinds of discharge, "
        "which are candidates until they are reviewed",
    )
    add_marks(add)
    add_expect(parser)
    add_head(parser)(
        "--bem",
        type=existing,
        metavar="FILE",
        help="the BEM solution of --fwd, for the classical dipole fit",
    )
    add = parser.add_argument_group("filters, all causal; 0 is none").add_argument
    add(
        "--highpass",
        type=number,
        default=_FOR_CUTTING["highpass"],
        metavar="HZ",
        help="default: 1",
    )
    add("--lowpass", type=number, metavar="HZ", help="default: 70")
    add("--notch", type=number, default=0.0, metavar="HZ", help="mains: 50 or 60")
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--cov",
        type=existing,
        metavar="FILE",
        help="the noise covariance (default: from the spikes' baselines)",
    )
    add(
        "--group-by-label",
        action="store_true",
        help="make a group of each label (default: group by topography)",
    )
    add("--single-spikes", action="store_true", help="localise each spike too")
    add(
        "--check-accuracy",
        action="store_true",
        help="report the error on spikes simulated in this recording's background",
    )


def _conflict(args: Namespace) -> str | None:
    given = [x for x, default in _FOR_CUTTING.items() if getattr(args, x) != default]
    if given and args.recording.name.endswith(EPOCHS_FILES):
        flag = given[0].replace("_", "-")
        return f"--{flag} is for a continuous recording; epochs are used as they are"
    if args.detect and (marking := [x for x in given if x in _FOR_MARKS]):
        flag = marking[0].replace("_", "-")
        return f"--{flag} is for marks, and --detect makes its own: leave one out"
    return (
        conflict(args)
        or expect_conflict(args)
        or unmet_need(args, {"bem": "fwd"})
        or marks_conflict(args)
    )
