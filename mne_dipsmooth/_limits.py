"""The largest problem that is taken on, whether it fits in memory, and Ctrl-C."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from ._engines import grid, particle
from ._options import Options

MOST_STATES = 10**11  # samples × source points × max_dipoles
MOST_PARTICLES = 10**7
MOST_PARTICLE_SAMPLES = 10**11  # samples × particles
MOST_PAIRS = 10**13  # samples × n_subsample²

_RUNTIME_BYTES = 200 * 2**20  # compiled kernels and the buffers of BLAS
_THREAD_ADDRESSES = 100 * 2**20  # reserved for a thread's stack and heap
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroups v2 and v1: the limit, the use, and the file cache that can be dropped.
_CGROUP_NAMES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}
_SHORTEN = "Narrow the window with tmin and tmax, decimate the evoked"


def check_size(n_times: int, n_points: int, n_channels: int, options: Options) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    n_times, n_points, n_channels = int(n_times), int(n_points), int(n_channels)
    _check_limits(n_times, n_points, options)
    needed = needed_bytes(n_times, n_points, n_channels, options)
    available = available_bytes(options.n_threads)
    if needed <= available:
        return
    # The advice leaves a margin, so that it still holds when it is followed.
    fitting, room = n_times, 0.85 * available
    while fitting and needed_bytes(fitting, n_points, n_channels, options) > room:
        fitting = fitting * 9 // 10
    lower = "n_jobs" if options.n_particles is None else "n_particles or n_subsample"
    advice = f"Use a coarser source space, lower {lower}, or free some memory."
    if fitting:
        advice = (
            f"About {fitting:,} samples would fit. {_SHORTEN}, use a coarser source "
            f"space, or lower {lower}."
        )
    raise MemoryError(
        f"{n_times:,} samples on {n_points:,} source points need up to "
        f"{needed / 1e9:.2f} GB of memory, and {available / 1e9:.2f} GB is available. "
        f"{advice}"
    )


@contextmanager
def interruptible() -> Iterator[None]:
    """Keep Ctrl-C a KeyboardInterrupt: in some kernels numba makes it a SystemError."""
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def _check_limits(n_times: int, n_points: int, options: Options) -> None:
    if n_times * n_points * options.max_dipoles > MOST_STATES:
        raise ValueError(
            f"{n_times:,} samples × {n_points:,} source points × {options.max_dipoles} "
            f"dipoles is over the limit of {MOST_STATES:.0e}. {_SHORTEN}, or use a "
            "coarser source space."
        )
    if options.n_particles is None:
        return
    if options.n_particles > MOST_PARTICLES:
        raise ValueError(
            f"n_particles must be at most {MOST_PARTICLES:,}, got "
            f"{options.n_particles:,}."
        )
    if n_times * options.n_particles > MOST_PARTICLE_SAMPLES:
        raise ValueError(
            f"{n_times:,} samples × {options.n_particles:,} particles is over the "
            f"limit of {MOST_PARTICLE_SAMPLES:.0e}. {_SHORTEN}, or lower n_particles."
        )
    kept = options.n_subsample or options.n_particles
    if n_times * kept**2 > MOST_PAIRS:
        raise ValueError(
            f"Smoothing compares every pair of {kept:,} particles at {n_times:,} "
            f"samples, which is over the limit of {MOST_PAIRS:.0e} pairs. {_SHORTEN}, "
            f"or set n_subsample to at most {int((MOST_PAIRS / n_times) ** 0.5):,}."
        )


def needed_bytes(n_times: int, n_points: int, n_channels: int, options: Options) -> int:
    """Bound the memory of a run and of its result, beyond that of the inputs.

    How far samples merge and the leadfield compresses depends on the data, so each
    sample counts as a step and each channel as a direction.
    """
    sizes = (n_times, n_points, n_channels, options.max_dipoles)
    if options.n_particles is None:
        working, n_results = grid.working_bytes(*sizes, options.n_threads), 1
    else:
        counts = (options.n_particles, options.n_subsample)
        working, n_results = particle.working_bytes(*sizes, *counts), 2
        if options.model_error != 0:  # the grid smoother's search learns the noise
            working = max(working, grid.search_bytes(*sizes))
    leadfield = 2 * 3 * 4 * n_points * n_channels  # whitened, then scaled to the noise
    whitening = 10 * 8 * n_channels**2
    sensors = 8 * n_times * n_channels * (6 + 9 * options.max_dipoles)
    maps = 3 * 4 * n_times * n_points  # the engine's, the result's and the sources'
    stc = 8 * n_times * n_points
    result = n_results * (sensors + maps + stc)
    # An engine has let go of its working memory when the result is made.
    return _RUNTIME_BYTES + leadfield + whitening + max(working, result)


def available_bytes(n_threads: int = 1) -> int:
    """Return the least of free memory and of what the process's limits leave."""
    free = psutil.virtual_memory().available
    return max(min([free, *_rlimit_room(n_threads), *_cgroup_room()]), 0)


def _rlimit_room(n_threads: int) -> Iterator[int]:
    if sys.platform != "linux":
        return
    process = psutil.Process()
    used = process.memory_info()
    reserved = 0 if n_threads == 1 else n_threads * _THREAD_ADDRESSES
    for kind, taken in [(psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)]:
        limit = process.rlimit(kind)[0]
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken - reserved


def _cgroup_room() -> Iterator[int]:
    """Yield the room under each cap of a container or a batch job."""
    try:
        memberships = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controller, name in (line.split(":", 2) for line in memberships):
        if controller not in _CGROUP_NAMES:
            continue
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):  # the cap is often on a parent
            try:
                yield _room_in(
                    _CGROUPS / controller / group, *_CGROUP_NAMES[controller]
                )
            except (OSError, ValueError):  # hidden from a container, or "max"
                continue


def _room_in(folder: Path, limit: str, usage: str, caches: tuple[str, ...]) -> int:
    room = int((folder / limit).read_text()) - int((folder / usage).read_text())
    lines = (folder / "memory.stat").read_text().splitlines()
    return room + sum(int(n) for key, n in map(str.split, lines) if key in caches)
