"""Threads, for work that lets go of the GIL."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from threadpoolctl import ThreadpoolController


@contextmanager
def thread_map(n_threads: int) -> Iterator[Any]:
    """Yield a ``map`` that uses the threads, and drops waiting work on Ctrl-C."""
    if n_threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def count_workers(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as MNE does: None is 1, and -1 is every core."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a positive int, -1 for all cores, or None, got {n_jobs!r}."
        )
    from joblib import cpu_count  # it heeds CPU affinity and a container's quota

    return int(n_jobs) if int(n_jobs) > 0 else max(cpu_count() + 1 + int(n_jobs), 1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Keep BLAS from fighting our threads, and from rounding by the core count."""
    return _thread_pools().limit(limits=1, user_api="blas")
