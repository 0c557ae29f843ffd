"""How much memory this process may still take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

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
        limit, usage, caches = _CGROUP_NAMES[controller]
        for group in (own, *own.parents):  # the cap is often on a parent
            folder = _CGROUPS / controller / group
            with suppress(OSError, ValueError):  # hidden from a container, or "max"
                cap, used = (int((folder / x).read_text()) for x in (limit, usage))
                rows = map(str.split, (folder / "memory.stat").read_text().splitlines())
                yield cap - used + sum(int(n) for key, n in rows if key in caches)
