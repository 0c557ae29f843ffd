"""The particle smoother against answers that share no code with it.

The reference posterior weighs a million paths, drawn from the paper's model in
plain NumPy, by their likelihood. It needs no density of the prior or the kernel.
"""

from itertools import combinations_with_replacement, permutations
from math import factorial

import helpers
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_dipsmooth._engines.particle.filters import resample, run_filter, subsample
from mne_dipsmooth._engines.particle.model import (
    Particles,
    make_model,
    squared_residuals,
)
from mne_dipsmooth._engines.particle.moments import (
    MomentLaw,
    log_step_decay,
    log_step_height,
    step_moment,
)
from mne_dipsmooth._engines.particle.run import run_particle_smoother
from mne_dipsmooth._engines.particle.smoothing import density_ratios, reweigh
from mne_dipsmooth._model.head_error import HeadError
from mne_dipsmooth._model.noise import Noise
from mne_dipsmooth._model.prior import DipolePrior, StepPrior, prior_per_step
from mne_dipsmooth._model.problem import Problem

LOW, HIGH, DRIFT = 1.0, 3.0, 0.4  # a narrow range, so that its bounds matter
BIRTH, DEATH, RATE = 0.3, 0.15, 0.8
POSITIONS = np.array([[0, 0, 0], [0.005, 0, 0], [0.012, 0, 0]])
LOCATION = np.array([0.5, 0.2, 0.3])
WALK = LOCATION * np.exp(-0.5 * ((POSITIONS[:, :1] - POSITIONS[:, 0]) / 0.005) ** 2)
WALK /= WALK.sum(axis=1, keepdims=True)
N_STEPS = 4
VARIANCE = 1.5 + 0.25 * np.arange(N_STEPS)


class _Tempered(Problem):
    pooled_variance = VARIANCE


def tiny_problem(max_dipoles=2, prior=None):
    """No dipole, then one at the upper bound, then two, then one."""
    rng = helpers.fixed_rng(1)
    gain = rng.standard_normal((3, 3, 6))
    gain /= np.linalg.norm(gain, axis=(1, 2), keepdims=True)
    norm = np.array([1.8, 1.5, 1.7])
    first, second = HIGH * norm[0] * gain[0, 0], 2 * norm[2] * gain[2, 1]
    return _Tempered(
        data=np.array([0 * first, first, first + second, 0.5 * second]),
        gain=gain.astype(np.float32),
        gain_norm=norm,
        positions=POSITIONS,
        spacing=0.005,
        location_prior=LOCATION,
        step=1.0,
        noise=Noise.white(6),
        head_error=HeadError.white(0.0, 6),
        prior=prior or StepPrior(BIRTH, DEATH, 0.005, DRIFT, RATE, (LOW, HIGH)),
        max_dipoles=max_dipoles,
    )


def count_prior(most):
    prior = stats.poisson.pmf(np.arange(most + 1), RATE)
    return prior / prior.sum()


def draw_dipoles(shape, rng):
    moments = rng.standard_normal((*shape, 3))
    moments /= np.linalg.norm(moments, axis=-1, keepdims=True)
    moments *= np.exp(rng.uniform(np.log(LOW), np.log(HIGH), (*shape, 1)))
    return rng.choice(3, shape, p=LOCATION), moments


def walk_moments(moments, rng, low=LOW, high=HIGH):
    out = moments.reshape(-1, 3).copy()
    todo = np.arange(len(out))
    while len(todo):
        sd = DRIFT * np.linalg.norm(out[todo], axis=1, keepdims=True)
        tried = out[todo] + sd * rng.standard_normal((len(todo), 3))
        strength = np.linalg.norm(tried, axis=1)
        inside = (low <= strength) & (strength <= high)
        out[todo[inside]] = tried[inside]
        todo = todo[~inside]
    return out.reshape(moments.shape)


def draw_paths(n, rng):
    """Yield the points (-1 where off) and moments of two slots at each step."""
    on = np.arange(2) < rng.choice(3, (n, 1), p=count_prior(2))
    points, moments = draw_dipoles((n, 2), rng)
    for _ in range(N_STEPS):
        yield np.where(on, points, -1), moments * on[..., None]
        points = (rng.random((n, 2, 1)) > WALK.cumsum(axis=1)[points]).sum(axis=2)
        moments = walk_moments(moments, rng)
        uniform, count = rng.random(n), on.sum(axis=1)
        dying = np.flatnonzero(uniform < 1 - (1 - DEATH) ** count)
        born = np.flatnonzero((uniform > 1 - BIRTH) & (count < 2))
        free = on[born].argmin(axis=1)
        on[dying, (on[dying] * rng.random((len(dying), 2))).argmax(axis=1)] = False
        on[born, free] = True
        points[born, free], moments[born, free] = draw_dipoles(born.shape, rng)


def summarise(points, moments, weights):
    """The probability of each set of points, the mean moment and the mean strength."""
    weights = weights / weights.sum()
    sets = np.bincount((np.sort(points, axis=1) + 1) @ [4, 1], weights, 16)
    moments = moments * (points >= 0)[..., None]
    strength = weights @ np.linalg.norm(moments, axis=2).sum(axis=1)
    return np.r_[sets, weights @ moments.sum(axis=1) / HIGH, strength / HIGH]


@pytest.fixture(scope="module")
def exact():
    problem = tiny_problem()
    gain = problem.gain * problem.gain_norm[:, None, None]
    states = list(draw_paths(1_000_000, np.random.default_rng(0)))
    weights, filtered = 1.0, []
    for (points, moments), data, variance in zip(
        states, problem.data, VARIANCE, strict=True
    ):
        field = sum(
            (moments * (points == p)[..., None]).sum(1) @ gain[p] for p in range(3)
        )
        weights = weights * np.exp(-0.5 * ((data - field) ** 2).sum(axis=1) / variance)
        filtered.append(summarise(points, moments, weights))
    smoothed = [summarise(*state, weights) for state in states]
    assert weights.sum() ** 2 / (weights**2).sum() > 10_000
    return np.array(filtered), np.array(smoothed), np.log(weights.mean())


def errors(exact, n_particles, n_subsample, seed):
    """The largest error of the filter, of weighting 1 and of weighting 2."""
    problem, rng = tiny_problem(), np.random.default_rng(seed)
    model = make_model(problem)
    forward, backward = (
        [s.cloud for s in run_filter(problem, model, n_particles, rng, backward=way)]
        for way in (False, True)
    )
    found = [[summarise(*c.particles[1:3], c.weights) for c in forward], [], []]
    forward = [None] + [subsample(c, n_subsample, rng) for c in forward]
    backward = [subsample(c, n_subsample, rng) for c in backward[::-1]] + [None]
    for t in range(N_STEPS):
        weights = reweigh(model, 1, backward[t], forward[t])
        found[1].append(summarise(*backward[t].particles[1:3], weights))
        weights = reweigh(model, 2, forward[t + 1], backward[t + 1])
        found[2].append(summarise(*forward[t + 1].particles[1:3], weights))
    return np.abs(np.array(found) - [exact[0], exact[1], exact[1]]).max(axis=(1, 2))


def counts_of(summaries):
    low, high = np.divmod(np.arange(16), 4)
    return summaries[:, :16] @ np.eye(3)[np.sign(low) + np.sign(high)]


def test_the_tiny_problem_has_births_deaths_and_two_dipoles(exact):
    filtered, smoothed, _ = exact
    counts = counts_of(smoothed)
    assert counts[0, 0] - counts[1, 0] > 0.3  # a birth
    assert counts[3, 0] - counts[2, 0] > 0.2  # a death
    assert (counts[1:, 2] > 0.2).all()
    assert np.abs(smoothed - filtered).max() > 0.15  # far above the tolerances below


def test_filter_and_both_weightings_converge(exact):
    few = np.mean([errors(exact, 300, 30, seed) for seed in range(4)], axis=0)
    more = np.mean([errors(exact, 3000, 300, seed) for seed in range(4)], axis=0)
    many = errors(exact, 100_000, 3000, 0)
    assert (more < 0.6 * few).all() and (many < 0.6 * more).all()
    assert (many < [0.015, 0.04, 0.04]).all()


@pytest.mark.parametrize("backward", [False, True])
def test_both_filters_find_the_marginal_likelihood(exact, backward):
    problem, rng = tiny_problem(), np.random.default_rng(0)
    runs = (
        run_filter(problem, make_model(problem), 100_000, rng, backward=backward)
        for _ in range(6)  # one run can be off by 0.05
    )
    found = np.mean([sum(s.log_evidence for s in steps) for steps in runs])
    assert found == pytest.approx(exact[2], abs=0.04)


def test_whole_run_without_subsampling(exact):
    options = dict(n_particles=2000, n_subsample=None, n_threads=2, progress=int)
    runs = [
        run_particle_smoother(
            tiny_problem(), rng=np.random.default_rng(seed), **options
        )
        for seed in range(6)
    ]
    low, high = np.divmod(np.arange(16), 4)
    dipoles = (np.eye(4)[low] + np.eye(4)[high])[:, 1:]
    for name, summaries in ("filtered", exact[0]), ("smoothed", exact[1]):
        counts = np.mean([getattr(run, name).count_probability for run in runs], 0)
        intensity = np.mean([getattr(run, name).intensity for run in runs], 0)
        assert_allclose(counts, counts_of(summaries), atol=0.06)
        assert_allclose(intensity, summaries[:, :16] @ dipoles, atol=0.06)
    assert not any(run.n_incompatible for run in runs)


def prior_density(point, moment):
    strength = np.linalg.norm(moment)
    return LOCATION[point] / (4 * np.pi * strength**3 * np.log(HIGH / LOW))


def moment_step_density(start, end):
    sd = DRIFT * np.linalg.norm(start)
    below, above = stats.ncx2.cdf(np.square([LOW / sd, HIGH / sd]), 3, DRIFT**-2)
    return stats.norm.pdf(end, start, sd).prod() / (above - below)


def plain_ratio(earlier, later, most):
    """The paper's kernel for labelled dipoles, summed over the later labels."""
    n, m = len(earlier), len(later)
    birth, death = BIRTH * (n < most), 1 - (1 - DEATH) ** n
    terms = {
        n + 1: [(birth, range(n))],
        n: [(1 - birth - death, range(n))],
        n - 1: [(death / n, np.delete(range(n), j)) for j in range(n)],
    }.get(m, [])
    steps = [
        [WALK[p, r] * moment_step_density(q, s) for r, s in later] for p, q in earlier
    ]
    priors = [prior_density(*dipole) for dipole in later]
    density = sum(
        chance
        * np.prod([steps[a][b] for a, b in zip(kept, order, strict=False)])
        * (priors[order[-1]] if m > n else 1)
        for chance, kept in terms
        for order in permutations(range(m))
    )
    return density / (count_prior(most)[m] * factorial(m) * np.prod(priors))


def random_states(most, rng):
    points, moments = draw_dipoles((most + 1, most), rng)
    counts = np.arange(most + 1)
    sets = [list(zip(points[n, :n], moments[n, :n], strict=True)) for n in counts]
    return Particles(counts, points, moments, points), sets


@pytest.mark.parametrize("most", [1, 2, 5])
def test_density_ratio_sums_over_matchings(most):
    rng = np.random.default_rng(most)
    (earlier, before), (later, after) = (
        random_states(most, rng),
        random_states(most, rng),
    )
    found = density_ratios(make_model(tiny_problem(most)), earlier, later)
    assert_allclose(found, [[plain_ratio(a, b, most) for b in after] for a in before])


def test_transition_density_sums_to_one_over_unordered_sets():
    """Enumerate the sets of points, and average over moments from the prior."""
    rng, n = np.random.default_rng(0), 20_000
    model, (earlier, _) = make_model(tiny_problem()), random_states(2, rng)
    total = 0
    for count in range(3):
        for chosen in combinations_with_replacement(range(3), count):
            points = np.tile([*chosen, *[-1] * (2 - count)], (n, 1))
            moments = draw_dipoles((n, 2), rng)[1]
            later = Particles(np.full(n, count), points, moments, points)
            orders = len(set(permutations(chosen)))
            prior = count_prior(2)[count] * orders * LOCATION[list(chosen)].prod()
            total += prior * density_ratios(model, earlier, later).mean(axis=1)
    assert_allclose(total, 1, atol=0.08)


@pytest.mark.parametrize(("low", "high"), [(1.0, 3.0), (2.99, 3.0)])
def test_moment_walk_at_a_bound(low, high):
    """In the narrow range nearly every draw goes by inversion, not by rejection."""
    rng, law = np.random.default_rng(0), MomentLaw(low, high, DRIFT)
    start = (0.0, 0.6 * 2.995, 0.8 * 2.995)
    found = np.array([step_moment(law, start, rng) for _ in range(4000)])
    plain = walk_moments(np.tile(start, (4000, 1)), rng, low, high)
    for view in np.array([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]]):
        assert stats.ks_2samp(found @ view, plain @ view).pvalue > 1e-3
    strengths = [np.linalg.norm(draws, axis=1) for draws in (found, plain)]
    assert stats.ks_2samp(*strengths).pvalue > 1e-3
    assert low <= strengths[0].min() and strengths[0].max() <= high


@pytest.mark.parametrize("start", [(1.01, 0.0, 0.0), (0.0, 2.0, 2.2)])
def test_moment_walk_density(start):
    law, end = MomentLaw(LOW, HIGH, DRIFT), (1.0, 0.5, 1.0)
    found = np.exp(log_step_height(law, start) + log_step_decay(law, start, end))
    assert found == pytest.approx(moment_step_density(start, end))


def test_squared_residuals():
    problem, (states, sets) = tiny_problem(), random_states(5, np.random.default_rng(0))
    gain, norm, data = problem.gain, problem.gain_norm, problem.data[2]
    plain = [
        ((data - sum(norm[p] * q @ gain[p] for p, q in s)) ** 2).sum() for s in sets
    ]
    assert_allclose(squared_residuals(states, gain, norm, data), plain)


def test_resampling_keeps_the_weights_and_skips_zeros():
    weights = np.array([0, 0.5, 0, 0.125, 0.375, 0])
    drawn = resample(weights, 16, np.random.default_rng(0))
    assert_allclose(np.bincount(drawn, minlength=6), 16 * weights)


@pytest.mark.parametrize(
    ("prior", "sfreq"), [(DipolePrior(), 320), (DipolePrior.from_paper(1000), 1000)]
)
def test_the_papers_values(prior, sfreq):
    model = make_model(tiny_problem(5, prior_per_step(prior, 1 / sfreq)))
    assert_allclose(model.events[:, 0], 1 - (1 - 1 / 30) ** np.arange(6))
    assert_allclose(model.events[:, 2], [0.01] * 5 + [0])
    assert_allclose(3 * model.proposed_events, [[0, 2, 1], *[[1] * 3] * 4, [1, 2, 0]])
    assert_allclose(model.locations.walk.reshape(3, 3), WALK)
    assert model.law.drift == pytest.approx(1 / 5)
