"""The folder of built heads. A file appears there whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

# Raise this when what is built changes, so that old files are not picked up.
_VERSION = "v1"


def cache_folder(path: str | os.PathLike | None = None) -> Path:
    """Return ``path``, else ``DIPSMOOTH_CACHE``, else the user's cache folder."""
    if path is None:
        user_cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        path = os.environ.get("DIPSMOOTH_CACHE") or Path(user_cache, "mne-dipsmooth")
    return Path(path).expanduser().resolve() / _VERSION


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` if all goes well."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".building-", dir=folder)
    except OSError as error:
        raise OSError(
            f"Cannot build the head model in {folder} ({error.strerror}). Set the "
            "environment variable DIPSMOOTH_CACHE to a folder that you can write to."
        ) from error
    with scratch as name:
        yield Path(name)
        for built in [path for path in Path(name).rglob("*") if path.is_file()]:
            target = folder / built.relative_to(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            built.replace(target)


def ensure_file(path: Path, write: Callable[[Path], object]) -> Path:
    """Return ``path``, which ``write`` makes if it is missing."""
    if not path.exists():
        with staging(path.parent) as scratch:
            write(scratch / path.name)
    return path
