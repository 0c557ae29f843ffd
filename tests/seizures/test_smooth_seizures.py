"""``smooth_seizures`` on simulated recordings."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import read_result, smooth_seizures
from mne_dipsmooth._seizures.spans import SEIZURES
from mne_dipsmooth.datasets._noise import colored_noise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def error(source, place):
    return 1e3 * norm(source.onset_position - place)


def codes(result):
    return set(dict(result.diagnostics))


@pytest.fixture(scope="module")
def spreading(clinic):
    first, then = clinic.field(clinic.right), 1.3 * clinic.field(clinic.frontal)
    raw = clinic.record([(first, 37, 6), (then, 44, 6)])
    return raw, smooth_seizures(raw, clinic.fwd, rng=0)[0]


def test_onset_and_spread_from_a_late_mark(clinic, spreading):
    result = spreading[1]
    first, second = result.sources
    assert error(first, clinic.right) < 20 and error(second, clinic.frontal) < 20
    assert first.onset == pytest.approx(-2, abs=1)
    assert second.onset == pytest.approx(5, abs=1)
    assert first.onset_interval[0] < first.onset < first.onset_interval[1]
    assert -4 < first.supported_from < first.half_rise_time < first.peak_time
    assert result.order_probability(0, 1) > 0.99
    assert result.frequencies.shape == result.time_courses.shape
    assert np.nanmedian(result.frequencies[0]) == 6
    assert np.isnan(result.frequencies[:, result.times < -6]).all()
    assert_array_equal(
        result.n_dipoles[result.times.searchsorted([-8, 1, 12])], [0, 1, 2]
    )
    assert_allclose(result.count_probability.sum(1), 1, atol=1e-6)
    region = result.credible_region()
    assert norm(region.positions - clinic.right, axis=1).min() < 0.007
    assert result.onset_map().data[region.mask].sum() > 0.9


def test_the_course_is_the_moment_in_am(clinic, spreading):
    raw, result = spreading
    source, early = result.sources[0], (result.times > 2) & (result.times < 4)
    field = clinic.gain_at(source.peak_position) @ source.orientation
    seen = np.outer(field, result.time_courses[0, early])
    wave = 50e-6 * np.sin(2 * np.pi * 6 * (result.times[early] + 40))
    true = np.outer(clinic.field(clinic.right), wave)
    assert norm(seen - true) < 0.4 * norm(true)
    assert norm(result.fitted.data[:, early] - true) < 0.4 * norm(true)
    applied = result.apply(raw).get_data(0, 42 * 128 + 1, 44 * 128)[0]
    course = result.time_courses[0, early]
    assert applied @ course / (course @ course) == pytest.approx(1, abs=0.2)


def test_a_result_is_repeated_saved_and_exported(clinic, spreading, tmp_path):
    raw, result = spreading
    (again,) = smooth_seizures(raw, clinic.fwd, [40.0], rng=0)
    result.save(tmp_path / "seizure.h5")
    for other in again, read_result(tmp_path / "seizure.h5"):
        assert_array_equal(other.frequencies, result.frequencies)
        assert other.sources[0].onset_interval == result.sources[0].onset_interval
        assert other.settings == result.settings
    plt.close(result.plot_topographies(show=False))
    assert "source-1.dip" in [x.name for x in result.export(tmp_path / "exports")]


def test_a_crop_a_reference_and_a_rate_change_nothing(clinic, spreading):
    raw, result = spreading
    other = raw.copy().crop(3).resample(512).set_eeg_reference(["Cz"], verbose="error")
    source = smooth_seizures(other, clinic.fwd, rng=0)[0].sources[0]
    assert error(source, result.sources[0].onset_position) < 8
    assert source.onset == pytest.approx(result.sources[0].onset, abs=0.3)


def test_rhythmic_spikes(clinic):
    raw = clinic.record([])
    lags = (raw.times - 41) % 0.4 - 0.1
    wave = np.exp(-((lags / 0.015) ** 2)) - 0.4 * np.exp(-(((lags - 0.12) / 0.06) ** 2))
    spikes = np.outer(clinic.field(clinic.frontal), 1e-4 * wave * (raw.times > 41))
    raw.apply_function(lambda x: x + spikes, channel_wise=False)
    (source,) = smooth_seizures(raw, clinic.fwd, rng=0)[0].sources
    assert error(source, clinic.frontal) < 20
    assert source.onset == pytest.approx(1, abs=1)


def test_low_voltage_fast_activity(clinic):
    raw = clinic.record([(0.2 * clinic.field(clinic.left), 41, 28)])
    (result,) = smooth_seizures(raw, clinic.fwd, rng=0)
    assert error(result.sources[0], clinic.left) < 20
    assert np.nanmedian(result.frequencies[0]) == 28


@pytest.mark.parametrize(
    ("what", "code", "words"),
    [
        ("nothing", "no_rhythm", "does not rule out"),
        ("electrode", "rival_rhythm", "one channel"),
        ("eyes", "rival_rhythm", "blinks"),
        ("alpha", "doubtful_rhythm", "alpha"),
        ("both sides", "widespread_field", "generalised or diffuse"),
    ],
)
def test_what_is_no_focus(clinic, what, code, words):
    def pair(x, y, z):
        return clinic.field([x, y, z]) + clinic.field([-x, y, z])

    blink = np.r_[1, 1, 0.55, 0.4, 0.33, 0.4, 0.55, 0.1, [0.12] * 3, 0.1, np.zeros(7)]
    rhythms = {
        "nothing": [],
        "electrode": [(2 * np.eye(19)[8], 40, 5)],
        "eyes": [(3 * blink, 40, 3)],
        "alpha": [(pair(0.025, -0.06, 0.05), 40, 10)],
        "both sides": [(pair(0.045, 0.04, 0.07), 40, 3)],
    }
    (result,) = smooth_seizures(clinic.record(rhythms[what]), clinic.fwd, rng=0)
    assert not result.sources and not result.n_dipoles.any()
    assert words in dict(result.diagnostics)[code]
    assert result.frequencies.shape == (0, len(result.times))


def test_with_no_time_before_the_mark_the_baseline_is_found_later(clinic):
    raw = clinic.record([(clinic.field(clinic.left), 2, 5)], marks=[0], length=100)
    (result,) = smooth_seizures(raw, clinic.fwd, rng=0)
    assert result.settings["baseline"][0] >= 60 and "no_baseline" in codes(result)
    assert error(result.sources[0], clinic.left) < 20


def test_a_piece_has_a_place_and_no_onset(clinic):
    raw = clinic.record([(clinic.field(clinic.right), 10, 6)]).crop(16, 28)
    epochs = mne.make_fixed_length_epochs(raw, 1.5, verbose="error")[:2]
    results = smooth_seizures(epochs, clinic.fwd, rng=0)
    results += smooth_seizures(raw, clinic.fwd, [0], rng=0)
    assert len(results) == 3
    for result in results:
        assert "running_seizure" in codes(result)
        assert result.sources[0].onset_before_window
        assert error(result.sources[0], clinic.right) < 25


def test_the_baseline_avoids_other_seizures_and_bad_spans(clinic):
    fields = clinic.field(clinic.right), clinic.field(clinic.left)
    raw = clinic.record([(fields[0], 20, 6), (fields[1], 90, 6)], [], length=112)
    raw[:, 55 * 128 : 58 * 128] = np.nan
    labels = "Sz onset", "clinical onset", "sz end", "BAD_gap", "eyes open", "Seizure"
    times, lengths = [20, 26, 46, 54, 70, 90], [26, 0, 0, 5, 0, 0]
    raw.set_annotations(mne.Annotations(times, lengths, labels))
    first, second = smooth_seizures(raw, clinic.fwd, rng=0)
    assert [x.settings["marked_at"] for x in (first, second)] == [20, 90]
    assert second.settings["baseline"] == (-44, -10)
    assert error(first.sources[0], clinic.right) < 20
    assert error(second.sources[0], clinic.left) < 20


def test_which_labels_are_onsets():
    onsets = ["seizure", "SZ1 start", "EEG onset", "Ictal", "Anfall", "tendency to sz"]
    others = ["sz_end", "Seizure offset", "postictal", "interictal spike", "no seizure"]
    assert all(map(SEIZURES.usual.search, onsets))
    assert not any(map(SEIZURES.usual.search, others))


def test_meg_with_eeg(small_info, small_forward, small_cov, small_source):
    times, rng = np.arange(36 * 250) / 250, np.random.default_rng(0)
    data = colored_noise(small_cov, len(times), 250, rng)
    point = small_source[0]
    gain = small_forward["sol"]["data"][:, 3 * point : 3 * point + 3]
    wave = 1e-7 * np.clip(times - 26, 0, 2) * np.sin(44 * times)
    data += np.outer(gain[:, 1], wave)
    raw = mne.io.RawArray(data, small_info, verbose="error")
    (result,) = smooth_seizures(raw, small_forward, [26], duration=8, rng=0)
    assert error(result.sources[0], small_forward["source_rr"][point]) < 10
    assert result.sources[0].peak_amplitude == pytest.approx(2e-7, rel=0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": 2e4}, "from 3 to 120 s"),
        ({"baseline": (-10, -30)}, "a start and an end"),
        ({"baseline": (None, 0)}, "a start and an end"),
        ({"baseline": (-90, -60)}, "holds 0.0 s"),
        ({"onsets": [61]}, "stops 1.0 s after"),
        ({"onsets": np.arange(20, 50, 0.1)}, "300 seizures"),
        ({"onsets": [4000]}, "outside"),
    ],
)
def test_bad_arguments(clinic, spreading, options, words):
    with pytest.raises(ValueError, match=words):
        smooth_seizures(spreading[0], clinic.fwd, **options)


def test_bad_data(clinic, spreading):
    raw = spreading[0].copy()
    with pytest.raises(ValueError, match="no onsets"):
        smooth_seizures(mne.make_fixed_length_epochs(raw), clinic.fwd, [1])
    with pytest.raises(ValueError, match="must last from 0.5"):
        smooth_seizures(mne.make_fixed_length_epochs(raw, 0.25), clinic.fwd)
    with pytest.raises(TypeError, match="mne.Forward"):
        smooth_seizures(raw, None)
    with pytest.raises(ValueError, match="µV stored as V"):
        smooth_seizures(raw.copy().apply_function(lambda x: 1e6 * x), clinic.fwd)
    raw[2, 45 * 128] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in F7"):
        smooth_seizures(raw, clinic.fwd)
