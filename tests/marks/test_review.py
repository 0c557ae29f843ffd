"""An edited ``spikes.tsv`` is obeyed, and a long list of marks is refused quickly."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_dipsmooth import make_spike_epochs
from mne_dipsmooth._marks import sheet
from mne_dipsmooth._marks.marks import read_marks
from mne_dipsmooth._spikes.epochs import cuts
from mne_dipsmooth._spikes.sorting import grouping
from mne_dipsmooth._spikes.sorting.features import Features

HEADER = "time_s label spike status group shift_ms origin score"
ROWS = [
    "2 '=a 0 used 1 0 marked n/a",
    "4.5 B 1 Rejected 1 0 marked n/a",
    "6.25 B 2 used 2.0 4 found 7.5",
    "8 B 3 outlier n/a n/a found 5",
    "10 B 4 outlier Frontal n/a marked n/a",
    "12 B 5 outlier 2 4 marked n/a",
    "14 B n/a skipped:_BAD n/a n/a marked n/a",
    "16",
]


@pytest.fixture
def raw():
    data = 1e-5 * np.random.default_rng(0).standard_normal((3, 5000))
    info = mne.create_info(3, 250.0, "eeg")
    return mne.io.RawArray(data, info, first_samp=100, verbose="error")


def write(path, rows, delimiter="\t", point="."):
    text = "\r\n".join([HEADER, *rows]).replace(" ", delimiter).replace(".", point)
    (path / "spikes.tsv").write_text(text)
    return path / "spikes.tsv"


@pytest.mark.parametrize("style", [("\t", "."), (",", "."), (";", ","), ("\t", ",")])
def test_edits_are_kept(raw, tmp_path, style):
    path = write(tmp_path, ROWS[::-1], *style)
    table = make_spike_epochs(raw, path, verbose="error").metadata
    assert table["time"].tolist() == [2, 6.25, 8, 10, 12, 16]
    assert table["label"].tolist() == ["=a", *"BBBB", "unlabelled"]
    groups = ["1", "2", "outlier", "Frontal", "outlier", ""]
    assert table["reviewed_group"].tolist() == groups
    found = table[table["origin"] == "found"]
    assert found[["time", "score"]].to_numpy().tolist() == [[6.25, 7.5], [8, 5]]
    aside = {x.time: x.set_aside for x in read_marks(raw, path).set_aside}
    assert aside == {4.5: "rejected", 14: "skipped:_BAD"}


@pytest.mark.parametrize(
    "header",
    [
        "Time (s),Label,Spike,Status,Group,Shift ms",
        "time_s,label,spike,status,group\ns",
    ],
)
def test_a_review_is_known_under_other_headers(raw, tmp_path, header):
    rows = ["2,a,0,used,Left", "4,a,1,rejected,1", "6,a,2,used,left"]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    marks = read_marks(raw, tmp_path / "a.csv").spikes
    assert [(x.time, x.group) for x in marks] == [(2, "Left"), (6, "Left")]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 a 0 maybe 1", "status in line 2 is 'maybe'. Write rejected"),
        ("2 a 0 used 1 0 me", "origin in line 2"),
        ("2 a 0 rejected 1", "Every mark in .* is rejected"),
    ],
)
def test_unclear_edits_are_refused(raw, tmp_path, row, message):
    with pytest.raises(ValueError, match=message):
        read_marks(raw, write(tmp_path, [row]))


def test_another_table_with_a_status_is_no_review(raw, tmp_path):
    (tmp_path / "a.csv").write_text("Time (s),Label,Status,Group\n15.0,a,confirmed,2\n")
    with pytest.raises(ValueError, match="time_origin"):
        read_marks(raw, tmp_path / "a.csv")


def test_too_many_marks_are_refused(raw, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="100,001 marks, and the limit is 100,000"):
        make_spike_epochs(raw, np.ones(100_001))
    (tmp_path / "a.csv").write_text("time\n" + "1.5\n" * 300_000)
    monkeypatch.setattr(sheet, "decode", None)  # it is not even parsed
    with pytest.raises(ValueError, match="the limit is 100,000 marks"):
        make_spike_epochs(raw, tmp_path / "a.csv")


def test_many_epochs_are_kept_on_disk(raw, monkeypatch):
    wanted = make_spike_epochs(raw, [3, 8], verbose="error").get_data()
    monkeypatch.setattr(cuts, "EPOCH", replace(cuts.EPOCH, max_in_memory=0))
    data = base = make_spike_epochs(raw, [3, 8], verbose="error").get_data(copy=False)
    assert_array_equal(data, wanted)
    while not isinstance(base, np.memmap | None):
        base = base.base
    assert base is not None


def test_many_spikes_are_grouped_from_some_of_them(monkeypatch):
    monkeypatch.setattr(grouping, "SORTING", replace(grouping.SORTING, max_linked=40))
    rng = np.random.default_rng(0)
    kinds = (rng.random(400) < 0.3).astype(int)
    spikes = 20 * np.eye(10)[kinds, None] + rng.standard_normal((400, 1, 10))
    features = Features(spikes, np.eye(10), np.ones(400), np.ones(400))
    assert_array_equal(grouping.group_spikes(features), kinds)
    is_open = np.arange(400) % 2 == 0
    given = np.where(is_open, grouping.OUTLIER, 1 - kinds)
    assert_array_equal(grouping.complete_groups(features, given, is_open), 1 - kinds)
