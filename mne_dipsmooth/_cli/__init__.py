"""The command line. MNE is imported only once a command runs, so help is quick."""

import atexit
import errno
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from .._utils.files import DiskFullError
from .._utils.messages import plain
from .arguments.parser import parse_arguments
from .console import plain_messages

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_COLLECT_AFTER = (50_000, 50, 100)  # Python's own are 700 new objects, 10 and 10
_INPUT_ERRORS = (
    ValueError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
    DiskFullError,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mne-dipsmooth``, and return its exit code."""
    try:
        args = parse_arguments(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv is None:  # the process is ours
        # Sweeping the libraries' objects for garbage, often and at exit, is slow.
        gc.set_threshold(*_COLLECT_AFTER)
        atexit.register(gc.freeze)
    os.environ["MPLBACKEND"] = "agg"  # figures only go to files
    try:
        with plain_messages(args.verbose):
            import_module(f".{args.command}", __name__).run(args)
    except KeyboardInterrupt:
        resume = " Run the same command to go on." if args.command == "spikes" else ""
        print(f"\nInterrupted.{resume}", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        return _complain(error, args.verbose)
    return 0


def _complain(error: Exception, verbose: bool) -> int:
    if verbose:
        traceback.print_exception(error)
    is_input = getattr(error, "errno", None) == errno.ENOSPC or (
        isinstance(error, _INPUT_ERRORS) and type(error).__name__ != "LinAlgError"
    )
    message = plain(str(error))
    if not is_input:
        message = f"{type(error).__name__}: {message}"
        message += "" if verbose else "\nAdd --verbose to see where it happened."
    print(f"mne-dipsmooth: error: {message}", file=sys.stderr)
    return BAD_INPUT if is_input else FAILED
