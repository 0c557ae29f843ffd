"""The search, and the relabelling of slots into sources, on known answers."""

from dataclasses import replace
from threading import Event

import helpers
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from mne_dipsmooth._engines.grid import tracklets
from mne_dipsmooth._engines.grid.matching import match_tracklets
from mne_dipsmooth._engines.grid.model import BORN, NODE, empty_paths
from mne_dipsmooth._engines.grid.nodes import gather_cells, make_nodes
from mne_dipsmooth._engines.grid.pairs import best_pairs
from mne_dipsmooth._engines.grid.search import search
from mne_dipsmooth._engines.grid.tracks import make_track, match_count
from mne_dipsmooth._inputs.problem import prepare_problem
from mne_dipsmooth._model.prior import DipolePrior

N_DRAWS, N_STEPS, N_POINTS = 4, 20, 12
ROW = plain.tiny_problem(N_POINTS, N_STEPS)  # points 10 mm apart
MEMBERS = csr_array(np.eye(N_POINTS, dtype=np.float32))


def _tracklet(draw, start, points, level=16.0, certainty=1.0):
    points = np.array(points)
    return tracklets.Tracklet(
        draws=np.array([draw]),
        steps=start + np.arange(len(points)),
        points=points,
        levels=np.full(len(points), level),
        centres=ROW.positions[points],
        spreads=np.zeros(len(points)),
        members=MEMBERS,
        map_start=start,
        map=certainty * np.eye(N_POINTS, dtype=np.float32)[points],
        weight=1 / N_DRAWS,
    )


def _in_all_draws(*args, **options):
    return [_tracklet(draw, *args, **options) for draw in range(N_DRAWS)]


def _tracks(found):
    """Return the listed sources, from left to right."""
    made = [make_track(x, ROW, (N_DRAWS, N_STEPS)) for x in match_tracklets(found)]
    return sorted(filter(None, made), key=lambda track: track.draws.max())


def test_a_slot_is_cut_at_each_death_and_birth():
    path = empty_paths(1, 10)[0]
    path[:, NODE] = [3, 3, -1, -1, 5, 5, 7, 7, -1, -1]
    path[:, BORN] = np.isin(range(10), [4, 6])
    alive, near = zip(*tracklets._spans(path), strict=True)
    assert alive == (slice(0, 2), slice(4, 6), slice(6, 8))
    assert near == (slice(0, 3), slice(3, 6), slice(6, 10))


@pytest.mark.parametrize("seed", range(3))
def test_sources_are_matched_by_place_in_any_order(seed):
    found = _in_all_draws(2, [1] * 10) + [
        _tracklet(draw, 5, [8 + draw % 2] * 10) for draw in range(N_DRAWS)
    ]
    order = np.random.default_rng(seed).permutation(len(found))
    left, right = _tracks([found[k] for k in order])
    assert left.probability == right.probability == 1
    assert_array_equal(np.flatnonzero(left.active), range(2, 12))
    assert_array_equal(right.draws[:, 5], [8, 9, 8, 9])
    assert_allclose(right.maps.toarray()[5:15, 8:10], 0.5)


def test_one_place_at_two_times_is_one_source():
    (track,) = _tracks(_in_all_draws(0, [4] * 5) + _in_all_draws(12, [4] * 5))
    assert_array_equal(np.flatnonzero(track.active), [*range(5), *range(12, 17)])


def test_two_dipoles_of_one_draw_are_never_one_source():
    tracks = _tracks(_in_all_draws(0, [4] * 8) + _in_all_draws(0, [5] * 8))
    assert [set(track.draws[:, :8].ravel()) for track in tracks] == [{4}, {5}]


def test_a_slot_that_swaps_sources_is_split_between_them():
    found = [x for point in (1, 9) for x in _in_all_draws(0, [point] * 12)[:3]]
    found += [_tracklet(3, 0, [a] * 6 + [b] * 6, 8.0) for a, b in [(1, 9), (9, 1)]]
    left, right = _tracks(found)
    assert (left.draws[:, :12] == 1).all() and (right.draws[:, :12] == 9).all()


def test_a_rare_place_is_another_place_of_the_source():
    (track,) = _tracks([*_in_all_draws(0, [2] * 8)[:3], _tracklet(3, 0, [9] * 8)])
    assert track.probability == 1
    assert_allclose(track.maps.toarray()[0, [2, 9]], [0.75, 0.25])


@pytest.mark.parametrize(
    "n_draws, certainty, expected",
    [(2, 1, []), (3, 1, [0.75]), (4, 0.9, [0.9]), (4, 0.4, [])],
)
def test_a_source_is_listed_if_it_probably_exists(n_draws, certainty, expected):
    tracks = _tracks(_in_all_draws(0, [2] * 8, certainty=certainty)[:n_draws])
    assert_allclose([track.probability for track in tracks], expected)


def test_move_probability_is_the_share_of_draws_that_move():
    found = [*_in_all_draws(0, [2] * 6)[:3], _tracklet(3, 0, [1, 1, 2, 2, 3, 3])]
    assert [track.move_probability for track in _tracks(found)] == [0.25]


def test_the_likeliest_sources_make_up_the_count():
    tracks = _tracks(_in_all_draws(0, [1] * 6) + _in_all_draws(0, [9] * 6)[:3])
    counts = np.eye(3)[[2, 2, 1, 1, 0, 0] + [2] * 14]
    sure, doubtful = match_count(tracks, counts)
    assert_array_equal(np.flatnonzero(sure.active), range(4))
    assert_array_equal(np.flatnonzero(doubtful.active), range(2))


@pytest.fixture(scope="module")
def two_sources(eeg_info):
    """A problem of two synchronous EEG sources, on a grid that is gathered in cells."""
    fwd, cov = helpers.make_sphere_forward(eeg_info, 10.0), helpers.make_cov(eeg_info)
    points = [helpers.nearest_point(fwd, (x, 0, 0.08)) for x in (-0.04, 0.04)]
    moments = [(0, 1e-7, 0), (1e-7, 0, 0)]
    dipoles = [(*x, helpers.pulse()) for x in zip(points, moments, strict=True)]
    evoked = helpers.simulate(eeg_info, fwd, cov, dipoles)
    prepared = prepare_problem(
        *helpers.prepare(evoked, fwd, cov, tmin=-0.04, tmax=0.04),
        prior=DipolePrior(),
        max_dipoles=3,
        model_error=0.005,  # so that the pair is by far the best mode
        white_noise=False,
        merge_samples=True,
    )
    return prepared.problem, points


def _assert_near(problem, found, points):
    found = problem.positions[found]
    assert_allclose(found[found[:, 0].argsort()], problem.positions[points], atol=0.011)


def test_a_dipole_between_two_sources_is_split(two_sources):
    problem, points = two_sources
    middle = problem.positions[points].mean(0)
    start = np.linalg.norm(problem.positions - middle, axis=1).argmin()
    ((_, found),) = best_pairs(problem, np.array([start]), anywhere=True)
    _assert_near(problem, found, points)


def test_a_lone_source_is_not_split(two_sources):
    problem, (point, _) = two_sources
    data = np.outer(np.full(len(problem.data), 30), problem.gain[point, 1])
    assert best_pairs(replace(problem, data=data), np.array([point])) == [(0, [point])]


@pytest.mark.parametrize("static", [True, False])
def test_the_search_ends_at_the_sources_with_their_cells_open(two_sources, static):
    problem, points = two_sources
    cells = gather_cells(problem)
    closed = make_nodes(problem, cells, np.zeros(len(cells.sizes), bool))
    rng = np.random.default_rng(0)
    start = search(problem, cells, closed, rng, Event(), static=static)
    loudest = np.linalg.norm(problem.data, axis=1).argmax()
    nodes = start.paths[:, loudest, NODE]
    found = start.nodes.any_point(nodes[nodes >= 0])
    _assert_near(problem, found, points)
    assert start.nodes.is_open[cells.of_point[found]].all()
