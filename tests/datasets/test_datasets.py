"""The demo head and the spikes simulated on it."""

import shutil

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_dipsmooth._heads.cache import cache_folder, ensure_file
from mne_dipsmooth.datasets import make_demo_head, simulate_recording, simulate_spike
from mne_dipsmooth.datasets._noise import colored_noise

SPACING = 0.02


@pytest.fixture(scope="module")
def head(cache_dir):
    return make_demo_head(cache_dir, spacing=SPACING)


@pytest.fixture(scope="module")
def eeg_head(cache_dir):
    return make_demo_head(cache_dir, meg=False, spacing=SPACING)


def whitener(head):
    return mne.cov.compute_whitener(head.cov, head.info, pca=True, verbose="error")[0]


@pytest.mark.parametrize(
    ("options", "n_channels"), [({}, 376), ({"meg": False}, 70), ({"eeg": False}, 306)]
)
def test_parts_have_the_same_channels(cache_dir, options, n_channels):
    head = make_demo_head(cache_dir, spacing=SPACING, **options)
    assert head.info["nchan"] == n_channels
    assert head.forward["sol"]["row_names"] == head.cov.ch_names == head.info.ch_names
    assert np.isfinite(head.forward["sol"]["data"]).all()
    assert head.forward["src"][0]["subject_his_id"] == head.subject != "fsaverage"


@pytest.mark.parametrize("kind", ["surface", "mixed"])
def test_source_spaces(cache_dir, kind):
    head = make_demo_head(cache_dir, spacing=SPACING, source_space=kind)
    assert head.forward["src"].kind == kind
    assert [space["nuse"] for space in head.forward["src"][:2]] == [162, 162]


def test_grid_and_mri_agree(head):
    src, points = head.forward["src"], head.forward["source_rr"]
    where = dict(
        subject=head.subject, mri_head_t=head.trans, subjects_dir=head.subjects_dir
    )
    mni = mne.head_to_mni(points, **where)
    assert_allclose(mni, mne.head_to_mri(points, **where, kind="ras"), atol=1e-3)
    data = np.eye(len(points))[:, [100]]
    image = mne.VolSourceEstimate(data, [src[0]["vertno"]], 0, 1).as_volume(src)
    voxel = np.argwhere(image.get_fdata()[..., 0])[0]
    assert_allclose(
        mne.transforms.apply_trans(image.affine, voxel), mni[100], atol=0.01
    )


def test_background_has_physiological_size(head):
    size = np.sqrt(np.diag(head.cov.data))
    kinds = np.array(head.info.get_channel_types())
    for kind, typical in [("mag", 200e-15), ("grad", 50e-13), ("eeg", 8e-6)]:
        assert typical / 2 < np.median(size[kinds == kind]) < typical * 2


def test_a_lost_file_is_built_again(head, tmp_path):
    shutil.copytree(head.subjects_dir, cache_folder(tmp_path))
    lost = cache_folder(tmp_path) / head.subject / "mri" / "T1.mgz"
    lost.unlink()
    make_demo_head(tmp_path, spacing=SPACING)
    assert lost.exists()


def test_an_interrupted_build_leaves_nothing(tmp_path):
    def write(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ensure_file(tmp_path / "file", write)
    assert list(tmp_path.iterdir()) == []


def test_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(tmp_path / "file"))
    assert cache_folder().parent == tmp_path / "file"
    assert cache_folder(tmp_path).parent == tmp_path
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="DIPSMOOTH_CACHE"):
        make_demo_head()


def test_noise_has_the_covariance_and_the_spectrum():
    scale = np.array([1e-13, 1e-5])
    correlation = np.array([[1, 0.6], [0.6, 1]])
    cov = mne.Covariance(correlation * np.outer(scale, scale), ["a", "b"], [], [], 1)
    noise = colored_noise(cov, 200_000, 250.0, np.random.default_rng(0))
    assert_allclose(np.cov(noise / scale[:, None]), correlation, atol=0.03)
    _, power = welch(noise[1], 250.0, nperseg=250)  # one bin a hertz
    assert power.argmax() == 10
    assert_allclose(power[20] / power[42], 2, rtol=0.15)
    assert power[65:].sum() < 1e-4 * power.sum()


def test_spike_has_the_stated_strength_and_noise(head):
    evoked, (first, second) = simulate_spike(head, rng=0)
    white = np.sqrt(evoked.nave) * whitener(head) @ evoked.data
    assert_allclose(white[:, evoked.times < -0.072].var(), 1, rtol=0.1)
    peak = white[:, np.abs(evoked.times).argmin()]
    assert_allclose(np.sqrt(peak @ peak - len(peak)), 50, rtol=0.08)
    assert_allclose(np.linalg.norm(first.position - second.position), 0.038)
    assert_allclose(second.onset - first.onset, 0.012)
    assert_allclose(first.time_course(first.onset), 0.2 * first.amplitude)


def test_spike_is_the_field_of_its_truth(eeg_head):
    evoked, truth = simulate_spike(eeg_head, snr=1e4, rng=0)
    columns = zip(
        *[(s.position, s.amplitude, s.orientation) for s in truth], strict=True
    )
    dipoles = mne.Dipole([0, 1], *map(np.array, columns), gof=[100, 100])
    fwd, _ = mne.make_forward_dipole(
        dipoles, eeg_head.bem, eeg_head.info, eeg_head.trans
    )
    field = fwd["sol"]["data"] @ [s.time_course(evoked.times) for s in truth]
    assert_allclose(evoked.data, field - field.mean(axis=0), atol=0.005 * field.max())


def test_the_seed_decides_the_noise(eeg_head):
    first, again, other = (simulate_spike(eeg_head, rng=s)[0].data for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_recording_is_marked_and_its_foci_are_where_it_says(eeg_head):
    raw, truth = simulate_recording(eeg_head, foci=2, n_spikes=20, rng=0)
    assert_array_equal(np.bincount(truth.focus), [20, 20])
    assert set(raw.annotations.description) == {"spike"}
    assert 0.007 < np.abs(raw.annotations.onset - truth.peak_times).max() <= 0.01
    peaks = raw.get_data()[:, raw.time_as_index(truth.peak_times, use_rounding=True)]
    assert_allclose(
        np.linalg.norm(whitener(eeg_head) @ peaks, axis=0).mean(), 17, atol=1.5
    )
    means = np.transpose([peaks[:, truth.focus == k].mean(axis=1) for k in (0, 1)])
    evoked = mne.EvokedArray(means, raw.info)
    dipole, _ = mne.fit_dipole(evoked, eeg_head.cov, eeg_head.bem, eeg_head.trans)
    assert_allclose(dipole.pos, [focus[0].position for focus in truth.foci], atol=0.004)


def test_every_set_focus_can_spread(eeg_head):
    _, truth = simulate_recording(eeg_head, foci=4, n_spikes=1, spread=True, rng=0)
    assert [len(focus) for focus in truth.foci] == [2, 2, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(spacing=10), "in metres"),
        (dict(source_space="cortex"), "source_space must be"),
        (dict(meg=False, eeg=False), "needs sensors"),
    ],
)
def test_bad_head_options(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        make_demo_head(tmp_path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(foci=5), "from 1 to 4"),
        (dict(foci=[[-50, 20, 30]]), "outside the inner skull"),
        (dict(n_spikes=0), "n_spikes must be at least 1"),
        (dict(marking_error=10), "in seconds"),
        (dict(snr=np.nan), "snr must be"),
    ],
)
def test_bad_recording_options(eeg_head, options, message):
    with pytest.raises(ValueError, match=message):
        simulate_recording(eeg_head, **options)
