"""Onsets of rhythms and polyspikes, marked deflections, and joint time courses."""

from types import SimpleNamespace

import helpers
import mne
import numpy as np
import pytest
from helpers import pulse
from numpy.testing import assert_allclose

from benchmarks import recordings
from mne_dipsmooth import DipoleSmoother, read_result, smooth_spikes
from mne_dipsmooth._sources import build as sources
from mne_dipsmooth._sources import phases
from mne_dipsmooth._sources.courses import draw_courses
from mne_dipsmooth._sources.moments import estimate_moments
from mne_dipsmooth._sources.onsets import envelopes, find_period

ALONG_Y = np.array([0, 1e-9, 0])
RISE = np.sqrt(2 * np.log(5))  # from 20% to the peak of a pulse, in its widths
RIGHT, LEFT = (0.045, 0, 0.075), (-0.045, 0, 0.075)


@pytest.fixture(scope="module")
def head(eeg_info):
    fwd = helpers.make_sphere_forward(eeg_info, 18.0)
    return eeg_info, fwd, helpers.make_cov(eeg_info)


@pytest.fixture(scope="module")
def smoother(head):
    return DipoleSmoother(*head, max_dipoles=2)


def _simulate(head, *dipoles, **options):
    placed = [(helpers.nearest_point(head[1], x), *rest) for x, *rest in dipoles]
    return helpers.simulate(*head, placed, **options)


def _rhythm(envelope, phase):
    return lambda times: envelope(times) * np.sin(2 * np.pi * 6 * times + phase)


def test_a_rhythm_starts_with_its_envelope(head, smoother):
    held = []
    for seed in range(6):
        course = _rhythm(lambda times: np.clip(times / 1.5, 0, 1), seed)
        dipole = RIGHT, 16 * ALONG_Y, course
        evoked = _simulate(head, dipole, tmin=-0.6, tmax=1.7, rng=seed)
        source = smoother.fit(evoked, tmin=-0.1, rng=seed).sources[0]
        low, high = source.onset_interval
        assert source.onset == pytest.approx(0.3, abs=1 / 6)
        assert source.half_rise_time == pytest.approx(0.75, abs=1 / 6)
        assert high - low < 1 / 3
        held.append(low < 0.3 < high)
    assert sum(held) >= 4


@pytest.mark.parametrize("start", [0.2, -0.2])
def test_an_abrupt_rhythm_starts_with_its_first_wave(head, smoother, start):
    course = _rhythm(lambda times: times > start, -2 * np.pi * 6 * start)
    evoked = _simulate(head, (RIGHT, 50 * ALONG_Y, course), tmin=-0.6, tmax=0.9)
    source = smoother.fit(evoked, tmin=0, baseline=(None, -0.25), rng=0).sources[0]
    expected = start + np.arcsin(0.2) / (2 * np.pi * 6) if start > 0 else -np.inf
    assert source.onset == pytest.approx(expected, abs=0.005)


def test_a_polyspike_starts_with_its_first_spike(head, smoother):
    def polyspike(times):
        spikes = [(-0.11, 0.35), (-0.045, 0.4), (0, 1)]
        return sum(size * pulse(peak, 0.007)(times) for peak, size in spikes)

    evoked = _simulate(head, (RIGHT, 80 * ALONG_Y, polyspike), tmin=-0.5)
    (source,) = smoother.fit(evoked, tmin=-0.2, rng=0).sources
    rise = 0.007 * np.sqrt(2 * np.log(0.35 / 0.2))
    assert source.onset == pytest.approx(-0.11 - rise, abs=0.005)
    assert source.peak_time == 0


def test_envelope_and_period_of_a_known_wave():
    steps = np.arange(300)
    wave = np.cos(2 * np.pi * steps / 25 + 1)
    assert find_period(wave * steps, 0.004) == 25
    assert_allclose(envelopes(3 * wave[None] + 7, 25), 3)
    growing = envelopes((wave * steps)[None], 25)[0]
    assert_allclose(growing[25:-25], steps[25:-25], atol=1)


@pytest.mark.parametrize("phases_", [[1], [1, -1], [-0.4, 1, -0.7], [0]])
def test_a_spike_is_no_rhythm(phases_):
    steps = np.arange(60)
    course = sum(x * pulse(20 + 8 * k, 3)(steps) for k, x in enumerate(phases_))
    assert find_period(course, 0.004) is None


@pytest.mark.parametrize(
    "lobes, expected",
    [
        ([(0, 1), (0.04, -3)], 0),
        ([(0, 1), (0.04, 3)], 0),
        ([(-0.04, 3), (0, 1)], 0),
        ([(0, -0.1), (0.02, 1)], 0.02),  # a mark at the foot of its spike
        ([(0.06, 1)], 0.06),
    ],
)
def test_marked_deflection(lobes, expected):
    lags = np.arange(-25, 16) * 0.004
    field = sum(30 * size * pulse(peak, 0.008)(lags) for peak, size in lobes)
    steps, _ = phases.marked_deflection(field, np.ones(41), abs(field) > 3, lags)
    assert lags[steps][abs(field[steps]).argmax()] == pytest.approx(expected)


def _marked(head, *dipoles):
    runs = [_simulate(head, *dipoles, tmin=-0.6, tmax=0.2, rng=k) for k in range(8)]
    epochs = mne.EpochsArray([x.data for x in runs], head[0], tmin=-0.6, verbose=False)
    options = {"groups": ["a"] * 8, "align": False, "tmax": 0.12, "max_dipoles": 2}
    return smooth_spikes(epochs, *head[1:], **options, rng=0)[0].result


SPIKE = RIGHT, 15 * ALONG_Y, pulse(0, 0.01)


@pytest.mark.parametrize("moment", [(0, -40e-9, 0), (0, 40e-9, 0), (30e-9, 0, 25e-9)])
def test_a_larger_slow_wave_does_not_take_the_peak(head, moment):
    result = _marked(head, SPIKE, (RIGHT, moment, pulse(0.075, 0.02)))
    source = result.sources[0]
    assert source.peak_time == pytest.approx(0, abs=0.0041)
    assert source.half_rise_time == pytest.approx(-0.0118, abs=0.004)
    assert source.onset == pytest.approx(-0.01 * RISE, abs=0.004)
    assert source.orientation[1] > 0.9
    assert 0 not in result.later_sources


def test_a_later_phase_is_listed_as_later(head, tmp_path):
    wave = LEFT, 40 * ALONG_Y, pulse(0.075, 0.02)
    _marked(head, SPIKE, wave).save(tmp_path / "a-dips.h5")
    result = read_result(tmp_path / "a-dips.h5")
    spike, later = result.sources
    assert later.peak_position[0] < 0 < spike.peak_position[0]
    assert later.explained > spike.explained
    assert result.later_sources == (1,)
    assert "later_phase" in helpers.codes(result)

    with pytest.warns(RuntimeWarning, match="No source was found at the mark"):
        assert _marked(head, wave).later_sources == (0,)


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore")
def test_periodic_discharges_peak_at_their_marks():
    """The first block's next phase, at 45 ms, is twice as large as the marked one."""
    inputs = recordings.periodic()
    groups = smooth_spikes(inputs.data[:20], inputs.fwd, groups=["a"] * 20, rng=0)
    source = groups[0].result.sources[0]
    assert abs(source.peak_time) < 0.01
    assert source.onset <= source.half_rise_time < 0


@pytest.fixture(scope="module")
def neighbours(head):
    """What the time courses of two sources with similar fields were estimated from."""
    dipoles = [
        ((-0.036, 0, 0.09), 150 * ALONG_Y, pulse(-0.015)),
        ((0.036, 0, 0.09), 150 * ALONG_Y, pulse(0.015)),
    ]
    smoother, seen = DipoleSmoother(*head, max_dipoles=2, model_error=0), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            sources,
            "estimate_moments",
            lambda *x: seen.append(x) or estimate_moments(*x),
        )
        result = smoother.fit(_simulate(head, *dipoles), tmin=-0.06, tmax=0.06, rng=0)
    assert len(result.sources) == 2
    prepared, tracks, places, _ = seen[0]
    return SimpleNamespace(prepared=prepared, tracks=tracks, places=places)


def test_time_courses_against_least_squares(neighbours):
    x = neighbours
    moments = estimate_moments(x.prepared, x.tracks, x.places)
    for step in range(13, 18):
        design = _design(x, moments, step)
        plain = np.linalg.lstsq(design.T, x.prepared.problem.data[step])[0]
        assert_allclose(moments.step_courses[:, step], plain, atol=8e-9)
    peaks = np.abs(moments.step_courses).max(1)
    assert_allclose(peaks, 150e-9, rtol=0.15)


def _design(x, moments, step):
    pairs = zip(moments.orientations, x.places, strict=True)
    return np.array([u @ sources.gain_at(x.prepared, at, [step])[0] for u, at in pairs])


def test_draws_share_their_errors_as_the_estimates_do(neighbours):
    """The estimates are linear in the data, so more noise shows their covariance."""
    x, rng = neighbours, np.random.default_rng(0)
    moments = estimate_moments(x.prepared, x.tracks, x.places)
    moments.place_effects[:] = 0
    steps, errors = slice(12, 19), []
    for _ in range(40):
        noise = rng.standard_normal(x.prepared.problem.data.shape)
        noisy = x.prepared.without(-noise)
        again = estimate_moments(noisy, x.tracks, x.places)
        signs = np.sign(np.vecdot(again.orientations, moments.orientations))[:, None]
        errors.append((signs * again.step_courses - moments.step_courses)[:, steps])
    expected = np.corrcoef(np.hstack(errors))[0, 1]
    drawn = [
        ((draws - moments.step_courses[k]) / moments.step_noise[k])[:, steps].ravel()
        for k, (_, draws) in enumerate(draw_courses(moments, x.prepared, rng))
    ]
    assert abs(expected) > 0.5
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(expected, abs=0.15)
    assert_allclose(np.std(drawn, axis=1), 1.1, atol=0.2)


@pytest.mark.parametrize(
    "later, start",
    [((1,), "Source 1 rises"), ((1, 2), "Each of sources 1 and 2 rises")],
)
def test_later_sources_are_named_in_a_whole_sentence(later, start):
    (diagnostic,) = phases.phase_diagnostics(later, 3)
    assert diagnostic.message.startswith(start) and diagnostic.sources == later
