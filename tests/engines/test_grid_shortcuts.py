"""Cells, windows and threads against the path that takes no shortcut."""

from dataclasses import replace

import helpers
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import DipolePrior
from mne_dipsmooth._engines.grid.smoother import cut
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.constants import DEFAULTS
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


@pytest.mark.parametrize("strength, count", [(5e-9, 1), (50e-9, 1), (15e-9, 2)])
def test_cells_against_all_points(meg_info, fine_forward, small_cov, strength, count):
    problem = _problem(meg_info, fine_forward, small_cov, strength, count)
    ours, exact = plain.run(problem), plain.run(problem, open_points=10**6)
    assert len(exact.tracks) == count
    assert np.abs(ours.intensity - exact.intensity).sum(1).max() < 0.02
    assert_allclose(ours.count_probability, exact.count_probability, atol=0.01)


def _long_problem():
    """One source outlasts a window, and another comes twice."""
    paths = np.full((2, 240), -1)
    paths[0, 20:150], paths[1, 60:80], paths[1, 200:220] = 0, 5, 5
    problem = plain.with_dipoles(plain.tiny_problem(6, 240, 2), *paths, size=15)
    return replace(problem, prior=prior_per_step(DipolePrior(), 0.004)), paths


def test_windows_against_the_uncut_recording():
    problem, paths = _long_problem()
    ours, whole = plain.run(problem), plain.run(problem, segment_steps=240)
    assert np.abs(ours.intensity - whole.intensity).mean() < 0.005
    for posterior in (ours, whole):
        tracks = sorted(posterior.tracks, key=lambda x: x.draws.max())
        assert np.mean([x.active for x in tracks] == (paths >= 0)) > 0.9


@pytest.mark.parametrize("n_steps", [1, 104, 105, 200, 1001])
def test_windows_tile_the_recording(n_steps):
    steps = np.arange(n_steps)
    windows = cut(np.random.default_rng(0).random(n_steps), DEFAULTS)
    assert_array_equal(np.concatenate([steps[x][kept] for x, kept in windows]), steps)
    assert max(len(steps[x]) for x, _ in windows) <= DEFAULTS.segment_steps


def test_windows_meet_away_from_a_spike():
    windows = cut(helpers.pulse(70, 8)(np.arange(130)), DEFAULTS)
    assert min(abs(steps.start + kept.stop - 70) for steps, kept in windows) > 25


@pytest.mark.parametrize("long", [False, True])
def test_threads_change_nothing(meg_info, fine_forward, small_cov, long):
    problem = _long_problem()[0]
    if not long:
        problem = _problem(meg_info, fine_forward, small_cov, 15e-9, 2)
    one, two = (plain.run(problem, n_threads=n) for n in (1, 2))
    for name in ("intensity", "count_probability", "draws"):
        assert_array_equal(getattr(one, name), getattr(two, name))
    assert len(one.tracks) == 2
    for ours, theirs in zip(one.tracks, two.tracks, strict=True):
        assert (ours.maps != theirs.maps).nnz == 0
