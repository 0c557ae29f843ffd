"""A few marks find the other discharges, and nothing that is not one."""

import tracemalloc
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks import search as bench
from mne_dipsmooth import find_spikes, make_spike_epochs
from mne_dipsmooth._detection import background, search
from mne_dipsmooth._detection.background import Block
from mne_dipsmooth._detection.constants import DetectionConstants
from mne_dipsmooth._detection.templates import make_template

SFREQ = 250
TIMES = 3.0 + 1.913 * np.arange(30)
FIELDS = np.array([[3, 2, 1, 0, 0, -1, -2, -1], [0, -1, -2, 3, 2, 0, 1, -2], [1] * 8])


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def make_raw(*events, seconds=62, first_samp=0, rng=0):
    """Each event is its times, its field and its width in s."""
    noise = np.random.default_rng(rng).standard_normal((8, seconds * SFREQ))
    data, clock = lfilter([1], [1, -0.8], noise), np.arange(seconds * SFREQ) / SFREQ
    for times, field, width in events:
        wave = sum(np.exp(-0.5 * ((clock - time) / width) ** 2) for time in times)
        data += 9 * np.outer(field, wave)
    return mne.io.RawArray(3e-6 * data, mne.create_info(8, SFREQ, "eeg"), first_samp)


def test_a_score_is_the_product_with_each_window():
    rng = np.random.default_rng(0)
    template, data = make_template(rng.normal(size=(4, 3, 7))), rng.normal(size=(3, 20))
    plain = [np.sum(template.wave * data[:, k - 2 : k + 5]) for k in range(2, 16)]
    assert_allclose(template.sizes(Block(data, np.arange(20), 25.0))[2:16], plain)


@pytest.mark.parametrize("start", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_found_marks_stay_known_as_found(start):
    raw = make_raw((TIMES, FIELDS[0], 0.012), first_samp=500).set_meas_date(start)
    found = find_spikes(raw, TIMES[:5])
    assert found.description.tolist() == ["unlabelled"] * 5 + ["unlabelled/found"] * 25
    table = make_spike_epochs(raw, found).metadata
    assert_allclose(table["time"], TIMES, atol=0.008)
    assert table["origin"].tolist() == ["marked"] * 5 + ["found"] * 25
    assert table["score"][:5].isna().all() and (table["score"][5:] > 5).all()
    assert set(table["recording_duration"]) == {62}
    own = make_spike_epochs(raw.set_annotations(found)).metadata
    assert_allclose(own[["time", "score"]], table[["time", "score"]], atol=1e-5)
    assert len(find_spikes(raw)) == len(found)


def test_one_wrong_mark_is_named_and_the_others_may_be_on_any_phase():
    raw = make_raw((TIMES, FIELDS[0], 0.012), (TIMES + 0.05, -0.6 * FIELDS[0], 0.018))
    marks = TIMES[:5] + [0, 0.05, -0.03, 0.8, 0.02]
    with pytest.warns(RuntimeWarning, match=r"1 of the marks \(9.54 s\)"):
        found = find_spikes(raw, marks, verbose="warning")
    is_new = np.char.endswith(found.description, "/found")
    assert_allclose(found.onset[is_new], TIMES[[3, *range(5, 30)]], atol=0.008)


def test_each_kind_keeps_its_label_and_the_rest_is_skipped():
    others = TIMES[::3] + 1.3
    raw = make_raw(
        (TIMES, FIELDS[0], 0.012),
        (TIMES[:15] + 0.6, FIELDS[1], 0.012),
        (others[:3], 30 * FIELDS[0], 0.08),  # blinks with the spikes' own topography
        (others[3:6], 30 * np.eye(8)[0], 0.012),  # pops
        (others[6:], 3 * (FIELDS[0] + 2 * FIELDS[2]), 0.012),  # a focus with no marks
    )
    raw.set_annotations(mne.Annotations(TIMES[20] - 0.1, 0.2, "BAD_move"))
    raw[7, 1000:1010] = np.nan
    marks = mne.Annotations([*TIMES[5:10], *TIMES[5:10] + 0.6], 0, list("aaaaabbbbb"))
    found = find_spikes(raw, marks, labels=["a", "b"])
    is_a = np.char.startswith(found.description, "a")
    assert_allclose(found.onset[is_a], np.delete(TIMES, 20), atol=0.008)
    assert_allclose(found.onset[~is_a], TIMES[:15] + 0.6, atol=0.008)


def test_heartbeats_of_a_like_field_do_not_take_the_template_over():
    beats = np.arange(1, 61, 0.61)
    beats = beats[np.abs(beats[:, None] - TIMES[::2]).min(1) > 0.2]
    heart = 0.4 * (FIELDS[0] + FIELDS[1])
    raw = make_raw((TIMES[::2], FIELDS[0], 0.012), (beats, heart, 0.012))
    assert_allclose(find_spikes(raw, TIMES[:10:2]).onset, TIMES[::2], atol=0.008)


@pytest.mark.parametrize("is_on_the_beat", [False, True])
def test_a_pulse_of_the_same_shape_is_skipped_unless_it_is_marked(is_on_the_beat):
    beats = np.arange(1, 61, 0.83)
    large = beats[3::5] if is_on_the_beat else TIMES[::2]
    beats = beats[np.abs(beats[:, None] - large).min(1) > 0.2]
    raw = make_raw((large, FIELDS[0], 0.012), (beats, 0.4 * FIELDS[0], 0.012))
    found = find_spikes(raw, large[:5]).onset
    assert bench.shares(found, large)[0] == 1
    assert abs(bench.shares(found, beats)[0] - is_on_the_beat) < 0.25


def test_marks_that_are_not_alike_find_nothing_and_say_so():
    raw = make_raw((TIMES, FIELDS[0], 0.012))
    for marks in ([TIMES[3]], TIMES[9] + [0, 0.001, 0.002]):  # one wave is like itself
        with pytest.warns(RuntimeWarning, match="does not show that there are no more"):
            assert len(find_spikes(raw, marks, verbose="warning")) == len(marks)


def test_the_best_matches_are_kept_at_the_limit(monkeypatch):
    monkeypatch.setattr(search, "MAX_MARKS", 12)
    raw = make_raw((TIMES, FIELDS[0], 0.012), (TIMES[-7:], FIELDS[0], 0.012))
    with pytest.warns(RuntimeWarning, match="only its best 7 matches"):
        found = find_spikes(raw, TIMES[:5], verbose="warning")
    assert_allclose(found.onset[5:], TIMES[-7:], atol=0.008)


def test_memory_does_not_grow_with_the_hours(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "DETECTION", DetectionConstants(sample=60.0))
    part, peaks = make_raw((TIMES, FIELDS[0], 0.012)), []
    for count in (2, 2, 20):  # the first also imports
        path = tmp_path / f"{len(peaks)}_raw.fif"
        data = [part.get_data(), np.tile(make_raw().get_data(), count), part.get_data()]
        mne.io.RawArray(np.hstack(data), part.info).save(path)
        raw = mne.io.read_raw(path)
        tracemalloc.start()
        try:
            found = find_spikes(raw, TIMES[:5])
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        wanted = np.r_[TIMES, 62 * (count + 1) + TIMES]
        assert_allclose(found.onset, wanted, atol=0.008)
    assert peaks[2] - peaks[1] < 18 * part.get_data().nbytes / 20


def test_random_marks_in_real_eeg_find_nothing(data_dir):
    rng = np.random.default_rng(0)
    counts = [
        len(find_spikes(bench.background(person), rng.uniform(3, 175, 5)))
        for person in bench.REPORTED * 4
    ]
    # At the 3% that the search allows, more than 3 of 20 has a chance of 0.3%.
    assert np.count_nonzero(np.subtract(counts, 5)) <= 3


@pytest.mark.parametrize("person", ["rest-05", "rest-07", "rest-08"])
def test_two_foci_in_real_eeg(data_dir, cache_dir, monkeypatch, person):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    true, rng = bench.forwards("rest", 0.03)[1], np.random.default_rng(0)
    raw, times, _, marks = bench.two_foci(person, true, rng)
    assert min(bench.shares(find_spikes(raw, marks).onset, times)) >= 0.9


@pytest.fixture(scope="module")
def periodic(data_dir):
    raw, listed = bench.periodic()
    return find_spikes(raw, listed[:5], verbose="error").onset, listed


def test_five_marks_find_the_periodic_discharges(periodic):
    found, listed = periodic
    assert len(found) >= 150
    assert np.mean(np.abs(found[:, None] - listed).min(1) <= 0.06) >= 0.88


def test_marks_on_different_phases_and_a_wrong_one_find_the_discharges(data_dir):
    raw, listed = bench.periodic()
    for marks in (
        [61.461, 64.562, 67.906, 71.242, 74.508],
        [*listed[[20, 50, 70, 220]] + [0.04, -0.04, 0, 0.02], listed[30] + 0.33],
    ):
        found = find_spikes(raw, marks).onset
        assert len(found) >= 150  # the list has two phases, 47 ms apart
        assert np.mean(np.abs(found[:, None] - listed).min(1) <= 0.06) >= 0.85


@pytest.mark.xfail(
    strict=True,
    reason="The list marks a tenth of the discharges on an earlier phase, 47 ms before "
    "the peak, and misses or mistimes another tenth. The search keeps to one phase.",
)
def test_the_periodic_discharges_are_within_40_ms_of_the_list(periodic):
    assert bench.shares(*periodic)[1] >= 0.9
