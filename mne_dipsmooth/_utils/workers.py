"""Run one large callable on many small tasks, on joblib's active backend.

A task that raises, or that keeps killing its worker, gives a ``Failure``.
"""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

import mne
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

Outcomes = Iterator[tuple[int, Any]]

# All that is computed with. The rest of an info may name a person, or outline a face.
_INFO: tuple[str, ...] = (
    "chs",
    "bads",
    "projs",
    "comps",
    "dev_head_t",
    "custom_ref_applied",
)
_INFO += ("highpass", "lowpass")
_INSTALLED: dict[str, Callable] = {}  # in a Dask worker


class Failure(NamedTuple):
    """Why a task gave no result."""

    message: str


_DIED = Failure("The worker process died, perhaps for want of memory.")


def run_tasks(
    work: Callable,
    load: Callable[[int], tuple],
    keys: Sequence[int],
    n_jobs: int | None,
) -> Outcomes:
    """Yield ``(key, work(*load(key)))`` as they finish; few are loaded at a time."""
    client = getattr(get_active_backend()[0], "client", None)
    if not keys:
        return
    if client is None:
        yield from _on_processes(work, load, keys, n_jobs)
    elif n_jobs == 1 or _in_dask_worker():  # a worker must not wait for its own turn
        yield from (_attempt(work, key, load(key)) for key in keys)
    else:
        yield from _on_cluster(client, work, load, keys)


def _attempt(work: Callable, key: int, task: tuple) -> tuple[int, Any]:
    try:
        return key, work(*task)
    except Exception as error:
        return key, Failure(f"{type(error).__name__}: {error}")


def _on_processes(
    work: Callable,
    load: Callable[[int], tuple],
    keys: Sequence[int],
    n_jobs: int | None,
) -> Outcomes:
    unfinished = dict.fromkeys(keys)
    started: set[int] = set()

    def calls(chosen: list[int]) -> Iterator:
        for key in chosen:
            started.add(key)
            yield delayed(_attempt)(work, key, load(key))

    def run(chosen: list[int]) -> Outcomes:
        # Large arrays are mapped from one file. They stay writable, since kernels
        # would be compiled again for read-only ones.
        parallel = Parallel(
            n_jobs, batch_size=1, mmap_mode="c", return_as="generator_unordered"
        )
        for key, outcome in parallel(calls(chosen)):
            del unfinished[key]
            yield key, outcome

    while unfinished:
        try:
            yield from run(list(unfinished))
        except BrokenProcessPool:
            for key in sorted(started.intersection(unfinished)):  # find the culprit
                try:
                    yield from run([key])
                except BrokenProcessPool:
                    del unfinished[key]
                    yield key, _DIED


def _on_cluster(
    client: Any, work: Callable, load: Callable[[int], tuple], keys: Sequence[int]
) -> Outcomes:
    """Use the client of joblib's Dask backend.

    ``Parallel`` would scatter ``work``, which is then lost with the worker that holds
    it, and would wait for ever for a task that the scheduler has given up.
    """
    from distributed import KilledWorker, as_completed

    name = f"dipsmooth-{uuid4().hex}"
    running: dict[Any, int] = {}
    suspects: list[int] = []

    def run(chosen: Sequence[int]) -> Outcomes:
        waiting, finished = iter(chosen), as_completed(loop=client.loop)

        def top_up() -> None:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for key in islice(waiting, max(room, 0)):
                task = name, key, load(key)
                future = client.submit(_attempt_installed, *task, pure=False)
                running[future] = key
                finished.add(future)

        top_up()
        for future in finished:
            key = running.pop(future)
            top_up()
            try:
                outcome = future.result()
            except KilledWorker:
                suspects.append(key)
            else:
                yield outcome

    client.register_plugin(_installer(name, _dumps(work)), name=name)
    try:
        yield from run(keys)
        # The scheduler blames every task that a worker held when it died.
        for key in sorted(suspects):
            suspects.clear()
            yield from run([key])
            if suspects:
                yield key, _DIED
    finally:
        client.cancel(list(running))
        client.unregister_worker_plugin(name)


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


def _installer(name: str, pickled: bytes) -> Any:
    """Make a plugin, which the scheduler sends once to each worker, new ones too."""
    from distributed import WorkerPlugin

    class Installer(WorkerPlugin):
        def __init__(self, pickled: bytes) -> None:
            self.pickled = pickled

        def setup(self, worker: Any) -> None:
            _install(name, self.pickled)
            self.pickled = b""

        def teardown(self, worker: Any) -> None:
            _uninstall(name)

    return Installer(pickled)


def _install(name: str, pickled: bytes) -> None:
    _INSTALLED[name] = pickle.loads(pickled)


def _uninstall(name: str) -> None:
    _INSTALLED.pop(name, None)


def _attempt_installed(name: str, key: int, task: tuple) -> tuple[int, Any]:
    return _attempt(_INSTALLED[name], key, task)


def _in_dask_worker() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
