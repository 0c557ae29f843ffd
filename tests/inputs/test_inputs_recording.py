"""The window, the baseline, and data that are not what they should be."""

import mne
import numpy as np
import pytest
from helpers import (
    assert_same_problem,
    codes,
    make_info,
    pick,
    prepare,
    pulse,
    simulate,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._inputs.samples.flat import screened_info
from mne_dipsmooth._inputs.samples.recording import prepare_recording
from mne_dipsmooth._model.baseline import quiet_part
from mne_dipsmooth._utils.mne_objects import check_types

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


@pytest.fixture(scope="module")
def head(small_info, small_forward, small_cov):
    return prepare_head(small_info, small_forward, small_cov)


@pytest.fixture
def evoked(small_evoked):
    return small_evoked.copy()


@pytest.fixture(scope="module")
def ctf(data_dir):
    """A CTF response with its offsets, a forward for it and a covariance."""
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0)
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(pos=20.0, sphere=(0, 0, 0.04, 0.08), exclude=5)
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    return evoked, fwd, mne.make_ad_hoc_cov(evoked.info)


def slow_noise(rng, n_times=57, n_directions=30, sfreq=250.0):
    """Return noise of power 1 / (f + 2) in 3 to 60 Hz, uneven across directions."""
    freqs = np.fft.rfftfreq(8 * n_times, 1 / sfreq)
    amplitude = ((freqs >= 3) & (freqs <= 60)) / np.sqrt(freqs + 2)
    spectrum = np.fft.rfft(rng.standard_normal((n_directions, 8 * n_times)))
    noise = np.fft.irfft(amplitude * spectrum).T / np.arange(1, n_directions + 1) ** 0.5
    return noise[:n_times] / noise.std()


def test_whitened_data_are_the_gain_times_the_moment(
    head, small_info, small_forward, small_source
):
    point, moment, course = small_source
    evoked = simulate(small_info, small_forward, None, [small_source], nave=4)
    recording = prepare_recording(head, evoked, tmin=-0.02, tmax=0.02)
    moments = np.outer(course(recording.times), moment)
    expected = 2 * head.gain_norm[point] * moments @ head.gain[point]
    assert_allclose(recording.white @ head.basis, expected, atol=0.1)
    fields = (moments @ head.fields([point])[0]).T
    assert_allclose(recording.data, fields, rtol=1e-2)


def test_fractional_nave(head, small_info, small_forward, small_cov):
    parts = [
        simulate(small_info, small_forward, small_cov, nave=n, rng=n) for n in (3, 5)
    ]
    recording = prepare_recording(head, mne.combine_evoked(parts, [1, -1]))
    assert recording.nave == pytest.approx(1.875)
    assert recording.baseline.var() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("nave", [0, -1, np.nan])
def test_bad_nave(head, evoked, nave):
    evoked.nave = nave
    with pytest.raises(ValueError, match="nave must be positive"):
        prepare_recording(head, evoked)


@pytest.mark.parametrize("ends", [(None, None), (-0.071, 0.041), (0, 0), (None, -0.2)])
def test_window_is_that_of_crop(head, evoked, ends):
    recording = prepare_recording(head, evoked, tmin=ends[0], tmax=ends[1])
    assert_array_equal(recording.times, evoked.crop(*ends).times)
    assert recording.white.shape == (len(evoked.times), 375)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        (dict(tmin=0.05, tmax=0.0), "must not be after"),
        (dict(tmin=-50, tmax=50), "-50 ms is -0.05"),
        (dict(tmax=0.5), "outside the data"),
        (dict(tmin=np.nan), "outside the data"),
        (dict(tmin="0"), "a time in s"),
        (dict(baseline=(-200, -100)), "-200 ms is -0.2"),
        (dict(baseline=(-0.1, -0.2)), "must not be after"),
        (dict(baseline="none"), "'auto', None or"),
        (dict(baseline=-0.1), "'auto', None or"),
    ],
)
def test_bad_times(head, evoked, options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        prepare_recording(head, evoked, **options)


def test_time_axis_in_ms(head, evoked):
    evoked = mne.EvokedArray(evoked.data, evoked.info, tmin=-300)
    with pytest.raises(ValueError, match="seem to be ms"):
        prepare_recording(head, evoked)
    assert prepare_recording(head, evoked, tmin=-299.8).baseline_span[1] < -299.8


@pytest.mark.parametrize(
    ("applied", "options", "span"),
    [
        (None, {}, (-0.3, -0.052)),
        (None, dict(tmin=-0.1), (-0.3, -0.104)),
        (None, dict(tmin=-0.296), (-0.3, -0.052)),
        ((-0.2, -0.1), dict(tmin=-0.06), (-0.2, -0.1)),
        ((-0.2, -0.1), dict(baseline=(None, -0.16)), (-0.3, -0.16)),
    ],
)
def test_choice_of_baseline(head, evoked, applied, options, span):
    recording = prepare_recording(head, evoked.apply_baseline(applied), **options)
    assert recording.baseline_span == pytest.approx(span)
    assert_allclose(recording.baseline.mean(axis=0), 0, atol=1e-10)
    assert codes(recording) == []


@pytest.mark.parametrize("ends", [(-0.06, None), (0, 0)])
def test_no_baseline(head, evoked, ends):
    recording = prepare_recording(head, evoked.crop(*ends))
    assert (recording.baseline, recording.baseline_span) == (None, None)
    assert codes(recording) == ["no_baseline"]
    assert_allclose(recording.white, (head.whitener @ evoked.data).T)
    assert codes(prepare_recording(head, evoked, baseline=None)) == []


@pytest.mark.parametrize("sfreq", [250.0, 1000.0, 5000.0])
@pytest.mark.parametrize("applied", [(None, 0), (None, None)])
def test_spike_in_the_baseline(small_forward, small_cov, small_source, sfreq, applied):
    info = pick(make_info(sfreq), "eeg")
    evoked = simulate(info, small_forward, small_cov, [small_source])
    head, clean = prepare(evoked, small_forward, small_cov, baseline=(None, -0.06))
    recording = prepare_recording(head, evoked.apply_baseline(applied))
    assert codes(recording) == ["signal_in_baseline"]
    assert -0.1 < recording.baseline_span[1] < -0.035
    assert recording.baseline.var() == pytest.approx(1, abs=0.08)
    assert np.linalg.norm(recording.white - clean.white, axis=1).max() < 0.7


def test_real_spike_in_the_baseline(data_dir):
    evoked = mne.read_evokeds(data_dir / "spike-ave.fif", 0).apply_baseline((None, 0))
    sphere = mne.make_sphere_model("auto", "auto", evoked.info)
    src = mne.setup_volume_source_space(pos=20.0, sphere=sphere, exclude=5.0)
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere)
    recording = prepare(evoked, fwd, mne.make_ad_hoc_cov(evoked.info))[1]
    assert codes(recording) == ["signal_in_baseline"]
    assert -0.1 < recording.baseline_span[1] < -0.03


def test_coloured_noise_is_quiet():
    rng = np.random.default_rng(1)
    n_trimmed = sum(quiet_part(slow_noise(rng)) != slice(0, 57) for _ in range(200))
    assert n_trimmed <= 2


@pytest.mark.parametrize("peaks", [[0.0], [-0.224], [0.0, -0.2]])
def test_events_are_cut_from_coloured_noise(peaks):
    rng = np.random.default_rng(2)
    times = np.arange(-56, 1) / 250
    for _ in range(20):
        samples = slow_noise(rng)
        for peak in peaks:
            samples += np.outer(pulse(peak)(times), 10 * rng.standard_normal(30))
        quiet = times[quiet_part(samples)]
        assert len(quiet) >= 8 and np.abs(quiet[:, None] - peaks).min() > 0.02


@pytest.mark.parametrize("name", ["sample", "sample-wideband", "empty-room", "ad hoc"])
def test_real_baselines_are_quiet(
    data_dir, sample_evokeds, sample_auditory, sample_forward, name
):
    info = pick(sample_auditory.info, "meg")
    cov = mne.make_ad_hoc_cov(info)
    if name != "ad hoc":
        cov = mne.read_cov(data_dir / f"sample/{name}-cov.fif")
    head = prepare_head(info, sample_forward, cov)
    for evoked in [sample_auditory, *sample_evokeds]:
        recording = prepare_recording(head, evoked.copy().apply_baseline((None, 0)))
        assert codes(recording) == []
        assert recording.baseline_span == pytest.approx((-0.2, 0), abs=1e-3)


def test_ctf_offsets(ctf):
    evoked, fwd, cov = ctf
    for cropped in (evoked, evoked.copy().crop(0.04, 0.04)):
        with pytest.raises(ValueError, match="constant offsets.*apply_baseline"):
            prepare(cropped, fwd, cov)
    ours = prepare(evoked, fwd, cov, baseline=(None, 0))
    corrected = prepare(evoked.copy().apply_baseline((None, 0)), fwd, cov)
    assert (codes(*ours), codes(*corrected)) == (["offset"], [])
    assert_same_problem(ours, corrected)


def test_ctf_compensation(ctf):
    evoked, fwd, cov = ctf
    head = prepare_head(evoked.info, fwd, cov)
    assert "ref_meg" in evoked and set(head.info.get_channel_types()) == {"mag"}
    raw = mne.io.RawArray(evoked.data, evoked.info, copy="both")
    plain = mne.EvokedArray(raw.apply_gradient_compensation(0).get_data(), raw.info)
    with pytest.raises(ValueError, match="grade 0, but the forward .* grade 3"):
        prepare_head(plain.info, fwd, cov)
    with pytest.raises(ValueError, match="grade 0, but the smoother has grade 3"):
        prepare_recording(head, plain)
    assert codes(prepare_head(pick(evoked.info, "mag"), fwd, cov)) == ["compensation"]


@pytest.mark.parametrize("picks", ["meg", "eeg", TEN_TWENTY])
def test_offsets_without_a_baseline(evoked, small_forward, small_cov, picks):
    evoked.pick(picks).crop(-0.04, None)
    offsets = np.random.default_rng(0).standard_normal((len(evoked.data), 1))
    evoked.data += 100 * evoked.data.std(axis=1, keepdims=True) * offsets
    with pytest.raises(ValueError, match="constant offsets"):
        prepare(evoked, small_forward, small_cov)


def test_steady_sources_are_no_offset(head, small_info, small_forward, small_cov):
    sources = [(point, (2e-7, 2e-7, 0), np.ones_like) for point in (250, 400, 460)]
    for cov in (None, small_cov):
        evoked = simulate(small_info, small_forward, cov, sources, tmin=0)
        assert codes(prepare_recording(head, evoked, baseline=None)) == ["offset"]
        assert codes(prepare_recording(head, evoked.crop(0, 0.03), baseline=None)) == []


@pytest.mark.parametrize("noisy", [True, False])
def test_very_strong_source(head, small_info, small_forward, small_cov, noisy):
    sources = [(400, (2e-6, 2e-6, 0), pulse(0.04, 0.01))]
    evoked = simulate(small_info, small_forward, small_cov if noisy else None, sources)
    assert screened_info(evoked.info, evoked.data)[1] == []
    recording = prepare_recording(head, evoked)
    assert np.linalg.norm(recording.white, axis=1).max() > 1000
    assert codes(recording) == []


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_data_and_covariance_scaled_together(
    head, evoked, small_forward, small_cov, factor
):
    expected = prepare_recording(head, evoked).white
    cov = small_cov.copy()
    evoked.data *= factor
    cov["data"] *= factor**2
    scaled, recording = prepare(evoked, small_forward, cov)
    assert codes(scaled, recording) == []
    assert_allclose(
        recording.white @ recording.white.T, expected @ expected.T, atol=1e-6
    )
    assert_allclose(factor * scaled.gain_norm, head.gain_norm, rtol=1e-4)


@pytest.mark.parametrize("baseline", ["auto", None])
@pytest.mark.parametrize(
    ("picks", "factor", "match"),
    [("eeg", 1e6, "µV stored as V"), ("mag", 1e15, "fT stored as T")],
)
def test_wrong_units(evoked, small_forward, small_cov, picks, factor, match, baseline):
    evoked.pick(picks).data *= factor
    with pytest.raises(ValueError, match=match):
        prepare(evoked, small_forward, small_cov, baseline=baseline)
    cov = small_cov.copy()
    cov["data"] *= factor**2
    with pytest.raises(ValueError, match=match):
        prepare(evoked, small_forward, cov, baseline=baseline)


def test_other_scale_mistakes(head, evoked):
    evoked.data *= 1e3
    assert codes(prepare_recording(head, evoked)) == ["units"]
    evoked.data *= 20
    with pytest.raises(ValueError, match="same units"):
        prepare_recording(head, evoked)
    evoked.data *= 1e-12
    with pytest.raises(ValueError, match="converted twice"):
        prepare_recording(head, evoked)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite(head, evoked, value):
    expected = prepare_recording(head, evoked, tmax=0.05).white
    evoked.data[evoked.ch_names.index("Cz"), -1] = value
    assert screened_info(evoked.info, evoked.data)[1] == []
    with pytest.raises(ValueError, match="NaN or infinity in Cz"):
        prepare_recording(head, evoked)
    assert_array_equal(prepare_recording(head, evoked, tmax=0.05).white, expected)


def test_all_zero(evoked, small_forward, small_cov):
    evoked.data[:] = 0
    with pytest.raises(ValueError, match="all zero"):
        prepare(evoked, small_forward, small_cov)


@pytest.mark.parametrize("row", [3, 340])
@pytest.mark.parametrize("fault", ["zero", "constant", "clipped"])
def test_dead_channel(head, evoked, small_forward, small_cov, row, fault):
    name, trace = evoked.ch_names[row], evoked.data[row]
    expected = prepare(evoked.copy().drop_channels(name), small_forward, small_cov)
    faults = dict(zero=0, constant=trace[0], clipped=trace.clip(max=np.median(trace)))
    evoked.data[row] = faults[fault]
    info, [(code, message)] = screened_info(evoked.info, evoked.data)
    assert code == ("saturated_channels" if fault == "clipped" else "flat_channels")
    assert name in message and (info["bads"], evoked.info["bads"]) == ([name], [])
    assert_same_problem(prepare(evoked, small_forward, small_cov), expected)
    with pytest.raises(ValueError, match=f"saturated channel.*{name}"):
        prepare_recording(head, evoked)


def test_steps_without_noise_are_not_saturation(small_info, small_forward):
    steps = [
        (100, (1e-8, 0, 0), lambda t: t > 0),
        (300, (0, 1e-8, 0), lambda t: t > 0.05),
    ]
    evoked = simulate(small_info, small_forward, None, steps)
    assert screened_info(evoked.info, evoked.data)[1] == []


def test_real_channels_pass_the_screen(data_dir):
    epochs = mne.read_epochs(data_dir / "spikes-epo.fif")
    for evoked in [
        *mne.read_evokeds(data_dir / "ctf-ave.fif"),
        *epochs.copy().crop(-0.05, 0.05).iter_evoked(copy=True),
    ]:
        info, diagnostics = screened_info(evoked.info, evoked.data)
        assert info is evoked.info and diagnostics == []


def test_clinical_eeg(evoked, small_forward, small_cov):
    head, recording = prepare(evoked.pick(TEN_TWENTY), small_forward, small_cov)
    assert head.whitener.shape == (18, 19) and codes(head, recording) == []


def test_reuse_of_a_head(head, evoked):
    expected = prepare_recording(head, evoked).white
    evoked.reorder_channels(evoked.ch_names[::-1])
    assert_array_equal(prepare_recording(head, evoked).white, expected)
    averaged = evoked.copy().set_eeg_reference(projection=True).apply_proj()
    assert_allclose(prepare_recording(head, averaged).white, expected, atol=1e-8)
    evoked.info["dev_head_t"]["trans"][2, 3] += 0.004
    assert codes(prepare_recording(head, evoked)) == ["head_position"]


def test_evoked_that_does_not_fit_the_head(head, evoked):
    with pytest.raises(ValueError, match="lacks channel.*Cz"):
        prepare_recording(head, evoked.copy().drop_channels("Cz"))
    assert head.suits(evoked.info)
    projs = mne.compute_proj_evoked(evoked, n_grad=1, n_mag=0, n_eeg=0)
    assert not head.suits(evoked.copy().add_proj(projs).info)
    evoked.info["bads"] = ["Pz"]
    assert not head.suits(evoked.info)


def test_wrong_arguments(evoked, small_forward, small_cov):
    fwd, cov = small_forward, small_cov
    check_types(evoked=evoked, fwd=fwd, cov=cov)
    for arguments, match in [
        ((mne.EpochsArray(evoked.data[None], evoked.info), fwd, cov), "epochs.average"),
        ((mne.io.RawArray(evoked.data, evoked.info), fwd, cov), "mne.Epochs"),
        (([evoked], fwd, cov), r"evokeds\[0\]"),
        ((evoked.data, fwd, cov), "EvokedArray"),
        (("x-ave.fif", fwd, cov), "read_evokeds"),
        ((evoked, "x-fwd.fif", cov), "read_forward_solution"),
        ((evoked, cov, fwd), "order is evoked, fwd, cov"),
        ((evoked, fwd["src"], cov), "make_forward_solution"),
        ((evoked, fwd, None), "compute_covariance"),
    ]:
        with pytest.raises(TypeError, match=match):
            check_types(**dict(zip(("evoked", "fwd", "cov"), arguments, strict=True)))
