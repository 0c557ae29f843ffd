"""The folder of built heads. A file appears there whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_dir

from .._utils.files import PathLike, staged

# Raise this when what is built changes, so that old files are not picked up.
_VERSION = "v3"


def cache_folder(path: PathLike | None = None) -> Path:
    """Return ``path``, else ``DIPSMOOTH_CACHE``, else the user's cache folder."""
    path = path or os.environ.get("DIPSMOOTH_CACHE") or user_cache_dir("mne-dipsmooth")
    return Path(path).expanduser().resolve() / _VERSION


@contextmanager
def building(folder: Path) -> Iterator[Path]:
    """Stage files for a folder of the cache, or say how to choose another."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with staged(folder) as scratch:
            yield scratch
            for path in [x for x in scratch.rglob("*") if x.is_file()]:
                _size_file(path).write_text(str(path.stat().st_size))
    except OSError as error:
        raise OSError(
            f"Cannot build the head model in {folder} ({error}). Set the environment "
            "variable DIPSMOOTH_CACHE to a folder that you can write to."
        ) from error


def is_whole(path: Path) -> bool:
    """Tell whether a file is there, at the size that it was built with."""
    try:
        return _size_file(path).read_bytes() == b"%d" % path.stat().st_size
    except OSError:
        return False


def _size_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.size")


def ensure_file(path: Path, write: Callable[[Path], object]) -> Path:
    """Return ``path``, which ``write`` makes if it is missing or cut short."""
    if not is_whole(path):
        with building(path.parent) as scratch:
            write(scratch / path.name)
    return path
