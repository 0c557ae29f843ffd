"""The output folder keeps what users wrote, and is refused at once if it is no use."""

import json
import os

import pytest

from mne_dipsmooth._cli.output import check_folder, write_outputs


def write(folder, files):
    def write_results(scratch):
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)

    write_outputs(folder, True, write_results, lambda path: path.write_text("page"))
    paths = (x for x in folder.rglob("*.tsv"))
    return {x.relative_to(folder).as_posix(): x.read_text() for x in paths}


def test_whatever_was_edited_is_kept(tmp_path, capsys):
    first = {"spikes.tsv": "1", "groups.tsv": "1", "group-2/a.tsv": "1"}
    second = {"spikes.tsv": "2", "groups.tsv": "2"}
    write(tmp_path, first)
    assert write(tmp_path, second) == second
    write(tmp_path, first)
    kept = {"spikes-reviewed-1.tsv": "mine", "group-2/a-reviewed-1.tsv": "mine"}
    for name in kept:
        (tmp_path / name.replace("-reviewed-1", "")).write_text("mine")
    assert write(tmp_path, second) == second | kept
    assert "kept as spikes-reviewed-1.tsv" in capsys.readouterr().out
    (tmp_path / "spikes.tsv").write_text("more")
    assert write(tmp_path, second) == second | kept | {"spikes-reviewed-2.tsv": "more"}


@pytest.mark.parametrize("record", [json.dumps(["spikes.tsv"]), "", "7"])
def test_a_file_of_unknown_history_is_kept(tmp_path, record):
    (tmp_path / "spikes.tsv").write_text("mine")
    (tmp_path / ".written.json").write_text(record)
    assert write(tmp_path, {"spikes.tsv": "1"})["spikes-reviewed-1.tsv"] == "mine"


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(*args, **kwargs):  # as Windows does, while os.access says yes
        tries.append(args)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        with pytest.raises(PermissionError, match="Choose another --out"):
            check_folder(tmp_path / "results", False)
    assert len(tries) == 1
