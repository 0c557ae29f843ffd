"""Writing files so that a failure leaves the old ones as they were."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any


def as_path(value: Any, name: str) -> Path:
    """Return the argument called ``name`` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {type(value).__name__}.")
    return Path(value).expanduser()


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to write over a folder, or over a file without leave."""
    if not isinstance(overwrite, bool):
        raise TypeError(f"overwrite must be True or False, got {overwrite!r}.")
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another name.")
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to ``folder`` if all goes well."""
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"The folder {folder} cannot be written to.")
    with TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        yield Path(name)
        moves = {path: folder / path.name for path in Path(name).iterdir()}
        check_writable(moves.values(), overwrite)  # one may have appeared meanwhile
        for path, target in moves.items():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, path)  # a private file stays private
        for path, target in moves.items():
            path.replace(target)
