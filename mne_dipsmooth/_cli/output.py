"""The output folder. A command's files appear there together, once all are made."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path
from uuid import uuid4

import mne

from .._utils.files import remove_abandoned, staged
from .console import say

REPORT, RESULT, EXPORTS = "report.html", "result.h5", "exports"
SUBJECTS = "subjects"  # made from --t1; it is kept, and used again
UNFINISHED = ".unfinished"  # where finished spikes wait for the rest of their run
_OURS = re.compile(
    r"report\.(html|pdf)|result\.h5|exports|(group|seizure)-\d+"
    r"|(groups|spikes|seizures|accuracy)\.tsv"
)
_WRITTEN = ".written.json"  # each file's digest, to tell our own from what users wrote


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written to, or whose results would be lost."""
    nearest = next(
        x for x in (folder, *folder.absolute().parents) if os.path.lexists(x)
    )
    if not nearest.is_dir():
        raise NotADirectoryError(f"--out must be a folder, and {nearest} is not one.")
    try:
        # On Windows, tempfile would try name after name for hours.
        (trial := nearest / f".trial-{uuid4().hex}").touch()
        trial.unlink()
    except OSError as error:
        raise PermissionError(
            f"Cannot write in {nearest} ({error.strerror}). Choose another --out."
        ) from None
    for place in (folder, folder / SUBJECTS, folder / UNFINISHED):
        remove_abandoned(place)
    if not overwrite and (taken := _results_in(folder)):
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}. Choose another --out, or pass "
            "--overwrite."
        )


def _results_in(folder: Path) -> list[str]:
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    return list(filter(_OURS.fullmatch, names))


def write_outputs(
    folder: Path,
    overwrite: bool,
    write_results: Callable[[Path], object],
    write_report: Callable[[Path], object],
) -> None:
    """Write both. If the report fails, the results are kept, but replace none."""
    failure = None
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as scratch, mne.use_log_level("warning"):
        write_results(scratch)
        try:
            write_report(scratch / REPORT)
        except Exception as error:
            failure = error
            if overwrite and _results_in(folder):
                raise RuntimeError(
                    f"The report failed, so the earlier files in {folder} stay as they "
                    f"were. With another --out, the new results are kept. {error}"
                ) from error
        check_folder(folder, overwrite)  # another run may have finished meanwhile
        made = (x for x in scratch.rglob("*") if x.is_file())
        digests = {x.relative_to(scratch).as_posix(): _digest(x) for x in sorted(made)}
        before = _written_before(folder)
        stale = [name for name in before if name not in digests]
        for name in (*digests, *stale):
            ours = before.get(name), digests.get(name)
            if (folder / name).is_file() and _digest(folder / name) not in ours:
                _keep_copy(Path(name), folder, scratch)
        (scratch / _WRITTEN).write_text(json.dumps(digests))
    _remove(stale, folder)
    if failure is not None:
        raise RuntimeError(
            f"The results are in {folder}, but the report failed: {failure}"
        ) from failure
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _keep_copy(name: Path, folder: Path, scratch: Path) -> None:
    stem, dot, suffix = name.name.partition(".")
    names = (name.with_name(f"{stem}-reviewed-{k}{dot}{suffix}") for k in count(1))
    copy = next(x for x in names if not (folder / x).exists())
    (scratch / copy).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(folder / name, scratch / copy)
    say(f"{name} may have been edited, and is kept as {copy}.")


def _remove(names: list[str], folder: Path) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            if (folder / parent).is_dir() and not os.listdir(folder / parent):
                (folder / parent).rmdir()


def _written_before(folder: Path) -> dict[str, str | None]:
    try:
        listed = json.loads((folder / _WRITTEN).read_text())
        digests = listed if isinstance(listed, dict) else dict.fromkeys(listed)
        parts = {name: Path(name).parts for name in digests}
    except (OSError, TypeError, ValueError):
        return {}
    return {
        name: digests[name]
        for name, x in parts.items()
        if x and _OURS.fullmatch(x[0]) and ".." not in x
    }
