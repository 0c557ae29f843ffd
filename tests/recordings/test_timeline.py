"""Marks land on their spikes across pauses, blocks and joined files."""

import re

import edfio
import mne
import numpy as np
import paused
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import find_spikes, make_spike_epochs
from mne_dipsmooth._marks.marks import Wanted, own_marks, read_marks
from mne_dipsmooth._recordings.timeline import timeline_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SFREQ = 200
# Four parts of 15 s, of which the last two are after midnight.
STARTS = np.array([0, 18, 61, 77])
IN_PART = np.array([2.31, 5.14, 8.47, 11.92])
CLOCK = (STARTS[:, None] + IN_PART + [[0], [0.1], [0.4], [0.7]]).ravel()
TIMES = CLOCK - np.repeat(STARTS - 15 * np.arange(4), 4)
NOTES = [(x, "spike") for x in CLOCK]


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture(scope="module")
def parts():
    rng, times = np.random.default_rng(0), np.arange(60 * SFREQ) / SFREQ
    course = np.exp(-0.5 * ((times - TIMES[:, None]) / 0.012) ** 2).sum(0)
    data = rng.normal(0, 5, (19, len(times)))
    data[[10, 12, 14]] += 200 * course
    # The amplifier comes back from each pause with another offset.
    parts = [x + rng.normal(0, 500, (19, 1)) for x in np.hsplit(data, 4)]
    return dict(zip(STARTS.tolist(), parts, strict=True))


@pytest.fixture(params=paused.WRITERS)
def raw(request, tmp_path, parts):
    return mne.io.read_raw(request.param(tmp_path, parts, SFREQ, NOTES))


@pytest.fixture
def edf(tmp_path, parts):
    return mne.io.read_raw(paused.write_edf(tmp_path, parts, SFREQ, NOTES))


@pytest.fixture
def table(tmp_path):
    def table(cells, header="time"):
        (tmp_path / "m.csv").write_text("\n".join([header, *map(str, cells)]))
        return tmp_path / "m.csv"

    return table


def of_day(seconds=CLOCK):
    return [paused.time_of_day(x) for x in seconds]


def check(epochs, times=TIMES):
    assert_allclose(epochs.metadata["time"], times, atol=1e-3)
    data = 1e6 * epochs.get_data("T3")[:, 0]
    assert np.all(np.abs(epochs.times[data.argmax(1)]) < 0.011)
    assert np.all((150 < data.max(1)) & (data.max(1) < 230))


def test_times_of_day_land_on_their_spikes(raw, table):
    timeline = timeline_of(raw)
    assert_array_equal(timeline.joins, [15, 30, 45])
    assert_allclose(timeline.to_clock(TIMES), CLOCK)
    assert timeline.part_at(31) == (30, 45)
    epochs = make_spike_epochs(raw, table(of_day()))
    check(epochs)
    assert epochs.metadata["time_of_day"].tolist() == of_day()
    later = TIMES > 20
    check(
        make_spike_epochs(raw.crop(19), table(of_day(CLOCK[later]))), TIMES[later] - 19
    )


def test_no_epoch_spans_a_join(raw):
    epochs = make_spike_epochs(raw, [14.7, 14.95, 15.3, 15.7])
    assert epochs.metadata["time"].tolist() == [14.7, 15.7]
    assert set(epochs.drop_log[1:3]) == {("too near a pause or a join",)}
    assert np.abs(epochs.get_data()).max() < 50e-6


def test_the_search_goes_across_joins(raw, table):
    found = find_spikes(raw, table(of_day(CLOCK[2::3])))
    check(make_spike_epochs(raw, found), found.onset)
    assert_allclose(found.onset, TIMES, atol=0.01)
    assert len(make_spike_epochs(raw.set_annotations(found))) == len(TIMES)


def test_a_mark_in_a_pause_is_refused_or_skipped(raw, table):
    marks = table(of_day([*CLOCK, 40.0]))
    with pytest.raises(ValueError, match=r"1 of 17 marks \(line 18.*lie in a pause"):
        make_spike_epochs(raw, marks)
    check(make_spike_epochs(raw, marks, skip_outside=True))


def test_seconds_may_count_the_pauses_or_not(raw, table):
    for seconds in (TIMES, CLOCK):  # each fits in one way only
        check(make_spike_epochs(raw, table(seconds.round(3))))
    # These fit in both. The format's own way is tried first, and the signal decides.
    is_edf = raw.filenames[0].suffix == ".edf"
    own, other = (CLOCK[:8], TIMES[:8])[:: 1 if is_edf else -1]
    check(make_spike_epochs(raw, table(own.round(3))), TIMES[:8])
    if is_edf:
        other = other[other // 1 != 17]  # which is in the pause
    origin = "file" if is_edf else "clock"
    with pytest.raises(ValueError, match=f"miss their spikes.*time_origin='{origin}'"):
        make_spike_epochs(raw, table(other.round(3)))
    epochs = make_spike_epochs(raw, table(other.round(3)), time_origin=origin)
    check(epochs, other if is_edf else TIMES[:8])


def test_seconds_in_an_edf_with_gaps_are_not_guessed(edf, table):
    with pytest.raises(ValueError, match="may count them or not"):
        make_spike_epochs(edf, table([20.24]))
    with pytest.raises(ValueError, match="may count them or not"):
        read_marks(edf, table([20.24]), wanted=Wanted("seizures", re.compile("sz")))


def test_the_annotations_of_an_edf_with_gaps(edf):
    assert len(edf.annotations) == 8  # MNE drops the rest
    check(make_spike_epochs(edf))
    check(make_spike_epochs(edf, edf.filenames[0]))
    check(make_spike_epochs(edf.copy().crop(10, 55)), TIMES[3:-1] - 10)
    edf.annotations.rename({"spike": "mine"})
    edf.annotations.append(40.0, 0.5, "BAD_mine")
    check(make_spike_epochs(edf, labels="mine"))
    assert [x.time for x in own_marks(edf) if x.is_bad] == [40]
    edf.set_annotations(mne.Annotations(TIMES[4:9], 0, "spike"))
    check(make_spike_epochs(edf), TIMES[4:9])


@pytest.mark.parametrize("start", [0, 0.45])
def test_an_unloaded_edf_with_a_faster_channel(tmp_path, parts, start):
    data = np.hstack([x[12] - np.median(x[12]) for x in parts.values()])
    signals = [
        edfio.EdfSignal(data, SFREQ, label="T3", physical_dimension="uV"),
        edfio.EdfSignal(np.sin(np.arange(60 * 500)), 500, label="ECG"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    raw = mne.io.read_raw(tmp_path / "a.edf").crop(start)
    check(make_spike_epochs(raw, TIMES[1:] - start), TIMES[1:] - start)


def test_joined_files_keep_their_clocks(tmp_path, parts, table):
    paths = [
        paused.write_edf(tmp_path, {t: parts[t] for t in own}, SFREQ, NOTES, f"{k}.edf")
        for k, own in enumerate(([0], [18, 61], [77]))
    ]
    raw = mne.concatenate_raws([mne.io.read_raw(x) for x in paths])
    check(make_spike_epochs(raw, table(of_day())))
    check(make_spike_epochs(raw))
    last = raw.copy().crop(46)
    check(make_spike_epochs(last, table(of_day(CLOCK[12:]))), TIMES[12:] - 46)


def test_a_join_with_no_clock_refuses_later_times_of_day(tmp_path, parts, table):
    paths = [
        paused.write_edf(tmp_path, {t: parts[t]}, SFREQ, (), f"{t}.edf") for t in parts
    ]
    mne.concatenate_raws([mne.io.read_raw(x) for x in paths]).save(
        tmp_path / "a_raw.fif"
    )
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    with pytest.raises(ValueError, match="12 of 16 marks.*after a join at 15 s"):
        make_spike_epochs(raw, table(of_day()), time_unit="clock")
    epochs = make_spike_epochs(raw, table(TIMES.round(3)))
    check(epochs)
    assert epochs.metadata["time_of_day"].tolist() == of_day()[:4] + [""] * 12
    check(make_spike_epochs(raw, table(of_day(TIMES)), time_origin="file"))


def test_the_files_of_a_split_recording_are_one_part(tmp_path):
    raw = mne.io.RawArray(np.zeros((100, 10_000)), mne.create_info(100, 100.0, "eeg"))
    for date in (1e9, None):
        path = tmp_path / f"{date}_raw.fif"
        raw.set_meas_date(date).save(path, split_size="2MB")
        split = mne.io.read_raw(path)
        assert len(split.filenames) > 2 and not len(timeline_of(split).joins)
