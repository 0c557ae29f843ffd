"""The options of the smoother, and the doubts that it raises."""

import warnings
from dataclasses import replace
from unittest.mock import Mock

import helpers
import mne
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

from mne_dipsmooth import DipolePrior, DipoleSmoother, _pipeline, smooth_dipoles
from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._utils.threads import count_workers

WINDOW = {"tmin": -0.06, "tmax": 0.04, "rng": 0}


@pytest.fixture(scope="module")
def simulate(meg_info, small_forward, small_cov):
    def simulate(*places, info=meg_info, course=None, strength=50e-9, **options):
        points = [helpers.nearest_point(small_forward, x) for x in places]
        sources = [(x, (0, strength, 0), course or helpers.pulse()) for x in points]
        return helpers.simulate(info, small_forward, small_cov, sources, **options)

    return simulate


@pytest.fixture(scope="module")
def smooth(small_forward, small_cov):
    return lambda evoked, **options: smooth_dipoles(
        evoked, small_forward, small_cov, **(WINDOW | options)
    )


RIGHT, LEFT = (0.03, 0, 0.075), (-0.045, 0, 0.075)


def test_prepared_smoother_gives_the_same(smooth, simulate, small_forward, small_cov):
    evoked = simulate(RIGHT, LEFT)
    smoother = DipoleSmoother(evoked.info, small_forward, small_cov, model_error=0.03)
    smoother.fit(simulate(LEFT, nave=9), **WINDOW)  # must leave no trace
    ours, theirs = (
        smoother.fit(evoked, **WINDOW),
        smooth(evoked, model_error=0.03, n_jobs=2),
    )
    assert len(ours.sources) == 2
    assert_array_equal(ours.stc.data, theirs.stc.data)
    assert ours.to_data_frame().equals(theirs.to_data_frame())
    assert ours.settings == theirs.settings


def test_a_head_without_a_faulty_channel_is_prepared_once(
    simulate, meg_info, small_forward, small_cov, monkeypatch, caplog
):
    def fit(smoother, dead, place=RIGHT):
        evoked = simulate(place)
        evoked.data[dead] = 0
        return smoother.fit(evoked, **WINDOW, verbose=True)

    fresh = fit(DipoleSmoother(meg_info, small_forward, small_cov), 4)
    smoother = DipoleSmoother(meg_info, small_forward, small_cov)
    monkeypatch.setattr(_pipeline, "prepare_head", spy := Mock(wraps=prepare_head))
    monkeypatch.setattr("mne.utils.logger.propagate", True)
    fit(smoother, 4, LEFT)
    caplog.clear()
    again = fit(smoother, 4)
    assert spy.call_count == 1
    assert_array_equal(again.stc.data, fresh.stc.data)
    assert again.diagnostics == fresh.diagnostics
    assert meg_info.ch_names[4] in caplog.text
    assert meg_info.ch_names[4] in fit(smoother, 7).fitted.ch_names
    assert spy.call_count == 2


@pytest.mark.parametrize("strength", [20e-9, 200e-9])
def test_two_equal_sources_are_found_by_default(smooth, simulate, strength):
    result = smooth(simulate(RIGHT, LEFT, strength=strength))
    found = sorted(source.peak_position[0] for source in result.sources)
    assert_allclose(found, [LEFT[0], RIGHT[0]], atol=0.008)


@pytest.mark.parametrize("seed", range(2))
def test_strong_pulse_of_1_ms_on_a_wrong_head_is_one_dipole(smooth, simulate, seed):
    info = helpers.pick(helpers.make_info(8000.0), "meg")
    options = {"info": info, "tmin": -0.001, "tmax": 0.001, "strength": 5e-6}
    evoked = simulate(
        RIGHT, course=lambda t: np.sin(1e3 * np.pi * t.clip(0)), **options
    )
    evoked.data *= np.random.default_rng(seed).normal(1, 0.05, (306, 1))
    (source,) = smooth(evoked, tmin=None, tmax=None, verbose="error").sources
    assert norm(source.peak_position - RIGHT) < 0.012


def test_strong_rhythm_on_a_poor_head_is_found(smooth, simulate):
    """Model error repeats for as long as it lasts, and must not drown it."""

    def rhythm(times):
        return np.sin(2 * np.pi * 10 * times) * (times > 0)

    evoked = simulate(RIGHT, course=rhythm, strength=500e-9, tmax=0.4)
    result = smooth(evoked, tmax=None, model_error=0.06, verbose="error")
    assert norm(result.sources[0].peak_position - RIGHT) < 0.012
    assert np.mean(result.n_dipoles[result.times > 0.01] == 1) > 0.9


def test_recorded_seed_repeats_a_run(smooth, simulate):
    first = smooth(simulate(RIGHT), rng=None)
    again = smooth(simulate(RIGHT), rng=first.settings["seed"])
    assert_array_equal(first.stc.data, again.stc.data)


def test_location_prior(smooth, simulate, small_forward):
    evoked, x = simulate(RIGHT, strength=8e-9), small_forward["source_rr"][:, 0]
    free = smooth(evoked)
    scaled = smooth(evoked, prior=DipolePrior(location=np.full(len(x), 1e-300)))
    assert_array_equal(scaled.stc.data, free.stc.data)
    barred = smooth(evoked, prior=DipolePrior(location=x > 0.04), verbose="error")
    assert free.stc.data[x < 0.04, 15].sum() > 0.5
    assert not barred.stc.data[x < 0.04].any()
    assert barred.sources[0].peak_position[0] > 0.04


def test_fast_signal_is_not_averaged_away(smooth, simulate):
    def ripple(times):
        return np.cos(2 * np.pi * 250 * times) * helpers.pulse(0, 0.008)(times)

    info = helpers.pick(helpers.make_info(5000.0), "meg")
    for strength in (50e-9, 8e-9):
        options = {"course": ripple, "strength": strength, "tmin": -0.1, "tmax": 0.04}
        result = smooth(simulate(RIGHT, info=info, **options), tmin=-0.04)
        (source,) = result.sources
        assert source.peak_amplitude == pytest.approx(strength, rel=0.3)
        assert (
            abs(np.corrcoef(result.time_courses[0], ripple(result.times))[0, 1]) > 0.8
        )
        assert norm(source.peak_position - RIGHT) < 0.012


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_clean_data_raise_no_doubt(smooth, simulate, seed):
    result = smooth(simulate(RIGHT, rng=seed))
    assert len(result.sources) == 1 and result.diagnostics == []
    assert_allclose(result.settings["noise_level"], 1, atol=0.15)


@pytest.mark.parametrize("nave", [10, 0.1])
def test_covariance_mismatch(smooth, simulate, nave):
    evoked = simulate(RIGHT)
    evoked.nave = nave
    with pytest.warns(RuntimeWarning, match="does not fit the baseline"):
        result = smooth(evoked)
    assert helpers.codes(result) == ["covariance_mismatch"]
    assert_allclose(result.settings["noise_level"], nave, rtol=0.15)
    assert_allclose(result.sources[0].peak_amplitude, 50e-9, rtol=0.1)


def test_a_locked_rhythm_is_no_fault_of_the_covariance(smooth, simulate):
    trials = [
        simulate(RIGHT, course=lambda t: np.cos(60 * t), rng=k) for k in range(20)
    ]
    data = np.array([x.data for x in trials])
    epochs = mne.EpochsArray(data, trials[0].info, tmin=trials[0].times[0])
    with warnings.catch_warnings(action="ignore"):
        of_average, of_epochs = map(smooth, (epochs.average(), epochs))
    assert "covariance_mismatch" in helpers.codes(of_average)
    assert "covariance_mismatch" not in helpers.codes(of_epochs)


def test_count_at_cap(smooth, simulate):
    with pytest.warns(RuntimeWarning, match="unexplained"):
        result = smooth(simulate(RIGHT, LEFT, nave=4), max_dipoles=1)
    assert {"count_at_cap", "poor_fit"} <= set(helpers.codes(result))


def test_poor_fit_of_an_artefact(smooth, simulate):
    evoked = simulate()
    pattern = np.random.default_rng(0).standard_normal(306) * evoked.data.std(1)
    evoked.data += 5 * np.outer(pattern, helpers.pulse()(evoked.times))
    with pytest.warns(RuntimeWarning, match="unexplained"):
        assert "poor_fit" in helpers.codes(smooth(evoked))


def test_plain_field_is_not_called_nothing(smooth, simulate):
    """All sensors drift, in a pattern that no dipole has."""
    evoked = simulate()
    assert helpers.codes(smooth(evoked)) == ["no_source"]
    pattern = np.random.default_rng(0).standard_normal(306) * evoked.data.std(1)
    evoked.data += 2.5 * np.outer(pattern, helpers.pulse(0, 0.02)(evoked.times))
    with pytest.warns(RuntimeWarning, match="unexplained"):
        result = smooth(evoked)
    assert not result.sources and "unexplained_field" in helpers.codes(result)


@pytest.mark.parametrize(
    "options", [{"tmin": 0, "tmax": 0.004}, {"baseline": (-0.14, -0.1)}]
)
def test_too_short_to_tell(smooth, simulate, options):
    assert helpers.codes(smooth(simulate(), **options)) == ["too_short", "no_source"]
    assert "too_short" not in helpers.codes(smooth(simulate(RIGHT), **options))


def test_noise_is_learnt_without_model_error(smooth, simulate):
    """The window is four times as loud as its baseline."""
    evoked = simulate()
    evoked.data[:, evoked.times > -0.062] *= 4
    options = {"model_error": 0, "verbose": "error"}
    assert not smooth(evoked, **options).sources
    assert smooth(evoked, baseline=None, **options).sources


def test_more_sweeps_give_more_draws_of_the_same(smooth, simulate):
    evoked = simulate(RIGHT, LEFT)
    short, long = smooth(evoked), smooth(evoked, n_sweeps=40)
    assert (short.settings["n_sweeps"], long.settings["n_sweeps"]) == (8, 40)
    assert len(long._record.draws) == 5 * len(short._record.draws)
    assert np.abs(short.count_probability - long.count_probability).mean() < 0.02


@pytest.mark.filterwarnings("ignore:The dipoles leave")
def test_source_outside_the_grid(smooth, meg_info, small_cov):
    place = np.add(helpers.SPHERE_CENTRE, [[0.06, 0, 0.06]])
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": place, "nn": np.eye(3)[:1]})
        sphere = mne.make_sphere_model(helpers.SPHERE_CENTRE, None)
        fwd = mne.make_forward_solution(meg_info, None, src, sphere)
    source = (0, (0, 20e-9, 0), helpers.pulse())
    result = smooth(helpers.simulate(meg_info, fwd, small_cov, [source]))
    assert "source_at_edge" in helpers.codes(result)


@pytest.mark.parametrize("place, is_deep", [((0, 0, 0.06), True), (LEFT, False)])
def test_deep_source_in_eeg(smooth, simulate, eeg_info, place, is_deep):
    result = smooth(simulate(place, info=eeg_info))
    assert len(result.sources) == 1
    assert ("deep_source" in helpers.codes(result)) == is_deep


@pytest.mark.parametrize("seed", range(3))
def test_covariance_of_the_baseline_alone(eeg_info, small_forward, small_cov, seed):
    """Its own samples look white and small in it, unlike the background to come."""
    rng = np.random.default_rng(seed)
    point = helpers.nearest_point(small_forward, LEFT)
    source = (point, (0, 100e-9, 0), helpers.pulse())
    evoked = helpers.simulate(eeg_info, small_forward, small_cov, [source], rng=seed)
    gain = small_forward["sol"]["data"][306:]
    slow = gaussian_filter1d(rng.standard_normal((gain.shape[1], 101)), 3)
    evoked.data += 1e-9 * gain @ slow
    quiet = evoked.copy().crop(None, -0.064).set_eeg_reference(projection=True)
    epochs = mne.EpochsArray(quiet.data[None], quiet.info, baseline=(None, None))
    with pytest.warns(RuntimeWarning, match="Too few samples"):
        cov = mne.compute_covariance(epochs, method="ledoit_wolf")
    with pytest.warns(RuntimeWarning, match="too short a stretch"):
        result = smooth_dipoles(evoked, small_forward, cov, **WINDOW)
    assert len(result.sources) == 1 and result.credible_region().mask[point]
    assert result.settings["correlation_time"] > 0.016


@pytest.mark.parametrize(
    "options, match",
    [
        ({"method": "Grid"}, "method must"),
        ({"max_dipoles": 0}, "from 1 to 5"),
        ({"max_dipoles": 6}, "from 1 to 5"),
        ({"max_dipoles": 2.0}, "must be an int"),
        ({"model_error": 3}, "0.03 means 3%"),
        ({"model_error": np.nan}, "model_error must"),
        ({"model_error": "small"}, "model_error must"),
        ({"prior": np.ones(3)}, r"DipolePrior\(location"),
        ({"prior": DipolePrior(location=[1, 2])}, "has 2 weights"),
        ({"prior": DipolePrior(strength_range=(1e-9, 1e-7))}, "has no effect"),
        ({"n_particles": 100}, "has no effect"),
        ({"n_subsample": "all"}, "has no effect"),
        ({"method": "particle", "n_particles": 1}, "at least 2"),
        ({"method": "particle", "n_particles": 9, "n_subsample": 10}, "from 1 to 9"),
        ({"method": "particle", "n_subsample": "some"}, "n_subsample must"),
        ({"n_sweeps": 1}, "from 2 to 1"),
        ({"method": "particle", "n_sweeps": 20}, "has no effect"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"rng": -1}, "rng must"),
        ({"rng": "seed"}, "rng must"),
    ],
)
def test_bad_options(smooth, small_evoked, options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        smooth(small_evoked, **options)


def test_count_workers(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    assert [count_workers(x) for x in (None, 3, -1, -2, -20)] == [1, 3, 8, 7, 1]


def test_resampling_keeps_the_average_reference(small_evoked, small_forward, small_cov):
    evoked = small_evoked.copy().pick("eeg")
    smoother = DipoleSmoother(evoked.info, small_forward, small_cov)
    info = smoother.fit(evoked.resample(200), tmin=-0.06, rng=0).residual.info
    assert info["sfreq"] == 200
    assert [proj["desc"] for proj in info["projs"]] == ["Average EEG reference"]


def test_position_error_is_an_option_of_its_own(smooth, small_evoked):
    def run(**options):
        return smooth(small_evoked.copy().pick("mag"), **options)

    usual, low, exact = (run(model_error=x) for x in ("auto", 0.01, 0))
    assert low.settings["position_error"] == usual.settings["position_error"] > 0
    assert exact.settings["position_error"] == 0
    sharp, wide = (run(position_error=x) for x in (0, 0.01))
    assert wide.sources[0].region_volume > 5 * sharp.sources[0].region_volume
    assert np.array_equal(wide.count_probability, sharp.count_probability)
    assert run(model_error=0, position_error=0.003).settings["position_error"] == 0.003
    with pytest.raises(ValueError, match="in metres.*3 mm is 0.003"):
        run(position_error=3)


def test_a_probability_that_is_cut_to_1_stays_a_float(smooth, simulate, monkeypatch):
    """Sums of weights may pass 1 by rounding, and ``min(x, 1)`` then gives an int."""

    def run_engine(*arguments, run=_pipeline._run_engine):
        posterior = run(*arguments)
        cut = [replace(x, probability=1, move_probability=1) for x in posterior.tracks]
        return replace(posterior, tracks=cut)

    monkeypatch.setattr(_pipeline, "_run_engine", run_engine)
    result = smooth(simulate(RIGHT))
    (source,) = result.sources
    assert type(source.probability) is type(source.move_probability) is float
    assert_allclose(result.onset_map().data.sum(), 1)
