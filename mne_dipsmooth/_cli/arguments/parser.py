"""The parser of all commands."""

from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ... import __version__
from .conflicts import conflicts
from .options import COMMANDS, DEFAULTS, VERBOSE, Options
from .values import KINDS, existing

_ABOUT = """\
Tell how many current dipoles are active in MEG or EEG, where, when, and how sure
that is. For research use only."""
_FIT_USAGE = "%(prog)s AVE [FWD COV] --out DIR [options]"
_EXIT_CODES = """\
Each command has its own --help.
Exit codes: 0 done, 1 failed, 2 bad arguments or input, 130 interrupted."""


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    """Parse ``argv``. Like argparse, it exits after help or a mistake.

    ``given`` is added: the values that differ from their defaults, by their flags.
    """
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
    for name, (about, options, groups, example) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=about,
            description=f"{about.capitalize()}.",
            usage=_FIT_USAGE if name == "fit" else None,
            epilog=example,
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(out=Path("dipsmooth-demo") if name == "demo" else None)
        _add(command, VERBOSE | options)
        for group in groups:
            _add(command.add_argument_group(group.title, group.about), group.options)
    args, rest = parser.parse_known_args(argv)
    command = commands.choices[args.command]
    if args.command == "fit" and not any(x.startswith("-") for x in rest):
        try:
            _take_files(args, [*args.files, *rest])  # options may stand between them
        except ArgumentTypeError as error:
            command.error(str(error))
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    args.given = {
        f"--{name.replace('_', '-')}": value
        for name, value in vars(args).items()
        if value != command.get_default(name)
    }
    if args.command != "demo" and (mistake := next(conflicts(args), None)):
        command.error(mistake)
    return args


def _add(group: Any, options: Options) -> None:
    for usage, about in options.items():
        flag, _, word = usage.partition(" ")
        kind: dict[str, Any] = {"metavar": word} if word else {"action": "store_true"}
        if word.startswith("{"):
            kind = {"choices": word.strip("{}").split(",")}
        if flag in DEFAULTS:
            kind["default"] = DEFAULTS[flag]
        if flag == "--out":
            kind["required"] = group.get_default("out") is None
        kind |= KINDS.get(flag) or KINDS.get(word, {})
        group.add_argument(flag, help=about, **kind)


def _take_files(args: Namespace, files: list[str]) -> None:
    """Take the files after AVE for ``--fwd`` and ``--cov``."""
    if len(files) == 2 and args.fwd is None and args.cov is None:
        args.fwd, args.cov = map(existing, files)
    elif files:
        raise ArgumentTypeError("give either AVE FWD COV, or AVE with --fwd and --cov")
