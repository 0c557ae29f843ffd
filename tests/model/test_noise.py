"""The noise as quiet samples show it, and the arrays that the engines are given."""

import helpers
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.constants import Constants
from mne_dipsmooth._model.noise import average_steps, measure_noise, noise_from_lowpass

ENERGY = np.geomspace(1, 1e-3, 40) / np.geomspace(1, 1e-3, 40).sum()


def _noise(n_samples, memory=0.0, seed=0):
    """Return autoregressive noise of unit variance."""
    white = np.random.default_rng(seed).standard_normal((n_samples + 200, 40))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[200:]


def _measure(samples, width=1, **constants):
    centred = (samples - samples.mean(0))[None]
    return measure_noise(centred, ENERGY, width, 0.004, Constants(**constants))


def _sd(noise):
    return np.linalg.norm(np.linalg.inv(noise.whitener), axis=0)


def test_average_steps():
    steps = average_steps(np.arange(7.0)[:, None], np.array([0, 2, 3, 6]))
    assert_array_equal(steps[:, 0], [0.5, 2, 4])


@pytest.mark.parametrize("memory", [0.0, 0.8])
@pytest.mark.parametrize("sd", [0.1, 3.0])
def test_level_and_correlation_time(sd, memory):
    noise = _measure(sd * _noise(4000, memory))
    assert_allclose(_sd(noise), sd, rtol=0.05)
    assert_allclose(noise.level, sd**2, rtol=0.1)
    assert_allclose(noise.autocorrelation[:10], memory ** np.arange(10), atol=0.03)
    expected = (1 + memory**2) / (1 - memory**2)
    assert_allclose(noise.correlation_time, expected, rtol=0.1)


@pytest.mark.parametrize("memory", [0.5, 0.8, 0.95])
def test_filtered_noise_is_white(memory):
    noise = _measure(_noise(4000, memory))
    filtered = noise.filter(_noise(4000, memory, 1) @ noise.whitener)
    assert_allclose(filtered.std(), 1, rtol=0.03)
    found = [np.mean(filtered[k:] * filtered[:-k]) for k in range(1, 6)]
    assert_allclose(found, 0, atol=0.04)


@pytest.mark.parametrize("n_steps", [1, 5, 26])
def test_the_bands_share_out_the_precision_in_time(n_steps):
    noise = _measure(_noise(4000, 0.8))
    in_time, in_space = noise.precisions(n_steps)
    assert len(in_time) == len(in_space) == 3
    covariance = toeplitz(noise.autocorrelation[:n_steps])
    assert_allclose(in_time.sum(0) @ covariance, np.eye(n_steps), atol=1e-9)


def test_each_time_scale_gets_its_own_pattern():
    """Alpha in one direction and muscle in another are each doubted at their own."""
    samples, times = _noise(8000), 0.004 * np.arange(8000)
    samples[:, :2] += 3 * np.sin(2 * np.pi * np.outer(times, [10.1, 61]))
    noise = _measure(samples)
    _, alpha, fast = (
        np.diag(noise.whitener @ x @ noise.whitener.T)[:2]
        for x in noise.band_precisions
    )
    assert alpha[0] < fast[0] / 5 and fast[1] < alpha[1] / 2
    assert not _measure(samples[:400]).bands


def test_merged_samples_have_less_noise():
    assumed = noise_from_lowpass(ENERGY, 4, 1000.0, 500.0)
    for noise in (_measure(_noise(4000), 4), assumed):
        assert_allclose(_sd(noise), 0.5, rtol=0.05)
        assert_allclose(noise.sample_variance, 4, rtol=0.05)


def test_background_that_the_covariance_lacks():
    noise = _measure(_noise(2000) * ENERGY**0.35)
    assert_allclose(noise.slope, 0.7, atol=0.02)
    assert_allclose(_sd(noise), ENERGY**0.35, rtol=0.05)


def test_rhythm_that_the_covariance_lacks_is_whitened():
    pattern = np.random.default_rng(2).standard_normal(40)
    rhythm = 3 * np.outer(np.sin(np.arange(4000) / 4), pattern)
    samples = _noise(4000) + rhythm
    noise = _measure(samples[:2000])
    later = np.cov((samples[2000:] @ noise.whitener).T)
    assert np.linalg.eigvalsh(np.cov(samples.T))[-1] > 100
    # The rhythm is at 10 Hz, in the second band.
    assert np.linalg.eigvals(later @ noise.band_precisions[1]).real.max() < 2


def test_short_slow_baseline_does_not_understate_the_noise():
    """What counts is the noise of later samples, less the baseline's mean."""
    later = []
    for seed in range(20):
        samples = _noise(200, 0.8, seed)
        noise = _measure(samples[:40])
        later.append((samples[60:] - samples[:40].mean(0)) @ noise.whitener)
    assert 0.9 < 1 / np.std(later) < 1.2


def test_silent_baseline_gives_no_estimate():
    assert _measure(np.zeros((50, 40))) is None


@pytest.mark.parametrize("width", [1, 4])
def test_lowpass_matches_filtered_noise(width):
    spectrum = np.fft.rfft(_noise(20_000), axis=0)
    spectrum[np.fft.rfftfreq(20_000, 1e-3) > 40] = 0
    samples = np.fft.irfft(spectrum, axis=0)
    measured = measure_noise(samples[None] / samples.std(), ENERGY, width, width / 1e3)
    assumed = noise_from_lowpass(ENERGY, width, 1000.0, 40.0)
    assert_allclose(_sd(assumed), _sd(measured), rtol=0.03)
    assert_allclose(assumed.autocorrelation, measured.autocorrelation, atol=0.03)


@pytest.mark.parametrize("sfreq, width", [(250.0, 1), (1000.0, 4)])
def test_problem_keeps_physical_units(small_forward, small_cov, sfreq, width):
    info = helpers.pick(helpers.make_info(sfreq), "meg")
    point, moment = helpers.nearest_point(small_forward, (0.045, 0, 0.075)), 2e-7
    source = (point, (0, moment, 0), helpers.pulse())
    evoked = helpers.simulate(info, small_forward, small_cov, [source], nave=7)
    prepared = prepare_problem(
        *helpers.prepare(
            evoked, small_forward, small_cov, tmin=-0.1, tmax=None, baseline="auto"
        ),
        prior=DipolePrior(),
        max_dipoles=2,
        model_error=None,
        white_noise=False,
        merge_samples=True,
    )
    problem, times = prepared.problem, evoked.copy().crop(-0.1).times
    assert problem.step == width / sfreq
    assert len(prepared.step_of_sample) == len(times)
    course = average_steps(helpers.pulse()(times)[:, None], prepared.edges)
    field = moment * problem.gain_norm[point] * problem.gain[point, 1]
    assert np.linalg.norm(field) > 300
    assert_allclose(np.std(problem.data - course * field), 1, atol=0.1)
    filtered = problem.noise.filter(course)
    assert_allclose(np.std(problem.filtered - filtered * field), 1, atol=0.1)
    assert_allclose(np.linalg.norm(problem.gain, axis=(1, 2)), 1, atol=1e-5)


def test_head_error_is_in_proportion_to_each_sensor_type(
    small_evoked, small_forward, small_cov
):
    head, recording = helpers.prepare(small_evoked, small_forward, small_cov, tmin=-0.1)
    problem = prepare_problem(
        head,
        recording,
        prior=DipolePrior(),
        max_dipoles=1,
        model_error=0.1,
        white_noise=False,
        merge_samples=True,
    ).problem
    point, types = (
        helpers.nearest_point(small_forward, (0, 0.03, 0.06)),
        np.array(head.info.get_channel_types()),
    )
    at_sensors = head.fields([point])[0, 0]
    expected = [0.1**2 * np.mean(at_sensors[types == x] ** 2) for x in np.unique(types)]
    field = problem.gain_norm[point] * problem.gain[point, :1]
    assert_allclose(problem.head_error.variances(field)[:, 0], expected, rtol=0.05)
