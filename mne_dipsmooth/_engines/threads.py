"""Threads, for work that lets go of the GIL."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any


@contextmanager
def thread_map(n_threads: int, stop: Event | None = None) -> Iterator[Any]:
    """Yield a ``map`` that uses the threads, and ``stop`` them on Ctrl-C."""
    if n_threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        yield pool.map
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)
