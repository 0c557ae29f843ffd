"""Cells, pieces and threads against the path that takes no shortcut."""

from dataclasses import replace
from types import SimpleNamespace

import helpers
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._engines.grid.chain_weights import weigh_chains
from mne_dipsmooth._engines.grid.nodes import gather_cells, make_nodes
from mne_dipsmooth._engines.grid.segments import cut
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.constants import Constants
from mne_dipsmooth._model.prior import prior_per_step


@pytest.fixture(scope="module")
def fine_forward(meg_info):
    return helpers.make_sphere_forward(meg_info, spacing=8.0)


def _problem(info, fwd, cov, strength, max_dipoles):
    sources = [
        (helpers.nearest_point(fwd, (x, 0, 0.075)), (0, strength, 0), helpers.pulse(t))
        for x, t in [(0.045, 0.0), (-0.045, 0.012)][:max_dipoles]
    ]
    evoked = helpers.simulate(info, fwd, cov, sources, tmax=0.04)
    return prepare_problem(
        *helpers.prepare(evoked, fwd, cov, tmin=-0.06, tmax=None, baseline="auto"),
        prior=DipolePrior(),
        max_dipoles=max_dipoles,
        model_error=0.02,
        white_noise=False,
        merge_samples=True,
    ).problem


@pytest.mark.parametrize("strength, n_slots", [(5e-9, 1), (50e-9, 1), (15e-9, 2)])
def test_cells_against_all_points(meg_info, fine_forward, small_cov, strength, n_slots):
    problem = _problem(meg_info, fine_forward, small_cov, strength, n_slots)
    assert len(gather_cells(problem).weights) < len(problem.positions) / 3
    n_sweeps = 8 if n_slots == 1 else 40  # one slot is solved exactly
    quick = plain.run(problem, n_sweeps=n_sweeps)
    problem = replace(problem, constants=Constants(negligible_mass=0.0))
    exact = plain.run(problem, n_sweeps=n_sweeps, exact=True)
    assert len(quick.tracks) == len(exact.tracks) == n_slots
    gaps = np.abs(quick.intensity - exact.intensity).sum(1) / 2 / n_slots
    sure = exact.count_probability[:, -1] > 0.99
    # Closed cells blur a faint dipole a little, and a clear one hardly at all. Over 10
    # seeds of each case these three reach 0.013, 0.029 and 0.12, and the counts differ
    # by up to 0.05 a slot.
    assert sure.sum() >= 5 and np.median(gaps[sure]) < 0.02
    assert gaps.mean() < 0.05 and gaps.max() < 0.2
    assert_allclose(quick.count_probability, exact.count_probability, 0, 0.1 * n_slots)


def test_nodes_keep_the_prior(meg_info, fine_forward, small_cov):
    problem = _problem(meg_info, fine_forward, small_cov, 0.0, 1)
    rng = np.random.default_rng(0)
    prior = rng.random(len(problem.positions)) * (problem.positions[:, 1] > -0.02)
    problem = replace(problem, location_prior=prior / prior.sum())
    cells = gather_cells(problem)
    nodes = make_nodes(problem, cells, rng.random(len(cells.weights)) < 0.2)
    assert_allclose(nodes.weights @ nodes.members, problem.location_prior, rtol=1e-5)
    maps = rng.random((2, len(nodes.weights)), "f4")
    assert_array_equal(nodes.to_points(maps), maps @ nodes.members)
    every = np.arange(len(nodes.weights))
    drawn = np.array([nodes.draw_points(every, u) for u in np.arange(0.5, 500) / 500])
    assert (nodes.of_point[drawn] == every).all()
    shares = np.bincount(drawn.ravel(), minlength=len(prior)) / 500
    assert_allclose(shares, nodes.members.sum(0), atol=0.003)


def _long_problem(max_dipoles):
    """Three pieces, with one dipole across the first cut and one beside the second."""
    path = np.full(300, -1)
    path[85:115], path[201:220] = 1, 6
    problem = plain.tiny_problem(8, 300, max_dipoles, n_directions=16)
    problem = replace(problem, prior=prior_per_step(DipolePrior(), 0.004))
    return plain.with_dipoles(problem, path, size=7)


def test_pieces_against_the_uncut_recording():
    problem = _long_problem(1)
    assert len(cut(300, whole=False)) == 3
    pieced, whole = plain.run(problem), plain.run(problem, exact=True)
    assert_allclose(pieced.intensity, whole.intensity, atol=1e-3)
    assert_allclose(pieced.count_probability, whole.count_probability, atol=1e-3)
    spans = [
        sorted(np.flatnonzero(x.active)[[0, -1]].tolist() for x in posterior.tracks)
        for posterior in (pieced, whole)
    ]
    assert [stop for _, stop in spans[1]] == [114, 219]
    assert_allclose(*spans, atol=2)


@pytest.mark.parametrize("n_steps", [1, 192, 193, 257, 5000])
def test_pieces_tile_the_recording(n_steps):
    steps = np.arange(n_steps)
    pieces = cut(n_steps, whole=False)
    assert_array_equal(np.concatenate([steps[x.seen][x.inner] for x in pieces]), steps)


@pytest.mark.parametrize("long", [False, True])
def test_threads_change_nothing(meg_info, fine_forward, small_cov, long):
    problem = _long_problem(3)
    if not long:
        problem = _problem(meg_info, fine_forward, small_cov, 15e-9, 2)
    one, two = (plain.run(problem, n_threads=n) for n in (1, 2))
    for name in ("intensity", "count_probability", "draws"):
        assert_array_equal(getattr(one, name), getattr(two, name))
    assert len(one.tracks) == 2
    for ours, theirs in zip(one.tracks, two.tracks, strict=True):
        assert (ours.maps != theirs.maps).nnz == 0


def test_idle_slots_keep_the_posterior():
    """Every slot that burn-in leaves off is made idle, however likely it is."""
    path = [-1, -1, -1, 0, 0, 1, 1, -1]
    problem = plain.with_dipoles(plain.tiny_problem(5, 8, 2), path, size=6)
    problem = replace(problem, prior=replace(problem.prior, birth=0.1))
    problem = replace(problem, constants=Constants(idle_probability=2.0))
    exact = plain.Model(problem)
    intensity, counts = exact.summarise(exact.forward_backward(2)[1])
    # One run is off by 0.03 (sd) at worst, and the mean of these by 0.004.
    runs = [plain.run(problem, seed, n_sweeps=101) for seed in range(50)]
    assert_allclose(np.mean([x.intensity for x in runs], 0), intensity, atol=0.02)
    assert_allclose(np.mean([x.count_probability for x in runs], 0), counts, atol=0.02)


def test_noisy_log_masses_do_not_pick_one_chain():
    def weights(noise):
        wobble = noise * np.array([1, -1] * 4)
        return weigh_chains([SimpleNamespace(log_masses=x + wobble) for x in (0, 4)])

    assert_allclose(weights(0), [1 / (1 + np.exp(4)), 1 / (1 + np.exp(-4))])
    # The mean of a logistic, over the doubt of a difference of two means of 4 draws.
    doubt = np.random.default_rng(0).normal(4, 6 * np.sqrt(2 / 4), 100_000)
    assert weights(6)[1] == pytest.approx(np.mean(1 / (1 + np.exp(-doubt))), abs=0.02)
