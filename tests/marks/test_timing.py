"""Marks that miss their spikes are refused, and the option that is named mends them."""

import re
from ast import literal_eval
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.recordings import periodic_raw
from mne_dipsmooth import make_spike_epochs
from mne_dipsmooth._marks.offset import common_wave
from mne_dipsmooth._recordings.stream import Stream

START = datetime(2020, 1, 2, 23, 0, tzinfo=UTC)
TIMES = np.array([3.3, 7.71, 10.45, 15.6, 18.25, 23.8, 27.36, 30.64, 35.5, 39.2, 44.7])


def make_data(seconds, times=TIMES):
    data = np.random.default_rng(0).normal(0, 5, (4, 125 * seconds))
    for time in times:
        near = round(125 * time) + np.arange(-10, 11)
        data[:2, near] += 80 * np.exp(-0.5 * ((near / 125 - time) / 0.012) ** 2)
    return data


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    return mne.io.RawArray(1e-6 * make_data(50), mne.create_info(4, 125.0, "eeg"))


def write_edf(path, data):
    signals = [
        edfio.EdfSignal(x, 125, label=name, physical_dimension="uV")
        for x, name in zip(data, ["T3", "T5", "C4", "P4"], strict=True)
    ]
    recording = edfio.Recording(startdate=START.date())
    edfio.Edf(signals, recording=recording, starttime=START.time()).write(path)
    return mne.io.read_raw(path)


def mended(raw, marks, name):
    """Return the marks' times under the option that their refusal names first."""
    with pytest.raises(ValueError) as caught:
        make_spike_epochs(raw, marks)
    found, value = re.search(r"(\w+)=('.*?'|-?[\d.]*\d)", str(caught.value)).groups()
    assert found == name
    return make_spike_epochs(raw, marks, **{name: literal_eval(value)}).metadata["time"]


@pytest.mark.parametrize("offset", [0.394, -1.0, 0.06])
def test_a_common_offset(raw, offset):
    marks = np.r_[TIMES[:8] + offset, TIMES[8:]]
    assert_allclose(mended(raw, marks, "time_shift")[:8], TIMES[:8], atol=0.01)
    with pytest.warns(RuntimeWarning, match="sharp wave.*taken as they are"):
        epochs = make_spike_epochs(raw, marks, mark_at="start", verbose="warning")
    assert_allclose(epochs.metadata["time"], marks)


@pytest.mark.parametrize("rounded", [np.floor, np.rint])
def test_marks_that_were_rounded(raw, tmp_path, rounded):
    (tmp_path / "m.csv").write_text("time (s)\n" + "\n".join(map(str, rounded(TIMES))))
    for marks in (tmp_path / "m.csv", rounded(TIMES)):
        assert_allclose(mended(raw, marks, "mark_within"), TIMES, atol=0.01)


def test_whole_seconds_that_are_on_their_spikes_are_taken(raw, tmp_path):
    raw[:] = 1e-6 * make_data(50, TIMES.round())
    (tmp_path / "m.csv").write_text("time (s)\n" + "\n".join(map(str, TIMES.round())))
    assert len(make_spike_epochs(raw, tmp_path / "m.csv", verbose="warning")) == 11


@pytest.mark.parametrize(("zone", "name"), [("Z", "time_zone"), ("", "time_shift")])
@pytest.mark.parametrize(("length", "first"), [(50, 0), (3700, 3600)])
def test_marks_in_utc_on_a_local_clock(tmp_path, zone, name, length, first):
    raw = write_edf(tmp_path / "a.edf", make_data(length, first + TIMES))
    dates = (START + timedelta(seconds=first + x - 3600) for x in TIMES)
    (tmp_path / "m.csv").write_text(
        "time\n" + "\n".join(f"{x:%T.%f}{zone}" for x in dates)
    )
    assert_allclose(mended(raw, tmp_path / "m.csv", name), first + TIMES, atol=1e-3)


def test_utc_is_taken_only_if_the_signal_bears_it_out(tmp_path):
    raw = write_edf(tmp_path / "a.edf", make_data(1900))
    cells = [f"{START + timedelta(seconds=x):%T.%f}Z" for x in TIMES]
    (tmp_path / "m.csv").write_text("\n".join(["time", *cells]))
    assert len(make_spike_epochs(raw, tmp_path / "m.csv", verbose="warning")) == 11
    (tmp_path / "m.csv").write_text("\n".join(["time", *cells[:2]]))
    with pytest.raises(ValueError, match="in which time zone it starts"):
        make_spike_epochs(raw, tmp_path / "m.csv")


def test_second_marks_and_found_ones_are_not_refused(raw):
    assert len(make_spike_epochs(raw, [3.0, 3.001, 3.002])) == 1
    found = mne.Annotations(TIMES + 0.06, 0, "spike/found")
    assert len(make_spike_epochs(raw, found)) == 11


def test_one_loud_artefact_is_no_common_wave(raw):
    raw[:] = 1e-6 * make_data(50, [])
    raw[:, 500:505] = 0.005
    assert len(make_spike_epochs(raw, TIMES)) == 11


def test_no_offset_is_seen_in_background_or_among_periodic_discharges(data_dir):
    rng, stream = np.random.default_rng(0), Stream(periodic_raw())
    listed = np.loadtxt(
        data_dir / "periodic-marks.csv", skiprows=1, usecols=0, delimiter=","
    )
    for count in (3, 5, 20):
        assert not common_wave(stream, listed[5:][:count]).offset
        for person in range(9, 15):
            rest = mne.io.read_raw(data_dir / f"background/rest-{person:02}.edf")
            assert not common_wave(Stream(rest), rng.uniform(3, 175, count)).offset
    assert abs(common_wave(stream, listed[:40] + 0.2).offset + 0.2) < 0.02
