"""The seizure's smoother against exact answers."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from mne_dipsmooth._model.head_error import HeadError
from mne_dipsmooth._seizures.constants import DEFAULTS
from mne_dipsmooth._seizures.inference import search, smoother
from mne_dipsmooth._seizures.inference.spectra import (
    Spectra,
    make_spectra,
    synthesise,
    transform,
)

SFREQ = 100.0
TIMES = np.arange(2000) / SFREQ
FIELD = np.array([3.0, -1, 0, 2, 1, 1]) / 4


def spectra_of(signal, seed=0):
    noise = np.random.default_rng(seed).standard_normal((3 * len(TIMES), len(FIELD)))
    data = noise[: len(TIMES)] + signal
    return make_spectra(data, [noise[len(TIMES) :]], SFREQ, 50, np.eye(6))


@pytest.mark.parametrize("running", [False, True])
def test_the_smoother_matches_an_enumeration_of_all_paths(running):
    start, moves = smoother.chain(np.array([2.0, 2.5, 3.0]), running)
    assert_allclose([start.sum(), *moves.sum(1)], 1)
    logs = 4 * np.random.default_rng(0).standard_normal((5, 4))
    paths = np.array(list(product(range(4), repeat=5)))
    joint = start[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(1)
    joint *= np.exp(logs[np.arange(5), paths].sum(1))
    score, posterior = smoother.smooth(logs, start, moves)
    assert score == pytest.approx(np.log(joint.sum()))
    exact = [np.bincount(x, joint, 4) / joint.sum() for x in paths.T]
    assert_allclose(posterior, exact, atol=1e-12)


def test_a_long_extreme_input_stays_normalised():
    start, moves = smoother.chain(np.arange(2, 40.5, 0.5), False)
    logs = np.random.default_rng(0).choice([-30.0, 0, 30], (2000, len(start)))
    score, posterior = smoother.smooth(logs, start, moves)
    assert np.isfinite(score)
    assert_allclose(posterior.sum(1), 1)


def test_a_cells_odds_are_those_of_two_student_densities():
    rng = np.random.default_rng(0)
    noise = np.cov(rng.standard_normal((6, 20)))
    value = rng.standard_normal(6) + 1j * rng.standard_normal(6) + (3 + 2j) * FIELD
    one = np.ones(1)
    spectra = Spectra(value[None, None], noise[None, None], one, one, one, True)

    def density(strength):
        power = strength / (FIELD @ np.linalg.solve(noise, FIELD))
        shape = np.kron(np.eye(2), noise + power * np.outer(FIELD, FIELD)) / 2
        parts = np.r_[value.real, value.imag]
        return multivariate_t(shape=shape, df=DEFAULTS.dof).logpdf(parts)

    on = logsumexp([density(x) for x in DEFAULTS.strengths], b=1 / 3)
    expected = DEFAULTS.temper * (on - density(0))
    assert smoother.cell_odds(spectra, FIELD).item() == pytest.approx(expected)


def test_synthesis_undoes_the_transform():
    wave = 2 * np.cos(2 * np.pi * 6.5 * TIMES + 1)
    values, frequencies, times = transform(wave[:, None], SFREQ)
    spectra = Spectra(values, values, frequencies, times, times, True)
    again = synthesise(spectra, values[..., 0] * (frequencies == 6.5), TIMES)
    assert_allclose(again[100:-100], wave[100:-100], atol=0.01)


def test_a_gliding_rhythm_is_followed_at_its_fundamental():
    frequency = np.interp(TIMES, [5, 20], [9, 4])
    phase = 2 * np.pi * np.cumsum(frequency) / SFREQ
    wave = (TIMES > 5) * (2 * np.sin(phase) + 3 * np.sin(2 * phase))
    spectra = spectra_of(np.outer(wave, FIELD))
    path = smoother.follow(spectra, FIELD)
    late = spectra.times > 6
    assert path.on[spectra.times < 3].max() < 0.5 < path.on[late].min()
    followed = spectra.frequencies[path.probability.argmax(1)]
    errors = np.abs(followed - np.interp(spectra.times, TIMES, frequency))
    assert np.median(errors[late]) < 0.5


def test_one_transient_is_no_rhythm_however_large():
    pulse = 1e3 * np.exp(-(((TIMES - 10) / 0.05) ** 2))
    path = smoother.follow(spectra_of(np.outer(pulse, FIELD)), FIELD)
    assert path.score < DEFAULTS.min_score


def test_the_field_that_is_kept_is_the_first_one():
    later = np.array([0.0, 1, 3, -1, 0, 1]) / 3
    wave = 4 * np.sin(2 * np.pi * 5 * TIMES)
    signal = np.outer((TIMES > 4) * wave, FIELD)
    signal += np.outer((TIMES > 10) * 2 * wave, later)
    error = HeadError.white(0.1, 6)
    rhythms = search.find_rhythms(spectra_of(signal), error)
    first = min(rhythms, key=lambda x: np.argmax(x.on > 0.5))
    assert abs(first.field @ FIELD) > 0.97
