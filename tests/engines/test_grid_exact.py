"""The grid smoother against exact answers, and against its own model."""

from dataclasses import replace
from types import SimpleNamespace

import helpers
import mne
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from mne_dipsmooth import DipolePrior, smooth_dipoles
from mne_dipsmooth._engines.grid.conditional import SlotSolver
from mne_dipsmooth._engines.grid.model import BORN, empty_paths, slot_prior
from mne_dipsmooth._engines.grid.nodes import gather_cells, make_nodes
from mne_dipsmooth._estimates.queries import any_dipole_probability
from mne_dipsmooth._model.prior import prior_per_step

WANDERER = [-1, -1, 0, 0, 1, 2, 3, -1, -1, 4, 4, -1]


def test_plain_model_is_a_distribution():
    model = plain.Model(plain.with_dipoles(plain.tiny_problem(3, 3), [0, 1, -1]))
    assert_allclose(model.first.sum(), 1, atol=1e-6)
    assert_allclose(model.transition.sum(1), 1, atol=1e-6)
    assert_allclose(model.forward_backward()[1], model.enumerate_paths(), atol=1e-12)


@pytest.mark.parametrize("path", [[0, 1, 2, -1], [-1, 2, 0, 0], [-1] * 4, [1]])
def test_one_slot_matches_all_paths(path):
    problem = plain.with_dipoles(plain.tiny_problem(3, len(path)), path, size=4)
    model, posterior = plain.Model(problem), plain.run(problem)
    intensity, counts = model.summarise(model.enumerate_paths())
    assert_allclose(posterior.intensity, intensity, rtol=0, atol=1e-5)
    assert_allclose(posterior.count_probability, counts, rtol=0, atol=1e-5)


@pytest.mark.parametrize("size", [4, 8, 30])
@pytest.mark.parametrize("walk_sd", [0, 0.002, 0.008])
def test_one_slot_through_births_moves_and_deaths(size, walk_sd):
    problem = plain.with_dipoles(plain.tiny_problem(5, 12), WANDERER, size=size)
    problem = replace(problem, prior=replace(problem.prior, walk_sd=walk_sd))
    model, posterior = plain.Model(problem), plain.run(problem)
    intensity, counts = model.summarise(model.forward_backward()[1])
    assert counts[:, 1].min() < 0.5 < counts[:, 1].max()
    assert_allclose(posterior.intensity, intensity, rtol=0, atol=1e-5)
    assert_allclose(posterior.count_probability, counts, rtol=0, atol=1e-5)


def test_public_call_matches_all_paths(meg_info, small_cov, monkeypatch):
    """The leadfield is left whole: compressing it is an approximation of its own."""
    monkeypatch.setattr("mne_dipsmooth._inputs.leadfield._KEPT_ENERGY", 1 - 1e-7)
    positions = np.array([[0.04, y, 0.07] for y in (-0.01, 0, 0.01)])
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": positions, "nn": np.eye(3)})
        fwd = mne.make_forward_solution(meg_info, None, src, helpers.make_sphere())
    source = (1, (0, 4e-9, 0), lambda times: np.array([0.3, 1, 1, 0.5]))
    evoked = helpers.simulate(meg_info, fwd, small_cov, [source], tmin=0, tmax=0.012)
    prior = DipolePrior(birth_rate=40, death_rate=40, location=[1, 2, 3])
    result = smooth_dipoles(
        evoked, fwd, small_cov, baseline=None, model_error=0, max_dipoles=1, prior=prior
    )

    root = np.linalg.cholesky(small_cov.data[:306, :306])
    gain = np.linalg.solve(root, fwd["sol"]["data"]).T.reshape(3, 3, -1)
    problem = replace(
        plain.tiny_problem(3, 4),
        data=np.linalg.solve(root, evoked.data).T,
        gain=gain / np.linalg.norm(gain, axis=(1, 2), keepdims=True),
        location_prior=np.array([1, 2, 3]) / 6,
        prior=prior_per_step(prior, 0.004),
    )
    model = plain.Model(problem)
    intensity, counts = model.summarise(model.enumerate_paths())
    assert 0.05 < intensity.max() < 0.95
    assert_allclose(result.stc.data.T, intensity, rtol=0, atol=1e-5)
    assert_allclose(result.count_probability, counts, rtol=0, atol=1e-5)


def test_two_slots_match_the_joint_chain():
    paths = [-1, -1, -1, 0, 0, 1, 1, 1, -1, -1], [-1] * 5 + [4, 4, 3, 3, -1]
    problem = plain.with_dipoles(plain.tiny_problem(5, 10, 2), *paths, size=6)
    model = plain.Model(problem)
    joint = model.forward_backward(2)[1]
    intensity, counts = model.summarise(joint)
    assert (counts.max(0) > 0.5).all()  # each of 0, 1 and 2 is the likeliest somewhere

    runs = [plain.run(problem, seed, n_sweeps=100) for seed in range(30)]
    drawn = [(x.draws[..., None] == np.arange(5)).sum(2).mean(0) for x in runs]
    region = np.array([True, True, False, False, True])  # holds both dipoles at times
    outside = ~model.is_at[:, region].any(1)
    in_region = 1 - joint @ outside @ outside
    assert (intensity[:, region].sum(1) - in_region).max() > 0.3
    records = [SimpleNamespace(**vars(x), step_of_sample=np.arange(10)) for x in runs]
    for found, exact in [
        ([any_dipole_probability(x, region) for x in records], in_region),
        ([x.intensity for x in runs], intensity),
        ([x.count_probability for x in runs], counts),
        (drawn, intensity),
    ]:
        error = np.std(found, axis=0, ddof=1) / np.sqrt(len(runs))
        assert error.max() < 0.02
        assert (np.abs(np.mean(found, axis=0) - exact) < 5 * error + 1e-3).all()
    pairs = np.concatenate([x.draws.reshape(-1, 2) for x in runs])
    assert np.abs(np.diff(pairs[pairs.min(1) >= 0])).min() == 2  # 20 mm, never 10


def test_path_draws_match_states_moves_and_births():
    problem = plain.with_dipoles(plain.tiny_problem(5, 12), WANDERER)
    model, cells = plain.Model(problem), gather_cells(problem)
    nodes = make_nodes(problem, cells, np.zeros(5, bool))
    solver = SlotSolver(problem, nodes, slot_prior(problem))
    solved = solver.condition_on(empty_paths(1, 12), 0)
    rng, n_draws = np.random.default_rng(0), 20_000
    paths = np.array([solved.draw(rng) for _ in range(n_draws)])
    states = model.state(paths)

    def assert_frequency(events, exact):
        error = np.sqrt(exact * (1 - exact) / n_draws)
        assert (np.abs(events.mean(0) - exact) < 4.5 * error + 3 / n_draws).all()

    filtered, smoothed = model.forward_backward()
    assert_frequency(states[..., None] == np.arange(smoothed.shape[1]), smoothed)
    ratios = smoothed[1:] / (filtered[:-1] @ model.transition)
    survived = filtered[:-1, :, None] * model.survival * ratios[:, None]
    births = 1 - smoothed[1:, 0] - survived.sum((1, 2))
    moves = (survived * (model.point[:, None] != model.point)).sum((1, 2))
    assert min(births.max(), moves.max()) > 0.3
    born, points = paths[:, 1:, BORN] == 1, model.point[states]
    assert_frequency(born, births)
    assert_frequency(~born & (points[:, 1:] >= 0) & (np.diff(points) != 0), moves)


def _calibration(n_slots, n_runs, noise=1.0):
    """Test the ranks of the true count and position for being uniform."""
    problem = plain.tiny_problem(5, 5, n_slots, n_directions=6)
    model, rng, ranks = plain.Model(problem), np.random.default_rng(n_slots), []
    for seed in range(n_runs):
        points, data = model.simulate(rng)
        posterior = plain.run(replace(problem, data=noise * data), seed, n_sweeps=24)
        step = seed % len(data)
        truth, drawn = points[step], posterior.draws[:, step]
        counts, count = posterior.count_probability[step], (truth >= 0).sum()
        below, tied = (drawn.max(1) < truth.max()), (drawn.max(1) == truth.max())
        ranks.append(
            [
                counts[:count].sum() + rng.random() * counts[count],
                (below.sum() + rng.random() * (tied.sum() + 1)) / (len(drawn) + 1),
            ]
        )
    return kstest(ranks, "uniform").pvalue


@pytest.mark.parametrize("n_slots", [1, 2])
def test_simulation_based_calibration(n_slots):
    assert _calibration(n_slots, 300).min() > 0.005


def test_calibration_fails_with_the_wrong_noise():
    assert _calibration(2, 100, noise=2.5).max() < 1e-3


@pytest.mark.parametrize("n_slots", [1, 3])
@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_long_extreme_input_stays_normalised(n_slots, size, monkeypatch):
    """Loud dipoles jump about between stretches of noise and of exact zeros."""
    path = np.random.default_rng(0).integers(-1, 6, 200).repeat(3)
    problem = plain.with_dipoles(plain.tiny_problem(6, 600, n_slots), path, size=size)
    problem.data[250:300], path[250:300] = 0, -1
    problem = replace(problem, prior=prior_per_step(DipolePrior(), 0.004))
    seen = helpers.watch_counts(monkeypatch)
    posterior = plain.run(problem, n_sweeps=2)
    counts, intensity = posterior.count_probability, posterior.intensity
    assert min(counts.min(), intensity.min()) >= 0
    ((total, excess),) = seen
    assert_allclose(total, 1, atol=1e-5)
    if n_slots == 1:
        assert_allclose(excess, 0, atol=1e-4)
    assert np.abs(excess).mean() < 0.01  # Monte Carlo error: up to 0.003 in 5 seeds
    steps = np.flatnonzero(path >= 0)
    assert counts[steps, 0].max() < 1e-3
    if n_slots == 1:
        assert intensity[steps, path[steps]].min() > 0.99
