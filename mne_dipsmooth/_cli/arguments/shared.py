"""The options that several commands have."""

from argparse import (
    ArgumentParser,
    Namespace,
    RawDescriptionHelpFormatter,
)
from typing import Any

from .head import add_handover, head_conflict
from .values import (
    jobs,
    number,
    path,
    seed,
)

EPOCHS_FILES = ("-epo.fif", "_epo.fif", "-epo.fif.gz", "_epo.fif.gz")


def add_command(
    commands: Any, name: str, about: str, example: str | None = None
) -> Any:
    """Add a command, with the options that all have."""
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


def add_shared(
    parser: ArgumentParser, window: tuple[str, str] | None, baseline: str
) -> None:
    """Add the options of every analysis. A seizure has no ``window``, and no extent."""
    add = parser.add_argument
    add(
        "--out",
        type=path,
        required=True,
        metavar="DIR",
        help="the folder for the results, the exports, report.html and report.pdf",
    )
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add("--seed", type=seed, default=0, metavar="N", help="default: 0")
    parser.set_defaults(extent=False, tmin=None, tmax=None)
    if window:
        add("--jobs", type=jobs, default=1, metavar="N", help="cores to use; -1 is all")
        add(
            "--extent",
            action="store_true",
            help="also estimate how much cortex each source takes up; needs --subject, "
            "or --fwd on the person's cortex",
        )
    add_handover(parser.add_argument_group("for the surgeon").add_argument)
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
        ("--tmin", "--tmax"), ("start", "end"), window or (), strict=False
    ):
        about = f"the window's {end}, in s (default: {default})"
        add(name, type=number, metavar="S", help=about)
    add(
        "--baseline",
        nargs=2,
        type=number,
        metavar=("START", "STOP"),
        help=f"a quiet span, in s (default: {baseline})",
    )


def conflict(args: Namespace) -> str | None:
    """Name an option that cannot work, or would be ignored, beside the others."""
    if None not in (args.tmin, args.tmax) and args.tmin > args.tmax:
        return "--tmin must not be after --tmax"
    if args.baseline and args.baseline[0] >= args.baseline[1]:
        return "the START of --baseline must be before its STOP"
    return head_conflict(args)
