"""Times of day land on their samples, or are refused."""

from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._marks.marks import read_marks
from mne_dipsmooth._marks.times import TimeFormat
from mne_dipsmooth._recordings.timeline import read_zone, timeline_of

START = datetime(2020, 1, 2, 23, 11, 40, 394531)


def write_edf(path, seconds=60, start=START, marks=()):
    signals = (
        [edfio.EdfSignal(np.arange(seconds) % 2.0, 1, label="Cz")] if seconds else []
    )
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(x, None, "spike") for x in marks],
    ).write(path)
    return path


@pytest.fixture
def edf(tmp_path):
    def edf(*args, **kwargs):
        path = write_edf(tmp_path / "a.edf", *args, **kwargs)
        return mne.io.read_raw(path, verbose="error")

    return edf


@pytest.fixture
def read(tmp_path):
    def read(raw, *cells, **given):
        (tmp_path / "m.csv").write_text("\n".join(["time", *cells]))
        return read_marks(raw, tmp_path / "m.csv", time_format=TimeFormat(**given))

    return read


def times(marks):
    return [round(mark.time, 3) for mark in marks.spikes]


@pytest.mark.parametrize(
    "cell",
    [
        "23:11:45.400",
        "11:11:45.400 PM",
        "2020-01-02 23:11:45.400",
        "2020-01-02T23:11:45.400+01:00",
        "23:11:45.400+01:00",
        "2020-01-02 23:11:45.400 UTC-5",
    ],
)
def test_an_edf_that_starts_between_two_seconds(edf, read, cell):
    raw = edf()
    assert times(read(raw, cell)) == [5.005]
    assert times(read(raw.crop(2), cell)) == [3.005]


def test_real_files_keep_their_fraction(data_dir, tmp_path):
    vendors = data_dir / "vendors"
    raw = mne.io.read_raw(vendors / "subsecond_starttime.edf", verbose="error")
    assert_allclose(timeline_of(raw).lead, 0.3945312)
    assert timeline_of(raw.set_meas_date(0)).lead == 0
    head = (vendors / "test_nicolet_raw.head").read_text().replace(":00.000", ":00.250")
    (tmp_path / "a.head").write_text(head)
    (tmp_path / "a.data").write_bytes((vendors / "test_nicolet_raw.data").read_bytes())
    raw = mne.io.read_raw_nicolet(tmp_path / "a.data", "eeg", verbose="error")
    assert timeline_of(raw).lead == 0.25


@pytest.mark.parametrize("name", [None, "a.csv", "a.txt", "a-annot.fif"])
def test_what_mne_saved_is_not_moved_by_the_fraction(edf, tmp_path, name):
    raw = edf(marks=[5.25, 7.5])
    if name:
        raw.annotations.save(tmp_path / name)
    assert times(read_marks(raw, name and tmp_path / name)) == [5.25, 7.5]


def test_an_edf_of_annotations_has_its_own_start(edf, tmp_path):
    later = START + timedelta(seconds=10.25)
    path = write_edf(tmp_path / "marks.edf", 0, later, marks=[5.5])
    assert times(read_marks(edf(), path)) == [15.75]


def test_a_zone_that_fits_in_two_ways_is_refused_until_it_is_given(edf, read):
    night = edf(8 * 3600, START.replace(hour=21, microsecond=0))
    for cell in ("2020-01-02T23:11:45.400+01:00", "23:11:45.400+01:00"):
        with pytest.raises(ValueError, match=r"two ways.*time_zone='UTC\+01:00'"):
            read(night, cell)
        assert times(read(night, cell, zone="UTC+01:00")) == [7205.4]
        assert times(read(night, cell, zone="UTC")) == [3605.4]
    marks = read(night, "2020-01-02T23:11:45.400Z")
    assert times(marks) == [7205.4] and "time zone" in marks.readings.doubt
    marks = read(night, "2020-01-02T23:11:45.400Z", zone="UTC+1")
    assert times(marks) == [10805.4] and not marks.readings.doubt
    # Both clocks are on the same wall.
    assert times(read(night, "23:11:45.400", zone="UTC+1")) == [7205.4]


def test_midnight_and_the_end_of_summer_time(edf, read):
    night = edf(5 * 3600, datetime(2020, 10, 24, 23, 0))
    assert times(
        read(night, "23:59:59.5", "00:00:00.5", "24:00:01.5", unit="clock")
    ) == [
        3599.5,
        3600.5,
        3601.5,
    ]
    cells = ["2020-10-24T23:30:00.5+02:00", "2020-10-25T02:30:00.5+02:00"]
    marks = read(night, *cells, "2020-10-25T02:30:00.5+01:00")
    assert times(marks) == [1800.5, 12600.5, 16200.5]


def test_a_start_that_is_truly_in_utc(read):
    info = mne.create_info(1, 1.0, "eeg")
    raw = mne.io.RawArray(np.zeros((1, 600)), info, verbose="error")
    raw.set_meas_date(datetime(2020, 1, 2, 9, tzinfo=UTC))
    with pytest.raises(ValueError, match="outside the recording.*time_zone"):
        read(raw, "10:00:05.5")
    assert times(read(raw, "10:00:05.5", zone="UTC+1")) == [5.5]
    with raw.info._unlock():  # as the readers of EGI and MEF do
        raw.info["utc_offset"] = "+01:00"
    for cell in ("10:00:05.5", "09:00:05.5", "2020-01-02 04:00:05.5-05:00"):
        assert times(read(raw, cell)) == [5.5]


def test_zones():
    texts = ["Z", "utc", "UTC+1", "+0530", "-03:30", "GMT-11", "+10"]
    assert [read_zone(x) / 3600 for x in texts] == [0, 0, 1, 5.5, -3.5, -11, 10]
    with pytest.raises(ValueError, match="time_zone must be such as"):
        read_zone("CET")
