"""One deep source against two shallow ones."""

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import recordings
from mne_dipsmooth import DipoleSmoother, read_result, smooth_dipoles


@pytest.fixture(scope="module")
def smooth(eeg_info):
    """Smooth dipoles that fire together, in a head that is trusted like a template."""
    info = helpers.pick(eeg_info, eeg_info.ch_names[::3])
    fwd, cov = helpers.make_sphere_forward(info, 10.0), helpers.make_cov(info)
    smoother = DipoleSmoother(info, fwd, cov, max_dipoles=2)

    def smooth(*dipoles, rng=0):
        placed = [
            (helpers.nearest_point(fwd, x), 1e-9 * np.array(q), helpers.pulse())
            for x, q in dipoles
        ]
        evoked = helpers.simulate(info, fwd, cov, placed, tmax=0.04, rng=rng)
        return smoother.fit(evoked, tmin=-0.04, rng=rng)

    return smooth


def test_a_mirrored_pair_is_given_beside_the_deep_source(smooth, tmp_path, monkeypatch):
    """The search would find this pair itself, so it is kept from splitting."""
    for move in ("splits", "partings"):
        monkeypatch.setattr(f"mne_dipsmooth._engines.grid.search.{move}", lambda *_: ())
    truth = np.array([(-0.05, 0, 0.05), (0.05, 0, 0.05)])
    smooth(*((x, (0, 4, 8)) for x in truth)).save(tmp_path / "a-dips.h5")
    result = read_result(tmp_path / "a-dips.h5")
    (source,), (pair,) = result.sources, result.alternatives
    assert abs(source.peak_position[0]) < 0.02
    assert pair["source"] == 0 and pair["probability"] > 0.5
    assert_allclose(pair["positions"], truth, atol=0.025)
    message = dict(result.diagnostics)["two_shallow_sources"]
    assert all(place in message for place in (*pair["places"], pair["source_place"]))
    assert f"{min(pair['probability'], 0.99):.2f}" in message


def test_a_strong_pair_is_found_or_given_as_the_likelier(eeg_info):
    fwd, cov = helpers.make_sphere_forward(eeg_info, 10.0), helpers.make_cov(eeg_info)
    truth = np.array([(-0.04, 0, 0.08), (0.04, 0, 0.08)])
    dipoles = [
        (helpers.nearest_point(fwd, x), (0, 1e-7, 0), helpers.pulse()) for x in truth
    ]
    evoked = helpers.simulate(eeg_info, fwd, cov, dipoles, tmax=0.04)
    result = smooth_dipoles(
        evoked, fwd, cov, tmin=-0.04, model_error=0.02, rng=0, verbose="error"
    )
    found = sorted(tuple(source.peak_position) for source in result.sources)
    if len(found) == 1:
        (pair,) = result.alternatives
        assert pair["probability"] > 0.5
        found = pair["positions"]
    assert_allclose(found, truth, atol=0.021)


def test_a_deep_source_keeps_most_of_its_probability(smooth):
    rng, chances = np.random.default_rng(0), []
    for seed in range(8):
        position = helpers.SPHERE_CENTRE + rng.uniform(-0.02, 0.02, 3)
        moment = rng.standard_normal(3)
        result = smooth((position, 30 * moment / np.linalg.norm(moment)), rng=seed)
        assert len(result.sources) == 1
        chances.append(sum(x["probability"] for x in result.alternatives))
    assert np.mean(chances) < 0.25


def test_a_shallow_source_gets_no_alternative(smooth):
    result = smooth(((0.05, 0, 0.08), (0, 20, 0)))
    assert len(result.sources) == 1
    assert result.alternatives == ()
    assert "two_shallow_sources" not in helpers.codes(result)


@pytest.fixture(scope="module", params=[0, 1])
def auditory(request, data_dir):
    with mne.use_log_level("error"):
        return recordings.smooth(recordings.auditory_eeg, request.param)[0]


def test_auditory_response_is_not_one_sure_midline_source(auditory):
    (pair,) = auditory.alternatives
    (case,) = (x for x in recordings.CASES if x.load is recordings.auditory_eeg)
    assert pair["probability"] > 0.3
    for side, place, position in zip(
        ["left", "right"], pair["places"], pair["positions"], strict=True
    ):
        assert place.startswith(side)
        assert case.distance(position) < 0.03


@pytest.mark.xfail(reason="the pair lies above the Sylvian fissure", strict=True)
def test_auditory_pair_is_temporal(auditory):
    (pair,) = auditory.alternatives
    assert [x.split()[1] for x in pair["places"]] == ["temporal"] * 2
