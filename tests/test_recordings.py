"""The defaults on public recordings, whose sources are known."""

import warnings

import helpers
import mne
import numpy as np
import pytest
from numpy.linalg import norm

from mne_dipsmooth import DipoleSmoother, make_template_forward, smooth_dipoles


@pytest.fixture(scope="module", autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def _count_at(result, time):
    return result.n_dipoles[np.abs(result.times - time).argmin()]


def _leading_at(result, time):
    """Return the numbers and positions of the sources that are active then."""
    found = {}
    for k, dipole in enumerate(result.dipoles):
        gaps = np.abs(dipole.times - time)
        if gaps.min() < result.times[1] - result.times[0]:
            found[k] = dipole.pos[gaps.argmin()]
    return found


def _left_and_right(result):
    leading = list(_leading_at(result, 0.09).items())[:2]
    assert len(leading) == 2
    return sorted(leading, key=lambda item: item[1][0])


def _assert_same_source(result, source, position, time):
    """Within 5 mm of the source, or in its region."""
    region = result.credible_region(source, time)
    near = norm(_leading_at(result, time)[source] - position) < 0.005
    assert near or norm(region.positions - position, axis=1).min() < 0.0045


def _sphere_forward(info, sphere):
    src = mne.setup_volume_source_space(pos=5.0, sphere=sphere, exclude=5.0)
    return mne.make_forward_solution(info, None, src, sphere)


@pytest.fixture(scope="module")
def auditory(sample_auditory, sample_forward, sample_cov):
    evoked = sample_auditory.copy().pick("meg")
    smoother = DipoleSmoother(evoked.info, sample_forward, sample_cov, n_jobs=2)
    with warnings.catch_warnings(action="ignore"):
        return [smoother.fit(evoked, rng=seed) for seed in range(5)]


def test_auditory_cortices(auditory, data_dir):
    xfit = mne.read_dipole(data_dir / "sample/sample-xfit.dip").pos[0]
    assert auditory[0].stc.shape == (11_996, 421)
    for result in auditory:
        (_, left), (_, right) = _left_and_right(result)
        assert norm(right - xfit) < 0.015
        assert left[0] < -0.035 and norm(left - xfit * [-1, 1, 1]) < 0.03


def test_auditory_counts(auditory):
    for result in auditory:
        before = (result.times >= -0.1) & (result.times <= 0)
        assert np.mean(result.n_dipoles[before] == 0) >= 0.8
        assert _count_at(result, 0.09) in (2, 3)


def test_auditory_seeds_agree(auditory):
    for result in auditory[1:]:
        sides = zip(_left_and_right(result), _left_and_right(auditory[0]), strict=True)
        for (source, _), (_, position) in sides:
            _assert_same_source(result, source, position, 0.09)


def test_unfiltered_auditory(auditory, sample_evokeds, sample_forward, sample_cov):
    evoked = mne.combine_evoked(sample_evokeds[:2], "nave").apply_baseline((None, 0))
    with pytest.warns(RuntimeWarning) as caught:
        result = smooth_dipoles(
            evoked.pick("meg"), sample_forward, sample_cov, rng=0, verbose="warning"
        )
    assert any("does not fit the baseline" in str(x.message) for x in caught)
    sides = zip(_left_and_right(result), _left_and_right(auditory[0]), strict=True)
    for (source, _), (_, position) in sides:
        _assert_same_source(result, source, position, 0.09)


@pytest.fixture(scope="module")
def spike_inputs(data_dir):
    evoked = mne.read_evokeds(data_dir / "spike-ave.fif")[0]
    evoked.set_eeg_reference(projection=True)
    quiet = evoked.copy().crop(None, evoked.tmin + 0.24)
    epochs = mne.EpochsArray(
        quiet.data[None], quiet.info, tmin=quiet.tmin, baseline=(None, None)
    )
    with warnings.catch_warnings(action="ignore"):
        cov = mne.compute_covariance(epochs, method="shrunk")
    return evoked, cov, mne.make_sphere_model("auto", "auto", evoked.info)


@pytest.fixture(scope="module")
def spike(spike_inputs):
    evoked, cov, sphere = spike_inputs
    fwd = _sphere_forward(evoked.info, sphere)
    with warnings.catch_warnings(action="ignore"):
        smoother = DipoleSmoother(evoked.info, fwd, cov, n_jobs=2)
        return [smoother.fit(evoked, rng=seed) for seed in range(5)]


def test_spike_is_left_anterior_temporal(spike_inputs, cache_dir, monkeypatch):
    """Over 25 mm from the midline, ahead of the ears, and low in the head.

    Surgery on the left temporal lobe tells where this spike is from.
    """
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    evoked, cov, _ = spike_inputs
    with warnings.catch_warnings(action="ignore"):
        smoother = DipoleSmoother(evoked.info, make_template_forward(evoked.info), cov)
        for seed in range(5):
            x, y, z = 1e3 * _leading_at(smoother.fit(evoked, rng=seed), 0)[0]
            assert x < -25 and 5 < y < 60 and z < 35, (x, y, z)


@pytest.mark.xfail(
    strict=True,
    reason="15 to 30 mm off: the filter and the learnt noise favour the frontal phase",
)
def test_spike_in_a_sphere_agrees_with_fit_dipole(spike, spike_inputs):
    """In a sphere this wide field fits deep, for ``fit_dipole`` too.

    That agreement shows the same answer on the same head, not the right one. The fit
    gets white noise, as the short covariance pulls it towards the frontal pole.
    """
    evoked, _, sphere = spike_inputs
    white = mne.make_ad_hoc_cov(evoked.info)
    fitted = mne.fit_dipole(evoked.copy().crop(0, 0), white, sphere)[0].pos[0]
    electrodes = np.array([ch["loc"][:3] for ch in evoked.info["chs"]])
    for result in spike:
        position = _leading_at(result, 0)[0]
        assert norm(position - fitted) < 0.015
        nearest = norm(electrodes - position, axis=1).argmin()
        assert evoked.ch_names[nearest] in ("F7", "F9", "FT7", "FT9")


def test_spike_count_and_seeds(spike):
    for result in spike:
        assert _count_at(result, 0) in (1, 2)
        _assert_same_source(result, 0, _leading_at(spike[0], 0)[0], 0)


def test_spike_onset(spike):
    """The field rises from about -30 ms."""
    assert all(-0.032 < result.sources[0].onset < -0.018 for result in spike)


@pytest.fixture(scope="module")
def ctf(data_dir):
    """The position from ``fit_dipole`` at 40 ms, and the results of five seeds."""
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif")[0].apply_baseline((None, 0))
    cov, sphere = (
        mne.make_ad_hoc_cov(evoked.info),
        mne.make_sphere_model((0, 0, 0.04), None),
    )
    src = mne.setup_volume_source_space(
        pos=5.0, sphere=(0, 0, 0.04, 0.09), mindist=0, exclude=5.0
    )
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    fitted = mne.fit_dipole(evoked.copy().crop(0.04, 0.04), cov, sphere)[0].pos[0]
    smoother = DipoleSmoother(evoked.info, fwd, cov, n_jobs=2)
    with warnings.catch_warnings(action="ignore"):
        return fitted, [smoother.fit(evoked, rng=seed) for seed in range(5)]


def test_ctf_agrees_with_fit_dipole(ctf):
    fitted, results = ctf
    for result in results:
        gaps = [norm(x - fitted) for x in _leading_at(result, 0.04).values()]
        assert min(gaps) < 0.015


def test_ctf_count(ctf):
    assert all(_count_at(result, 0.04) in (1, 2) for result in ctf[1])


def test_ctf_seeds_agree(ctf):
    """Two sources explain nearly equal shares, so they are matched by place."""
    first, *others = ctf[1]
    for result in others:
        found = _leading_at(result, 0.04)
        for position in _leading_at(first, 0.04).values():
            gaps = {k: norm(x - position) for k, x in found.items()}
            _assert_same_source(result, min(gaps, key=gaps.get), position, 0.04)


def test_spikes_added_to_a_real_background_are_covered(data_dir):
    """Each run has its own stretch of an epileptic EEG, away from the discharges."""
    epochs = mne.read_epochs(data_dir / "spikes-epo.fif").pick("eeg")
    epochs.set_eeg_reference(projection=True)
    info, sfreq = epochs.info, epochs.info["sfreq"]
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(pos=7.0, sphere=sphere, exclude=10.0)
    fwd = mne.make_forward_solution(info, None, src, sphere)
    rng, n_runs, n_times = np.random.default_rng(0), 30, round(0.34 * sfreq)
    outward = rng.standard_normal((n_runs, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= norm(outward, axis=1, keepdims=True)
    truths = sphere["r0"] + 0.7 * sphere.radius * outward
    src = mne.setup_volume_source_space(pos={"rr": truths, "nn": outward})
    gain = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    data, n_each = epochs.get_data(), 3
    ends = data[..., : n_each * n_times], data[..., -n_each * n_times :]
    stretches = np.concatenate([x for end in ends for x in np.split(end, n_each, -1)])
    quiet = mne.EpochsArray(stretches, info, baseline=(None, None))
    with warnings.catch_warnings(action="ignore"):
        cov = mne.compute_covariance(quiet)
        smoother = DipoleSmoother(info, fwd, cov)
        whitener = mne.cov.compute_whitener(cov, info)[0]
        times, covered, volumes = np.arange(n_times) / sfreq - 0.3, [], []
        for k, truth in enumerate(truths):
            field = gain[:, 3 * k : 3 * k + 3] @ rng.standard_normal(3)
            field *= (15, 50)[k % 2] / norm(whitener @ field)
            noisy = stretches[k] + np.outer(field, helpers.pulse()(times))
            evoked = mne.EvokedArray(noisy, info, times[0])
            result = smoother.fit(evoked, tmin=-0.072, rng=k)
            regions = [result.credible_region(x, 0.0) for x in _leading_at(result, 0)]
            gaps = [norm(x.positions - truth, axis=1).min() for x in regions]
            covered.append(min(gaps, default=1) < 0.007)
            volumes += [x.volume for x in regions[:1]]
    assert np.mean(covered) >= 0.85
    assert np.median(volumes) < 100e-6


def test_surface_estimate_peaks_at_the_source(data_dir, meg_info, small_cov):
    src = mne.setup_source_space(
        "sample_ecog", "oct5", subjects_dir=data_dir / "cortex", add_dist=False
    )
    points = np.concatenate([x["rr"][x["vertno"]] for x in src])
    shift = np.eye(4)
    shift[:3, 3] = helpers.SPHERE_CENTRE - points.mean(0)
    trans = mne.transforms.Transform("mri", "head", shift)
    sphere = mne.make_sphere_model(helpers.SPHERE_CENTRE, None)
    fwd = mne.make_forward_solution(meg_info, trans, src, sphere)
    point = helpers.nearest_point(fwd, (0.05, 0.0, 0.075))
    source = (point, (0, 50e-9, 0), helpers.pulse())
    evoked = helpers.simulate(meg_info, fwd, small_cov, [source])
    result = smooth_dipoles(evoked, fwd, small_cov, tmin=-0.06, rng=0)
    assert isinstance(result.stc, mne.SourceEstimate)
    assert result.stc.copy().crop(0, 0).get_peak(vert_as_index=True)[0] == point

    labels = [
        mne.Label(x["vertno"], hemi=hemi)
        for x, hemi in zip(fwd["src"], ("lh", "rh"), strict=True)
    ]
    subject = {"subject": "sample_ecog", "subjects_dir": data_dir / "cortex"}
    names = [
        [f"ctx-{hemi}-{x}" for x in ("precentral", "postcentral", "supramarginal")]
        for hemi in ("lh", "rh")
    ]
    peak = np.abs(result.times).argmin()
    for left, right in (labels, names):
        assert result.region_probability(left, **subject)[peak] < 0.02
        assert result.region_probability(right, **subject)[peak] > 0.9
