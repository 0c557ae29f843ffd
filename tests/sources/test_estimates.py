"""Positions, onsets and region probabilities, on inputs with known answers."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from mne_dipsmooth._diagnostics import doubts as diagnostics
from mne_dipsmooth._model.posterior import Posterior, Track
from mne_dipsmooth._sources import onsets, positions
from mne_dipsmooth._sources.queries import probabilities as queries


def _locate(maps, points, spacing=0.005):
    problem = plain.tiny_problem(len(points), len(maps))
    problem = replace(problem, positions=points, spacing=spacing)
    track = Track(1.0, 0.0, maps.any(1), csr_array(maps), np.zeros((1, len(maps)), int))
    return positions.locate(track, problem, 0.0)


def test_position_summary_against_a_plain_one():
    rng = np.random.default_rng(0)
    points, maps = rng.uniform(0, 0.05, (60, 3)), rng.random((4, 60)) ** 8
    maps[2:, ::2] = 0
    places = _locate(maps, points)
    for step, mass in enumerate(maps):
        centre = np.average(points, 0, mass)
        for _ in range(7):
            squares = ((points - centre) ** 2).sum(1) / 0.02**2
            centre = np.average(points, 0, mass / (1 + squares))
        offsets = points - centre
        covariance = offsets.T * mass @ offsets / mass.sum() + 0.005**2 / 12 * np.eye(3)
        pull = mass / (1 + 4 * (offsets**2).sum(1) / 0.02**2) ** 2
        assert_allclose(places.positions[step], centre, atol=1e-7)
        assert_allclose(places.covariances[step], covariance, atol=1e-9)
        assert_array_equal(places.anchors[step], np.argsort(-pull)[:8])
        assert_allclose(places.weights[step].sum(), 1)
        between = places.weights[step] @ points[places.anchors[step]]
        assert_allclose(between, centre, atol=2e-4)


def test_position_settles_on_a_mode_and_is_held_while_off():
    points = np.outer([0, 0.005, 0.1], [1, 0, 0])
    maps = np.array([[0, 0, 0], [0.75, 0.25, 0], [0.6, 0, 0.4], [0, 0, 0]])
    x = _locate(maps, points).positions[:, 0]
    assert_allclose(x[:2], 0.00125, atol=1e-4)
    assert x[2] == x[3] < 0.004


@pytest.mark.parametrize(
    "level, expected", [(0.4, [2]), (0.79, [2, 0]), (0.9, [2, 0, 3])]
)
def test_credible_points(level, expected):
    maps = csr_array(0.5 * np.array([[0.3, 0.05, 0.5, 0.15, 0]]))
    assert positions.credible_points(maps, 0, level).tolist() == expected


def test_rise_times():
    times = np.arange(11.0)
    ramp = np.clip(times - 3, 0, 4) / 4
    biphasic = np.array([0, 0, 0, -0.8, 0, 1, 0, 0, 0, 0, 0])
    blip = ramp + 0.3 * (times == 1)
    courses = np.array([ramp, -7 * ramp, biphasic, blip, 1 + ramp])
    found = onsets.rise_times(courses, times, np.ones(11, bool), onsets.ONSET_SHARE)
    assert_allclose(found, [3.8, 3.8, 2.25, 3.8, -np.inf])


def test_support_starts_with_the_first_strong_lobe():
    course = np.array([4.0, 0, 4, -20, -30, 2, 40])
    supported = onsets.supported_steps(course, np.ones(7), np.arange(7) < 6)
    assert_array_equal(supported, [1, 0, 1, 1, 1, 0, 0])
    assert onsets.first_supported(supported, course) == 2
    assert onsets.first_supported(np.zeros(7, bool), course) is None


def test_region_probability_against_the_exact_joint():
    problem = plain.with_dipoles(
        plain.tiny_problem(5, 8), [-1, 2, 2, 2, 2, 2, -1, -1], size=2
    )
    posterior = plain.run(problem, n_sweeps=400)
    assert 0.2 < posterior.intensity.max() < 0.95
    record = SimpleNamespace(
        **vars(posterior),
        step_of_sample=np.arange(8),
        brain_intensity=posterior.intensity,
    )
    for points in ([2], [0, 4], [1, 2, 3], list(range(5)), []):
        found = queries.any_dipole_probability(record, np.isin(range(5), points))
        assert_allclose(found, posterior.intensity[:, points].sum(1), atol=0.06)


@pytest.mark.parametrize(
    "draws, exists, expected",
    [
        ([[0, 0, 0, 2], [1, 1, 1, 1]], 1.0, 0.75),
        ([[0, 0], [1, 1]], 0.6, 0.6),
        ([[-np.inf, -np.inf], [-np.inf, 1]], 1.0, 0.75),
    ],
)
def test_onset_mass_follows_order_and_existence(draws, exists, expected):
    grid = SimpleNamespace(positions=np.zeros((2, 3)))
    record = SimpleNamespace(
        grid=grid, times=np.arange(3.0), step_of_sample=np.arange(3)
    )
    sources = [
        SimpleNamespace(
            onset_draws=np.array(draws[k], float),
            summary=SimpleNamespace(probability=(exists, 1.0)[k]),
            maps=csr_array(np.outer([0, 0.3, 1], np.eye(2)[k])),
        )
        for k in range(2)
    ]
    assert_allclose(queries.onset_mass(record, sources), [expected, 1 - expected])


@pytest.mark.parametrize("value, expected", [(0.1, []), (0.9, ["chains_disagree"])])
def test_disagreement_is_reported(value, expected):
    posterior = Posterior(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), [], value)
    assert [x.code for x in diagnostics._chains(posterior)] == expected


@pytest.mark.parametrize(
    "gap, lag, expected", [(0.02, 0, ["twin_sources"]), (0.04, 0, []), (0.02, 5, [])]
)
def test_twin_sources(gap, lag, expected):
    sources = [
        SimpleNamespace(
            summary=SimpleNamespace(peak_position=np.array([x, 0, 0])),
            course=sign * np.exp(-0.5 * ((np.arange(30) - 12 - delay) / 3) ** 2),
        )
        for x, delay, sign in [(0, 0, 1), (gap, lag, -2)]
    ]
    found = diagnostics._twins(SimpleNamespace(sources=sources))
    assert [x.code for x in found] == expected
