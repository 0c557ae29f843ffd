"""The evidence of a topography, and the prior of a course, against plain sums."""

from itertools import product

import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import grey_closing
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t

from mne_dipsmooth._model.constants import Constants
from mne_dipsmooth._model.evidence import (
    evidence,
    log_density,
    log_normaliser,
    log_sum,
    most_power,
    orthonormal,
)
from mne_dipsmooth._model.linalg import inverse, root_of, solve
from mne_dipsmooth._model.lives import Lives, _closed


@pytest.mark.parametrize("dof", [3.0, 8.0, np.inf])
@pytest.mark.parametrize("rank", [1, 3, 6, 12])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_evidence_is_students_density(dof, rank, dtype):
    rng = np.random.default_rng(rank)
    families = rng.standard_normal((4, rank, 9)).astype(dtype)
    field, mean = 3 * rng.standard_normal(9), rng.standard_normal(rank)
    found = evidence(field, families, dof, mean) + log_normaliser(9, dof)
    for family, ours in zip(families.astype(float), found, strict=True):
        scatter, centre = np.eye(9) + family.T @ family, mean @ family
        exact = multivariate_t.logpdf(field, centre, scatter, dof)
        assert ours == pytest.approx(exact + 4.5 * np.log(2 * np.pi))
        assert ours == pytest.approx(log_density(field - centre, scatter, dof))


@pytest.mark.parametrize("rank", [3, 6])
def test_most_power_is_that_of_ridge_regression(rank):
    rng = np.random.default_rng(rank)
    families = rng.standard_normal((20, rank, 9)).astype(np.float32)
    families[0], families[1, -1] = 0, families[1, 0]  # silent, and of a lower rank
    fields, exact = rng.standard_normal((5, 9)), families.astype(float)
    fits = exact @ fields.T
    moments = np.linalg.solve(exact @ exact.mT + 0.01 * np.eye(rank), fits)
    powers = (fits * moments).sum(1)
    for part in (slice(None), slice(2)):
        found = most_power(orthonormal(families[part], 0.01), fields)
        assert_allclose(found, powers[part].max(0), rtol=1e-3)


def test_log_sum():
    logs = np.r_[1e6 + 30 * np.random.default_rng(0).standard_normal(500), -np.inf]
    assert log_sum(logs) == pytest.approx(logsumexp(logs), abs=1e-5, rel=0)


def test_small_systems():
    rng = np.random.default_rng(0)
    root, values = rng.standard_normal((9, 6)), rng.standard_normal(6)
    matrix = root.T @ root
    assert_allclose(root_of(matrix), np.linalg.cholesky(matrix).T)
    for x in (matrix, -matrix):
        assert_allclose(solve(x, values), np.linalg.solve(x, values))
        assert_allclose(inverse(x), np.linalg.inv(x))


@pytest.mark.parametrize("n, span", list(product([1, 3, 8, 30], [1, 3, 11])))
def test_closing_is_scipys(n, span):
    heights = np.random.default_rng(n).random(n)
    exact = np.maximum(heights, grey_closing(heights, span, mode="constant"))
    assert_allclose(_closed(heights, span), exact)


def _all_lives(data, size):
    """Weigh every pattern of on and off, for white bumps under unit noise."""
    prior, ons = plain.BUSY, np.array(list(product([0, 1], repeat=len(data))))[1:]
    edges = np.diff(ons, prepend=0, append=0)
    births, deaths = (edges[:, 1:] == 1).sum(1), (edges[:, :-1] == -1).sum(1)
    stays = (ons[:, 1:] & ons[:, :-1]).sum(1)
    logs = births * np.log(prior.birth) + deaths * np.log(prior.death)
    logs += stays * np.log1p(-prior.death)
    logs += ons[:, 0] * np.log(prior.birth + prior.initial_count)
    for k, on in enumerate(ons):
        logs[k] += multivariate_normal.logpdf(data, cov=np.diag(1 + size**2 * on))
    return ons, logs - multivariate_normal.logpdf(data, cov=np.eye(len(data)))


@pytest.mark.parametrize(
    "signal", [[0, 0, 9, 12, 7, 0, 0, 0], [12, 8, 0, 0, 0, 0, -9, 10], [0] * 7 + [30]]
)
def test_lives_against_every_pattern(signal):
    """Only nested patterns are summed, so the evidence is a close lower bound."""
    data = signal + np.random.Generator(np.random.PCG64(0)).standard_normal(8)
    constants = Constants(bump_widths=(0,), course_sd=0.6, lobe_gap=0)
    life, heights = Lives(8, 0.004, plain.BUSY, constants).choose(
        8100 * np.eye(8), 90 * data
    )
    ons, logs = _all_lives(data, 0.6 * 90)
    assert_allclose(life.presence, np.exp(logs - logsumexp(logs)) @ ons, atol=0.05)
    on = life.bumps.max(0) > 1e-9
    assert (on == ons[logs.argmax()]).all()
    assert_allclose(heights @ life.bumps, on * data / 90 / (1 + 1 / 54**2), atol=1e-9)
    given = multivariate_normal.logpdf(data, cov=np.diag(1 + 54**2 * on))
    ours = life.log_prior + given - multivariate_normal.logpdf(data, cov=np.eye(8))
    assert 0 <= logsumexp(logs) - ours < 0.1


def test_a_smooth_course_takes_few_bumps_and_lives_through_its_zero():
    steps = np.arange(60)
    course = np.exp(-0.5 * ((steps - 24) / 4) ** 2) - np.exp(
        -0.5 * ((steps - 36) / 4) ** 2
    )
    lives = Lives(60, 0.004, plain.BUSY, Constants())
    life, heights = lives.choose(100 * np.eye(60), 100 * course)
    assert len(heights) <= 6
    assert_allclose(heights @ life.bumps, course, atol=0.08)
    assert life.presence[16:45].min() > 0.9 and life.presence[:6].max() < 0.1
