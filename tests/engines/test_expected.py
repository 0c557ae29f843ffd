"""Sources that the user states, and the best guess."""

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import multivariate_t

from mne_dipsmooth import DipoleSmoother, ExpectedSource, read_result, smooth_dipoles
from mne_dipsmooth._model.evidence import Topography, scanner

RIGHT, LEFT = np.array([(0.045, 0.0, 0.075), (-0.045, 0.0, 0.075)])
FRONT = np.array([-0.015, 0.045, 0.075])
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def smooth(eeg_info, small_forward):
    cov = helpers.make_cov(eeg_info)
    smoother = DipoleSmoother(eeg_info, small_forward, cov, verbose="error")

    def smooth(*dipoles, expect=(), tmax=0.06):
        """Each dipole is a position, a moment along y in nAm, and a time."""
        placed = [
            (
                helpers.nearest_point(small_forward, x),
                (0, 1e-9 * q, 0),
                helpers.pulse(t),
            )
            for x, q, t in dipoles
        ]
        evoked = helpers.simulate(eeg_info, small_forward, cov, placed, tmax=tmax)
        return smoother.fit(evoked, tmin=-0.08, expect=expect, rng=0, verbose="error")

    return smooth


def gap(source, position):
    return np.linalg.norm(source.peak_position - position)


def test_a_scan_is_students_t():
    rng = np.random.default_rng(0)
    gain, root = rng.standard_normal((5, 6, 9)), rng.standard_normal((12, 9))
    seen = Topography(3 * rng.standard_normal(9), root.T @ root)
    exact = [
        multivariate_t(shape=seen.covariance + 4 * x.T @ x, df=8).logpdf(seen.field)
        for x in gain
    ]
    logs = scanner(seen, 2.0, 8.0)(gain)
    assert_allclose(logs - 4.5 * np.log(2 * np.pi), exact)
    assert softmax(logs).max() < 1


def test_a_stated_source_is_supported_and_others_are_still_found(smooth):
    expect = ExpectedSource(time=0, near=RIGHT, within=0.02)
    result = smooth((RIGHT, 15, 0), (FRONT, 30, -0.04), expect=[expect])
    stated, found = result.sources
    assert (stated.assumed, found.assumed) == ("expected", "")
    assert gap(stated, RIGHT) < 0.015 and gap(found, FRONT) < 0.015
    assert stated.probability > 0.9
    assert not any(x.startswith("expected") for x in helpers.codes(result))
    region = result.credible_region(0, level=0.999)
    assert np.linalg.norm(region.positions - RIGHT, axis=1).max() <= 0.02


def test_a_fixed_source_keeps_its_place_and_its_axis(smooth):
    place, axis = RIGHT + [0.003, -0.002, 0.002], np.array([0, 0.96, 0.28])
    expect = ExpectedSource(near=place, within=0, orientation=-axis)
    result = smooth((RIGHT, 20, 0), expect=expect)
    (source,) = result.sources
    assert_allclose(result.dipoles[0].pos - place, 0, atol=1e-9)
    assert_allclose(np.abs(result.dipoles[0].ori @ axis), 1, rtol=1e-6)
    assert source.peak_amplitude == pytest.approx(20e-9, rel=0.25)


@pytest.mark.parametrize(
    "wrong", [dict(near=LEFT), dict(near=RIGHT, orientation=(1, 0, 0))]
)
def test_a_wrong_statement_is_contradicted(smooth, wrong):
    result = smooth((RIGHT, 30, 0), expect=[ExpectedSource(time=0, **wrong)])
    (warning,) = (x for x in result.diagnostics if x.code.startswith("expected"))
    assert (warning.code, warning.sources) == ("expected_source_contradicted", (0,))
    assert result.sources[0].probability < 0.1
    if "orientation" not in wrong:
        assert gap(result.sources[1], RIGHT) < 0.015


def test_noise_confirms_nothing_and_contradicts_nothing(smooth):
    result = smooth(expect=[ExpectedSource(time=0, near=LEFT)])
    assert result.sources[0].probability < 0.5 and result.n_dipoles[20] == 1
    assert "expected_source_unconfirmed" in helpers.codes(result)


@pytest.mark.parametrize("near", [None, RIGHT, LEFT])
def test_a_mirrored_pair(smooth, near):
    expect = ExpectedSource(near=near, within=0.02, mirrored=True)
    left, right = smooth((LEFT, 12, 0), (RIGHT, 20, 0), expect=expect).sources
    assert gap(left, LEFT) < 0.015 and gap(right, RIGHT) < 0.015
    assert left.probability > 0.9 and left.peak_amplitude < right.peak_amplitude


def test_one_side_does_not_confirm_a_pair(smooth):
    expect = ExpectedSource(near=RIGHT, mirrored=True)
    assert smooth((RIGHT, 30, 0), expect=expect).sources[0].probability < 0.5


def test_a_stated_source_in_a_late_window_of_a_long_recording(smooth):
    for time in (0.8, None):
        expect = ExpectedSource(time=time, near=RIGHT, within=0.02)
        stated, found = smooth(
            (FRONT, 30, 0), (RIGHT, 20, 0.8), expect=expect, tmax=1.0
        ).sources
        assert stated.peak_time == pytest.approx(0.8, abs=0.009) and stated.assumed
        assert gap(found, FRONT) < 0.015


def test_only_an_empty_moment_gets_a_guess(smooth, tmp_path):
    assert smooth((RIGHT, 30, 0)).best_guess is None
    smooth().save(tmp_path / "a-dips.h5")
    result = read_result(tmp_path / "a-dips.h5")
    (guess,) = result.best_guess.sources
    assert result.sources == [] and "too weak to confirm" in repr(result)
    assert guess.assumed == "best guess" and guess.probability <= 0.5
    assert result.best_guess.n_dipoles.max() == 1
    assert result.best_guess.best_guess is None
    said = dict(result.diagnostics)["no_source"]
    assert all(x in said for x in ("one trial", "nAm", "best_guess is"))


def test_the_size_that_would_have_been_seen_is_seen(smooth):
    said = dict(smooth().diagnostics)["no_source"]
    size = float(said.split(" nAm")[0].split()[-1])
    assert smooth((RIGHT, 2 * size, 0)).sources
    assert not smooth((RIGHT, size / 3, 0)).sources


def test_exports_name_a_guess_as_one(smooth, tmp_path):
    result = smooth()
    assert {x.name for x in result.export(tmp_path)} == {
        "sources.tsv",
        "best-guess.tsv",
    }
    assert (tmp_path / "sources.tsv").read_text().count("\n") == 1
    paths = result.best_guess.export(tmp_path)
    assert len(paths) == 3 and all(x.name.startswith("best-guess-") for x in paths)
    assert "best guess" in mne.read_dipole(tmp_path / "best-guess-source-0.dip").name
    assert (tmp_path / "sources.tsv").exists()
    with pytest.raises(ValueError, match="pass for a finding"):
        result.best_guess.export_dicom(tmp_path, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(time=20), "in seconds"),
        (dict(near=(45, 0, 75)), "in metres"),
        (dict(near=(0.045, 0)), "a position in m"),
        (dict(near=RIGHT, within=10), "10 mm is 0.01"),
        (dict(orientation=(0, 0, 0)), "must not be zero"),
        (dict(near=(0, 0, 0.09), within=0, mirrored=True), "on the midline"),
    ],
)
def test_refusals(smooth, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smooth(expect=[ExpectedSource(**options)])


@pytest.mark.parametrize(
    ("options", "message"),
    [(dict(max_dipoles=1), "raise max_dipoles"), (dict(method="particle"), "grid")],
)
def test_options_that_leave_no_room(
    small_evoked, small_forward, small_cov, options, message
):
    expect = [ExpectedSource(mirrored=True)]
    with pytest.raises(ValueError, match=message):
        smooth_dipoles(small_evoked, small_forward, small_cov, expect=expect, **options)
