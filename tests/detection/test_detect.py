"""With no marks, recurring discharges become candidates, and artefacts do not."""

import re
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks import detection as bench
from mne_dipsmooth import (
    detect_spikes,
    make_spike_epochs,
    make_template_forward,
    smooth_spikes,
)
from mne_dipsmooth._cli import main
from mne_dipsmooth._detection import background, detect
from mne_dipsmooth._detection.constants import DetectionConstants

SFREQ = 250
NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
LEFT, RIGHT = (-0.055, 0.0, 0.04), (0.04, -0.03, 0.08)
TIMES = 3.0 + 3.83 * np.arange(14) + np.random.default_rng(0).uniform(0, 1, 14)
CLOCK = np.arange(60 * SFREQ) / SFREQ


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def fwd():
    info = mne.create_info(NAMES, SFREQ, "eeg")
    return make_template_forward(info, head="sphere", spacing=0.012, verbose="error")


def field_at(fwd, place):
    """Return a radial dipole's field, which is 1 at its largest electrode."""
    k = np.linalg.norm(fwd["source_rr"] - place, axis=1).argmin()
    field = fwd["sol"]["data"][:, 3 * k : 3 * k + 3] @ np.subtract(place, (0, 0, 0.04))
    return (field - field.mean()) / np.abs(field - field.mean()).max()


def bumps(times, width=0.014):
    return np.exp(-0.5 * ((CLOCK - np.array(times)[:, None]) / width) ** 2).sum(0)


def make_raw(fwd, *parts, rng=0, first_samp=0):
    """Each part is a field and its course, and peaks at eight times the background."""
    rng = np.random.default_rng([1, rng])
    noise = np.random.default_rng(0).choice(fwd["sol"]["data"], 200, axis=1)
    noise = noise @ rng.standard_normal((200, len(CLOCK)))
    noise += 0.2 * noise.std() * rng.standard_normal(noise.shape)
    data = lfilter([1], [1, -0.9], noise - noise.mean(0))
    data = data / data.std() + sum(8 * np.outer(*part) for part in parts)
    return mne.io.RawArray(
        1e-5 * data, mne.create_info(NAMES, SFREQ, "eeg"), first_samp
    )


@pytest.fixture(scope="module")
def two_foci(fwd):
    left, right = (field_at(fwd, x) for x in (LEFT, RIGHT))
    return make_raw(
        fwd, (left, bumps(TIMES)), (right, bumps(TIMES[:6] + 1.5)), first_samp=99
    )


def with_ecg(raw, beats):
    info = mne.create_info(["ECG"], SFREQ, "ecg")
    return raw.add_channels([mne.io.RawArray([1e-3 * bumps(beats, 0.01)], info)])


def assert_kinds(raw, *wanted):
    found = bench.kinds_of(raw)
    assert len(found) == len(wanted)
    for kind, times in zip(found, wanted, strict=True):
        assert_allclose(kind, times, atol=0.012)


def test_each_focus_is_a_kind_and_the_commoner_comes_first(two_foci):
    assert_kinds(two_foci, TIMES, TIMES[:6] + 1.5)


def test_reference_unit_and_montage_do_not_matter(two_foci):
    raw = two_foci.copy().set_eeg_reference(["Cz"]).apply_function(lambda x: 1e3 * x)
    assert_kinds(raw, TIMES, TIMES[:6] + 1.5)
    chains = [
        "Fp1 F7 T7 P7 O1",
        "Fp2 F8 T8 P8 O2",
        "Fp1 F3 C3 P3 O1",
        "Fp2 F4 C4 P4 O2",
    ]
    pairs = [x for c in map(str.split, chains) for x in zip(c, c[1:], strict=False)]
    data = [two_foci.get_data(a)[0] - two_foci.get_data(b)[0] for a, b in pairs]
    info = mne.create_info(list(map("-".join, pairs)), SFREQ, "eeg")
    assert_kinds(mne.io.RawArray(data, info), TIMES, TIMES[:6] + 1.5)


def test_bad_spans_bad_channels_and_missing_samples_are_left_out(fwd):
    raw = make_raw(fwd, (field_at(fwd, LEFT), bumps(TIMES)))
    raw[NAMES.index("O2")] = 1e-2 * bumps(TIMES + 1)
    raw.info["bads"] = ["O2"]
    raw[:, :100] = np.nan
    raw.set_annotations(mne.Annotations(TIMES[4] - 0.1, 0.2, "BAD_move"))
    assert_kinds(raw, np.delete(TIMES, 4))


def test_a_loud_channel_and_the_mains_do_not_make_spikes_seem_faint(fwd):
    rng, spikes = np.random.default_rng(0), (field_at(fwd, RIGHT), bumps(TIMES, 0.03))
    loud = np.eye(19)[2], 5 * rng.standard_normal(len(CLOCK))
    with pytest.warns(RuntimeWarning, match="loud channel.*F7"):
        found = detect_spikes(make_raw(fwd, spikes, loud), verbose="warning")
    assert_allclose(found.onset, TIMES, atol=0.012)
    mains = rng.uniform(-1, 1, 19), 1.5 * np.sin(2 * np.pi * 50 * CLOCK)
    assert_kinds(make_raw(fwd, spikes, mains), TIMES)


def test_three_spikes_are_not_taken_for_a_phase_of_the_heartbeat(fwd):
    beats = np.arange(1, 59, 0.83)
    times = beats[[10, 30, 50]] + [0.25, 0.29, 0.45]
    parts = (field_at(fwd, LEFT), bumps(beats)), (field_at(fwd, RIGHT), bumps(times))
    assert_kinds(with_ecg(make_raw(fwd, *parts), beats), times)


def test_kinds_are_candidates_however_the_annotations_are_passed_on(
    two_foci, fwd, tmp_path
):
    found = detect_spikes(two_foci)
    assert set(found.description) == {"kind 1/candidate", "kind 2/candidate"}
    assert all(x["score"] > 4 and x["origin"] == "candidate" for x in found.extras)
    two_foci.copy().set_annotations(found).save(tmp_path / "a_raw.fif")
    saved = mne.io.read_raw(tmp_path / "a_raw.fif")
    plain = mne.Epochs(saved, tmin=-0.6, tmax=0.2)
    for epochs in (make_spike_epochs(two_foci, found), make_spike_epochs(saved), plain):
        groups = smooth_spikes(epochs, fwd, rng=0)
        assert [x.name for x in groups] == ["Candidate 1", "Candidate 2"]
        assert [x.n_spikes for x in groups] == [14, 6]
        assert groups.to_data_frame()["candidate"].all()
        assert "unreviewed_candidates" in [x.code for x in groups[1].result.diagnostics]
    left, right = (x.result.sources[0].peak_position[0] for x in groups)
    assert left < -0.03 and right > 0.02
    assert smooth_spikes(plain, fwd, groups=["mine"] * 20, rng=0)[0].is_candidate


def test_the_command_gives_candidates_until_they_are_kept(two_foci, fwd, tmp_path):
    two_foci.save(recording := tmp_path / "a_raw.fif")
    fwd.save(tmp_path / "a-fwd.fif")
    common = ["spikes", str(recording), "--fwd", str(tmp_path / "a-fwd.fif"), "--out"]
    assert not main([*common, str(tmp_path / "a"), "--detect"])
    table = pd.read_csv(tmp_path / "a" / "spikes.tsv", sep="\t")
    assert_allclose(table["time_s"][table["group"] == 1], TIMES, atol=0.012)
    assert set(table["origin"]) == {"candidate"}
    assert "nobody has reviewed" in (tmp_path / "a" / "report.html").read_text("utf-8")
    table.loc[table["group"] == 1, "status"] = "keep"
    table.to_csv(reviewed := tmp_path / "reviewed.tsv", sep="\t", index=False)
    groups = smooth_spikes(make_spike_epochs(two_foci, reviewed), fwd, rng=0)
    assert [x.name for x in groups] == ["Group 1", "Candidate 2"]


def test_finding_nothing_is_no_proof_and_names_what_was_set_aside(fwd):
    raw = make_raw(fwd, (np.eye(19)[8], bumps(TIMES)))
    with pytest.warns(RuntimeWarning, match="does not show that there are no spikes"):
        assert not len(detect_spikes(raw, verbose="warning"))
    pulse = field_at(fwd, LEFT), bumps(np.arange(1, 59, 0.83))
    with pytest.warns(RuntimeWarning, match=r"a kind like the heartbeat \(as at \d"):
        raw = with_ecg(make_raw(fwd, pulse), np.arange(1.02, 59, 0.83))
        assert not len(detect_spikes(raw, verbose="warning"))


def test_the_summary_names_no_kept_wave_as_set_aside_and_no_head(data_dir, capsys):
    raw = mne.io.read_raw(data_dir / "sleep-spikes.edf")
    kept, said = detect_spikes(raw, verbose="info").onset, capsys.readouterr().out
    assert "Set aside: a kind" in said and "sphere" not in said
    for time in re.findall(r"as at ([\d.]+) s", said):
        assert np.abs(kept - float(time)).min() > 0.1


def test_periodic_discharges_off_the_ecg_s_beats_are_kept(fwd):
    times = np.arange(1, 59, 0.83)
    raw = make_raw(fwd, (field_at(fwd, LEFT), bumps(times)))
    assert_kinds(with_ecg(raw, np.arange(1, 59, 0.71)), times)


def test_kinds_over_the_limit_are_left_out_with_a_warning(two_foci, monkeypatch):
    monkeypatch.setattr(detect, "DETECTION", DetectionConstants(max_kinds=1))
    with pytest.warns(RuntimeWarning, match="More kinds were found than the 1"):
        assert len(detect_spikes(two_foci, verbose="warning")) == len(TIMES)


def test_rare_spikes_outside_the_sample_are_found_in_bounded_memory(
    fwd, tmp_path, monkeypatch
):
    few = DetectionConstants(sample=60.0, pool=30, n_seeds=4)
    monkeypatch.setattr(background, "DETECTION", few)
    monkeypatch.setattr(detect, "DETECTION", few)
    part, peaks = (field_at(fwd, LEFT), bumps(TIMES[:4])), []
    for count in (3, 12):
        raws = [make_raw(fwd, *[part] * (k == 1), rng=k) for k in range(count)]
        data = np.hstack([x.get_data() for x in raws])
        mne.io.RawArray(data, raws[0].info).save(path := tmp_path / f"{count}_raw.fif")
        raw = mne.io.read_raw(path)
        tracemalloc.start()
        try:
            found = detect_spikes(raw)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        best = np.argsort([x["score"] for x in found.extras])[-4:]
        assert_allclose(np.sort(found.onset[best]), 60 + TIMES[:4], atol=0.012)
    assert peaks[1] - peaks[0] < 9 * raws[0].get_data().nbytes / 10


def test_what_cannot_be_scanned_is_refused(fwd):
    raw = make_raw(fwd)
    with pytest.raises(TypeError, match="must be an mne.io.Raw"):
        detect_spikes(raw.get_data())
    for empty in (raw.copy().crop(0, 1), raw.copy().apply_function(lambda x: 0 * x)):
        with pytest.raises(ValueError, match="too short or too flat"):
            detect_spikes(empty)
    with pytest.raises(ValueError, match="position"):
        detect_spikes(
            mne.io.RawArray(raw.get_data(), mne.create_info(19, SFREQ, "eeg"))
        )


@pytest.fixture
def cache(data_dir, cache_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))


def test_real_waveforms_in_real_eeg_give_their_kind(cache):
    runs = (bench.with_spikes(bench.FIRST_REPORTED + k) for k in range(6))
    shares = [min(bench.best_shares(bench.kinds_of(raw), times)) for raw, times in runs]
    assert np.sum(np.array(shares) >= 0.8) >= 5


def test_healthy_eeg_seldom_gives_a_kind(data_dir):
    assert sum(len(bench.kinds_of(bench.healthy(x))) for x in (9, 10, 11)) <= 2


@pytest.mark.parametrize("artefact", bench.ARTEFACTS)
def test_artefacts_and_trains_in_real_eeg_are_set_aside(cache, artefact):
    assert not bench.kinds_of(bench.with_artefact(0, artefact))


def test_one_kind_holds_the_clear_spikes_of_sleep(data_dir):
    first = bench.kinds_of(mne.io.read_raw(data_dir / "sleep-spikes.edf"))[0]
    assert bench.shares(first, bench.SLEEP_SPIKES)[0] == 1 and len(first) < 15


def test_the_first_kind_of_the_periodic_eeg_is_its_discharges(data_dir):
    raw, listed = bench.periodic()
    first = bench.kinds_of(raw)[0]
    assert len(first) >= 150 and bench.shares(first, listed)[1] >= 0.73


def test_meg_spikes_give_their_kind(data_dir):
    raw, times = bench.meg_with_spikes(0, seconds=60)
    assert min(bench.best_shares(bench.kinds_of(raw), times)) >= 0.8
