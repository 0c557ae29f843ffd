"""What the search makes of sources that are known, in a head that is not."""

import helpers
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import DipoleSmoother
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

LEFT, RIGHT, FRONT = (-0.04, 0, 0.08), (0.04, 0, 0.08), (0.03, 0.045, 0.08)


@pytest.fixture(scope="module")
def smooth(eeg_info):
    """Smooth (position, moment in nAm, course), on sensors whose gains err by 8%."""
    fwd, cov = helpers.make_sphere_forward(eeg_info, 10.0), helpers.make_cov(eeg_info)
    smoother = DipoleSmoother(eeg_info, fwd, cov)

    def smooth(*dipoles, added=0, rng=0):
        placed = [
            (helpers.nearest_point(fwd, x), 1e-9 * np.array(q), course)
            for x, q, course in dipoles
        ]
        evoked = helpers.simulate(eeg_info, fwd, cov, placed, tmax=0.2, rng=rng)
        evoked.data *= np.random.default_rng(rng).normal(1, 0.08, (len(evoked.data), 1))
        evoked.data += added(evoked) if added else 0
        return smoother.fit(evoked, tmin=-0.08, rng=rng, verbose="error")

    return smooth


def _places(result):
    return sorted(tuple(x.peak_position) for x in result.sources)


@pytest.mark.parametrize("size", [10, 100, 1000])
def test_a_wrong_head_makes_no_second_source(smooth, size):
    result = smooth((RIGHT, (0, size, size), helpers.pulse()))
    assert_allclose(_places(result), [RIGHT], atol=0.011)


@pytest.mark.parametrize("size", [60, 1000])
def test_a_wrong_head_hides_no_earlier_source(smooth, size):
    leader = FRONT, (0, size / 4, size / 4), helpers.pulse(-0.024, 0.012)
    result = smooth((RIGHT, (0, 0, size), helpers.pulse(0, 0.012)), leader)
    assert_allclose(_places(result), [FRONT, RIGHT], atol=0.012)
    first, second = np.argsort([x.peak_position[0] for x in result.sources])
    assert result.order_probability(first, second) > 0.9


def test_two_sources_that_fire_together_are_split(smooth):
    result = smooth(
        (LEFT, (0, 100, 0), helpers.pulse()), (RIGHT, (100, 0, 0), helpers.pulse())
    )
    assert_allclose(_places(result), [LEFT, RIGHT], atol=0.011)


def test_one_place_at_two_times_is_one_source_with_two_lives(smooth):
    def twice(times):
        return helpers.pulse(-0.04, 0.008)(times) + helpers.pulse(0.15, 0.008)(times)

    result = smooth((RIGHT, (0, 50, 0), twice))
    assert len(result.sources) == 1
    at = np.searchsorted(result.times, [-0.04, 0.055, 0.15])
    assert result.n_dipoles[at].tolist() == [1, 0, 1]


def test_a_turning_moment_is_one_source(smooth):
    result = smooth(
        (RIGHT, (0, 50, 0), helpers.pulse()), (RIGHT, (0, 0, 40), helpers.pulse(0.025))
    )
    assert_allclose(_places(result), [RIGHT], atol=0.011)
    assert result.n_dipoles.max() == 1


def test_a_moving_source_is_followed(smooth):
    path = [(0.04, y, 0.08) for y in (-0.02, -0.01, 0, 0.01, 0.02)]
    knots = np.linspace(-0.024, 0.024, 5)

    def share(k):
        return lambda t: np.interp(t, knots, np.eye(5)[k]) * helpers.pulse(0, 0.025)(t)

    result = smooth(*((x, (0, 40, 40), share(k)) for k, x in enumerate(path)))
    (source,), (dipole,) = result.sources, result.dipoles
    assert source.move_probability > 0.9
    assert_allclose(
        dipole.pos[np.searchsorted(dipole.times, knots - 1e-6)], path, atol=0.009
    )


def test_a_long_and_winding_path_is_followed(smooth):
    turns, times = np.linspace(0, 1.5 * np.pi, 17), np.linspace(-0.032, 0.096, 17)
    path = np.c_[0.045 * np.cos(turns), 0.045 * np.sin(turns), 0.08 + 0 * turns]

    def share(k):
        return lambda t: (
            np.interp(t, times, np.eye(17)[k]) * helpers.pulse(0.03, 0.05)(t)
        )

    result = smooth(*((x, (0, 0, 100), share(k)) for k, x in enumerate(path)))
    (dipole,) = result.dipoles
    found = dipole.pos[np.searchsorted(dipole.times, times - 1e-6)]
    assert np.linalg.norm(found - path, axis=1).mean() < 0.01  # 8 seeds: 4 to 6 mm


def test_a_faint_flank_has_a_wider_region_as_it_may_have_moved(smooth):
    result = smooth((RIGHT, (0, 4, 4), helpers.pulse()))
    peak, flank = (result.credible_region(0, t).volume for t in (0, -0.028))
    assert flank > 1.3 * peak


def test_a_burst_without_a_dipolar_field_is_no_source(smooth):
    def burst(evoked):
        field = 4e-7 * np.random.default_rng(1).standard_normal(len(evoked.data))
        return np.outer(field, helpers.pulse()(evoked.times))

    assert not smooth(added=burst).sources


def test_a_source_lives_on_its_falling_flank_and_no_longer(cache_dir):
    head = make_demo_head(cache_dir, spacing=0.007, verbose="error")
    smoother = DipoleSmoother(head.info, head.forward, head.cov, verbose="error")
    of_two = []
    for seed in range(8):
        evoked, truth = simulate_spike(head, rng=seed)
        result = smoother.fit(evoked, tmin=-0.072, rng=seed, verbose="error")
        # The second peaks at 0 s, when the first has fallen to half.
        of_two.append(result.count_probability[np.abs(result.times).argmin(), 2])
        before = result.times < min(x.peak_time - 5 * x.width for x in truth)
        assert not result.n_dipoles[before].any()
    assert np.mean(of_two) > 0.7


@pytest.mark.parametrize("size", [20, 500])
def test_a_source_between_the_points_of_a_coarse_grid_is_one(eeg_info, size):
    fine, coarse = (helpers.make_sphere_forward(eeg_info, x) for x in (10.0, 20.0))
    cov, point = (
        helpers.make_cov(eeg_info),
        helpers.nearest_point(fine, (0.03, 0.01, 0.07)),
    )
    dipole = point, (0, 1e-9 * size, 1e-9 * size), helpers.pulse()
    evoked = helpers.simulate(eeg_info, fine, cov, [dipole])
    result = DipoleSmoother(eeg_info, coarse, cov).fit(evoked, tmin=-0.06, rng=0)
    assert_allclose(_places(result), fine["source_rr"][[point]], atol=0.012)
