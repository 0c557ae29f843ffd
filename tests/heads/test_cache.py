"""The cache holds standard montages only, and rebuilds a file that was cut short."""

import shutil

import mne
import pytest
from numpy.testing import assert_array_equal

from mne_dipsmooth import make_template_forward
from mne_dipsmooth._heads.cache import cache_folder, ensure_file
from mne_dipsmooth._heads.forward import template as template_forward
from mne_dipsmooth._heads.mri import template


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


def test_the_cache_names_no_folder_and_no_bad_channel(cache_dir, tmp_path, monkeypatch):
    built = template.ensure_subject(cache_dir) / template.SUBJECT
    subjects_dir = cache_folder(work := tmp_path / "Patient_Example_1961")
    shutil.copytree(built, subjects_dir / template.SUBJECT)
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(work))
    monkeypatch.chdir(work)
    info = mne.create_info("Fp1 Fp2 F7 F8 C3 C4 T7 T8 O1 O2".split(), 250.0, "eeg")
    info["bads"] = ["C3"]
    make_template_forward(info, spacing=0.04)
    make_template_forward(info, spacing=0.04, head="sphere").save("sphere-fwd.fif")
    (path,) = subjects_dir.rglob("*-fwd.fif")
    assert mne.read_forward_solution(path)["info"]["bads"] == []
    for path in filter(lambda x: x.is_file(), work.rglob("*")):
        assert work.name.encode() not in path.read_bytes(), path


def test_only_standard_montages_are_kept(cache_dir, data_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    names = "Fp1 Fp2 F7 F8 C3 C4 T7 T8 O1 O2".split()
    info = mne.create_info(names, 250.0, "eeg")
    first = make_template_forward(info, spacing=0.025)
    other = make_template_forward(mne.pick_info(info, range(9)), spacing=0.025)
    assert (first["nchan"], other["nchan"]) == (10, 9)

    monkeypatch.setattr(template_forward, "template_head", None)
    info["bads"] = ["C3"]
    again = make_template_forward(info, spacing=0.025)
    assert_array_equal(again["sol"]["data"], first["sol"]["data"])
    assert (first["info"]["bads"], again["info"]["bads"]) == ([], ["C3"])

    monkeypatch.undo()
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    monkeypatch.setattr(template_forward, "ensure_file", None)
    measured = mne.io.read_info(data_dir / "spike-ave.fif")
    assert make_template_forward(measured, spacing=0.025)["nchan"] == 75
