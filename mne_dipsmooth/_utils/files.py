"""Paths, and writing files so that a failure leaves the old ones as they were."""

import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, wraps
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

from filelock import BaseFileLock, FileLock

from .checks import check_flag

T = TypeVar("T")
PathLike = str | os.PathLike[str]
_SCRATCH = ".writing-"
_IS_FULL = re.compile("No space left|quota exceeded|not enough space|File too large")
_NO_LOCK = (OSError, NotImplementedError)  # it is taken, or the disk has no locks


class DiskFullError(OSError):
    """There was no room for a file, which the message names."""


def as_path(value: object, name: str) -> Path:
    """Return the argument called ``name`` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {type(value).__name__}.")
    return Path(value).expanduser()


def cached_by_file(read: Callable[[Path], T]) -> Callable[[Path], T]:
    """Keep what ``read`` returns for a file, until that file changes."""
    cached = lru_cache(maxsize=64)(lambda path, *_: read(path))

    @wraps(read)
    def read_once(path: Path) -> T:
        if not path.is_file():
            return read(path)
        state = path.stat()
        return cached(path.absolute(), state.st_mtime_ns, state.st_size)

    return read_once


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to write over a folder, or over a file without leave."""
    check_flag("overwrite", overwrite)
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another name.")
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")


def output_file(fname: PathLike, suffixes: Sequence[str], overwrite: bool) -> Path:
    """Return the path of a file that may be written, in a folder that exists."""
    path = as_path(fname, "fname")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"fname must end in {' or '.join(suffixes)}, got {path}.")
    check_writable([path], overwrite)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    return path


@contextmanager
def staged(folder: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to ``folder`` if all goes well."""
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"The folder {folder} cannot be written to.")
    remove_abandoned(folder)
    scratch = folder / f"{_SCRATCH}{uuid4().hex}"
    lock = _lock_of(scratch)
    with suppress(*_NO_LOCK):  # on a disk without locks, nobody can take it from us
        lock.acquire()
    try:
        scratch.mkdir()  # unlike tempfile's folders, it has the usual permissions
        yield scratch
        made = [path for path in scratch.rglob("*") if path.is_file()]
        moves = {path: folder / path.relative_to(scratch) for path in made}
        check_writable(moves.values(), overwrite)  # one may have appeared meanwhile
        _move_all(moves)
    except (OSError, RuntimeError) as error:  # HDF5 raises either, with only a text
        if isinstance(error, DiskFullError) or not _IS_FULL.search(str(error)):
            raise
        files = (x for x in scratch.rglob("*") if x.is_file())
        last = max(files, key=lambda x: x.stat().st_mtime_ns, default=folder)
        path = getattr(error, "filename", None) or last
        name = re.sub(rf".{_SCRATCH}\w+", "", str(path))
        raise DiskFullError(
            f"The disk is full, so {name} could not be written, and nothing was "
            "replaced. Make room, or choose a folder on another disk."
        ) from error
    finally:
        _remove(scratch, lock)


def remove_abandoned(folder: Path) -> None:
    """Remove the scratch folders of killed runs. A live run holds its folder's lock."""
    for scratch in folder.glob(f"{_SCRATCH}*/"):
        lock = _lock_of(scratch)
        with suppress(*_NO_LOCK):
            lock.acquire()
            _remove(scratch, lock)


def _lock_of(scratch: Path) -> BaseFileLock:
    return FileLock(f"{scratch}.lock", blocking=False)


def _remove(scratch: Path, lock: BaseFileLock) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        os.unlink(lock.lock_file)


def _move_all(moves: dict[Path, Path]) -> None:
    """Move every file or none: on Windows, one that is open cannot be replaced."""
    backups = {}
    for path, target in moves.items():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            shutil.copymode(target, path)  # a private file stays private
            if len(moves) > 1:
                backups[target] = shutil.copy2(target, path.with_name(uuid4().hex))
    done = []
    try:
        for path, target in moves.items():
            done.append(path.replace(target))
    except BaseException:
        for target in done:
            if target in backups:
                os.replace(backups[target], target)
            else:
                target.unlink()
        raise
