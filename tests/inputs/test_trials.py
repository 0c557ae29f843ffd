"""Epochs as input, and the noise across them."""

import pickle

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import DipoleSmoother, smooth_dipoles
from mne_dipsmooth._inputs.samples.trials import average_trials

TIMES = np.arange(-75, 16) / 250
PLACE = (-0.045, 0, 0.075)
WINDOW = {"tmin": -0.06, "rng": 0, "verbose": "error"}


@pytest.fixture(scope="module")
def make_epochs(eeg_info, small_forward, small_cov):
    def make_epochs(course, count=12):
        point = helpers.nearest_point(small_forward, PLACE)
        source = [(point, (0, 20e-9, 0), course)]
        options = {"tmin": TIMES[0], "tmax": TIMES[-1]}
        data = [
            helpers.simulate(
                eeg_info, small_forward, small_cov, source, rng=k, **options
            )
            for k in range(count)
        ]
        return mne.EpochsArray([x.data for x in data], eeg_info, tmin=TIMES[0])

    with mne.use_log_level("error"):
        yield make_epochs


@pytest.mark.parametrize("count", [2, 7, 47])
def test_residuals_have_the_noise_of_the_mean_and_no_signal(count):
    trials = 50 + np.random.default_rng(0).standard_normal((count, 30, 400))
    mean, residuals = average_trials(trials)
    assert_allclose(mean, trials.mean(0))
    assert_allclose(np.mean(residuals**2, axis=(1, 2)), 1 / count, rtol=0.07)


@pytest.mark.parametrize("has_cov", [True, False])
def test_epochs_give_the_source(make_epochs, small_forward, small_cov, has_cov):
    epochs = make_epochs(helpers.pulse())
    before = pickle.dumps(epochs.get_data())
    cov = small_cov if has_cov else None
    result = smooth_dipoles(epochs, small_forward, cov, **WINDOW)
    (source,) = result.sources
    assert np.linalg.norm(source.peak_position - PLACE) < 0.012
    assert source.peak_amplitude == pytest.approx(20e-9, rel=0.3)
    assert result.fitted.nave == 12 and pickle.dumps(epochs.get_data()) == before
    assert result.settings["noise_level"] == pytest.approx(1, abs=0.15)


def test_activity_locked_to_the_event_is_not_noise(
    make_epochs, small_forward, small_cov
):
    epochs = make_epochs(lambda times: 3 * np.cos(2 * np.pi * 12.5 * times))
    smoother = DipoleSmoother(epochs.info, small_forward, small_cov)
    result = smoother.fit(epochs, **WINDOW)
    assert result.settings["noise_level"] == pytest.approx(1, abs=0.15)
    assert np.linalg.norm(result.sources[0].peak_position - PLACE) < 0.012
    assert smoother.fit(epochs.average(), **WINDOW).settings["noise_level"] > 1.5


def test_one_epoch_is_its_average(make_epochs, small_forward, small_cov):
    epochs = make_epochs(helpers.pulse(), 1)
    ours, theirs = (
        smooth_dipoles(x, small_forward, small_cov, **WINDOW)
        for x in (epochs, epochs.average())
    )
    assert_array_equal(ours.stc.data, theirs.stc.data)


def test_unloaded_epochs_are_rejected_by_their_limits(make_epochs, small_forward):
    loaded = make_epochs(helpers.pulse())
    data = np.hstack(loaded.get_data())
    data[3, 40] = 1.0
    events = np.c_[75 + len(TIMES) * np.arange(12), np.zeros(12, int), np.ones(12, int)]
    raw = mne.io.RawArray(data, loaded.info)
    options = {"baseline": None, "reject": {"eeg": 0.01}}
    lazy = mne.Epochs(raw, events, None, TIMES[0], TIMES[-1], **options)
    ours, theirs = (
        smooth_dipoles(x, small_forward, None, **WINDOW) for x in (lazy, loaded[1:])
    )
    assert_array_equal(ours.stc.data, theirs.stc.data)
    assert len(lazy.events) == 12


def test_refusals(make_epochs, small_forward):
    epochs = make_epochs(helpers.pulse(), 3)
    with pytest.raises(TypeError, match="cov must be an mne.Covariance"):
        smooth_dipoles(epochs.average(), small_forward, None)
    with pytest.raises(ValueError, match="no baseline to estimate"):
        smooth_dipoles(epochs, small_forward, None, baseline=None)
    broken = epochs.get_data()
    broken[1, 5, 10] = np.nan
    with pytest.raises(ValueError, match=f"NaN or infinity in {epochs.ch_names[5]}"):
        smooth_dipoles(
            mne.EpochsArray(broken, epochs.info, tmin=-0.3), small_forward, None
        )
    with pytest.raises(ValueError, match="epochs are empty"):
        smooth_dipoles(epochs.drop([0, 1, 2]), small_forward, None)
