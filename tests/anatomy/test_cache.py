"""A file of the cache that was cut short is built again."""

import shutil

import pytest

from mne_dipsmooth._anatomy import template
from mne_dipsmooth._anatomy.cache import ensure_file


@pytest.mark.parametrize("left", [0, 3])
def test_a_truncated_file_is_rebuilt(tmp_path, left):
    calls = []

    def write(path):
        calls.append(path.write_text("whole"))

    path = ensure_file(tmp_path / "a.fif", write)
    ensure_file(path, write).write_text("whole"[:left])
    assert ensure_file(path, write).read_text() == "whole" and len(calls) == 2


def test_a_truncated_template_is_rebuilt(tmp_path, cache_dir, monkeypatch):
    built = template.ensure_subject(cache_dir) / template.SUBJECT
    for name in ("_write_bem", "_write_mri", "_write_cortex"):
        monkeypatch.setattr(template, name, lambda folder: None)

    def copy(folder):
        shutil.copytree(
            built, folder, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True
        )

    monkeypatch.setattr(template, "write_template_atlas", copy)
    solution = template.ensure_subject(tmp_path) / template.SUBJECT / template._BEM
    solution.write_bytes(solution.read_bytes()[:5000])
    assert len(template.read_bem(template.ensure_subject(tmp_path))["surfs"]) == 3
