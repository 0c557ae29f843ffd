"""The result of a spreading spike, used as its users would."""

from dataclasses import replace

import helpers
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import DipoleSmoother
from mne_dipsmooth._sources.queries.table import describe_source

PLACES = np.array([[0.044, 0.004, 0.076], [-0.043, -0.012, 0.084]])  # off the grid
MOMENTS = np.array([[0, 40e-9, 0], [0, -25e-9, 0]])
COURSES = helpers.pulse(0.0, 0.012), helpers.pulse(-0.02, 0.012)
RISE = 0.012 * np.sqrt(2 * np.log(5))  # from 20% to the peak


@pytest.fixture(scope="module")
def forward(meg_info):
    return helpers.make_sphere_forward(meg_info, spacing=8.0)


@pytest.fixture(scope="module")
def smoother(meg_info, forward, small_cov):
    return DipoleSmoother(meg_info, forward, small_cov)


@pytest.fixture(scope="module")
def sharp(meg_info, forward, small_cov):
    """A smoother that trusts this head as it would a BEM on an 8 mm grid."""
    return DipoleSmoother(meg_info, forward, small_cov, model_error=0.03)


def _forward_at(places, info):
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": places, "nn": np.sign(places)})
        return mne.make_forward_solution(info, None, src, helpers.make_sphere())


@pytest.fixture(scope="module")
def simulate(meg_info, small_cov):
    fwd = _forward_at(PLACES, meg_info)

    def simulate(courses=COURSES, rng=0, cov=small_cov):
        sources = zip(range(2), MOMENTS, courses, strict=False)
        return helpers.simulate(meg_info, fwd, cov, sources, rng=rng)

    return simulate


@pytest.fixture(scope="module")
def result(smoother, simulate):
    return smoother.fit(simulate(), tmin=-0.08, tmax=0.06, rng=0)


def _tangential(k, places=PLACES):
    radial = places[k] - helpers.SPHERE_CENTRE
    return MOMENTS[k] - radial * (MOMENTS[k] @ radial) / (radial @ radial)


def test_shapes_and_sums(result, forward):
    assert_allclose(result.times, np.arange(-20, 16) / 250, atol=1e-12)
    assert isinstance(result.stc, mne.VolSourceEstimate)
    assert_allclose(result.stc.times, result.times, atol=1e-12)
    assert_array_equal(result.stc.vertices[0], forward["src"][0]["vertno"])
    counts = result.count_probability
    assert counts.shape == (36, 6)
    assert_allclose(counts.sum(1), 1)
    assert_allclose(result.stc.data.sum(0), counts @ np.arange(6), atol=1e-5)
    assert result.n_dipoles[[0, 17, -1]].tolist() == [0, 2, 0]
    assert result.time_courses.shape == result.supported.shape == (2, 36)
    assert result.diagnostics == []
    assert result.filtered is result.weighting is result.effective_sample_size is None


@pytest.mark.parametrize("k, peak", [(0, 0.0), (1, -0.02)])
def test_sources_are_the_true_ones(result, forward, k, peak):
    source, dipole, moment = result.sources[k], result.dipoles[k], _tangential(k)
    to_grid = norm(forward["source_rr"] - PLACES[k], axis=1).min()
    assert norm(source.peak_position - PLACES[k]) < to_grid
    # Over 15 seeds the amplitude is up to 5% off, and its standard error is 16 to 31%.
    assert source.probability > 0.99 and source.move_probability < 0.05
    assert source.peak_time == pytest.approx(peak, abs=0.0041)
    error = result.time_course_errors[k, np.abs(result.times - peak).argmin()]
    assert source.peak_amplitude == pytest.approx(norm(moment), rel=0.08)
    assert abs(source.peak_amplitude - norm(moment)) < error < 0.4 * norm(moment)
    assert source.orientation @ moment / norm(moment) > 0.97
    assert source.onset == pytest.approx(peak - RISE, abs=0.003)
    assert source.onset_interval[0] < peak - RISE < source.onset_interval[1]
    assert source.half_rise_time == pytest.approx(peak - 0.0141, abs=0.003)
    assert peak - 0.036 <= source.supported_from < source.half_rise_time
    at = np.abs(dipole.times - source.peak_time).argmin()
    assert_allclose(dipole.amplitude[at], source.peak_amplitude, rtol=1e-12)
    assert (dipole.gof[at], dipole.conf["vol"][at]) == (
        source.gof,
        source.region_volume,
    )
    assert dipole.amplitude.min() >= 0
    assert_allclose(norm(dipole.ori, axis=1), 1)


@pytest.fixture(scope="module", params=["smoother", "sharp"])
def off_grid(request, meg_info, small_cov):
    """Places scattered through one cube of the grid, each with its own result."""
    places = np.random.default_rng(0).uniform(0, 0.008, (12, 3)) + [0.04, 0, 0.072]
    fwd, results = _forward_at(places, meg_info), []
    for k in range(len(places)):
        source = (k, MOMENTS[0], helpers.pulse())
        evoked = helpers.simulate(meg_info, fwd, small_cov, [source], rng=k)
        smoother = request.getfixturevalue(request.param)
        results.append(smoother.fit(evoked, tmin=-0.06, tmax=0.04, rng=k))
    return places, results


def test_positions_are_finer_than_the_grid(off_grid, forward):
    places, results = off_grid
    errors = norm([x.sources[0].peak_position for x in results] - places, axis=1)
    to_grid = norm(forward["source_rr"] - places[:, None], axis=2).min(1)
    assert errors.mean() < 0.7 * to_grid.mean()


def test_errors_of_a_peak_allow_for_the_grid(off_grid):
    scores = []
    for place, found in zip(*off_grid, strict=True):
        truth = _tangential(0, [place]) @ found.sources[0].orientation
        error = found.time_courses[0, 15] - truth
        scores.append(error / found.time_course_errors[0, 15])
    assert np.sqrt(np.mean(np.square(scores))) < 1.5


def test_errors_of_the_courses_and_onsets_are_honest(smoother, simulate):
    scores, held = [], []
    for seed in range(10):
        found = smoother.fit(simulate(rng=seed), tmin=-0.08, tmax=0.04, rng=seed)
        assert len(found.sources) == 2
        for k, source in enumerate(found.sources):
            truth = COURSES[k](found.times) * (_tangential(k) @ source.orientation)
            scores.append((found.time_courses[k] - truth) / found.time_course_errors[k])
            low, high = source.onset_interval
            held.append(low < -0.02 * k - RISE < high)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.2
    assert np.mean(held) >= 0.85


def test_fitted_and_residual(sharp, simulate):
    """With a larger model error, the tail of the weaker source counts as off."""
    result = sharp.fit(simulate(), tmin=-0.08, tmax=0.06, rng=0)
    data = simulate().apply_baseline((None, -0.084)).crop(-0.08, 0.06).data
    clean = simulate(cov=None).crop(-0.08, 0.06).data
    assert_allclose(result.fitted.times, result.times, atol=1e-9)
    assert norm(result.fitted.data + result.residual.data - data) < 0.02 * norm(data)
    assert norm(result.fitted.data - clean) < 0.15 * norm(clean)


def test_mne_predicts_the_fitted_field_from_the_dipoles(result, meg_info):
    field = 0
    for dipole in result.dipoles:
        at = dipole.copy().crop(-0.008, -0.008)
        fwd, _ = mne.make_forward_dipole(at, helpers.make_sphere(), meg_info)
        field += fwd["sol"]["data"][:, 0] * at.amplitude[0]
    assert norm(field - result.fitted.data[:, 18]) < 0.05 * norm(field)


@pytest.mark.parametrize("suffix", ["dip", "bdip"])
def test_mne_saves_the_dipoles(result, tmp_path, suffix):
    dipole = result.dipoles[0]
    dipole.save(tmp_path / f"source.{suffix}")
    read = mne.read_dipole(tmp_path / f"source.{suffix}")
    assert_allclose(read.pos, dipole.pos, atol=1e-5)
    assert_allclose(read.amplitude, dipole.amplitude, atol=1e-11)
    assert_allclose(read.conf["depth"], dipole.conf["depth"], atol=1e-4)


def test_mne_saves_and_plots_maps_and_fields(result, tmp_path):
    result.stc.save(tmp_path / "map-vl.stc")
    read = mne.read_source_estimate(tmp_path / "map-vl.stc")
    assert_allclose(read.data, result.stc.data, atol=1e-7)
    for evoked in (result.fitted, result.residual):
        evoked.save(tmp_path / "field-ave.fif", overwrite=True)
        read = mne.read_evokeds(tmp_path / "field-ave.fif")[0]
        assert_allclose(read.data, evoked.data, rtol=1e-6)
        assert len(evoked.plot("mag", show=False).axes[0].lines) >= 102
    line = result.dipoles[0].plot_amplitudes(show=False).axes[0].lines[0]
    assert_allclose(line.get_ydata(), 1e9 * result.dipoles[0].amplitude)
    plt.close("all")


def test_order_and_onset_map(result, forward):
    assert result.order_probability(1, 0) > 0.95
    assert result.order_probability(0, 1) < 0.01
    assert result.order_probability(1, 0, lead=0.04) < 0.05
    assert result.order_probability(0, 0, lead=0) == 0
    for source, place in [(None, PLACES[1]), (0, PLACES[0])]:
        mass = result.onset_map(source).data[:, 0]
        assert_allclose(mass.sum(), 1)
        assert mass[norm(forward["source_rr"] - place, axis=1) < 0.02].sum() > 0.9


def test_credible_regions_nest(result):
    regions = [result.credible_region(0, 0.012, x) for x in (0.3, 0.8, 0.95)]
    for inner, outer in zip(regions, regions[1:], strict=False):
        assert inner.volume < outer.volume and outer.mask[inner.mask].all()
    for region in regions:
        assert region.time == pytest.approx(0.012)
        assert region.volume == pytest.approx(region.mask.sum() * 0.008**3, rel=1e-3)
        assert result.region_probability(region)[23] >= region.level - 0.01
    assert result.credible_region().volume == result.sources[0].region_volume
    assert norm(result.credible_region().positions - PLACES[0], axis=1).min() < 0.007
    assert result.credible_region(0, -np.inf).time > result.times[0]


def test_table_and_repr(result):
    table = result.to_data_frame()
    assert_array_equal(
        table[["peak_x", "peak_y", "peak_z"]].iloc[1], result.sources[1].peak_position
    )
    assert table["onset_low"][0] == result.sources[0].onset_interval[0]
    assert 1 > table["explained"].sum() > table["explained"][0] > table["explained"][1]
    assert "2 source(s), -80 to 60 ms (36 samples)" in repr(result)
    times = {"peak_time": -1e-9, "onset": -1e-4, "onset_interval": (-2e-4, 0.0)}
    source = replace(result.sources[0], peak_position=np.full(3, -1e-4), **times)
    assert "-0" not in describe_source(source)


@pytest.mark.parametrize(
    "method, arguments, match",
    [
        ("credible_region", {"source": 2}, "no source 2"),
        ("credible_region", {"source": 0.0}, "by its number"),
        ("credible_region", {"level": 95}, "level must"),
        ("credible_region", {"time": 20}, "time must be in s"),
        ("credible_region", {"time": np.nan}, "time must be in s"),
        ("credible_region", {"time": "peak"}, "time must be in s"),
        ("order_probability", {"first": 0, "second": 1, "lead": 4}, "lead must"),
        ("onset_map", {"source": 5}, "no source 5"),
    ],
)
def test_bad_questions(result, method, arguments, match):
    with pytest.raises((TypeError, ValueError, IndexError), match=match):
        getattr(result, method)(**arguments)


def test_onset_before_the_window(sharp, simulate):
    found = sharp.fit(simulate(), tmin=-0.012, baseline=(None, -0.1), rng=0)
    assert [x.onset for x in found.sources] == [-np.inf, -np.inf]
    assert found.to_data_frame()["onset_before_window"].all()
    assert "onset before the window" in repr(found)
    assert found.order_probability(0, 1) == found.order_probability(1, 0) == 0
    assert_allclose(found.onset_map().data.sum(), 1)


def test_onset_is_that_of_the_first_lobe(smoother, simulate):
    def biphasic(times):
        return helpers.pulse(0.03, 0.012)(times) - 0.8 * COURSES[1](times)

    found = smoother.fit(simulate([biphasic]), tmin=-0.08, rng=0)
    (source,) = found.sources
    assert source.peak_time == pytest.approx(0.03, abs=0.0041)
    assert source.onset == pytest.approx(
        -0.02 - 0.012 * np.sqrt(2 * np.log(4)), abs=0.003
    )
    assert np.corrcoef(found.time_courses[0], biphasic(found.times))[0, 1] > 0.99
    assert found.dipoles[0].amplitude.min() >= 0


def test_no_dipoles(smoother, simulate):
    found = smoother.fit(simulate([]), tmin=-0.08, rng=0)
    assert found.dipoles == found.sources == []
    assert helpers.codes(found) == ["no_source"]
    assert not (found.n_dipoles.any() or found.fitted.data.any())
    assert found.time_courses.shape == (0, 46) and len(found.to_data_frame()) == 0
    assert not found.onset_map().data.any()
    assert "0 source(s)" in repr(found)
    with pytest.raises(IndexError, match="has 0 source"):
        found.credible_region()


def test_one_sample(smoother, simulate):
    found = smoother.fit(
        simulate(COURSES[:1]), tmin=0, tmax=0, baseline=(None, -0.1), rng=0
    )
    assert found.n_dipoles.tolist() == [1] and found.stc.shape[1] == 1
    assert norm(found.dipoles[0].pos[0] - PLACES[0]) < 0.008  # a grid step
    assert found.sources[0].onset_before_window
    assert found.credible_region().time == found.residual.times[0] == 0
    assert_allclose(found.onset_map().data.sum(), 1)
