"""The output folder. A command's files appear there together, once all are made."""

import json
import os
import re
import shutil
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import mne

from .._utils.files import remove_abandoned, staged

REPORT, RESULT, EXPORTS = "report.html", "result.h5", "exports"
SUBJECTS = "subjects"  # made from --t1; it is kept, and used again
_OURS = re.compile(
    r"report\.(html|pdf)|result\.h5|exports|group-\d+|(groups|spikes|accuracy)\.tsv"
)
_WRITTEN = ".written.json"  # lets --overwrite tell stale results from users' files
_UNFINISHED = ".unfinished"


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written to, or whose results would be lost."""
    nearest = next(
        x for x in (folder, *folder.absolute().parents) if os.path.lexists(x)
    )
    if not nearest.is_dir():
        raise NotADirectoryError(f"--out must be a folder, and {nearest} is not one.")
    try:
        TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise PermissionError(
            f"Cannot write in {nearest} ({error.strerror}). Choose another --out."
        ) from None
    for place in (folder, folder / SUBJECTS, checkpoint_folder(folder)):
        remove_abandoned(place)
    if not overwrite and (taken := _results_in(folder)):
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}. Choose another --out, or pass "
            "--overwrite."
        )


def _results_in(folder: Path) -> list[str]:
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    return list(filter(_OURS.fullmatch, names))


def report_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments of ``write_report`` that the flags set."""
    names = ("title", "note", "radiological", "contacts", "contacts_frame")
    more = {"pdf": True, "regions": dict(args.region)}
    return {name: getattr(args, name) for name in names} | more


def checkpoint_folder(folder: Path) -> Path:
    """Return where finished spikes wait until the whole run is finished."""
    return folder / _UNFINISHED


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
        made = (x.relative_to(scratch) for x in scratch.rglob("*") if x.is_file())
        names = sorted(path.as_posix() for path in made)
        stale = [name for name in _written_before(folder) if name not in names]
        (scratch / _WRITTEN).write_text(json.dumps(names))
    _remove(stale, folder)
    if failure is not None:
        raise RuntimeError(
            f"The results are in {folder}, but the report failed: {failure}"
        ) from failure
    shutil.rmtree(checkpoint_folder(folder), ignore_errors=True)


def _remove(names: list[str], folder: Path) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            if (folder / parent).is_dir() and not os.listdir(folder / parent):
                (folder / parent).rmdir()


def _written_before(folder: Path) -> list[str]:
    try:
        names = [Path(name) for name in json.loads((folder / _WRITTEN).read_text())]
    except (OSError, TypeError, ValueError):
        return []
    return [
        name.as_posix()
        for name in names
        if name.parts and _OURS.fullmatch(name.parts[0]) and ".." not in name.parts
    ]
