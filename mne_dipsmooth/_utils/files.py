"""Writing files so that a failure leaves the old ones as they were."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from .checks import check_flag

PathLike = str | os.PathLike[str]


def as_path(value: object, name: str) -> Path:
    """Return the argument called ``name`` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {type(value).__name__}.")
    return Path(value).expanduser()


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
    scratch = folder / f".writing-{uuid4().hex}"
    scratch.mkdir()
    try:
        yield scratch
        made = [path for path in scratch.rglob("*") if path.is_file()]
        moves = {path: folder / path.relative_to(scratch) for path in made}
        check_writable(moves.values(), overwrite)  # one may have appeared meanwhile
        for path, target in moves.items():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():
                shutil.copymode(target, path)  # a private file stays private
        for path, target in moves.items():
            path.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
