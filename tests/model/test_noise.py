"""The noise as quiet samples show it, and the arrays that the engines are given."""

from dataclasses import replace

import helpers
import numpy as np
import plain_grid
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.constants import Constants
from mne_dipsmooth._model.likelihood import Likelihood, weigh_steps
from mne_dipsmooth._model.noise import average_steps, measure_noise, noise_from_lowpass
from mne_dipsmooth._model.residual import allow_for_bursts, allow_for_residual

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
    noise = _measure(sd * _noise(4000, memory), max_memory=0)
    assert_allclose(_sd(noise), sd, rtol=0.05)
    assert_allclose(noise.level, sd**2, rtol=0.1)
    assert_allclose(noise.autocorrelation[:10], memory ** np.arange(10), atol=0.03)
    likelihood = weigh_steps(_noise(500, memory, 1), noise, 0.004, 0.0)
    expected = (1 + memory**2) / (1 - memory**2)
    assert_allclose(likelihood.pooled_variance, expected, rtol=0.1)


@pytest.mark.parametrize("memory", [0.5, 0.8, 0.95])
def test_filtered_noise_has_unit_variance_and_the_stated_autocorrelation(memory):
    noise = _measure(_noise(4000, memory))
    filtered = noise.filter(_noise(4000, memory, 1) @ noise.whitener)
    assert_allclose(filtered.std(), 1, rtol=0.03)
    found = [np.mean(filtered[k:] * filtered[:-k]) for k in range(1, 6)]
    assert_allclose(noise.filtered_autocorrelation[1:6], found, atol=0.04)
    assert 0 < found[0] < memory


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
    later = noise.filter(samples[2000:] @ noise.whitener)
    assert np.linalg.eigvalsh(np.cov(samples.T))[-1] > 100
    assert np.linalg.eigvalsh(np.cov(later.T))[-1] < 2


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


def test_a_lasting_topography_is_trusted_once():
    data = _noise(60)
    data[10:30, 0] += 300
    data[30:35, 1] += 300
    noise = noise_from_lowpass(ENERGY, 1, 250.0, 125.0)
    likelihood = weigh_steps(data, noise, 0.004, 0.1)
    assert_allclose(likelihood.duration[10:30], 20, atol=2.5)
    assert_allclose(likelihood.duration[30:35], 5, atol=2.5)
    evidence = (likelihood.signal_power / likelihood.pooled_variance)[10:30].sum()
    assert_allclose(evidence, 1 / 0.1**2, rtol=0.15)


@pytest.mark.parametrize("n_trials, factor", [(1, 4.0), (3, 2.0)])
def test_residual_shows_louder_noise_and_bursts_are_allowed_for(n_trials, factor):
    problem = plain_grid.tiny_problem(5, 120, 1, n_directions=40)
    weights = np.eye(40) / np.sqrt(40)
    given = replace(Likelihood.plain(120), weights=weights, n_trials=n_trials)
    constants = Constants(residual_share=0.5, burst_directions=40)
    data = 3 * _noise(120)
    data[:, 0] += 100
    problem = replace(problem, data=data, likelihood=given, constants=constants)
    problem = replace(problem, step=0.004)
    design = np.broadcast_to(100 * np.eye(40)[:3], (120, 3, 40))
    learnt = allow_for_residual(problem, design)
    assert 0.5 < np.median(learnt.min_pooled_variance) / (0.5 * 3**2) < 2
    assert_allclose(learnt.variance, 3**2, rtol=0.2)
    strict = allow_for_bursts(problem, learnt, np.arange(120) < 10)
    ratios = strict.min_pooled_variance / learnt.min_pooled_variance
    assert_allclose(ratios, np.where(np.arange(120) < 35, 1, factor))


@pytest.mark.parametrize("n_loud, allowed", [(10, 2 * 3 * 1.0), (80, 4 * 20.0)])
def test_a_brief_spike_is_not_allowed_for_as_a_burst(n_loud, allowed):
    """The allowance ends at twice the median power, times the correlation time."""
    data, learnt = np.ones((120, 40)), np.ones(120)
    loud = slice(60 - n_loud // 2, 60 + n_loud // 2)
    data[loud], learnt[loud] = 10, 20 if n_loud > 10 else 5
    likelihood = replace(
        Likelihood.plain(120),
        weights=np.eye(40) / np.sqrt(40),
        correlation_time=3.0,
        min_pooled_variance=learnt,
    )
    constants = Constants(residual_share=0.5, burst_directions=40, burst_ceiling=2)
    problem = plain_grid.tiny_problem(5, 120, 1, n_directions=40)
    problem = replace(problem, data=data, step=0.004, constants=constants)
    strict = allow_for_bursts(problem, likelihood, np.zeros(120, bool))
    assert_allclose(strict.min_pooled_variance[60], allowed)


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
    assert_allclose(np.std(prepared.steps - course * field), 1, atol=0.1)
    filtered = prepared.noise.filter(course)
    assert_allclose(np.std(problem.data - filtered * field), 1, atol=0.1)
    assert_allclose(np.linalg.norm(problem.gain, axis=(1, 2)), 1, atol=1e-5)
