"""Writing loses no file, and leaves none behind."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from mne_dipsmooth._utils.files import staged

WRITER = """
import sys, pathlib
from mne_dipsmooth._utils.files import staged
with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "theirs").write_text("patient data")
    print(flush=True)
    input()
"""


def write(folder, **texts):
    with staged(folder) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text)


@pytest.mark.parametrize("killed", [True, False])
def test_the_next_run_removes_the_scratch_of_a_killed_run_only(tmp_path, killed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], **pipes) as other:
        other.stdout.readline()
        if killed:
            other.kill()
            other.wait()
        assert list(tmp_path.glob(".writing-*/theirs"))
        write(tmp_path, ours="new")
        if not killed:
            other.communicate(b"\n")
    assert sorted(os.listdir(tmp_path)) == ["ours"] + ["theirs"] * (not killed)


def test_two_writers_of_one_process_leave_each_other_alone(tmp_path):
    with staged(tmp_path) as scratch:
        (scratch / "a").write_text("a")
        write(tmp_path, b="b")
    assert sorted(os.listdir(tmp_path)) == ["a", "b"]


def test_a_file_that_cannot_be_replaced_leaves_all_as_they_were(tmp_path, monkeypatch):
    write(tmp_path, a="old", b="old", c="old")
    replace, calls = Path.replace, []

    def refuse_the_last(path, target):
        calls.append(target)
        if len(calls) == 4:
            raise PermissionError("open in a spreadsheet")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse_the_last)
    with pytest.raises(PermissionError):
        write(tmp_path, a="new", b="new", c="new", d="new")
    left = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert left == dict.fromkeys("abc", "old")


def test_files_get_the_usual_permissions(tmp_path):
    def mode(path):
        return stat.S_IMODE(path.stat().st_mode)

    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with staged(tmp_path) as scratch:
        # On Windows, a file takes its permissions from the folder that it is made in.
        assert mode(scratch) == mode(tmp_path / "folder")
        (scratch / "sub").mkdir()
        (scratch / "sub/a").touch()
    assert mode(tmp_path / "sub") == mode(tmp_path / "folder")
    assert mode(tmp_path / "sub/a") == mode(tmp_path / "file")


@pytest.mark.parametrize(
    "error",
    [
        OSError(28, "No space left on device"),
        RuntimeError("file write failed: error message = 'No space left on device'"),
    ],
)
def test_a_full_disk_names_the_file_and_loses_nothing(tmp_path, error):
    write(tmp_path, a="old")
    with pytest.raises(OSError) as caught, staged(tmp_path) as outer:
        with staged(outer) as scratch:
            (scratch / "a").write_text("ne")
            raise error
    assert f"full, so {tmp_path / 'a'} could not" in str(caught.value)
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == {"a": "old"}
