"""What the commands print."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._utils.messages import ON_COMMAND_LINE, plain

_PACKAGE = Path(__file__).parents[1]


def say(text: str = "") -> None:
    """Print a line. A limited terminal or a closed pipe does not stop the work."""
    encoding = sys.stdout.encoding or "ascii"
    if "utf" not in encoding.lower():
        text = text.replace("³", "3").replace("−", "-")
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def plain_messages(verbose: bool) -> Iterator[None]:
    """Show our log and progress bars, MNE's log on request, and bare warnings."""
    import mne

    said: set[str] = set()  # much is logged again for each group or seizure

    def relay(record: logging.LogRecord) -> bool:
        is_ours = Path(record.pathname).is_relative_to(_PACKAGE)
        text = plain(record.getMessage())
        # MNE may log a warning as well as raise it.
        if record.levelno != logging.WARNING and (verbose or is_ours):
            if verbose or text not in said:
                say(text)
            said.add(text)
        return False

    mne.utils.logger.addFilter(relay)
    token = ON_COMMAND_LINE.set(True)
    try:
        with warnings.catch_warnings(), mne.use_log_level("info"):
            warnings.showwarning = _show_warning
            # Advice on how to name FIF files is of no help to someone who reads one.
            warnings.filterwarnings("ignore", ".*naming conventions")
            yield
    finally:
        mne.utils.logger.removeFilter(relay)
        ON_COMMAND_LINE.reset(token)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {plain(str(message))}", file=sys.stderr, flush=True)
