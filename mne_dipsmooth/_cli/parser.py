"""The commands' arguments."""

import math
import re
from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import __version__

_ABOUT = """\
Tell how many current dipoles are active in MEG or EEG, where, when, and how sure
that is. For research use only."""
_EXIT_CODES = """\
Each command has its own --help.
Exit codes: 0 done, 1 failed, 2 bad arguments or input, 130 interrupted."""
_FIT_EXAMPLE = """\
examples:
  mne-dipsmooth fit spike-ave.fif --cov spike-cov.fif --t1 T1.nii.gz --out results
  mne-dipsmooth fit audvis-ave.fif audvis-fwd.fif audvis-cov.fif --out auditory \\
      --condition "Left Auditory" --tmin 0 --tmax 0.2"""
_SPIKES_EXAMPLE = """\
examples:
  mne-dipsmooth spikes night.edf --marks marks.csv --find-more --out results
  mne-dipsmooth spikes night.edf --marks results/spikes.tsv --out reviewed
  mne-dipsmooth spikes night.edf --marks marks.csv --t1 T1.nii.gz --out results
  mne-dipsmooth spikes run1_raw.fif --labels spike --out results \\
      --subject p01 --subjects-dir subjects --single-spikes --jobs 4

An interrupted run goes on where it stopped when the command is run again."""
EPOCHS_FILES = ("-epo.fif", "_epo.fif", "-epo.fif.gz", "_epo.fif.gz")
# The options that are for a continuous recording, and their values if not given.
_FOR_CUTTING: dict[str, Any] = {
    **dict.fromkeys(("marks", "mark_at", "eeg_unit", "lowpass")),
    **dict.fromkeys(("find_more", "skip_outside", "time_shift", "notch"), 0),
    "labels": [],
    "highpass": 1.0,
}


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    """Parse ``argv``. Like argparse, it exits after help or a mistake."""
    parser = ArgumentParser(
        prog="mne-dipsmooth",
        description=_ABOUT,
        epilog=_EXIT_CODES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    _add_demo(commands)
    _add_fit(commands)
    _add_spikes(commands)
    args, rest = parser.parse_known_args(argv)
    command = commands.choices[args.command]
    if args.command == "fit" and not any(x.startswith("-") for x in rest):
        try:
            _take_files(args, [*args.files, *rest])  # options may stand between them
        except ArgumentTypeError as error:
            command.error(str(error))
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command != "demo" and (mistake := _conflict(args)):
        command.error(mistake)
    return args


def _take_files(args: Namespace, files: list[str]) -> None:
    """Take the files after AVE for ``--fwd`` and ``--cov``."""
    if len(files) == 2 and args.fwd is None and args.cov is None:
        args.fwd, args.cov = map(_existing, files)
    elif files:
        raise ArgumentTypeError("give either AVE FWD COV, or AVE with --fwd and --cov")


def _command(commands: Any, name: str, about: str, example: str | None = None) -> Any:
    parser = commands.add_parser(
        name,
        help=about,
        description=f"{about[0].upper()}{about[1:]}.",
        epilog=example,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--verbose",
        action="store_true",
        help="show MNE's log, and where an error arose",
    )
    return parser


def _add_demo(commands: Any) -> None:
    add = _command(commands, "demo", "localise a simulated spike, offline").add_argument
    add(
        "--out",
        type=_path,
        default=Path("dipsmooth-demo"),
        metavar="DIR",
        help="the folder for the picture and the report (default: %(default)s)",
    )


def _add_fit(commands: Any) -> None:
    parser = _command(commands, "fit", "localise an averaged response", _FIT_EXAMPLE)
    parser.usage = "%(prog)s AVE [FWD COV] --out DIR [options]"
    add = parser.add_argument
    add("evoked", type=_existing, metavar="AVE", help="an -ave.fif, or an -epo.fif")
    add("files", nargs="*", metavar="FWD COV", help="the same as --fwd and --cov")
    add(
        "--cov",
        type=_existing,
        metavar="FILE",
        help="the noise covariance (default: the noise is measured in the baseline)",
    )
    add("--condition", help="its name or number, if AVE holds several")
    _add_shared(
        parser,
        window=("that of AVE", "that of AVE"),
        baseline="that of AVE, else before --tmin",
    )
    _add_head(parser)


def _add_spikes(commands: Any) -> None:
    about = "group and localise the marked spikes of a recording"
    parser = _command(commands, "spikes", about, _SPIKES_EXAMPLE)
    parser.add_argument(
        "recording",
        type=_existing,
        metavar="RECORDING",
        help="FIF, EDF, BrainVision (.vhdr), a CTF folder, or any other that MNE "
        "reads; or an -epo.fif with one epoch for each spike",
    )
    parser.add_argument(
        "--eeg-unit",
        type=_voltage,
        choices=["V", "mV", "uV", "nV"],
        help="the unit of the EEG in RECORDING, if it states none or the wrong one",
    )
    _add_shared(parser, window=("-0.1", "0.06"), baseline="the 0.5 s before --tmin")
    _add_marks(parser.add_argument_group("marks").add_argument)
    _add_head(parser)(
        "--bem",
        type=_existing,
        metavar="FILE",
        help="the BEM solution of --fwd, for the classical dipole fit",
    )
    add = parser.add_argument_group("filters, all causal; 0 is none").add_argument
    add(
        "--highpass",
        type=_number,
        default=_FOR_CUTTING["highpass"],
        metavar="HZ",
        help="default: 1",
    )
    add("--lowpass", type=_number, metavar="HZ", help="default: 70")
    add("--notch", type=_number, default=0.0, metavar="HZ", help="mains: 50 or 60")
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--cov",
        type=_existing,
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


def _add_marks(add: Any) -> None:
    add(
        "--marks",
        type=_existing,
        metavar="FILE",
        help="CSV, BIDS events.tsv, annotations, or an edited spikes.tsv (default: the "
        "recording's own, else its BIDS events)",
    )
    add(
        "--find-more",
        action="store_true",
        help="search the whole recording for discharges like the marked ones",
    )
    add(
        "--labels",
        nargs="+",
        action="extend",
        default=[],
        metavar="LABEL",
        help="the labels that are spikes, in any letter case; needed if there are "
        "several",
    )
    add("--time-column", metavar="NAME", help="the column of FILE with the times")
    add(
        "--time-unit",
        choices=["s", "ms", "samples", "clock", "elapsed"],
        help="if FILE does not tell; clock is the time of day, and elapsed is "
        "h:mm:ss from the start",
    )
    add(
        "--time-origin",
        choices=["file", "acquisition"],
        help="whether time 0 in FILE is the recording's first sample or the start of "
        "acquisition, if they differ",
    )
    add(
        "--time-zone",
        metavar="UTC+H",
        help="that of the recording's start, if the times in FILE state theirs; else "
        "that of those times, for a start in UTC",
    )
    add(
        "--time-shift",
        type=_number,
        default=0.0,
        metavar="S",
        help="seconds to add to every mark",
    )
    add(
        "--mark-at",
        choices=["peak", "start", "middle"],
        help="where the spike is in a mark that has a duration (default: peak, the "
        "sharpest one in it)",
    )
    add(
        "--skip-outside",
        action="store_true",
        help="go on if some marks are outside the recording",
    )


def _add_head(parser: ArgumentParser) -> Callable[..., object]:
    about = "With none of --t1, --subject and --fwd, a template or a sphere is used."
    add = parser.add_argument_group("head", about).add_argument
    add(
        "--t1",
        type=_existing,
        metavar="IMAGE",
        help="this person's whole-head T1 (NIfTI or MGZ), to fit the template to",
    )
    add(
        "--subject",
        metavar="NAME",
        help="this person's FreeSurfer subject, to build the head from and to draw on; "
        "with --t1, a name for the new one",
    )
    add("--subjects-dir", type=_existing, metavar="DIR", help="default: $SUBJECTS_DIR")
    add(
        "--trans",
        type=_existing,
        metavar="FILE",
        help="the coregistration with --subject (default: a fit to the scalp)",
    )
    add(
        "--montage",
        metavar="NAME|FILE",
        help="electrode positions (default: the recording's, else by channel name)",
    )
    add("--fwd", type=_existing, metavar="FILE", help="a ready forward solution")
    add(
        "--position-error",
        type=_millimetres,
        default="auto",
        metavar="MM",
        help="how far the head model may move a source, in mm per axis (default: by "
        "the kind of head)",
    )
    add(
        "--model-error",
        type=_share,
        default="auto",
        metavar="SHARE",
        help="the relative error of the head model's fields, such as 0.05 (default: by "
        "the kind of head)",
    )
    return add


def _add_shared(parser: ArgumentParser, window: tuple[str, str], baseline: str) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=_path,
        required=True,
        metavar="DIR",
        help="the folder for the results, the exports, report.html and report.pdf",
    )
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add("--seed", type=_seed, default=0, metavar="N", help="default: 0")
    add("--jobs", type=_jobs, default=1, metavar="N", help="cores to use; -1 is all")
    add(
        "--extent",
        action="store_true",
        help="also estimate how much cortex each source takes up; needs --subject, "
        "or --fwd on the person's cortex",
    )
    _add_handover(parser.add_argument_group("for the surgeon").add_argument)
    add = parser.add_argument_group("report").add_argument
    add("--title", metavar="TEXT", help="the report's title")
    add("--note", metavar="TEXT", help="your own text, to stand under the title")
    add(
        "--radiological", action="store_true", help="draw the brain's left on the right"
    )
    add = parser.add_argument_group("channels and times").add_argument
    add(
        "--bads",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="channels to leave out, besides those marked bad",
    )
    add(
        "--keep-channels",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="channels to use even if they look faulty; 'all' turns the screening off",
    )
    add(
        "--ch-types",
        nargs="+",
        type=str.lower,
        choices=["meg", "mag", "grad", "eeg"],
        metavar="TYPE",
        help="some of meg, mag, grad and eeg (default: all)",
    )
    for name, end, default in zip(
        ("--tmin", "--tmax"), ("start", "end"), window, strict=True
    ):
        about = f"the window's {end}, in s (default: {default})"
        add(name, type=_number, metavar="S", help=about)
    add(
        "--baseline",
        nargs=2,
        type=_number,
        metavar=("START", "STOP"),
        help=f"a quiet span, in s (default: {baseline})",
    )


def _add_handover(add: Any) -> None:
    add(
        "--region",
        type=_region,
        action="append",
        default=[],
        metavar="NAME=MASK",
        help="a lesion or a planned resection, drawn on the T1; may be repeated",
    )
    add(
        "--contacts",
        type=_existing,
        metavar="FILE",
        help="depth contacts: a BIDS electrodes.tsv, or a table of name, x, y and z",
    )
    add(
        "--contacts-frame",
        type=str.lower,
        choices=["scanner", "surface", "mni305", "mni152"],
        help="their frame, unless BIDS gives it",
    )
    add(
        "--dicom",
        type=_existing,
        metavar="SERIES",
        help="the folder of the patient's T1 series: write a copy with the sources "
        "burned in, which carries the patient's identity",
    )


def _region(text: str) -> tuple[str, Path]:
    name, _, mask = text.partition("=")
    if not (name.strip() and mask):
        raise ArgumentTypeError(f"{text!r} is not like lesion=lesion.nii.gz")
    return name.strip(), _existing(mask)


def _conflict(args: Namespace) -> str | None:
    """Name an option that cannot work, or would be ignored, beside the others."""
    if None not in (args.tmin, args.tmax) and args.tmin > args.tmax:
        return "--tmin must not be after --tmax"
    if args.baseline and args.baseline[0] >= args.baseline[1]:
        return "the START of --baseline must be before its STOP"
    if len(dict(args.region)) < len(args.region):
        return "each --region needs a name of its own"
    if args.t1 and args.subjects_dir:
        return "--t1 takes no --subjects-dir: the new subject is written under --out"
    if args.fwd and (args.t1 or args.trans):
        flag = "--t1" if args.t1 else "--trans"
        return f"{flag} is for building a head, so give no forward solution with it"
    needs = {"subjects_dir": "subject"} | ({} if args.t1 else {"trans": "subject"})
    needs |= {"contacts_frame": "contacts"}
    if args.command == "spikes":
        given = [
            x for x, default in _FOR_CUTTING.items() if getattr(args, x) != default
        ]
        if given and args.recording.name.endswith(EPOCHS_FILES):
            flag = given[0].replace("_", "-")
            return (
                f"--{flag} is for a continuous recording; epochs are used as they are"
            )
        needs |= {"bem": "fwd"}
        needs |= dict.fromkeys(
            ("time_column", "time_unit", "time_origin", "time_zone"), "marks"
        )
    for option, other in needs.items():
        if getattr(args, option) is not None and getattr(args, other) is None:
            return f"--{option.replace('_', '-')} needs --{other}"
    return None


def _path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _existing(text: str) -> Path:
    try:
        _path(text).stat()
    except OSError as error:
        raise ArgumentTypeError(f"cannot open {text}: {error.strerror}") from None
    return _path(text)


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number such as 0.05")


def _millimetres(text: str) -> float | str:
    """Return the length in m."""
    if text == "auto":
        return text
    # A length under a tenth of a millimetre was meant in metres.
    if not ((value := _number(text)) == 0 or 0.1 <= value <= 20):
        raise ArgumentTypeError(f"{text!r} is not 0, or from 0.1 to 20 millimetres")
    return value / 1e3


def _share(text: str) -> float | str:
    if text != "auto" and not 0 <= _number(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.05")
    return text if text == "auto" else float(text)


def _voltage(text: str) -> str:
    return re.sub("[µμ]", "u", text.lower()).replace("v", "V")


def _seed(text: str) -> int:
    if not re.fullmatch(r"\d{1,18}", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?[1-9]\d*", text):
        raise ArgumentTypeError(f"{text!r} is not a number of cores, or -1 for all")
    return int(text)
