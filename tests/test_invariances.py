"""Properties that hold for any recording, on seeded random ones.

Rounding is enough to send a sampler elsewhere, so two runs on equivalent inputs differ
by Monte Carlo error. An invariance is therefore checked on the prepared arrays, where
it is exact, and what follows the engine is checked against the truth.
"""

import pickle
from functools import cache

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import smooth_dipoles

WINDOW = dict(tmin=-0.04, tmax=0.02, baseline=(-0.3, -0.08))
PARTICLE = dict(method="particle", n_particles=20_000, model_error=0.03, max_dipoles=1)
METHODS = {"grid": {}, "particle": PARTICLE}


@cache
def make_head():
    full = helpers.make_info()
    info = helpers.pick(full, full.ch_names[:306:4] + full.ch_names[306::2])
    return info, helpers.make_sphere_forward(info), helpers.make_cov(info)


def random_source(fwd, rng):
    """Return a shallow, tangential dipole of 15 to 25 nAm."""
    radii = fwd["source_rr"] - helpers.SPHERE_CENTRE
    shallow = (np.linalg.norm(radii, axis=1) > 0.045) & (radii[:, 2] > 0.01)
    point = rng.choice(np.flatnonzero(shallow))
    moment = np.cross(radii[point], rng.standard_normal(3))
    moment *= rng.uniform(15e-9, 25e-9) / np.linalg.norm(moment)
    return point, moment, helpers.pulse(rng.uniform(-0.005, 0.005), 0.012)


def run(evoked, fwd, cov, method, **options):
    options = WINDOW | METHODS[method] | options
    return smooth_dipoles(evoked, fwd, cov, rng=0, verbose="error", **options)


def prepare(evoked, fwd, cov):
    return helpers.prepare(evoked, fwd, cov, **WINDOW)


@pytest.fixture(scope="module", params=range(2))
def case(request):
    """A source, and the evoked, forward and covariance that hold it."""
    info, fwd, cov = make_head()
    source = random_source(fwd, np.random.default_rng(request.param))
    evoked = helpers.simulate(info, fwd, cov, [source], nave=4, rng=request.param)
    return source, evoked, fwd, cov


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def result(case, method):
    return run(*case[1:], method)


def assert_true_source(result, source, gain=1.0):
    """Over 30 seeds of each method the errors are under 2 mm, 2° and 5%."""
    point, moment, course = source
    assert len(result.sources) == 1, result
    found, strength = result.sources[0], abs(gain) * np.linalg.norm(moment)
    place = make_head()[1]["source_rr"][point]
    assert np.linalg.norm(found.peak_position - place) < 0.006, result
    assert found.orientation @ (gain * moment) / strength > 0.95
    true = course(result.times)
    assert result.time_courses[0] @ true / (true @ true) == pytest.approx(strength, 0.2)


def assert_same_noise(ours, theirs):
    for name in ("noise_level", "correlation_time", "step", "rank"):
        assert ours.settings[name] == pytest.approx(theirs.settings[name], rel=1e-3)


def test_channel_order(case, method, result):
    source, *inputs = case
    rng = np.random.default_rng(0)
    evoked, fwd, cov = (x.copy() for x in inputs)
    evoked.reorder_channels(rng.permutation(evoked.ch_names).tolist())
    for other in (fwd, cov):
        other.pick_channels(rng.permutation(evoked.ch_names).tolist(), ordered=True)
    helpers.assert_same_problem(prepare(evoked, fwd, cov), prepare(*inputs))
    ours = run(evoked, fwd, cov, method)
    assert_same_noise(ours, result)
    assert_true_source(ours, source)
    assert ours.fitted.ch_names == evoked.ch_names


def test_eeg_reference(case, method, result):
    source, evoked, fwd, cov = case
    electrodes = helpers.pick(evoked.info, "eeg").ch_names
    reference = np.random.default_rng(0).choice(electrodes, 2, replace=False).tolist()
    identity = mne.EvokedArray(np.eye(len(evoked.data)), evoked.info)
    operator, cov = identity.set_eeg_reference(reference).data, cov.copy()
    cov["data"] = operator @ cov.data @ operator.T
    evoked = evoked.copy().set_eeg_reference(reference)
    helpers.assert_same_problem(prepare(evoked, fwd, cov), prepare(*case[1:]))
    ours = run(evoked, fwd, cov, method)
    assert_same_noise(ours, result)
    assert_true_source(ours, source)


@pytest.mark.parametrize("gain", [-1.0, 0.3, 4.0])
def test_polarity_and_scale(case, method, result, gain):
    source, evoked, fwd, cov = case
    evoked, scaled, cov = evoked.copy(), fwd.copy(), cov.copy()
    evoked.data *= gain
    cov["data"] = gain**2 * cov.data
    # With the leadfield scaled too, the same source gives the same problem.
    scaled["sol"]["data"] = gain * fwd["sol"]["data"]
    helpers.assert_same_problem(prepare(evoked, scaled, cov), prepare(*case[1:]))
    ours = run(evoked, fwd, cov, method)
    assert_same_noise(ours, result)
    assert_true_source(ours, source, gain)


@pytest.mark.parametrize("shift", [-1.0, 1234.5678])
def test_time_shift(case, method, result, shift):
    """The engine gets the same arrays to the bit, so it gives the same maps."""
    _, evoked, fwd, cov = case
    window = {key: np.add(value, shift).tolist() for key, value in WINDOW.items()}
    window["baseline"] = tuple(window["baseline"])
    ours = run(evoked.copy().shift_time(shift), fwd, cov, method, **window)
    assert_array_equal(ours.stc.data, result.stc.data)
    assert_allclose(ours.time_courses, result.time_courses, rtol=1e-6, atol=1e-15)
    for name in ("onset", "half_rise_time", "peak_time"):
        shifted = [getattr(x, name) + shift for x in result.sources]
        assert_allclose([getattr(x, name) for x in ours.sources], shifted, 0, 1e-6)
    for times in (ours.times, ours.stc.times, ours.fitted.times):
        assert_allclose(times, result.times + shift, rtol=0, atol=1e-6)


def test_same_seed_same_result_and_inputs_untouched(case, method, result):
    inputs = case[1:]
    before = pickle.dumps(inputs)
    ours = run(*inputs, method, n_jobs=2)
    assert_array_equal(ours.stc.data, result.stc.data)
    assert_array_equal(ours.time_courses, result.time_courses)
    for handed_out in (ours.fitted.data, ours.residual.data, ours.stc.vertices[0]):
        handed_out[:] = 0
    ours.fitted.info["chs"][0]["loc"][:] = 0
    assert pickle.dumps(inputs) == before


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_probabilities_add_up(method, seed):
    rng = np.random.default_rng(seed)
    info, fwd, cov = make_head()
    sources = [random_source(fwd, rng) for _ in range(seed % 4)]
    nave, most = 10 ** rng.uniform(-1.5, 3), int(rng.integers(1, 6))
    evoked = helpers.simulate(info, fwd, cov, sources, nave=nave, rng=seed)
    result = run(evoked, fwd, cov, method, max_dipoles=most)
    for x in filter(None, [result, result.filtered]):
        counts = x.count_probability
        assert counts.shape == (len(x.times), most + 1)
        assert counts.min() >= 0 and x.stc.data.min() >= 0
        assert_allclose(counts.sum(1), 1, atol=1e-6)
        # Blurring by the head's error keeps the mass of the map.
        assert_allclose(x.stc.data.sum(0), counts @ np.arange(most + 1), atol=1e-4)
        assert x.onset_map().data.sum() == pytest.approx(float(bool(x.sources)))
        assert np.isfinite([x.time_courses, x.time_course_errors]).all()
        for k, (source, dipole) in enumerate(zip(x.sources, x.dipoles, strict=True)):
            assert 0 < source.probability <= 1 and 0 <= source.move_probability <= 1
            assert source.onset_interval[0] <= source.onset <= source.onset_interval[1]
            assert x.order_probability(0, k) + x.order_probability(k, 0) <= 1
            assert np.isfinite([dipole.gof, *dipole.conf.values(), *dipole.pos.T]).all()
            narrow, wide = (x.credible_region(k, level=p).mask for p in (0.5, 0.99))
            assert narrow.any() and wide[narrow].all()
