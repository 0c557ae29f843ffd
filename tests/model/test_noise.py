"""The noise as a baseline shows it, and the arrays that the engines are given."""

import helpers
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.baseline import held_out
from mne_dipsmooth._model.likelihood import Likelihood, joined
from mne_dipsmooth._model.noise import (
    average_steps,
    noise_from_baseline,
    noise_from_lowpass,
    weigh_steps,
)

ENERGY = np.geomspace(1, 1e-3, 40) / np.geomspace(1, 1e-3, 40).sum()


def _noise(n_samples, memory=0.0, seed=0):
    """Return autoregressive noise of unit variance."""
    white = np.random.default_rng(seed).standard_normal((n_samples + 200, 40))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[200:]


def test_average_steps():
    steps = average_steps(np.arange(7.0)[:, None], np.array([0, 2, 3, 6]))
    assert_array_equal(steps[:, 0], [0.5, 2, 4])


@pytest.mark.parametrize("memory", [0.0, 0.8])
@pytest.mark.parametrize("sd", [0.1, 3.0])
def test_level_and_correlation_time(sd, memory):
    noise = noise_from_baseline(sd * _noise(4000, memory), ENERGY, 1, 0.004)
    assert_allclose(noise.sd, sd, rtol=0.05)
    assert_allclose(noise.autocorrelation[:10], memory ** np.arange(10), atol=0.03)
    likelihood = weigh_steps(_noise(500, memory, 1), ENERGY, noise, 0.004, 0.0)
    expected = (1 + memory**2) / (1 - memory**2)
    assert_allclose(likelihood.pooled_variance, expected, rtol=0.1)


def test_merged_samples_have_less_noise():
    measured = noise_from_baseline(_noise(4000), ENERGY, 4, 0.004)
    for noise in (measured, noise_from_lowpass(40, 4, 1000.0, 500.0)):
        assert_allclose(noise.sd, 0.5, rtol=0.05)
        assert_allclose(noise.sample_variance, 4, rtol=0.05)


def test_background_that_the_covariance_lacks():
    noise = noise_from_baseline(_noise(2000) * ENERGY**0.35, ENERGY, 1, 0.004)
    assert_allclose(noise.slope, 0.7, atol=0.02)
    assert_allclose(noise.sd, ENERGY**0.35, rtol=0.05)


def test_short_slow_baseline_does_not_understate_the_noise():
    """What counts is the noise of later samples, less the baseline's mean."""
    found, true = [], []
    for seed in range(20):
        samples = _noise(200, 0.8, seed)
        samples -= samples[:40].mean(0)
        found.append(noise_from_baseline(samples[:40], ENERGY, 1, 0.004).sd)
        true.append(samples[60:])
    assert 0.9 < np.sqrt(np.mean(np.square(found))) / np.std(true) < 1.2


def test_silent_baseline_gives_no_estimate():
    assert noise_from_baseline(np.zeros((50, 40)), ENERGY, 1, 0.004) is None


@pytest.mark.parametrize("width", [1, 4])
def test_lowpass_matches_filtered_noise(width):
    spectrum = np.fft.rfft(_noise(20_000), axis=0)
    spectrum[np.fft.rfftfreq(20_000, 1e-3) > 40] = 0
    samples = np.fft.irfft(spectrum, axis=0)
    measured = noise_from_baseline(samples / samples.std(), ENERGY, width, width / 1e3)
    assumed = noise_from_lowpass(40, width, 1000.0, 40.0)
    assert_allclose(assumed.sd, measured.sd, rtol=0.03)
    assert_allclose(assumed.autocorrelation, measured.autocorrelation, atol=0.03)


def test_a_lasting_topography_is_trusted_once():
    data = _noise(60)
    data[10:30, 0] += 300
    data[30:35, 1] += 300
    noise = noise_from_lowpass(40, 1, 250.0, 125.0)
    likelihood = weigh_steps(data, ENERGY, noise, 0.004, 0.1)
    assert_allclose(likelihood.duration[10:30], 20, atol=2.5)
    assert_allclose(likelihood.duration[30:35], 5, atol=2.5)
    evidence = (likelihood.signal_power / likelihood.pooled_variance)[10:30].sum()
    assert_allclose(evidence, 1 / 0.1**2, rtol=0.15)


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
    assert_allclose(np.linalg.norm(problem.gain, axis=(1, 2)), 1, atol=1e-5)


def test_held_out_halves_match_a_covariance_without_them():
    samples, ridge = _noise(30, 0.8), 0.3 * np.eye(40)

    def covariance(rows):
        return rows.T @ rows / 30 + ridge

    white = np.linalg.solve(np.linalg.cholesky(covariance(samples)), samples.T).T
    halves = np.split(samples, 2)
    for found, half, other in zip(
        np.split(held_out(white, 1 / 30), 2), halves, halves[::-1], strict=True
    ):
        expected = half @ np.linalg.solve(covariance(other), half.T)
        assert_allclose(found @ found.T, expected, atol=1e-8)
    assert held_out(white, 0.0) is None
    assert held_out(3 * white, 1 / 30) is None


def test_a_long_window_keeps_its_largest_model_error():
    quiet, loud = (Likelihood(1.0, x, np.ones(3), np.ones(3)) for x in (0.02, 0.05))
    whole = joined(Likelihood.plain(4), [quiet, loud], [slice(0, 2), slice(1, 3)])
    assert whole.model_error == 0.05
    assert_allclose(whole.variance, 1 + np.array([0.02, 0.02, 0.05, 0.05]) ** 2)
