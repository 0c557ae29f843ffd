"""Properties that hold for any recording, on seeded random ones."""

import pickle
from functools import cache

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import smooth_dipoles

WINDOW = dict(tmin=-0.04, tmax=0.02, baseline=(-0.3, -0.08))
# These keep the particles' Monte Carlo error below a grid step.
PARTICLE = dict(method="particle", n_particles=20_000, model_error=0.03, max_dipoles=1)
METHODS = {"grid": {}, "particle": PARTICLE}
CASES = [("grid", 0), ("grid", 1), ("particle", 3), ("particle", 4)]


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


@pytest.fixture(scope="module", params=CASES, ids=lambda x: f"{x[0]}-{x[1]}")
def case(request):
    """A method, its inputs and their result."""
    method, seed = request.param
    info, fwd, cov = make_head()
    source = random_source(fwd, np.random.default_rng(seed))
    evoked = helpers.simulate(info, fwd, cov, [source], rng=seed)
    return method, evoked, fwd, cov, run(evoked, fwd, cov, method)


def assert_same_answer(ours, theirs, *, shift=0.0, gain=1.0):
    """Allow for Monte Carlo error: rounding is enough to send a sampler elsewhere."""
    assert_allclose(ours.times, theirs.times + shift, rtol=0, atol=1e-9)
    assert_allclose(ours.settings["noise_level"], theirs.settings["noise_level"], 1e-3)
    if ours.settings["method"] == "grid":
        assert np.abs(ours.count_probability - theirs.count_probability).mean() < 0.02
        assert len(ours.sources) == len(theirs.sources) == 1
    one, other = ours.sources[0], theirs.sources[0]
    assert np.linalg.norm(one.peak_position - other.peak_position) < 0.003
    assert one.peak_time == pytest.approx(other.peak_time + shift, abs=0.0041)
    assert one.onset == pytest.approx(other.onset + shift, abs=0.004)
    assert one.orientation @ other.orientation * np.sign(gain) > 0.95
    course = abs(gain) * theirs.time_courses[0]
    assert_allclose(ours.time_courses[0], course, rtol=0, atol=0.1 * course.max())


def test_channel_order(case):
    method, *inputs, result = case
    rng = np.random.default_rng(0)
    evoked, fwd, cov = (x.copy() for x in inputs)
    evoked.reorder_channels(rng.permutation(evoked.ch_names).tolist())
    for other in (fwd, cov):
        other.pick_channels(rng.permutation(evoked.ch_names).tolist(), ordered=True)
    ours = run(evoked, fwd, cov, method)
    assert_same_answer(ours, result)
    assert ours.fitted.ch_names == evoked.ch_names


def test_eeg_reference(case):
    method, evoked, fwd, cov, result = case
    electrodes = helpers.pick(evoked.info, "eeg").ch_names
    reference = np.random.default_rng(0).choice(electrodes, 2, replace=False).tolist()
    identity = mne.EvokedArray(np.eye(len(evoked.data)), evoked.info)
    operator, cov = identity.set_eeg_reference(reference).data, cov.copy()
    cov["data"] = operator @ cov.data @ operator.T
    evoked = evoked.copy().set_eeg_reference(reference)
    assert_same_answer(run(evoked, fwd, cov, method), result)


@pytest.mark.parametrize("gain", [-1.0, 0.3, 4.0])
def test_polarity_and_scale(case, gain):
    method, evoked, fwd, cov, result = case
    evoked, cov = evoked.copy(), cov.copy()
    evoked.data *= gain
    cov["data"] = gain**2 * cov.data
    assert_same_answer(run(evoked, fwd, cov, method), result, gain=gain)


@pytest.mark.parametrize("shift", [-1.0, 1234.5678])
def test_time_shift(case, shift):
    method, evoked, fwd, cov, result = case
    window = {key: np.add(value, shift).tolist() for key, value in WINDOW.items()}
    window["baseline"] = tuple(window["baseline"])
    ours = run(evoked.copy().shift_time(shift), fwd, cov, method, **window)
    assert_same_answer(ours, result, shift=shift)
    assert_allclose(ours.stc.times, ours.times, rtol=0, atol=1e-6)
    assert_allclose(ours.fitted.times, ours.times, rtol=0, atol=1e-6)


def test_same_seed_same_result_and_inputs_untouched(case):
    method, *inputs, result = case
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
    everywhere = np.ones(fwd["nsource"], bool)
    for x in filter(None, [result, result.filtered]):
        counts = x.count_probability
        assert counts.shape == (len(x.times), most + 1)
        assert counts.min() >= 0 and x.stc.data.min() >= 0
        assert_allclose(counts.sum(1), 1, atol=1e-6)
        assert_allclose(x.stc.data.sum(0), counts @ np.arange(most + 1), atol=1e-4)
        assert_allclose(x.region_probability(everywhere), 1 - counts[:, 0], atol=1e-4)
        assert x.onset_map().data.sum() == pytest.approx(float(bool(x.sources)))
        assert np.isfinite([x.time_courses, x.time_course_errors]).all()
        for k, (source, dipole) in enumerate(zip(x.sources, x.dipoles, strict=True)):
            assert 0 < source.probability <= 1 and 0 <= source.move_probability <= 1
            assert source.onset_interval[0] <= source.onset <= source.onset_interval[1]
            assert x.order_probability(0, k) + x.order_probability(k, 0) <= 1
            assert np.isfinite([dipole.gof, *dipole.conf.values(), *dipole.pos.T]).all()
            narrow, wide = (x.credible_region(k, level=p).mask for p in (0.5, 0.99))
            assert narrow.any() and wide[narrow].all()
