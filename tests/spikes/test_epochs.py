"""Filtering, and reading a recording piece by piece."""

import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import make_template_forward
from mne_dipsmooth._cli.files.inputs import choose_channels
from mne_dipsmooth._cli.files.recording import (
    apply_montage,
    match_forward,
    open_recording,
)
from mne_dipsmooth._marks.marks import read_marks
from mne_dipsmooth._marks.peaks import on_their_peaks
from mne_dipsmooth._recordings.filters import design_filters
from mne_dipsmooth._spikes.epochs import cutting as cutting
from mne_dipsmooth._spikes.epochs.cutting import cut_epochs

SPAN = (-0.6, 0.2)


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("warning"):
        yield


def make_raw(data, sfreq, onsets, durations=0.0, labels="spike"):
    data = np.atleast_2d(data)
    raw = mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, durations, labels))


def cut(raw, highpass=1.0, lowpass=None, notch=0.0, mark_at=None):
    filters = design_filters(raw.info["sfreq"], highpass, lowpass, notch)
    marks = on_their_peaks(raw, read_marks(raw), mark_at, 0, notch)
    return cut_epochs(raw, marks, filters, SPAN).as_epochs()


def spike_and_wave(times):
    """Nothing before -30 ms, 20% at -24 ms, a peak at 0, then a slow wave."""
    spike = np.interp(times, [-0.03, 0, 0.04], [0, 1, 0])
    return spike - 0.7 * np.interp(times, [0.04, 0.14, 0.3], [0, 1, 0])


def onset(times, course):
    """Return when the size of ``course`` first reaches 20% of the spike's peak."""
    fine = np.arange(-0.3, 0.02, 1e-4)
    size = np.abs(np.interp(fine, times, course))
    return fine[np.argmax(size >= 0.2 * size.max())]


@pytest.mark.parametrize("sfreq", [200, 256, 1000, 5000])
@pytest.mark.parametrize("band", [(1, None, 0), (3, 70, 50), (0.3, 30, 60), (0, 0, 0)])
def test_filters_leave_the_time_before_a_spike_empty(sfreq, band):
    raw = make_raw(spike_and_wave(np.arange(10 * sfreq) / sfreq - 8), sfreq, 8.0)
    epochs = cut(raw, *band)
    course, times = epochs.get_data()[0, 0], epochs.times
    assert not course[times < -0.046].any()
    assert np.abs(course[times < -0.034]).max() < 0.01
    assert -0.002 < onset(times, course) + 0.024 < 0.001 + 1 / sfreq


def test_a_zero_phase_filter_would_fail_that():
    raw = make_raw(spike_and_wave(np.arange(10_000) / 1000 - 8), 1000, 8.0)
    course, times = raw.filter(3, 70).get_data()[0], raw.times - 8
    assert np.abs(course[times < -0.046]).max() > 0.05


@pytest.mark.parametrize("sfreq", [250, 2000])
def test_pieces_equal_the_whole_recording_filtered(sfreq):
    times = np.arange(30 * sfreq) / sfreq
    noise = np.random.default_rng(0).standard_normal((2, len(times)))
    data = noise + 1e4 + 20 * times + 30 * np.sin(2 * np.pi * 50 * times)
    epochs = cut(make_raw(data, sfreq, [10.0, 20.0]), notch=50)
    filters = design_filters(sfreq, 1.0, None, 50)
    samples = np.rint(([[10], [20]] + epochs.times) * sfreq).astype(int) + filters.delay
    whole = filters.apply(data)[:, samples].swapaxes(0, 1)
    assert_allclose(
        epochs.get_data(), whole, atol=30 * 5e-4
    )  # what is left of the mains
    assert whole.std() < 1  # neither the offset nor the mains is left
    assert epochs.info["sfreq"] == min(sfreq, 500)
    assert (epochs.info["highpass"], epochs.info["lowpass"]) == (1, 70)


def test_marks_that_cannot_be_used_are_counted():
    data = np.random.default_rng(0).standard_normal((2, 5000))
    data[:, 1250:1500] += 1e6 * np.arange(250)
    data[0, 3750] = np.nan
    onsets = [0.3, 3.0, 3.02, 5.5, 6.4, 6.8, 12.0, 15.0, 19.9, 5.0]
    raw = make_raw(data, 250, onsets, [0] * 9 + [1], ["spike"] * 9 + ["bad move"])
    found = cut(raw)
    assert found.metadata.time.tolist() == [3.0, 6.8, 12.0]
    assert [
        (time, *why)
        for time, why in zip(onsets[:9], found.drop_log, strict=True)
        if why
    ] == [
        (0.3, cutting.AT_END),
        (3.02, cutting.DUPLICATE),
        (5.5, cutting.IN_BAD),
        (6.4, cutting.IN_BAD),
        (15.0, cutting.NOT_FINITE),
        (19.9, cutting.AT_END),
    ]
    assert np.abs(found.get_data()).max() < 10  # the artefact does not ring on
    with pytest.raises(ValueError, match="No mark can be used: 1 too near an end"):
        cut(make_raw(data, 250, 0.1))


def test_a_mark_with_a_duration_is_put_on_the_spike_not_the_wave():
    times = np.arange(2500) / 250 - 5
    course = spike_and_wave(times) - np.interp(times, [0.04, 0.14, 0.3], [0, 1, 0])
    data = course + 0.03 * np.random.default_rng(0).standard_normal((8, 2500))
    raw = make_raw(data, 250, 4.9, 0.4)
    assert cut(raw).metadata.time.iloc[0] == pytest.approx(5, abs=0.009)
    assert cut(raw, mark_at="start").metadata.time.iloc[0] == 4.9
    assert cut(raw, mark_at="middle").metadata.time.iloc[0] == pytest.approx(5.1)
    with pytest.raises(ValueError, match="too long for a spike: 4.000 s.*mark_at"):
        cut(make_raw(data, 250, 4.0, 3.0))


@pytest.mark.parametrize("name", ["long_raw.fif", "long.edf", "long.vhdr"])
@pytest.mark.filterwarnings("ignore:Encountered data in 'double' format")
def test_a_long_recording_is_never_loaded(tmp_path, name):
    data = 1e-5 * np.random.default_rng(0).standard_normal((8, 250 * 2400))
    raw = make_raw(data, 250, [10.0, 1200.5, 2390.0])
    (raw.save if name.endswith(".fif") else raw.export)(tmp_path / name)
    open_recording(tmp_path / name)  # imports are not to be counted
    tracemalloc.start()
    try:
        opened = open_recording(tmp_path / name)
        choose_channels(opened, [], None)
        epochs = cut(opened)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # MNE looks for the annotations of an EDF file in blocks of 10 MB.
    assert peak < data.nbytes / 10 + 10e6 * name.endswith(".edf")
    assert_allclose(epochs.get_data(), cut(raw).get_data(), atol=1e-8)


def write_edf(path, data, *others):
    signals = [edfio.EdfSignal(x, 250, label=f"C{k + 3}") for k, x in enumerate(data)]
    annotations = [edfio.EdfAnnotation(5.5, None, "spike ä")]
    edfio.Edf([*others, *signals], annotations=annotations).write(path)
    return path


def test_an_edf_with_a_faster_ecg_and_latin1_annotations(tmp_path):
    data = np.random.default_rng(0).standard_normal((2, 2500))
    ecg = edfio.EdfSignal(np.sin(np.arange(5000)), 500, label="ECG")
    path = write_edf(tmp_path / "a.edf", data, ecg)
    path.write_bytes(path.read_bytes().replace(" ä".encode(), "s ä".encode("latin1")))
    found = cut(open_recording(path))
    assert found.metadata.label.iloc[0] == "spikes ä"
    wanted = cut(make_raw(data, 250, 5.5))
    assert_allclose(found.get_data(), wanted.get_data(), atol=1e-3)


def test_an_edf_that_is_cut_short_is_refused(tmp_path):
    path = write_edf(tmp_path / "a.edf", np.sin(np.arange(2000.0))[None])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="header is cut short"):
        open_recording(path)


@pytest.mark.parametrize(
    ("band", "message"),
    [((1, 200, 0), "lowpass"), ((-1, 0, 0), "highpass"), ((40, 30, 0), "below")],
)
def test_impossible_filters(band, message):
    with pytest.raises(ValueError, match=message):
        design_filters(250.0, *band)


def test_positions_and_bads_find_clinical_names(tmp_path):
    names = ["EEG FP1-REF", "EEG T3-REF", "EEG CZ-REF", "ECG"]
    raw = mne.io.RawArray(np.zeros((4, 10)), mne.create_info(names, 250, "eeg"))
    choose_channels(raw, ["t7,Fp1"], ["eeg"])
    assert raw.info["bads"] == ["EEG T3-REF", "EEG FP1-REF"]
    apply_montage(raw, "fsaverage_1010")
    assert raw.info["chs"][1]["loc"][0] < -0.06
    path = tmp_path / "mm.sfp"
    path.write_text("Fp1 -30 90 10\nT7 -75 0 0\nCz 0 0 100\n")
    with pytest.warns(RuntimeWarning, match="Fiducial"):
        apply_montage(raw, str(path))
    assert_allclose(raw.info["chs"][1]["loc"][:3], [-0.075, 0, 0])


def test_ctf_takes_the_compensation_of_the_forward(data_dir, tmp_path):
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0)
    data = np.tile(evoked.data, 2500 // len(evoked.times) + 1)
    raw = mne.io.RawArray(data, evoked.info)
    raw.set_annotations(mne.Annotations(1.0, 0, "spike"))
    fwd = make_template_forward(raw.info, spacing=0.03)
    raw.copy().apply_gradient_compensation(0).save(tmp_path / "a_raw.fif", fmt="double")
    opened = open_recording(tmp_path / "a_raw.fif")
    for recording in (opened, raw):
        choose_channels(recording, [], ["meg"])
        match_forward(recording, fwd)
    ours, wanted = cut(opened), cut(raw)
    assert ours.compensation_grade == 3
    assert "ref_meg" in ours and ours.info["comps"]
    assert_allclose(ours.get_data(), wanted.get_data(), atol=1e-17)


def test_a_ctf_folder_is_opened_by_any_of_its_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(mne.io, "read_raw", lambda path: path)
    folder = tmp_path / "run.ds"
    assert open_recording(folder) == open_recording(folder / "run.meg4") == folder
