"""What a run of the particle smoother reports, on a small synthetic head."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth._engines.limits import particle_bytes
from mne_dipsmooth._engines.options import check_options
from mne_dipsmooth._engines.particle.collapse import CollapseTest
from mne_dipsmooth._engines.particle.estimates import estimate
from mne_dipsmooth._engines.particle.filters import FilterStep
from mne_dipsmooth._engines.particle.model import Cloud, Particles, make_model
from mne_dipsmooth._engines.particle.run import run_particle_smoother
from mne_dipsmooth._engines.particle.smoothing import smooth
from mne_dipsmooth._engines.particle.tracks import make_posterior
from mne_dipsmooth._model.head_error import HeadError
from mne_dipsmooth._model.noise import Noise
from mne_dipsmooth._model.prior import DipolePrior, prior_per_step
from mne_dipsmooth._model.problem import Problem

AXIS = 0.008 * np.arange(-5, 6)
POSITIONS = np.stack(np.meshgrid(AXIS, AXIS, [0, 0.008], indexing="ij"), -1).reshape(
    -1, 3
)
LEFT, RIGHT = 33, 209  # 64 mm apart; the next point along x is 22 further on
MOMENT = np.array([18e-9, 24e-9, 0])


def make_gain():
    """The potential in an endless conductor, at 40 electrodes around the points."""
    electrodes = np.random.default_rng(0).standard_normal((40, 3))
    electrodes *= 0.08 / np.linalg.norm(electrodes, axis=1, keepdims=True)
    offsets = electrodes.T - POSITIONS[:, :, None]
    return 4e5 * offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3


GAIN = make_gain()


def make_problem(sources=(), n_steps=12, gain=GAIN, max_dipoles=5, **prior):
    """Each source is a point and a time course, in units of ``MOMENT``."""
    data = np.random.default_rng(1).standard_normal((n_steps, 40))
    for point, course in sources:
        data += np.outer(course, MOMENT @ gain[point])
    norm = np.linalg.norm(gain, axis=(1, 2))
    return Problem(
        data=data,
        gain=(gain / norm[:, None, None]).astype(np.float32),
        gain_norm=norm,
        positions=POSITIONS,
        spacing=0.008,
        location_prior=np.full(len(norm), 1 / len(norm)),
        step=1 / 320,
        noise=Noise.white(gain.shape[2]),
        head_error=HeadError.white(0.0, gain.shape[2]),
        prior=prior_per_step(DipolePrior(**prior), 1 / 320),
        max_dipoles=max_dipoles,
    )


def run(problem, seed=0, **options):
    defaults = dict(n_particles=5000, n_subsample=300, n_threads=1, progress=int)
    rng = np.random.default_rng(seed)
    return run_particle_smoother(problem, rng=rng, **(defaults | options))


def make_cloud(states, weights=None):
    """Each state is a list of points; particle ``i`` has ``i + 1`` times MOMENT."""
    particles = Particles.empty(len(states), 5)
    for i, points in enumerate(states):
        particles.counts[i] = len(points)
        particles.points[i, : len(points)] = points
        particles.moments[i, : len(points)] = (i + 1) * MOMENT
        particles.origins[i] = 5 * i + np.arange(5)
    weights = np.ones(len(states)) if weights is None else np.array(weights)
    return Cloud(particles, weights / weights.sum())


def link(*steps):
    problem, rng = make_problem(n_steps=len(steps)), np.random.default_rng(0)
    estimates = [estimate(problem, make_cloud(states), rng) for states in steps]
    return make_posterior(problem, estimates).tracks


def check_posterior(posterior, problem):
    counts = posterior.count_probability
    assert counts.shape == (len(problem.data), problem.max_dipoles + 1)
    assert_allclose(counts.sum(axis=1), 1)
    mean_count = counts @ np.arange(counts.shape[1])
    assert_allclose(posterior.intensity.sum(axis=1), mean_count, atol=1e-5)
    assert_allclose(
        (posterior.draws >= 0).sum(axis=2).mean(axis=0), mean_count, atol=0.2
    )
    assert (sum(t.active for t in posterior.tracks) == counts.argmax(axis=1)).all()
    shares = sum(track.maps.toarray() for track in posterior.tracks)
    assert (shares <= posterior.intensity + 1e-6).all()
    for track in posterior.tracks:
        on = track.maps.sum(axis=1)
        assert_array_equal(on > 0, track.active)
        assert on.max() == pytest.approx(track.probability)
        assert 0 <= track.move_probability <= 1 and np.isfinite(track.moments).all()
        matches = (track.draws[..., None] == posterior.draws).any(axis=2)
        assert (matches | (track.draws == -1)).all()


def test_two_sources_are_found_with_their_moments_and_times():
    late = np.arange(12) >= 6
    sources = [(LEFT, np.ones(12)), (RIGHT, -1.0 * late)]
    # In a wide range, few newborn dipoles fit, and a run may split a source in two.
    problem = make_problem(sources, strength_range=(2e-8, 5e-8), initial_count=1)
    # Without noise the posterior is centred on the truth.
    problem = replace(problem, data=problem.data - make_problem().data)
    result = run(problem, n_particles=100_000, n_subsample=1000)
    check_posterior(result.filtered, problem)
    check_posterior(result.smoothed, problem)
    left, right = result.smoothed.tracks
    assert left.active.all() and right.active[6:].all() and not right.active[:5].any()
    for track, point, sign in (left, LEFT, 1), (right, RIGHT, -1):
        centre = track.maps.sum(axis=0) @ POSITIONS / track.maps.sum()
        assert np.linalg.norm(centre - POSITIONS[point]) < 0.012
        # Strength trades against depth, so moments are judged by their fields.
        fields = np.einsum("tk,tkc->tc", track.moments, GAIN[track.points])[6:]
        truth = sign * MOMENT @ GAIN[point]
        assert np.linalg.norm(fields.mean(axis=0) - truth) < 0.2 * np.linalg.norm(truth)


def without_noise(course, **options):
    """One source of a fixed size, so that only the sampler is random."""
    gain = GAIN * 12.6 / np.linalg.norm(MOMENT @ GAIN[LEFT])
    problem = make_problem([], len(course), gain, **options)
    return replace(problem, data=np.outer(course, MOMENT @ gain[LEFT]))


def test_smoothing_sees_a_rising_source_before_filtering():
    problem = without_noise(1.35 ** np.arange(-11, 1))
    result = run(problem, n_particles=20_000, n_subsample=1000)
    # Over 12 seeds, the chance of no dipole is 0.74 to 0.93, and 0 to 0.15.
    assert result.filtered.count_probability[6, 0] > 0.6
    assert result.smoothed.count_probability[6, 0] < 0.25


def test_threads_do_not_change_the_result_and_progress_is_counted():
    problem, calls = make_problem([(LEFT, np.ones(12))]), []
    one = run(problem, n_subsample=1000, progress=calls.append)
    three = run(problem, n_subsample=1000, n_threads=3)
    assert calls == [1] * 36
    for a, b in (one.smoothed, three.smoothed), (one.filtered, three.filtered):
        assert_array_equal(a.intensity, b.intensity)
        assert_array_equal(a.draws, b.draws)
    assert not np.array_equal(one.filtered.draws, run(problem, 1).filtered.draws)


@pytest.mark.parametrize("max_dipoles", [1, 2, 5])
@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (dict(), dict(n_particles=1)),
        (dict(), dict(n_subsample=1)),
        (dict(diffusion=0), dict(n_subsample=None)),
        (dict(birth_rate=1e6, death_rate=1e6, initial_count=50), dict()),
        (dict(birth_rate=1e-20, death_rate=1e-20, moment_drift=1e-12), dict()),
        (dict(moment_drift=1e5, strength_range=(30e-9, 30.001e-9)), dict()),
    ],
)
def test_extreme_settings_stay_normalised(max_dipoles, prior, options):
    problem = make_problem([(LEFT, [0, 1, 1e4, 1])], 4, GAIN, max_dipoles, **prior)
    result = run(problem, **(dict(n_particles=300, n_subsample=50) | options))
    check_posterior(result.smoothed, problem)
    check_posterior(result.filtered, problem)
    assert result.collapsed[2]


def test_at_a_single_step_smoothing_is_filtering():
    """One dipole among a few points, so that blind draws from the prior cover it."""
    prior = dict(strength_range=(5e-9, 1e-8), initial_count=1)
    problem = without_noise([0.25], max_dipoles=1, **prior)
    near = np.linalg.norm(POSITIONS - POSITIONS[LEFT], axis=1) < 0.009
    problem = replace(problem, location_prior=near / near.sum())
    result = run(problem, n_particles=100_000, n_subsample=5000)
    check_posterior(result.smoothed, problem)
    # Over 10 seeds the mass is 0.867 to 0.873, and the maps differ by up to 0.015.
    assert result.filtered.intensity.sum() == pytest.approx(0.87, abs=0.015)
    assert_allclose(result.smoothed.intensity, result.filtered.intensity, atol=0.025)


def test_no_dipole_is_ever_where_the_prior_is_zero():
    allowed = (POSITIONS[:, 0] > POSITIONS[LEFT, 0]) & (POSITIONS[:, 1] < 0.03)
    problem = make_problem([(LEFT, np.ones(12))])
    result = run(replace(problem, location_prior=allowed / allowed.sum()))
    for posterior in result.smoothed, result.filtered:
        assert posterior.intensity.any() and not posterior.intensity[:, ~allowed].any()


def test_fixed_orientations_give_moments_along_the_normal():
    normals = np.random.default_rng(0).normal(MOMENT, 5e-9, POSITIONS.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    gain = np.einsum("pi,pj,pjc->pic", normals, normals, GAIN)
    tracks = run(make_problem([(LEFT, np.ones(12))], gain=gain)).smoothed.tracks
    along = np.zeros(12)
    for track in tracks:  # linking now and then breaks the one source in two
        moments, own = track.moments[track.active], normals[track.points[track.active]]
        assert_allclose(np.cross(moments, own), 0, atol=1e-14)
        along[track.active] += np.vecdot(moments, own)
    assert along.mean() == pytest.approx(MOMENT @ normals[LEFT], rel=0.15)


def test_point_estimates():
    """The left source holds the two highest points, yet each source gets one peak."""
    states = [[LEFT, RIGHT], [RIGHT + 2, LEFT], [LEFT + 2, RIGHT - 2], [LEFT + 2]]
    cloud = make_cloud(states, [0.35, 0.2, 0.2, 0.25])
    found = estimate(make_problem(), cloud, np.random.default_rng(0))
    assert_allclose(found.count_probability, [0, 0.25, 0.75, 0, 0, 0])
    left, right = found.peaks
    assert (left.point, right.point) == (LEFT, RIGHT)
    assert_allclose(left.moment, (0.35 + 2 * 0.2) / 0.55 * MOMENT, atol=1e-20)
    assert_allclose(left.share, [0.55, 0.45])
    assert_allclose(right.share, [0.2, 0.35, 0.2])
    assert np.mean(right.draws == -1) == pytest.approx(0.25, abs=0.01)


def test_peaks_are_linked_by_distance_across_pauses():
    left, right = link([[LEFT]], [[RIGHT, LEFT + 2]], [[RIGHT]], [[]], [[LEFT]])
    assert_array_equal(left.points, [LEFT, LEFT + 2, -1, -1, LEFT])
    assert_array_equal(right.points, [-1, RIGHT, RIGHT, -1, -1])


def test_move_probability_is_what_the_marginals_prove():
    (moving,) = link([[LEFT]], [[LEFT + 22]], [[LEFT + 66]] * 3 + [[LEFT]])
    assert moving.move_probability == pytest.approx(0.75)
    (jittering,) = link([[LEFT]], [[LEFT]], [[LEFT + 22]])
    assert jittering.move_probability == 0
    wide = [[LEFT], [LEFT + 44], [LEFT + 88]]
    (vague,) = link(wide, wide, wide + [[LEFT + 88]])
    assert vague.move_probability == pytest.approx(1 / 2 - 1 / 3)  # the far end's gain


@pytest.mark.parametrize(("evidence", "expected"), [(1.0, 1), (-1.0, 2)])
def test_choice_by_marginal_likelihood_and_incompatible_particles(evidence, expected):
    """Two dipoles cannot vanish in one step, so the filters cannot be joined."""
    clouds = {1: make_cloud([[], []], [1, 3]), 2: make_cloud([[LEFT, RIGHT]])}
    forward = [FilterStep(clouds[2], 0.0, 1.0)] * 3
    backward = [FilterStep(clouds[1], evidence, 1.0)] * 3
    cloud, weighting, incompatible = smooth(
        make_model(make_problem()), forward, backward, 1
    )
    assert weighting == expected and incompatible and cloud is clouds[expected]


def test_incompatible_steps_are_counted_and_marked():
    problem = make_problem([(LEFT, np.full(12, 10)), (RIGHT, np.full(12, 10))])
    result = run(problem, n_particles=50)
    assert result.collapsed.sum() >= result.n_incompatible > 0


@pytest.mark.parametrize("strength", [0, 0.5])
def test_no_collapse_with_enough_particles(strength):
    problem = make_problem([(LEFT, np.full(12, strength))], strength_range=(5e-9, 5e-8))
    result = run(problem, n_particles=100_000, n_subsample=2000)
    assert not result.collapsed.any()
    assert (result.smoothed.count_probability.argmax(axis=1) == (strength > 0)).all()


def test_collapse_of_the_weights():
    result = run(make_problem([(LEFT, np.full(12, 10))]))
    assert result.collapsed.all()
    assert np.median(result.effective_sample_size["smoothing"]) < 5


@pytest.mark.parametrize("max_dipoles", [1, 5])
@pytest.mark.parametrize(
    "bounds", [(1e-11, 1e-10), (1e-9, 1e-8), (1e-9, 2e-8), (1e-7, 1e-6)]
)
def test_collapse_when_the_data_need_strengths_outside_the_range(bounds, max_dipoles):
    sources = [(LEFT, np.ones(12))]
    problem = make_problem(sources, max_dipoles=max_dipoles, strength_range=bounds)
    assert run(problem, n_particles=10_000).collapsed.mean() > 0.9


def test_collapse_when_two_dipoles_stand_in_for_a_strong_one():
    problem = make_problem([(LEFT, np.ones(12))], strength_range=(1e-9, 2e-8))
    result = run(problem, n_particles=100_000, n_subsample=1000)
    assert np.median(result.smoothed.count_probability.argmax(axis=1)) == 2
    assert np.median(result.effective_sample_size["smoothing"]) > 20
    assert result.collapsed.mean() > 0.9


def test_collapse_of_the_ancestry_under_even_weights():
    problem = make_problem([(LEFT, np.full(12, 0.5))], diffusion=0)
    result = run(problem, n_particles=2000)
    assert np.median(result.effective_sample_size["smoothing"]) > 20
    assert result.collapsed.mean() > 0.9


def test_the_residual_is_judged_at_the_steps_variance():
    problem, nothing = make_problem([(LEFT, np.ones(12))]), make_cloud([[]])
    assert CollapseTest(problem).leaves_a_dipole(0, nothing)
    assert not CollapseTest(problem).leaves_a_dipole(0, make_cloud([[LEFT]]))
    slow = replace(problem.noise, lagged=np.array([1, 0.999]))
    assert not CollapseTest(replace(problem, noise=slow)).leaves_a_dipole(0, nothing)


@pytest.mark.parametrize(("n_particles", "n_subsample"), [(30_000, 100), (1500, None)])
def test_working_bytes_is_near_the_measured_peak(n_particles, n_subsample):
    problem = make_problem([(LEFT, np.full(12, 0.5))])
    run(problem, n_particles=100)  # compile first
    tracemalloc.start()
    run(problem, n_particles=n_particles, n_subsample=n_subsample)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    chosen = dict(n_particles=n_particles, n_subsample=n_subsample or "all")
    options = check_options(method="particle", **chosen)
    predicted = particle_bytes(12, len(POSITIONS), 40, options)
    assert peak < predicted < 3 * peak
