"""``make_spike_epochs`` takes marks in every form, and speaks of arguments."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import make_spike_epochs


@pytest.fixture
def raw():
    data = 1e-5 * np.random.default_rng(0).standard_normal((3, 5000))
    info = mne.create_info(3, 250.0, "eeg")
    raw = mne.io.RawArray(data, info, first_samp=10_000, verbose="error")
    return raw.set_annotations(mne.Annotations([3, 8, 12], 0, ["a", "b", "a"]))


def test_all_forms_of_marks_agree(raw, tmp_path):
    before = raw.get_data()
    (tmp_path / "marks.csv").write_text("time (s)\n3\n12\n")
    own = make_spike_epochs(raw, labels="a")
    assert own.metadata["time"].tolist() == [3, 12] and own.event_id == {"a": 1}
    assert_array_equal(own.events[:, 0], [10_750, 13_000])
    assert_allclose(own.times[[0, -1]], [-0.62, 0.4], atol=0.005)
    for marks, labels in [
        ([12, 3], ()),
        (str(tmp_path / "marks.csv"), ()),
        (raw.annotations, ["A"]),
        (mne.Annotations([3, 12], 0, "x"), ()),
    ]:
        epochs = make_spike_epochs(raw, marks, labels=labels)
        assert_array_equal(epochs.get_data(), own.get_data())
    assert_array_equal(raw.get_data(), before)


def test_a_mark_needs_no_room_for_its_slow_wave(raw):
    whole = make_spike_epochs(raw, [5.5, 9.5, 19.7], tmax=0.18).get_data()
    raw.annotations.append(raw.first_time + 5.8, 1, "BAD")
    raw[0, round(9.8 * 250)] = np.nan
    data = make_spike_epochs(raw, [5.5, 9.5, 19.7]).get_data()
    assert_array_equal(data[..., : whole.shape[2]], whole)
    assert not np.ptp(data[:, 0, -20:], axis=1).any()


def test_skipped_marks_are_logged_and_warned_of(raw):
    with pytest.warns(RuntimeWarning, match="Skipped 1 mark: 1 too near an end"):
        epochs = make_spike_epochs(raw, [0.1, 5.5], verbose="warning")
    assert epochs.drop_log == (("too near an end of the recording",), ())


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({}, "Choose the spikes with labels:"),
        (dict(marks=[3, 50]), "pass skip_outside=True"),
        (dict(marks=np.zeros((2, 3))), "For events"),
        (dict(labels="a", highpass=200), "^highpass must be"),
        (dict(labels="a", tmin=-600), "tmin and tmax must be .* in s"),
        (dict(labels="a", mark_at="end"), "mark_at must be one of"),
    ],
)
def test_refusals_name_arguments(raw, options, match):
    with pytest.raises(ValueError, match=match):
        make_spike_epochs(raw, **options)
