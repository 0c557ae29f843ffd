"""On a first run, compile in another process while this one builds the head."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._utils.jit import COMPILING
from .._utils.threads import count_workers
from . import warm_up
from .console import say


@contextmanager
def compiling_beside() -> Iterator[Callable[[], None]]:
    """Yield a function that waits for the kernels. What is missing then is compiled."""
    if not warm_up.needs_compiling() or count_workers(-1) < 2:
        yield lambda: None
        return
    # -P: a module in the user's folder must not stand in for one of ours.
    command, quiet = [sys.executable, "-P", "-m", warm_up.__name__], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:

        def wait() -> None:
            if process.poll() is None:
                say(COMPILING)
                process.wait()

        try:
            yield wait
        finally:
            process.kill()
