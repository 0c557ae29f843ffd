"""On a first run, share compiling and building with another process.

That one compiles our kernels, and then builds the template if it is wanted. This one
has MNE compile its own kernels meanwhile, which takes about as long.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from .._utils.jit import COMPILING
from .._utils.threads import count_workers
from . import warm_up
from .console import say


@dataclass
class FirstRun:
    """The other process, if there is one. What it leaves undone is done here."""

    process: subprocess.Popen | None = None

    def prepare_template(self) -> None:
        """Get ready to compute an EEG forward solution on the template."""
        if self.process is None:
            return
        say("Compiling, and preparing the template head. This happens once.")
        process, self.process = self.process, None
        assert process.stdin is not None
        with suppress(OSError):  # if it has died
            process.stdin.write(b"template\n")
        warm_up.warm_up_mne()
        process.communicate()

    def wait(self) -> None:
        """Wait for our kernels."""
        if self.process is not None and self.process.poll() is None:
            say(COMPILING)
            self.process.communicate()
        self.process = None


@contextmanager
def compiling_beside() -> Iterator[FirstRun]:
    """Start the other process, if our kernels are missing and it can have a core."""
    if not warm_up.needs_compiling() or count_workers(-1) < 2:
        yield FirstRun()
        return
    # -P: a module in the user's folder must not stand in for one of ours.
    command, quiet = [sys.executable, "-P", "-m", warm_up.__name__], subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, bufsize=0
    ) as process:
        try:
            yield FirstRun(process)
        finally:
            process.kill()
