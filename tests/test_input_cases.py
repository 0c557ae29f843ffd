"""Inputs that users bring, from the recording through to the answer.

The prepared arrays and the refusals are checked in test_inputs_*.py, and positions
on the MRI and dipole files in test_exports.py.
"""

import warnings

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_dipsmooth import DipolePrior, smooth_dipoles
from mne_dipsmooth.datasets import make_demo_head

STRENGTH = 15e-9  # A·m
PLACE = (0.045, 0.0, 0.075)
CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
DOUBTS = {"weights_collapsed", "poor_fit"}


@pytest.fixture(scope="module", params=["grid", "particle"])
def smooth(request):
    """Smooth with one method, and check that serious diagnostics are warned of."""
    defaults = dict(method=request.param, tmin=-0.048, tmax=0.02, rng=0)
    if request.param == "particle":
        # Keep Monte Carlo error below a grid step, so that a fault of the inputs shows.
        # With a coarse grid's model error, or spare dipoles, it is 10 to 30 mm.
        defaults |= dict(model_error=0.03, n_particles=5000, max_dipoles=1)

    def run(evoked, fwd, cov, particle=None, **options):
        """``particle`` holds options for that method alone."""
        options |= particle if particle and request.param == "particle" else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = smooth_dipoles(evoked, fwd, cov, **defaults | options)
        messages = {x.code: x.message for x in result.diagnostics}
        warned = [str(x.message) for x in caught]
        for code in messages.keys() & {*DOUBTS, "signal_in_baseline", "flat_channels"}:
            assert messages[code] in warned
        return result

    return run


@pytest.fixture(scope="module")
def source(small_forward):
    return (
        helpers.nearest_point(small_forward, PLACE),
        (0, STRENGTH, 0),
        helpers.pulse(),
    )


@pytest.fixture(scope="module")
def clean(small_info, small_forward, small_cov, source):
    return helpers.simulate(small_info, small_forward, small_cov, [source])


@pytest.fixture
def evoked(clean):
    return clean.copy()


def assert_found(result, place=PLACE, strength=STRENGTH, within=0.005):
    """Check the place and strength of the source, and that it is the only one."""
    assert len(result.sources) == 1, result
    assert np.linalg.norm(result.sources[0].peak_position - place) < within, result
    assert result.sources[0].peak_time == pytest.approx(0, abs=0.0081)
    assert result.time_courses[0].max() == pytest.approx(strength, rel=0.25), result


def errors(result, places):
    """Return the distance from each place to the nearest source."""
    found = np.reshape([x.peak_position for x in result.sources], (-1, 1, 3))
    return np.linalg.norm(found - places, axis=-1).min(0, initial=np.inf)


def test_two_foci_at_once(smooth, small_info, small_forward, small_cov, source):
    left = helpers.nearest_point(small_forward, (-0.045, 0.0, 0.075))
    sources = [source, (left, *source[1:])]
    evoked = helpers.simulate(small_info, small_forward, small_cov, sources)
    particle = dict(max_dipoles=2, n_particles=20_000)  # exact in all of 12 seeds
    result = smooth(evoked, small_forward, small_cov, particle=particle)
    places = small_forward["source_rr"][[source[0], left]]
    assert errors(result, places).max() < 0.005, result
    assert result.n_dipoles[np.abs(result.times).argmin()] == 2
    # The particles' tracks are linked afterwards, which can break one in two.
    assert len(result.sources) == 2 or result.settings["method"] == "particle"


@pytest.mark.parametrize("rng", range(3))
def test_one_strong_source_stays_one(cache_dir, rng):
    head = make_demo_head(cache_dir, eeg=False)
    point = helpers.nearest_point(head.forward, (-0.05, 0.01, 0.06))
    sources = [(point, (0, 2e-7, 0), helpers.pulse(-0.012, 0.012))]
    evoked = helpers.simulate(head.info, head.forward, head.cov, sources, nave=10)
    result = smooth_dipoles(
        evoked, head.forward, head.cov, tmin=-0.048, tmax=0.02, rng=rng
    )
    assert len(result.sources) == 1 and result.credible_region().mask[point], result


def test_subset_of_channels(smooth, evoked, small_forward, small_cov):
    result = smooth(evoked.pick(evoked.ch_names[::2]), small_forward, small_cov)
    assert_found(result)
    assert result.fitted.ch_names == evoked.ch_names


def test_missing_channels(smooth, evoked, small_forward, small_cov):
    fwd = mne.pick_channels_forward(small_forward, exclude=["Cz"])
    cov = mne.pick_channels_cov(small_cov, exclude=["Pz"])
    result = smooth(evoked, fwd, cov)
    assert_found(result)
    named = [text for code, text in result.diagnostics if code == "missing_channels"]
    assert "Cz" in named[0] and "Pz" in named[1]
    assert set(evoked.ch_names) - set(result.fitted.ch_names) == {"Cz", "Pz"}


def test_eeg_before_meg(smooth, evoked, small_cov):
    evoked.reorder_channels(evoked.ch_names[::-1])
    assert_found(smooth(evoked, helpers.make_sphere_forward(evoked.info), small_cov))


def test_bads_of_each_input(smooth, evoked, small_forward, small_cov):
    rows = [7, 100, 320]
    bads = [evoked.ch_names[row] for row in rows]
    dropped = smooth(evoked.copy().drop_channels(bads), small_forward, small_cov)
    fwd, cov = small_forward.copy(), small_cov.copy()
    evoked.info["bads"], fwd["info"]["bads"], cov["bads"] = ([name] for name in bads)
    evoked.data[rows] = [[np.nan], [1e3], [np.inf]]
    result = smooth(evoked, fwd, cov)
    assert_found(result)
    assert_array_equal(result.stc.data, dropped.stc.data)


@pytest.mark.parametrize("orders", [(8,), (8, 7)])
def test_maxwell_filter(smooth, evoked, small_forward, small_cov, orders):
    def filtered(data, order):
        return mne.preprocessing.maxwell_filter(
            mne.io.RawArray(data, evoked.info),
            int_order=order,
            origin=helpers.SPHERE_CENTRE,
            regularize=None,
            bad_condition="ignore",
        )

    names = evoked.pick("meg").ch_names
    noise = [helpers.draw_noise(small_cov, names, 2000, order) for order in orders]
    noise = np.hstack([x.get_data() for x in map(filtered, noise, orders)])
    cov = mne.Covariance(np.cov(noise), names, [], [], noise.shape[1] - 1)
    runs = [filtered(evoked.data, order) for order in orders]
    data = np.mean([run.get_data() for run in runs], axis=0)
    result = smooth(mne.EvokedArray(data, runs[0].info, -0.3), small_forward, cov)
    assert result.settings["rank"] == 80
    assert_found(result)


@pytest.mark.parametrize("reference", [[], "average", ["Cz"], ["T7", "T8"]], ids=str)
def test_eeg_reference(smooth, evoked, small_forward, small_cov, reference):
    evoked.pick("eeg").set_eeg_reference(reference)
    assert_found(smooth(evoked, small_forward, small_cov))


def test_meg_says_nothing_of_eeg(smooth, evoked, small_forward, small_cov, capsys):
    assert_found(smooth(evoked.pick("meg"), small_forward, small_cov, verbose="info"))
    assert "EEG" not in "".join(capsys.readouterr())


def test_ctf_with_offsets_and_reference_channels(smooth, data_dir):
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0)
    assert "ref_meg" in evoked and evoked.baseline is None
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(pos=10.0, sphere=(0, 0, 0.04, 0.09), exclude=5)
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    cov = mne.make_ad_hoc_cov(evoked.info)
    result = smooth(evoked, fwd, cov, tmin=0.032, tmax=0.046, baseline=(None, 0))
    assert "offset" in helpers.codes(result) and "ref_meg" not in result.fitted
    assert errors(result, [(-0.059, 0.005, 0.094)])[0] < 0.015, result  # of fit_dipole
    assert max(x.peak_amplitude for x in result.sources) < 100e-9


def test_fractional_nave(smooth, small_info, small_forward, small_cov, source):
    conditions = [
        helpers.simulate(small_info, small_forward, small_cov, x, nave=nave, rng=nave)
        for x, nave in [([source], 1), ([], 2)]
    ]
    difference = mne.combine_evoked(conditions, [1, -1])
    result = smooth(difference, small_forward, small_cov)
    assert_found(result)
    assert result.fitted.nave == pytest.approx(2 / 3)
    assert result.settings["noise_level"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", ["ad hoc", "diagonal", "empty room"])
def test_other_covariances(smooth, evoked, small_forward, small_cov, kind):
    cov = small_cov.copy().as_diag()
    if kind == "ad hoc":
        cov = mne.make_ad_hoc_cov(evoked.info)
    elif kind == "empty room":
        evoked.pick("meg")
        cov["data"] = cov.data / 25
    result = smooth(evoked, small_forward, cov)
    assert_found(result)
    assert (result.settings["noise_level"] > 20) == (kind == "empty room")


def demo_forward(cache_dir, kind):
    """A grid so coarse that the particles try every point."""
    space = kind if kind in ("volume", "mixed") else "surface"
    head = make_demo_head(cache_dir, meg=False, spacing=0.02, source_space=space)
    fwd = head.forward
    if kind in ("fixed", "surf_ori"):
        fwd = mne.convert_forward_solution(fwd, True, force_fixed=kind == "fixed")
    if kind == "label":
        label = mne.Label(head.forward["src"][1]["vertno"][::2], hemi="rh")
        fwd = mne.forward.restrict_forward_to_label(fwd, label)
    return head.info, fwd


@pytest.mark.parametrize(
    ("kind", "estimate"),
    [
        ("volume", mne.VolSourceEstimate),
        ("surface", mne.SourceEstimate),
        ("mixed", mne.MixedSourceEstimate),
        ("label", mne.SourceEstimate),
        ("fixed", mne.SourceEstimate),
        ("surf_ori", mne.SourceEstimate),
    ],
)
def test_source_spaces(smooth, cache_dir, small_cov, kind, estimate):
    info, fwd = demo_forward(cache_dir, kind)
    point = helpers.nearest_point(fwd, PLACE)
    moment = [STRENGTH] if kind == "fixed" else [0, 0, STRENGTH]
    evoked = helpers.simulate(info, fwd, small_cov, [(point, moment, helpers.pulse())])
    result = smooth(evoked, fwd, small_cov, particle=dict(n_particles=20_000))
    assert type(result.stc) is estimate
    for ours, space in zip(result.stc.vertices, fwd["src"], strict=True):
        assert_array_equal(ours, space["vertno"])
    # Over 8 seeds the particles' error is under 0.01 mm. The next point is at 12 mm.
    assert_found(result, fwd["source_rr"][point])
    assert result.stc.data.sum(1).argmax() == point
    direction = fwd["source_nn"].reshape(fwd["nsource"], -1, 3)[point, -1]
    assert result.sources[0].orientation @ direction > 0.95


def test_reversing_polarity(smooth, small_info, small_forward, small_cov, source):
    def course(times):
        return helpers.pulse(0, 0.01)(times) - 0.7 * helpers.pulse(0.04, 0.01)(times)

    sources = [(*source[:2], course)]
    evoked = helpers.simulate(small_info, small_forward, small_cov, sources)
    errors = []
    for seed in range(3):
        result = smooth(
            evoked, small_forward, small_cov, tmin=-0.032, tmax=0.072, rng=seed
        )
        errors.append(
            np.abs(result.time_courses / STRENGTH - course(result.times)).max()
        )
        assert all(dipole.amplitude.min() >= 0 for dipole in result.dipoles)
    # A second source would be off by 1. The particles mostly give 0.05 to 0.11.
    assert np.median(errors) < 0.2


def test_default_baseline_of_epochs(smooth, evoked, small_forward, small_cov):
    expected = smooth(evoked, small_forward, small_cov).sources[0]
    result = smooth(evoked.apply_baseline((None, 0)), small_forward, small_cov)
    assert "signal_in_baseline" in helpers.codes(result)
    assert_found(result)
    assert result.sources[0].onset == pytest.approx(expected.onset, abs=0.004)


def test_dead_channels(smooth, evoked, small_forward, small_cov):
    evoked.data[4] = 0
    evoked.data[310] = np.clip(1e4 * evoked.data[310], -1e-4, 1e-4)
    result = smooth(evoked, small_forward, small_cov)
    assert_found(result)
    messages = dict(result.diagnostics)
    for code, row in [("flat_channels", 4), ("saturated_channels", 310)]:
        assert evoked.ch_names[row] in messages[code]
        assert evoked.ch_names[row] not in result.fitted.ch_names


@pytest.mark.parametrize("cropped", [False, True])
def test_one_sample(smooth, evoked, small_forward, small_cov, cropped):
    evoked = evoked.crop(0, 0) if cropped else evoked
    # The particles of one sample are blind draws from the prior. With the default
    # prior, 5,000 are 15 to 26 mm off; these found the point with each of 12 seeds.
    prior = DipolePrior(initial_count=3, strength_range=(5e-9, 50e-9))
    many = dict(n_particles=200_000, prior=prior)
    result = smooth(evoked, small_forward, small_cov, many, tmin=0, tmax=0)
    assert result.stc.shape[1] == 1
    assert_found(result)
    assert all(x.onset_before_window for x in result.sources)


def test_forward_of_another_head_position(smooth, evoked, small_forward, small_cov):
    evoked.info["dev_head_t"]["trans"][0, 3] += 0.01
    with pytest.raises(ValueError, match="another head position.* 10 mm"):
        smooth(evoked, small_forward, small_cov)


@pytest.mark.parametrize("factor", [20, 5, 1])
def test_sampling_rate(small_forward, small_cov, source, factor):
    """This is the grid method's promise: the particles never merge samples."""
    info = helpers.pick(helpers.make_info(5000.0), "mag")
    fast = helpers.simulate(info, small_forward, small_cov, [source], nave=0.05)
    evoked = fast.filter(None, 80.0, method="iir").decimate(factor)
    evoked.nave = 1
    result = smooth_dipoles(
        evoked,
        small_forward,
        small_cov,
        tmin=-0.048,
        tmax=0.012,
        rng=0,
        verbose="error",
    )
    assert_found(result)
    true_onset = -0.016 * np.sqrt(-2 * np.log(0.2))
    low, high = result.sources[0].onset_interval
    assert low - 0.002 < true_onset < high + 0.002 and high - low < 0.016, result


def test_clinical_eeg_has_wider_regions(cache_dir, eeg_info, small_cov):
    """Of the grid method only: the particles' regions are known to be too small."""
    fwd = make_demo_head(cache_dir, meg=False).forward
    point = helpers.nearest_point(fwd, (0.03, 0.0, 0.06))
    sources = [(point, (0, 8e-9, 0), helpers.pulse())]
    evoked = helpers.simulate(eeg_info, fwd, small_cov, sources)
    dense, sparse = (
        smooth_dipoles(x, fwd, small_cov, tmin=-0.048, tmax=0.02, rng=0)
        for x in (evoked, evoked.copy().pick(CLINICAL))
    )
    assert sparse.settings["rank"] == 18
    for result in (dense, sparse):
        assert len(result.sources) == 1 and result.credible_region().mask[point], result
    assert sparse.sources[0].region_volume > dense.sources[0].region_volume


@pytest.mark.parametrize("picks", ["eeg", "meg"])
def test_default_particles_come_near(evoked, small_forward, small_cov, picks):
    options = dict(method="particle", tmin=-0.048, tmax=0.02, rng=1, verbose="error")
    result = smooth_dipoles(evoked.pick(picks), small_forward, small_cov, **options)
    assert errors(result, [PLACE])[0] < 0.027, result  # the point or a neighbour


def test_too_few_particles_warn(smooth, evoked, small_forward, small_cov):
    result = smooth(evoked, small_forward, small_cov, particle=dict(n_particles=100))
    is_particle = result.settings["method"] == "particle"
    assert ("weights_collapsed" in helpers.codes(result)) == is_particle
