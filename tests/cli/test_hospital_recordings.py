"""Real signals, in files as hospitals have them, through the command ``spikes``."""

import re

import edfio
import mne
import numpy as np
import pandas as pd
import paused
import pytest
from mne.transforms import apply_trans
from scipy import signal

from benchmarks.recordings import periodic_raw
from mne_dipsmooth import make_spike_epochs, make_template_forward, read_result
from mne_dipsmooth._cli import analysis, main

KEPT = [(0, 40), (47, 85), (105, 140), (141, 180)]  # s; the rest is paused


@pytest.fixture(scope="module", autouse=True)
def no_report(cache_dir):
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("error"):
        patch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
        patch.setattr(analysis, "write_page", lambda _, path, *a, **k: path.touch())
        yield


@pytest.fixture(scope="module")
def periodic(data_dir):
    """The samples in µV, and the times of the marks outside the pauses."""
    raw = periodic_raw()
    raw.rename_channels({x: x.upper() for x in raw.ch_names})
    times = pd.read_csv(data_dir / "periodic-marks.csv").iloc[:, 0].to_numpy()
    times = [t for t in times if any(a < t < b for a, b in KEPT)]
    return 1e6 * raw.get_data([x.upper() for x in paused.NAMES]), times


def run(folder, recording, cells, *options):
    """Return the first group's result, or None if the command refuses."""
    (folder / "m.csv").write_text("\n".join(["time (s)", *map(str, cells)]))
    arguments = [recording, "--marks", folder / "m.csv", "--out", folder / "out"]
    if main(["spikes", *map(str, arguments), *options]) == 2:
        return None
    return read_result(folder / "out/group-1/result.h5")


def place(result):
    return 1e3 * result.sources[0].peak_position


@pytest.fixture(scope="module")
def unbroken(periodic, tmp_path_factory):
    folder, (data, times) = tmp_path_factory.mktemp("unbroken"), periodic
    return run(folder, paused.write_edf(folder, {0: data}, 128), times)


@pytest.mark.parametrize("write", paused.WRITERS)
def test_three_pauses_give_the_unbroken_source(periodic, unbroken, tmp_path, write):
    data, times = periodic
    path = write(tmp_path, {a: data[:, 128 * a : 128 * b] for a, b in KEPT}, 128)
    cells = [paused.time_of_day(x) for x in times]
    result = run(tmp_path, path, cells)
    assert np.linalg.norm(place(result) - place(unbroken)) < 5
    table = pd.read_csv(tmp_path / "out/spikes.tsv", sep="\t")
    assert table["time_of_day"].tolist() == cells


@pytest.mark.parametrize("write", paused.WRITERS)
def test_three_pauses_give_the_unbroken_average(periodic, tmp_path, write):
    data, times = periodic
    # Nearer to a pause, a mark is skipped or its filters have less time to settle.
    times = [t for t in times if any(a + 1.5 < t < b - 0.5 for a, b in KEPT)]
    path = write(tmp_path, {a: data[:, 128 * a : 128 * b] for a, b in KEPT}, 128)
    (tmp_path / "m.csv").write_text("\n".join(map(paused.time_of_day, times)))
    found = make_spike_epochs(mne.io.read_raw(path), tmp_path / "m.csv")
    whole = mne.io.RawArray(1e-6 * data, mne.create_info(paused.NAMES, 128, "eeg"))
    found, wanted = (
        x.get_data().mean(0) for x in (found, make_spike_epochs(whole, times))
    )
    # The files round to 0.1 µV, and the average reaches tens of µV.
    assert np.abs(found - wanted).max() < 0.1e-6 < np.abs(wanted).max() / 100


def test_a_low_pass_in_the_header_is_said(periodic, unbroken, tmp_path):
    data = signal.sosfiltfilt(signal.butter(2, 15, fs=128, output="sos"), periodic[0])
    options = {"physical_dimension": "uV", "prefiltering": "HP:0.5Hz LP:15Hz"}
    pairs = zip(data, paused.NAMES, strict=True)
    signals = [edfio.EdfSignal(x, 128, label=name, **options) for x, name in pairs]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    result = run(tmp_path, tmp_path / "a.edf", periodic[1][::4])
    assert "low-pass at 15 Hz" in dict(result.diagnostics)["filtered_onset"]
    assert "filtered_onset" not in dict(unbroken.diagnostics)


def test_a_wrong_unit_runs_with_the_flag_that_is_named(data_dir, tmp_path, capsys):
    arguments = tmp_path, data_dir / "sleep-spikes.edf", [2.8, 508.39, 533.78]
    assert run(*arguments) is None
    (flag,) = re.findall(r"--[\w-]+ \w+", capsys.readouterr().err)
    assert flag == "--eeg-unit uV"
    result = run(*arguments, *flag.split())
    assert place(result)[0] > 20  # model-labelled: on the right


def test_a_wrong_unit_is_refused_before_a_scan(data_dir, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mne_dipsmooth._cli.spikes.detect", None)
    path = data_dir / "sleep-spikes.edf"
    assert main(["spikes", str(path), "--detect", "--out", str(tmp_path)]) == 2
    said = capsys.readouterr().err
    assert "--eeg-unit uV" in said and re.search(r"about \d\d,\d{3} µV", said)


def test_a_ctf_head_that_moved(data_dir, tmp_path):
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0).resample(250)
    info = mne.io.RawArray(evoked.data, evoked.info).apply_gradient_compensation(0)
    info = info.pick("mag").info
    moved = info.copy()
    moved["dev_head_t"]["trans"][2, 3] += 0.02
    fwd, times = make_template_forward(moved), np.arange(7000) / 250
    k = np.linalg.norm(fwd["source_rr"] - [-0.045, 0.01, 0.06], axis=1).argmin()
    peaks = 3 + 1.136 * np.arange(20)
    course = np.exp(-0.5 * ((times - peaks[:, None]) / 0.012) ** 2).sum(0)
    data = np.outer(fwd["sol"]["data"][:, 3 * k : 3 * k + 3] @ [0, 2e-7, 1e-7], course)
    raw = mne.io.RawArray(
        data + np.random.default_rng(0).normal(0, 1e-13, data.shape), info
    )
    coils = np.array([[0, 0.1, 0], [-0.07, 0, 0], [0.07, 0, 0]])
    first, later = (
        apply_trans(np.linalg.inv(x["dev_head_t"]["trans"]), coils).reshape(9, 1)
        for x in (info, moved)
    )
    names = mne.create_info([f"HLC00{a}{b}" for a in "123" for b in "123"], 250.0)
    coils = mne.io.RawArray(np.where(times < 1, first, later), names)
    raw.add_channels([coils], force_update_info=True).save(tmp_path / "a_raw.fif")
    result = run(tmp_path, tmp_path / "a_raw.fif", peaks.round(3))
    assert np.linalg.norm(place(result) - 1e3 * fwd["source_rr"][k]) < 5


def test_detecting_nothing_is_said_and_is_no_error(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(0, 10, (19, 128 * 30))
    path = paused.write_edf(tmp_path, {0: noise, 40: noise[::-1]}, 128)
    assert main(["spikes", str(path), "--detect", "--out", str(tmp_path / "out")]) == 0
    assert "does not show that there are no spikes" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


def test_every_single_spike_has_a_place_at_its_mark(periodic, tmp_path):
    path = paused.write_edf(tmp_path, {0: periodic[0]}, 128)
    run(tmp_path, path, periodic[1][4:28:4], "--single-spikes")
    table = pd.read_csv(tmp_path / "out/spikes.tsv", sep="\t").query("status == 'used'")
    assert table["peak_head_x_mm"].count() == table["probability"].count() == len(table)
    guesses = table[table["best_guess"].astype(bool)]
    assert len(guesses) and guesses["probability"].max() < 0.5
    groups = pd.read_csv(tmp_path / "out/groups.tsv", sep="\t")
    assert groups["cluster_scatter_mm"][0] > 0 and not groups["candidate"].any()
