"""The grid smoother against exact answers, and against its own model."""

from dataclasses import replace
from types import SimpleNamespace

import helpers
import mne
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import kstest, norm

from mne_dipsmooth import DipolePrior, smooth_dipoles
from mne_dipsmooth._engines.grid import smoother
from mne_dipsmooth._engines.grid.component import Component, moment_correlation
from mne_dipsmooth._engines.grid.explanation import log_posterior
from mne_dipsmooth._engines.grid.gaussian import Rest
from mne_dipsmooth._engines.grid.maps import _gibbs, sample_maps
from mne_dipsmooth._engines.grid.refine import fit_field
from mne_dipsmooth._engines.grid.search import search
from mne_dipsmooth._inputs import leadfield
from mne_dipsmooth._model.head_error import HeadError
from mne_dipsmooth._model.lives import Life
from mne_dipsmooth._model.prior import prior_per_step
from mne_dipsmooth._sources.queries.probabilities import any_dipole_probability

COURSE = np.array([0, 0.4, 1, 0.7, -0.3, 0])


def _coloured(problem):
    """Give the noise a memory, and each of two bands a pattern."""
    n, rng = problem.data.shape[1], helpers.fixed_rng(3)
    patterns = tuple(np.cov(rng.standard_normal((n, 5 * n))) for _ in range(2))
    changes = {"lagged": np.array([1, 0.6, 0.2]), "band_precisions": patterns}
    return replace(problem, noise=replace(problem.noise, bands=(0.05, 0.3), **changes))


def _with_course(problem, *points, size=4.0):
    field = size * problem.gain[list(points), 0].sum(0)
    return replace(problem, data=problem.data + np.outer(COURSE, field))


def _placed(window):
    """Return a dipole that is fitted along COURSE, which is its only bump."""
    life, n = Life(COURSE[None], 0.0, np.ones(6)), window.data.shape[1]
    guess = Component(life, np.ones(1), COURSE @ window.data, np.empty((0, n)), 0.0)
    return fit_field(Rest(window, ()), guess, may_burst=False)


def test_one_dipole_matches_all_points():
    window = plain.window(_with_course(plain.tiny_problem(5, 6), 2, size=2))
    component = _placed(window)
    logs = plain.exact_maps(window, COURSE, component.size, 1) + window.space.log_prior
    assert 0.2 < softmax(logs).max() < 0.95
    assert_allclose(np.exp(component.dipoles[0].log_map), softmax(logs), atol=1e-5)
    # The height is held at 1, where its prior has this density.
    ours = log_posterior(Rest(window, ()), component) - norm.logpdf(1)
    assert ours == pytest.approx(
        logsumexp(logs) + np.log(2 * np.pi) / 2 - 0.919, abs=0.02
    )


def test_two_dipoles_that_fire_together_match_all_pairs():
    problem = _with_course(plain.tiny_problem(5, 6, 2), 0, 4, size=2.5)
    constants = replace(problem.constants, mirrored_share=0.0, min_size=8.0)
    window = plain.window(replace(problem, constants=constants))
    one, rng = _placed(window), np.random.default_rng(0)
    pair = replace(one, dipoles=2 * (one.dipoles[0].scaled(0.5),))
    size = 8 / np.linalg.norm(COURSE) / np.sqrt(2)
    prior = window.space.log_prior
    exact = softmax(plain.exact_maps(window, COURSE, size, 2) + prior + prior[:, None])
    assert exact.max() < 0.5
    # Over 20 seeds the largest error is 0.012.
    maps = sample_maps(window, (pair,), 0, 250, rng)
    assert_allclose(maps.mean(0), exact.sum(0), atol=0.03)


@pytest.mark.parametrize("knots", [(), (0, 2, 5)])
def test_sweeps_match_all_triples(knots):
    rng = np.random.default_rng(0)
    first, second, outer = rng.standard_normal((3, 4, 4))
    joint = first[:, :, None] + second + outer[:, None] * (not knots)

    def conditional(k, points):
        return joint[(*points[:k], slice(None), *points[k + 1 :])]

    x = SimpleNamespace(knots=knots, dipoles=3 * [SimpleNamespace(point=0)])
    maps = _gibbs(conditional, x, np.zeros(4), 1000, rng)
    exact = [softmax(joint).sum(axes) for axes in [(1, 2), (0, 2), (0, 1)]]
    assert_allclose(maps, exact, atol=0.03)  # over 20 seeds, at most 0.012


@pytest.fixture(scope="module")
def fitted():
    """A window of coloured noise, with a moving dipole and a still one."""
    problem = _coloured(plain.tiny_problem(6, 10, 2))
    problem = replace(problem, head_error=HeadError.white(0.1, 8))
    window = plain.window(
        plain.with_dipoles(problem, [1, 1, 2, 2, 3, 3] + [-1] * 4, size=9)
    )
    rng, found = helpers.fixed_rng(1), []
    for _ in range(2):
        life = Life(rng.standard_normal((3, 10)), 0.0, np.ones(10))
        guess = Component(
            life, rng.standard_normal(3), np.ones(8), np.empty((0, 8)), 0.0
        )
        found.append(fit_field(Rest(window, ()), guess, may_burst=False))
    dipoles = tuple(replace(found[0].dipoles[0], point=p) for p in (1, 2, 3))
    moving = replace(found[0], knots=(1, 3, 6), dipoles=dipoles)
    return window, fit_field(Rest(window, ()), moving), found[1]


def _linearised(window, x):
    """Return the mean and the covariance of a component's signal, plus its estimate."""
    moves = np.array([(b * x.shares).T @ x.fields for b in x.life.bumps]).reshape(3, -1)
    weights = window.precision @ x.course
    sizes = x.life.bumps @ weights / (x.course @ weights)
    spread = sizes @ sizes + 0.02**2
    covariance = moves.T @ (np.eye(3) - np.outer(sizes, sizes) / spread) @ moves
    covariance += np.kron(np.outer(x.course, x.course), x.error_root.T @ x.error_root)
    courses, gain = x.shares * x.course, window.space.gain.astype(float)
    alike = moment_correlation(window, x.knots or (0,))
    for i, j in np.ndindex(alike.shape):
        one, other = x.dipoles[i], x.dipoles[j]
        fields = x.size**2 * alike[i, j] * gain[one.point].T @ gain[other.point]
        fields += (i == j) * one.slopes.T @ one.slopes
        covariance += np.kron(np.outer(courses[i], courses[j]), fields)
    held = norm.logpdf(1, scale=np.sqrt(spread))
    return sizes @ moves / spread - x.signal.ravel(), covariance, held


def test_the_likelihood_is_that_of_the_dense_gaussian(fitted):
    window, *components = fitted
    mean, covariance, held = map(
        sum, zip(*(_linearised(window, x) for x in components), strict=True)
    )
    noise = plain.noise_covariance(window)
    exact = plain.log_gaussian(window.data.ravel() - mean, noise + covariance)
    exact += held - plain.log_gaussian(window.data, noise)
    for first, second in (components, components[::-1]):
        assert Rest(window, (first,)).log_likelihood(second) == pytest.approx(
            exact, rel=1e-5
        )


def test_a_topography_is_the_generalised_least_squares_fit(fitted):
    window, moving, still = fitted
    mean, covariance, _ = _linearised(window, moving)
    design = np.kron(still.course[:, None], np.eye(8))
    weighted = np.linalg.solve(plain.noise_covariance(window) + covariance, design)
    field, errors = Rest(window, (moving,)).topography(still.course)
    assert_allclose(errors, np.linalg.inv(design.T @ weighted), rtol=1e-4, atol=1e-7)
    assert_allclose(field, (window.data.ravel() - mean) @ weighted @ errors, atol=1e-4)


def test_a_course_has_the_dense_likelihood(fitted):
    window, moving, still = fitted
    mean, covariance, _ = _linearised(window, still)
    fields = moving.shares.T @ moving.fields
    design = (np.eye(10)[:, None] * fields[:, :, None]).reshape(80, 10)
    weighted = np.linalg.solve(plain.noise_covariance(window) + covariance, design)
    precision, pull = Rest(window, (still,)).course_likelihood(moving)
    assert_allclose(precision, design.T @ weighted, rtol=1e-4, atol=1e-6)
    assert_allclose(pull, (window.data.ravel() - mean) @ weighted, rtol=1e-4, atol=1e-5)


def test_public_call_has_the_papers_likelihood(meg_info, small_cov, monkeypatch):
    """Given the course, the map is exact for white noise of covariance ``cov``."""
    whole = replace(leadfield.INPUTS, kept_energy=1 - 1e-7)
    monkeypatch.setattr(leadfield, "INPUTS", whole)
    met = []
    monkeypatch.setattr(smoother, "search", lambda x: met.extend(search(x)) or met[:1])
    positions = np.array([[0.04, y, 0.07] for y in (-0.004, 0, 0.004)])
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": positions, "nn": np.eye(3)})
        fwd = mne.make_forward_solution(meg_info, None, src, helpers.make_sphere())
    source = (1, (0, 7e-9, 0), lambda times: np.array([0.3, 1, 1, 0.5]))
    evoked = helpers.simulate(meg_info, fwd, small_cov, [source], tmin=0, tmax=0.012)
    prior = DipolePrior(diffusion=0, location=[1, 2, 3])
    result = smooth_dipoles(
        evoked, fwd, small_cov, baseline=None, model_error=0, max_dipoles=1, prior=prior
    )

    (x,), root = met[0].components, np.linalg.cholesky(small_cov.data[:306, :306])
    gain = np.linalg.solve(root, fwd["sol"]["data"]).T.reshape(3, 3, -1)
    gain *= x.size / np.linalg.norm(gain, axis=(1, 2), keepdims=True)
    power = x.course @ x.course
    field = np.linalg.solve(root, evoked.data) @ x.course / power
    logs = [plain.log_gaussian(field, np.eye(306) / power + g.T @ g) for g in gain]
    exact = softmax(logs + np.log([1, 2, 3]))
    assert exact.max() < 0.9999
    assert_allclose(
        result.stc.data[:, 1] / result.stc.data[:, 1].sum(), exact, atol=1e-3
    )


def _calibration(n_runs, noise=1.0):
    """Test the rank of the true position for being uniform."""
    problem, rng, ranks = plain.tiny_problem(12, 6), np.random.default_rng(0), []
    smooth = problem.gain[0] + 0.15 * problem.gain.cumsum(0)
    gain = smooth / np.linalg.norm(smooth, axis=(1, 2), keepdims=True)
    problem = replace(problem, gain=gain, prior=replace(problem.prior, walk_sd=0.0))
    for seed in range(n_runs):
        point = rng.choice(12, p=problem.location_prior)
        data = np.outer(COURSE, 9 * rng.standard_normal(3) @ gain[point])
        data += noise * rng.standard_normal(data.shape)
        mass = plain.run(replace(problem, data=data), seed).intensity[2]
        if mass.sum() > 0.5:
            ranks.append(
                (mass[mass > mass[point]].sum() + rng.random() * mass[point])
                / mass.sum()
            )
    return kstest(ranks, "uniform").pvalue


def test_simulation_based_calibration():
    assert _calibration(300) > 0.001


def test_calibration_fails_with_the_wrong_noise():
    assert _calibration(150, noise=2.5) < 1e-4


def test_draws_agree_with_maps_and_counts():
    paths = [-1, -1, 0, 0, 0, 0, -1, -1, -1, -1], [-1] * 5 + [4, 4, 4, 4, -1]
    problem = plain.with_dipoles(plain.tiny_problem(5, 10, 2), *paths, size=12)
    problem = replace(problem, prior=replace(problem.prior, walk_sd=0.0))
    posterior = plain.run(problem, n_sweeps=500)
    counts, draws = posterior.count_probability, posterior.draws
    assert (counts.max(0) > 0.5).all()  # each of 0, 1 and 2 is the likeliest somewhere
    # 2,000 draws have a standard error of at most 0.012.
    drawn = (draws[..., None] == np.arange(5)).sum(2).mean(0)
    assert_allclose(drawn, posterior.intensity, atol=0.06)
    assert_allclose(np.eye(3)[(draws >= 0).sum(2)].mean(0), counts, atol=0.06)
    more = {"step_of_sample": np.arange(10), "brain_intensity": posterior.intensity}
    record = type("Record", (), vars(posterior) | more)
    anywhere = any_dipole_probability(record, np.ones(5, bool))
    assert_allclose(anywhere, 1 - counts[:, 0], atol=0.06)


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("size", [1e2, 1e6])
def test_long_extreme_input_stays_normalised(most, size):
    """Loud dipoles jump about between stretches of noise and of exact zeros."""
    path = np.random.default_rng(0).integers(-1, 6, 10).repeat(25)
    problem = plain.with_dipoles(plain.tiny_problem(6, 250, most), path, size=size)
    problem.data[100:150], path[100:150] = 0, -1
    posterior = plain.run(replace(problem, prior=prior_per_step(DipolePrior(), 0.004)))
    counts, intensity = posterior.count_probability, posterior.intensity
    assert min(counts.min(), intensity.min()) >= 0
    assert_allclose(counts.sum(1), 1)
    assert_allclose(intensity.sum(1), counts @ np.arange(most + 1), atol=1e-4)
    steps = np.flatnonzero(path >= 0)
    assert counts[steps, 0].max() < 1e-2
    assert np.mean(intensity[steps, path[steps]] > 0.9) > 0.9
