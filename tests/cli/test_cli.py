"""The commands, from their arguments to their files."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import helpers
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_dipsmooth
from mne_dipsmooth._cli import analysis, demo, main, spikes, summary, warm_up
from mne_dipsmooth._cli.files import head
from mne_dipsmooth._spikes import singles
from mne_dipsmooth._spikes.epochs import cuts
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
NAME = "Quasimodo"


@pytest.fixture(scope="module", autouse=True)
def own_cache(cache_dir):
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("warning"):
        patch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
        yield


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        capsys.readouterr()
        returned = main([str(argument) for argument in arguments])
        text = "".join(capsys.readouterr())
        assert returned == code, text
        assert "Traceback" not in text
        return text

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """Spare the tests that do not read the report the time to draw it."""

    def write(result, fname, *args, **kwargs):
        fname.write_text("report")

    monkeypatch.setattr(analysis, "write_page", write)


@pytest.fixture(scope="module")
def averages(tmp_path_factory, small_evoked, small_forward, small_cov):
    """The paths of a file with two conditions, its forward and its covariance."""
    folder = tmp_path_factory.mktemp("fit")
    left, right = (small_evoked.copy().pick(["mag", "eeg"]) for _ in range(2))
    left.comment, right.comment, left.data = "Left", "Right", -left.data
    mne.write_evokeds(folder / "a-ave.fif", [left, right])
    small_forward.save(folder / "a-fwd.fif")
    small_cov.save(folder / "a-cov.fif")
    return [folder / f"a-{kind}.fif" for kind in ("ave", "fwd", "cov")]


@pytest.fixture(scope="module")
def clinic(tmp_path_factory, own_cache):
    """A folder with one focus on 19 named electrodes, and the truth."""
    folder = tmp_path_factory.mktemp("spikes") / NAME
    folder.mkdir()
    demo_head = make_demo_head(meg=False, spacing=0.02)
    raw, truth = simulate_recording(demo_head, n_spikes=12, snr=40, rng=3)
    data = raw.get_data(TEN_TWENTY) - raw.get_data("Oz")
    data = np.vstack([data, 1e-3 * np.sin(7 * raw.times)])
    names = [f"EEG {OLD_NAMES.get(name, name).upper()}-REF" for name in TEN_TWENTY]
    info = mne.create_info([*names, "ECG"], 250, "eeg")
    info["subject_info"] = {"first_name": NAME, "last_name": NAME, "his_id": NAME}
    info["description"] = NAME
    edf = mne.io.RawArray(data[:, : 250 * int(raw.times[-1])], info)
    edf.set_annotations(raw.annotations)
    edf.annotations.append([3.5, truth.peak_times[5]], 0.1, [NAME, f"BAD {NAME}"])
    edf.export(folder / f"{NAME}.edf")
    edf.export(folder / "a.vhdr", verbose="error")
    edf.save(folder / "a_raw.fif")
    mne_dipsmooth.make_template_forward(info, spacing=0.02).save(folder / "a-fwd.fif")
    return folder, truth


@pytest.fixture
def quick(clinic, no_figures):
    """The arguments for a coarse run on that recording."""
    folder = clinic[0]
    return ["spikes", folder / "a_raw.fif", "--fwd", folder / "a-fwd.fif"]


def table(path):
    return pd.read_csv(path, sep="\t")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("arguments", [["--version"], ["spikes", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mne_dipsmooth", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "mne-dipsmooth" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"mne", "numpy", "numba"}


def test_fit_gives_the_answer_of_the_function(run, averages, tmp_path):
    options = "--condition right --tmin -0.04 --tmax 0.02 --baseline -0.3 -0.1 --seed 7"
    more = ["--ch-types", "meg", "--bads", "MEG 0111", "--out", tmp_path / "out"]
    text = run("fit", *averages, *options.split(), *more)
    evoked = mne.read_evokeds(averages[0], "Right").pick("mag")
    evoked.info["bads"] = [evoked.ch_names[0]]
    wanted = mne_dipsmooth.smooth_dipoles(
        evoked,
        mne.read_forward_solution(averages[1]),
        mne.read_cov(averages[2]),
        tmin=-0.04,
        tmax=0.02,
        baseline=(-0.3, -0.1),
        rng=7,
    )
    saved = mne_dipsmooth.read_result(tmp_path / "out/result.h5")
    assert_array_equal(saved.stc.data, wanted.stc.data)
    assert_array_equal(saved.time_courses, wanted.time_courses)
    assert len(table(tmp_path / "out/exports/sources.tsv")) == len(wanted.sources) == 1
    assert set(saved.dipoles[0].nfree) == {101 - 6}
    assert "Source A (no. 0), right" in text
    assert "101 magnetometers" in (tmp_path / "out/report.html").read_text("utf-8")


def test_fit_takes_expected_sources(run, averages, no_figures, tmp_path):
    line = ["fit", *averages, "--condition", "Right", "--tmin", "-0.06"]
    flags = ["--expect=-45,0,75", "--expect-within", "0", "--expect-time", "0"]
    run(*line, *flags, "--out", tmp_path)
    result = mne_dipsmooth.read_result(tmp_path / "result.h5")
    stated, found = result.sources
    assert stated.peak_position.tolist() == pytest.approx([-0.045, 0, 0.075])
    assert found.peak_position[0] > 0.03
    assert "expected_source_contradicted" in dict(result.diagnostics)
    run(*line, *flags[1:], "--out", tmp_path / "other", code=2)


def test_fit_explains_bad_input(run, averages, tmp_path):
    ave, fwd, cov = averages
    (junk := tmp_path / "junk-ave.fif").write_text("nothing")
    for arguments, message in [
        ([ave, fwd, cov], "number:\n  0  'Left', 1 trials\n  1  'Right'"),
        ([ave, fwd, cov, "--condition", "2"], "no condition '2'"),
        ([ave, cov, fwd, "--condition", "0"], "a-fwd.fif as a noise covariance"),
        ([junk, fwd, cov], "junk-ave.fif as an averaged response"),
        ([tmp_path / "none", fwd, cov], "cannot open"),
        ([ave, fwd, cov, "--condition", "0", "--tmin", "-40"], "-40 ms is -0.04"),
        ([ave, fwd, cov, "--condition", "0", "--bads", "Q1"], "no channel 'Q1'"),
        ([ave, fwd, cov, "--condition", "0", "--ch-types", "grad"], "no such channel"),
        ([ave, fwd, cov, "--tmin", "nan"], "not a number"),
        ([ave, fwd, cov, "--jobs", "0"], "number of cores"),
        ([ave, fwd, cov, "--subjects-dir", tmp_path], "needs --subject"),
    ]:
        assert message in run("fit", *arguments, "--out", tmp_path / "out", code=2)
    assert "is not one" in run("fit", *averages, "--out", junk / "out", code=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt(), 130), (OSError("disk full"), 1)]
)
def test_a_run_that_stops_loses_nothing(
    run, averages, tmp_path, monkeypatch, no_figures, error, code
):
    command = ["fit", *averages, "--condition", "0", "--tmin", "0", "--out", tmp_path]
    run(*command)
    before = contents(tmp_path)
    assert "--overwrite" in run(*command, code=2)

    def stop(*args, **kwargs):
        raise error

    monkeypatch.setattr(mne_dipsmooth.SmoothedDipoles, "export", stop)
    run(*command, "--seed", "1", "--overwrite", code=code)
    assert contents(tmp_path) == before


def test_results_outlive_a_failed_report(run, averages, tmp_path, monkeypatch):
    monkeypatch.setattr(analysis, "write_page", lambda *args, **kwargs: 1 / 0)
    text = run("fit", *averages, "--condition", "0", "--out", tmp_path, code=1)
    assert "the report failed" in text
    assert mne_dipsmooth.read_result(tmp_path / "result.h5").sources


def test_a_clinical_edf_gives_a_report_that_names_nobody(run, clinic, tmp_path):
    folder, truth = clinic
    command = ["spikes", folder / f"{NAME}.edf", "--out", tmp_path / NAME]
    assert "12  'spike'" in run(*command, code=2)
    text = run(*command, "--labels", "Spike", "--title", "Case 7", "--note", "Asleep")
    assert "Head model: the fsaverage template" in text
    assert "ECG" in text and "Skipped 1 mark: 1 in or next to a BAD span" in text
    result = mne_dipsmooth.read_result(tmp_path / NAME / "group-1/result.h5")
    source, (true,) = result.sources[0], truth.foci[0]
    assert np.linalg.norm(source.peak_position - true.position) < 0.015
    # Filtering and averaging have not lengthened the rise.
    assert abs(source.onset - source.peak_time - true.onset) < 0.005
    assert np.isfinite([ch["loc"][:3] for ch in result.fitted.info["chs"]]).all()
    page = (tmp_path / NAME / "report.html").read_text("utf-8")
    for words in (
        "fsaverage template",
        "EEG topographies",
        "<title>Case 7</title>",
        ">Asleep<",
        "high-pass 1 Hz",
        "11 of 12",
    ):
        assert words in page
    assert "Source 1A (no. 0), " in text and "Source 1A" in page
    assert (tmp_path / NAME / "report.pdf").read_bytes().startswith(b"%PDF")
    for path, data in contents(tmp_path / NAME).items():
        assert NAME.lower().encode() not in data.lower(), path


def test_formats_and_sources_of_marks_agree(run, clinic, quick, tmp_path):
    folder = clinic[0]
    marks = mne.read_annotations(folder / "a_raw.fif")
    onsets = marks.onset[marks.description == "spike"]
    lines = ["Night 1", "", "Zeit (s)", *(f"{t:.4f}".replace(".", ",") for t in onsets)]
    (tmp_path / "marks.csv").write_text("\r\n".join(lines), encoding="utf-8-sig")
    run(*quick, "--labels", "spike", "--out", tmp_path / "fif")
    run(*quick, "--marks", tmp_path / "marks.csv", "--out", tmp_path / "csv")
    quick[1] = folder / "a.eeg"
    run(*quick, "--labels", "spike", "--out", tmp_path / "vhdr")
    fif, csv, vhdr = (
        table(tmp_path / x / "groups.tsv") for x in ("fif", "csv", "vhdr")
    )
    pd.testing.assert_frame_equal(fif, csv)
    columns = ["n_spikes", "peak_head_x_mm", "peak_head_y_mm", "peak_head_z_mm"]
    assert_allclose(vhdr[columns], fif[columns], atol=5)


def test_spikes_gives_the_answer_of_the_function(run, clinic, quick, tmp_path):
    unfiltered = ["--highpass", "0", "--lowpass", "0"]
    run(*quick, *unfiltered, "--labels", "spike", "--seed", "4", "--out", tmp_path)
    raw = mne.io.read_raw(clinic[0] / "a_raw.fif").drop_channels("ECG")
    epochs = mne.Epochs(raw, None, "spike", -0.62, 0.2, baseline=None, preload=True)
    fwd = mne.read_forward_solution(clinic[0] / "a-fwd.fif")
    (wanted,) = mne_dipsmooth.smooth_spikes(epochs, fwd, rng=4)
    saved = mne_dipsmooth.read_result(tmp_path / "group-1/result.h5")
    assert_allclose(saved.stc.data, wanted.result.stc.data, atol=1e-5)
    assert_allclose(saved.time_courses, wanted.result.time_courses, atol=1e-12)


def test_labels_stay_text_and_stale_groups_go(run, clinic, quick, tmp_path):
    labels = ["=1+1", "../../up"]
    rows = [f"{t:.3f};{labels[k % 2]}" for k, t in enumerate(clinic[1].peak_times)]
    (tmp_path / "marks.csv").write_text("\n".join(["time;label", *rows]))
    out = tmp_path / "a" / "out"
    command = [*quick, "--marks", tmp_path / "marks.csv", "--labels", *labels]
    text = run(*command, "--group-by-label", "--out", out)
    assert text.count("The head is a template") == 1  # though each group logs it
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "marks.csv"]
    assert set(table(out / "groups.tsv")["name"]) == {"'=1+1", "../../up"}
    assert set(table(out / "spikes.tsv")["label"]) == {"'=1+1", "../../up"}
    (out / "group-2/notes.txt").write_text("mine")
    run(*command, "--out", out, "--overwrite")
    assert [path.name for path in (out / "group-2").iterdir()] == ["notes.txt"]


def test_an_interrupted_command_resumes(run, quick, tmp_path, monkeypatch):
    calls, fit_one = [], singles._Fitter.__call__

    def counting(self, index, *args):
        calls.append(index)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return fit_one(self, index, *args)

    monkeypatch.setattr(singles._Fitter, "__call__", counting)
    command = [*quick, "--labels", "spike", "--single-spikes", "--out", tmp_path]
    assert "same command" in run(*command, code=130)
    run(*command)
    assert calls == [*range(5), *range(4, 11)]
    assert table(tmp_path / "spikes.tsv")["n_sources"].count() == 11
    assert not (tmp_path / ".unfinished").exists()


def test_spikes_takes_a_file_of_epochs(run, clinic, no_figures, tmp_path):
    raw = mne.io.read_raw(clinic[0] / "a_raw.fif")
    epochs = mne.Epochs(raw, None, "spike", -0.62, 0.2, baseline=None, preload=True)
    epochs.save(tmp_path / "a-epo.fif", fmt="double")
    fwd = clinic[0] / "a-fwd.fif"
    command = [
        "spikes",
        tmp_path / "a-epo.fif",
        "--fwd",
        fwd,
        "--out",
        tmp_path / "out",
    ]
    for option in (["--find-more"], ["--highpass", "0"], ["--labels", "spike"]):
        assert f"{option[0]} is for a continuous" in run(*command, *option, code=2)
    run(*command)
    spikes = table(tmp_path / "out/spikes.tsv")
    assert spikes["spike"].tolist() == list(range(len(epochs)))
    with pytest.warns(RuntimeWarning, match="missing from the forward"):
        (wanted,) = mne_dipsmooth.smooth_spikes(
            epochs, mne.read_forward_solution(fwd), rng=0
        )
    found = mne_dipsmooth.read_result(tmp_path / "out/group-1/result.h5")
    positions = [x.sources[0].peak_position for x in (found, wanted.result)]
    assert_allclose(*positions, atol=0.005)


def test_spikes_checks_its_arguments_before_any_work(run, quick, tmp_path, monkeypatch):
    monkeypatch.setattr(spikes, "prepare_epochs", None)
    for arguments, message in [
        (["--tmin", "-50"], "-50 ms is -0.05"),
        (["--tmin", "0.1"], "--tmax"),
        (["--lowpass", "200"], "--lowpass must be"),
        (["--time-unit", "ms"], "needs --marks"),
        (["--montage", "nosuch"], "neither a file nor"),
        (["--cov", quick[1]], "as a noise covariance"),
        (["--subject", "x", "--subjects-dir", tmp_path], "no subject 'x'"),
    ]:
        command = [*quick, "--labels", "spike", "--out", tmp_path / "out", *arguments]
        assert message in run(*command, code=2)


def test_the_demo_finds_the_spike_and_runs_twice(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = run("demo")
    assert "simulated" in text and "not found" not in text and "spurious" not in text
    found = [line.split() for line in text.splitlines() if line.startswith("  found")]
    assert len(found) == 2 and all(float(words[6]) < 7 for words in found)
    picture = tmp_path / "dipsmooth-demo/demo-maps.png"
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "simulated" in picture.with_name("demo-report.html").read_text("utf-8")
    picture.write_text("old")
    monkeypatch.setattr(demo, "write_page", lambda *args, **kwargs: None)
    run("demo")
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_failed_report_replaces_nothing(
    run, averages, tmp_path, monkeypatch, no_figures
):
    command = ["fit", *averages, "--condition", "0", "--tmin", "0", "--out", tmp_path]
    run(*command)
    before = contents(tmp_path)
    monkeypatch.setattr(analysis, "write_page", lambda *args, **kwargs: 1 / 0)
    assert "stay as they were" in run(*command, "--seed", "1", "--overwrite", code=1)
    assert contents(tmp_path) == before
    (tmp_path / ".writing-killed").mkdir()
    (tmp_path / ".writing-killed/result.h5").write_text("patient data")
    run(*command, code=2)  # even a run that is refused tidies up
    assert contents(tmp_path) == before


def test_no_source_is_not_claimed_of_data_that_cannot_tell(
    capsys, meg_info, small_forward, small_cov
):
    evoked = helpers.simulate(meg_info, small_forward, small_cov)
    for tmin, tmax, said in [
        (0, 0.004, "does not mean"),
        (-0.06, 0.06, "No source st"),
    ]:
        result = mne_dipsmooth.smooth_dipoles(
            evoked,
            small_forward,
            small_cov,
            tmin=tmin,
            tmax=tmax,
            rng=0,
            verbose="error",
        )
        summary.say_sources(result)
        assert said in capsys.readouterr().out


def test_find_more_and_review(run, clinic, quick, tmp_path):
    peaks, out = clinic[1].peak_times, tmp_path / "out"
    (tmp_path / "m.csv").write_text("\n".join(["time (s)", *map(str, peaks[:5])]))
    text = run(*quick, "--marks", tmp_path / "m.csv", "--find-more", "--out", out)
    assert "5 were marked and 6 found by a search" in text
    first = table(out / "spikes.tsv")
    assert_allclose(first["time_s"], np.delete(peaks, 5), atol=0.012)  # one is BAD
    assert first["origin"].tolist() == ["marked"] * 5 + ["found"] * 6
    assert first["score"].notna().tolist() == [False] * 5 + [True] * 6

    edited = first.astype(object).assign(notes="mine")
    edited.loc[[1, 7], "status"] = "rejected"
    edited.loc[8:, "group"] = "Late"
    edited.to_csv(out / "spikes.tsv", sep="\t", index=False)
    run(
        *quick,
        "--marks",
        out / "spikes.tsv",
        "--find-more",
        "--out",
        out,
        "--overwrite",
    )
    second = table(out / "spikes.tsv")
    for name in ("time_s", "origin", "score"):
        assert_array_equal(second[name], first[name])
    assert second["status"].tolist() == edited["status"].tolist()
    assert second["group"].dropna().tolist() == ["1"] * 6 + ["Late"] * 3
    sizes = table(out / "groups.tsv").groupby("name")["n_spikes"].first()
    assert sizes.to_dict() == {"Group 1": 6, "Late": 3}
    assert set(table(out / "spikes-reviewed-1.tsv")["notes"]) == {"mine"}


@pytest.fixture
def prepared(run, monkeypatch, tmp_path):
    """Run ``spikes`` up to the smoothing; return its epochs and what it printed."""

    def prepared(*arguments):
        taken = []

        def stop(epochs, *args, **kwargs):
            taken.append(epochs)
            raise KeyboardInterrupt

        monkeypatch.setattr(spikes, "smooth_spikes", stop)
        text = run(*arguments, "--out", tmp_path / "out", code=130)
        return taken[0].as_epochs(), text

    return prepared


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_bids_folder_needs_no_flag(prepared, clinic, tmp_path, monkeypatch):
    from mne_bids import BIDSPath, write_raw_bids

    coarse = partial(mne_dipsmooth.make_template_forward, spacing=0.03)
    monkeypatch.setattr(head, "make_template_forward", coarse)
    peaks = clinic[1].peak_times
    raw = mne.io.read_raw(clinic[0] / "a_raw.fif", preload=True)
    raw.rename_channels(dict(zip(raw.ch_names, [*TEN_TWENTY, "X1"], strict=True)))
    raw.set_channel_types({"X1": "emg"}).info.update(bads=["T8"], subject_info=None)
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
    errors = np.random.default_rng(0).normal(0, 0.003, (19, 3))
    errors[TEN_TWENTY.index("Cz")] = 0, -0.02, 0
    measured = errors + [places["ch_pos"][x] for x in TEN_TWENTY]
    places["ch_pos"] = dict(zip(TEN_TWENTY, measured, strict=True))
    raw.set_montage(mne.channels.make_dig_montage(**places))
    labels = ["spike"] * len(peaks) + ["BAD_move"]
    raw.set_annotations(mne.Annotations([*peaks, peaks[0]], 0, labels))
    path = BIDSPath("01", task="rest", datatype="eeg", root=tmp_path / "bids")
    path = write_raw_bids(raw, path, format="EDF", allow_preload=True).fpath

    def export(*times):
        raw.set_annotations(mne.Annotations(times, 0, "own"))
        raw.export(path, overwrite=True)

    def cz(epochs):
        return epochs.info["chs"][epochs.ch_names.index("Cz")]["loc"][:3]

    export()
    epochs, text = prepared("spikes", path)
    assert_allclose(epochs.metadata["time"], peaks[1:], atol=0.004)
    assert epochs.info["bads"] == ["T8"] and "X1" not in epochs.ch_names
    assert all(f"BIDS {x}.tsv" in text for x in ("events", "channels", "electrodes"))

    export(*peaks[:4])
    flagged, text = prepared("spikes", path, "--montage", "fsaverage_1005")
    assert flagged.event_id == {"own": 1} and len(flagged) == 3
    assert cz(flagged)[1] - cz(epochs)[1] > 0.005 and "electrodes.tsv" not in text
    fwd = ["--fwd", clinic[0] / "a-fwd.fif"]
    flagged, _ = prepared(
        "spikes", path, *fwd, "--labels", "spike", "--keep-channels", "T4"
    )
    assert len(flagged) == 11 and not flagged.info["bads"]
    (tmp_path / "m.csv").write_text(f"time\n{peaks[7]:.3f}")
    assert len(prepared("spikes", path, *fwd, "--marks", tmp_path / "m.csv")[0]) == 1


def test_the_unit_of_an_edf_can_be_set(run, prepared, clinic, quick, tmp_path):
    quick[1:2] = [clinic[0] / f"{NAME}.edf", "--labels", "spike"]
    wanted, data = prepared(*quick)[0].get_data(), quick[1].read_bytes()
    quick[1] = tmp_path / "a.edf"
    for unit, flags in [(b"uv", []), (b"mV", ["--eeg-unit", "µV"])]:
        quick[1].write_bytes(data.replace(b"uV      ", unit.ljust(8)))
        assert_allclose(prepared(*quick, *flags)[0].get_data("eeg"), wanted[:, :19])
    text = run(*quick, "--out", tmp_path / "out", code=2)
    assert "EEG FP1-REF" in text and "--eeg-unit" in text and "covariance" not in text


@pytest.mark.parametrize("kind", ["ave", "epo"])
def test_fit_needs_no_covariance(
    run, no_figures, averages, small_evoked, small_forward, small_source, kind, tmp_path
):
    data = small_evoked.copy().pick("eeg")
    if kind == "epo":
        noise = 3e-7 * np.random.default_rng(0).standard_normal((6, *data.data.shape))
        events = np.c_[np.arange(6), np.zeros(6, int), [1, 2] * 3]
        trials = noise + data.data * (events[:, 2] == 2)[:, None, None]
        names = {"rest": 1, "spike": 2}
        data = mne.EpochsArray(trials, data.info, events, data.tmin, names)
    data.save(path := tmp_path / f"a-{kind}.fif")
    command = ["fit", path, "--fwd", averages[1], "--out", tmp_path / "out"]
    if kind == "epo":
        assert "'spike', 3 trials" in run(*command, code=2)
        command += ["--condition", "spike"]
    assert "does not fit" not in run(*command, "--tmin", -0.06) or kind == "epo"
    source = mne_dipsmooth.read_result(tmp_path / "out/result.h5").sources[0]
    truth = small_forward["source_rr"][small_source[0]]
    assert np.linalg.norm(source.peak_position - truth) < 0.015

    data.apply_baseline(None).crop(-0.04).save(path, overwrite=True)
    text = run(*command, "--overwrite", code=2)
    assert "no baseline" in text and "--cov" in text


def test_spikes_read_from_a_file_give_the_same(run, quick, tmp_path, monkeypatch):
    command = [*quick, "--labels", "spike", "--out"]
    run(*command, tmp_path / "memory")
    monkeypatch.setattr(cuts, "EPOCH", replace(cuts.EPOCH, max_in_memory=0))
    monkeypatch.setattr(cuts.EpochFile, "mapped", None)  # it would count as memory
    run(*command, tmp_path / "file")
    for name in ("groups.tsv", "spikes.tsv"):
        one, other = ((tmp_path / x / name).read_text() for x in ("memory", "file"))
        assert one == other


def test_another_process_builds_the_template_once(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(tmp_path))
    monkeypatch.setattr(warm_up, "count_workers", lambda _: 2)
    warm_up.prepare_template()
    assert list(tmp_path.rglob("*-bem-sol.fif"))
    warm_up.prepare_template()
    assert capsys.readouterr().out.count("happens once") == 1
