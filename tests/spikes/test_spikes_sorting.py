"""Grouping, alignment and the background covariance, without smoothing."""

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._spikes.accuracy import field_between
from mne_dipsmooth._spikes.epochs.spans import choose_spans
from mne_dipsmooth._spikes.epochs.trials import Trials
from mne_dipsmooth._spikes.sorting.sort import Labels, sort_spikes

TIMES = np.arange(-125, 41) / 250
PLACES = [(-0.05, 0.0, 0.04), (0.03, 0.045, 0.075), (-0.03, -0.045, 0.09)]


@pytest.fixture(scope="module")
def head(eeg_info, small_forward, small_cov):
    return prepare_head(eeg_info, small_forward, small_cov)


@pytest.fixture(scope="module")
def fields(head, small_forward):
    """Three topographies, each of whitened norm 1."""
    points = [helpers.nearest_point(small_forward, place) for place in PLACES]
    fields = head.fields(points)[:, 2]
    return fields / np.linalg.norm(fields @ head.whitener.T, axis=1, keepdims=True)


@pytest.fixture(scope="module")
def noise(eeg_info, small_cov):
    """Slow background for 60 epochs."""
    noise = helpers.draw_noise(small_cov, eeg_info.ch_names, 60 * len(TIMES))
    slow = gaussian_filter1d(noise, 1.5)
    slow *= noise.std() / slow.std()
    return slow.reshape(len(noise), 60, -1).swapaxes(0, 1)


def spikes(field, sizes, delays=0.0):
    delays = np.broadcast_to(delays, len(sizes))
    courses = [x * helpers.pulse(t)(TIMES) for x, t in zip(sizes, delays, strict=True)]
    return field[:, None] * np.array(courses)[:, None]


def as_trials(data, info):
    epochs = mne.EpochsArray(data, info, tmin=TIMES[0], verbose="error")
    return Trials(epochs, choose_spans(TIMES, 250.0, None, None, "auto", True))


def sort(data, head, labels=None):
    labels = labels and Labels(labels, "labels")
    return sort_spikes(as_trials(data, head.info), head, labels, True)


def jitter(count, most=0.01):
    return np.random.default_rng(count).uniform(-most, most, count)


@pytest.mark.parametrize("strength", [0, 5, 15, 100, 1e4])
@pytest.mark.parametrize("spread", [0, 1])
def test_one_focus_is_one_group(head, fields, noise, strength, spread):
    sizes = strength * np.exp(spread * np.random.default_rng(1).normal(size=40))
    sorting = sort(noise[:40] + spikes(fields[0], sizes, jitter(40)), head)
    assert len(sorting.members) == 1
    assert len(sorting.outliers) <= 4 * spread


def test_spike_with_two_equal_phases_is_one_group(head, fields, noise):
    sizes, delays = np.full(40, 60.0), jitter(40, 0.006)
    first = spikes(fields[0], sizes, delays - 0.016)
    data = noise[:40] + first + spikes(fields[1], sizes, delays + 0.016)
    assert [len(x) for x in sort(data, head).members.values()] == [40]


@pytest.mark.parametrize("counts", [(30, 25), (50, 5), (6, 5), (21, 20, 19)])
@pytest.mark.parametrize("strength", [15, 1000])
def test_foci_are_told_apart_in_any_order(head, fields, noise, counts, strength):
    truth = np.repeat(range(len(counts)), counts)
    parts = [
        spikes(field, np.linspace(0.8, 2, count) * strength, jitter(count))
        for field, count in zip(fields, counts, strict=False)
    ]
    data = noise[: len(truth)] + np.concatenate(parts)
    for seed in range(2):
        order = np.random.default_rng(seed).permutation(len(truth))
        members = sort(data[order], head).members
        assert list(members) == [f"Group {k + 1}" for k in range(len(counts))]
        for k, indices in enumerate(members.values()):
            assert_array_equal(indices, np.flatnonzero(truth[order] == k))


def test_opposite_polarities_are_not_averaged_away(head, fields, noise):
    data = noise[:20] + spikes(fields[0], np.repeat([20, -20], 10))
    assert [len(x) for x in sort(data, head).members.values()] == [10, 10]


def test_artefacts_are_set_aside_unless_labels_are_given(head, fields, noise):
    data = noise[:30] + spikes(fields[0], np.full(30, 20.0))
    size = np.abs(data).max()
    data[2, 5] += 20 * size * helpers.pulse()(TIMES)  # an electrode pops
    data[7] += 5 * size * np.random.default_rng(0).normal(size=data[7].shape)  # muscle
    data[11] += spikes(fields[1], [500], -0.25)[0]  # a blink in the baseline
    data[13] = noise[13]  # a mark with no spike
    data[17] = noise[17] + spikes(fields[2], [20])[0]  # a lone spike elsewhere
    sorting = sort(data, head)
    assert len(sorting.members) == 1
    assert sorting.outliers.tolist() == [2, 7, 11, 13, 17]
    for index, words in {11: "far louder", 13: "no spike", 17: "unlike"}.items():
        assert words in sorting.reasons[index]
    assert len(sort(data, head, ["a"] * 30).members["a"]) == 30


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_few_spikes_are_one_group(head, fields, noise, count):
    sorting = sort(noise[:count] + spikes(fields[0], [20] * count), head)
    assert [len(x) for x in sorting.members.values()] == [count]


def test_alignment_recovers_the_delays(head, fields, noise):
    delays = jitter(40, 0.018)
    shifts = sort(noise[:40] + spikes(fields[0], [30] * 40, delays), head).shifts / 250
    assert np.std(shifts - delays) < 0.002
    assert abs(shifts.mean()) * 250 <= 0.5 + 1e-9  # shifts are whole samples


@pytest.mark.parametrize("strength", [4, 6, 10])
def test_alignment_does_not_spoil_exact_marks(head, fields, noise, strength):
    shifts = sort(noise + spikes(fields[0], [strength] * 60), head).shifts / 250
    assert shifts.std() < 0.003


def test_noise_is_not_lined_up_into_a_spike(head, noise):
    sorting = sort(noise, head)
    assert not sorting.shifts.any()
    assert helpers.codes(sorting) == ["not_aligned"]


def test_times_from_a_search_are_not_called_scattered(head, noise):
    trials = as_trials(noise, head.info)
    trials.table.loc[5:, "origin"] = "found"
    sorting = sort_spikes(trials, head, None, True)
    assert not sorting.aligned and not sorting.diagnostics


def test_marks_beyond_reach_are_reported(head, fields, noise):
    delays = np.tile([-0.03, 0, 0.03], 10)
    data = noise[:30] + spikes(fields[0], [30] * 30, delays)
    assert helpers.codes(sort(data, head, ["a"] * 30)) == ["marks_far_off"]


def whitened_variances(cov, truth, info, fwd):
    whitener = prepare_head(info, fwd, cov).whitener
    matrix = mne.pick_channels_cov(truth, info.ch_names, verbose="error").data
    return np.linalg.eigvalsh(whitener @ matrix @ whitener.T)


def test_covariance_whitens_despite_discharges_in_the_background(
    eeg_info, small_forward, small_cov, fields, noise
):
    data = noise + spikes(fields[0], [100] * 60)
    data[::6] += spikes(fields[0], [100] * 10, -0.3)
    cov, doubts = as_trials(data, eeg_info).covariance()
    variances = whitened_variances(cov, small_cov, eeg_info, small_forward)
    assert len(variances) == 69 and not doubts
    # Unweighted, the discharges would add a variance of 120 along their topography.
    assert variances.min() > 0.1 and variances.max() < 2.5


@pytest.mark.parametrize("count", [1, 2, 60])
def test_covariance_has_the_rank_of_the_data(
    eeg_info, small_forward, small_cov, noise, count
):
    """One epoch has fewer independent samples than channels, yet loses no rank."""
    info = eeg_info.copy()
    info["bads"] = info.ch_names[:2]
    data = noise[:count] - noise[:count, 5:6]  # one electrode is the reference
    cov, _ = as_trials(data, info).covariance()
    assert cov.ch_names == info.ch_names[2:]
    assert len(prepare_head(info, small_forward, cov).whitener) == 67


def test_covariance_does_not_fill_what_ica_removed(eeg_info, small_forward, noise):
    removed = np.linalg.qr(np.random.default_rng(0).normal(size=(70, 4)))[0]
    data = noise - noise.mean(1, keepdims=True)
    removed = np.linalg.qr(removed - removed.mean(0))[0]
    cov, _ = Trials.covariance(as_trials(data - removed @ removed.T @ data, eeg_info))
    assert len(prepare_head(eeg_info, small_forward, cov).whitener) == 65


def test_little_background_is_shrunk_and_reported(small_info, small_forward, small_cov):
    data = helpers.draw_noise(small_cov, small_info.ch_names, len(TIMES))[None]
    cov, doubts = as_trials(data, small_info).covariance()
    variances = whitened_variances(cov, small_cov, small_info, small_forward)
    assert [doubt.code for doubt in doubts] == ["little_background"]
    assert len(variances) == 375 and variances.mean() < 2.5


def test_fields_between_grid_points_match_the_forward_model(eeg_info, small_cov):
    head = prepare_head(
        eeg_info, helpers.make_sphere_forward(eeg_info, 10.0), small_cov
    )
    place = np.array([-0.044, 0.013, 0.056])
    fields, reached = field_between(head, place)
    exact, _ = mne.make_forward_dipole(
        mne.Dipole(np.arange(3.0), [place] * 3, np.ones(3), np.eye(3), np.ones(3)),
        helpers.make_sphere(),
        eeg_info,
        verbose="error",
    )
    exact = (head.projector @ exact["sol"]["data"]).T
    assert_allclose(reached, place, atol=2e-4)
    assert np.linalg.norm(fields - exact) < 0.01 * np.linalg.norm(exact)
