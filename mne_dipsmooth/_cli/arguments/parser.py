"""The parser of all commands."""

from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence

from ... import __version__
from .demo import add_demo
from .fit import add_fit, take_files
from .seizures import add_seizures
from .spikes import add_spikes

_ABOUT = """\
Tell how many current dipoles are active in MEG or EEG, where, when, and how sure
that is. For research use only."""
_EXIT_CODES = """\
Each command has its own --help.
Exit codes: 0 done, 1 failed, 2 bad arguments or input, 130 interrupted."""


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
    add_demo(commands)
    add_fit(commands)
    add_spikes(commands)
    add_seizures(commands)
    args, rest = parser.parse_known_args(argv)
    command = commands.choices[args.command]
    if args.command == "fit" and not any(x.startswith("-") for x in rest):
        try:
            take_files(args, [*args.files, *rest])  # options may stand between them
        except ArgumentTypeError as error:
            command.error(str(error))
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command != "demo" and (mistake := args.conflict(args)):
        command.error(mistake)
    return args
