"""Run one large callable on many small tasks, on joblib's active backend.

A task that raises, or that keeps killing its worker, gives a ``Failure``.
"""

import io
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import mne
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

Outcomes = Iterator[tuple[int, Any]]
Load = Callable[[int], tuple]

# All that is computed with. The rest of an info may name a person, or outline a face.
_INFO = "chs bads projs comps dev_head_t custom_ref_applied highpass lowpass".split()


class Failure(NamedTuple):
    """Why a task gave no result."""

    message: str


_DIED = Failure("The worker process died, perhaps for want of memory.")


def run_tasks(
    work: Callable, load: Load, keys: Sequence[int], n_jobs: int | None
) -> Outcomes:
    """Yield ``(key, work(*load(key)))`` as they finish; few are loaded at a time."""
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        run = partial(_on_processes, work, load, n_jobs)
    elif n_jobs == 1 or not keys or _in_dask_worker():  # it would wait for its own turn
        yield from (_attempt(work, key, load(key)) for key in keys)
        return
    else:
        # Unlike scattered data, a task's result is made again if its worker dies.
        with warnings.catch_warnings(action="ignore"):  # that the task is large
            shared = client.submit(pickle.loads, _dumps(work), pure=False)
        run = partial(_on_cluster, client, shared, load)
    suspects = []
    for key, outcome in run(keys):
        if outcome is _DIED:
            suspects.append(key)
        else:
            yield key, outcome
    for key in sorted(suspects):  # all that a worker held are blamed for its death
        yield from run([key])


def _attempt(work: Callable, key: int, task: tuple) -> tuple[int, Any]:
    try:
        return key, work(*task)
    except Exception as error:
        return key, Failure(f"{type(error).__name__}: {error}")


def _on_processes(
    work: Callable, load: Load, n_jobs: int | None, keys: Sequence[int]
) -> Outcomes:
    waiting, running = list(keys)[::-1], set[int]()

    def calls() -> Iterator:
        while waiting:
            running.add(key := waiting.pop())
            yield delayed(_attempt)(work, key, load(key))

    while waiting:
        # Large arrays are mapped from one file. They stay writable, since kernels
        # would be compiled again for read-only ones.
        parallel = Parallel(
            n_jobs, batch_size=1, mmap_mode="c", return_as="generator_unordered"
        )
        try:
            for key, outcome in parallel(calls()):
                running.remove(key)
                yield key, outcome
        except BrokenProcessPool:
            while running:
                yield running.pop(), _DIED


def _on_cluster(client: Any, work: Any, load: Load, keys: Sequence[int]) -> Outcomes:
    """Use Dask's client: through ``Parallel``, one dead worker cancelled all tasks."""
    from distributed import KilledWorker, as_completed

    waiting, running = iter(keys), dict[Any, int]()
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
        for key in islice(waiting, max(room, 0)):
            future = client.submit(_attempt, work, key, load(key), pure=False)
            running[future] = key
            finished.add(future)

    try:
        top_up()
        for future in finished:
            key = running.pop(future)
            top_up()
            try:
                yield future.result()
            except KilledWorker:
                yield key, _DIED
    finally:
        client.cancel(list(running))


def _dumps(work: Callable) -> bytes:
    """Pickle for other machines, which get only a part of each ``mne.Info``."""
    from cloudpickle import Pickler

    class Discreet(Pickler):
        def reducer_override(self, value: Any) -> Any:
            if not isinstance(value, mne.Info):
                return super().reducer_override(value)
            blank = mne.create_info(value.ch_names, value["sfreq"])
            return mne.Info, ({**blank, **{key: value[key] for key in _INFO}},)

    Discreet(file := io.BytesIO()).dump(work)
    return file.getvalue()


def _in_dask_worker() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
