"""Forward solutions made from the channels alone."""

from pathlib import Path

import caps
import helpers
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_dipsmooth
from mne_dipsmooth._heads.mri.template import SUBJECT, TEMPLATE_SUBJECT, ensure_subject
from mne_dipsmooth._heads.sensors.electrode_names import parse, place_by_name
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

OLD_TEMPLATE = Path(__file__).parents[1] / "data" / "first-template-dips.h5"
MODERN = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
OLD = "FP1 FP2 F7 F3 FZ F4 F8 T3 C3 CZ C4 T4 T5 P3 PZ P4 T6 O1 O2".split()
CLINICAL = [f"EEG {name}-REF" for name in OLD]
OTHERS = ["EEG EKG1-REF", "EOG Fp1", "EEG ROC-REF", "Fp1-F7", "EEG 31-REF", "PHOTIC"]


@pytest.fixture(autouse=True)
def own_cache(cache_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))


def eeg(names, montage=None):
    return mne.create_info(list(names), 250.0, "eeg").set_montage(montage)


def forward(info, spacing=0.025, **options):
    return mne_dipsmooth.make_template_forward(info, spacing=spacing, **options)


def is_marked(fwd):
    return fwd["src"][0].get("subject_his_id") == TEMPLATE_SUBJECT


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("EEG FP1-REF", ("FP1", "REF")),
        ("eeg t3-le", ("T7", "LE")),
        ("EEG_Cz", ("CZ", "REF")),
        ("Fcz.", ("FCZ", "REF")),
        ("POL T1", ("FT9", "REF")),
        ("POz", ("POZ", "REF")),
        ("AFF5h", ("AFF5H", "REF")),
        ("T4 - T6", ("T8", "P8")),
        ("EEG Fp1-REF-EEG F7-REF", ("FP1", "F7")),
        ("EEG Fp1-EEG F7", ("FP1", "F7")),
        ("P7/T5", ("P7", "REF")),
        ("EEG T4 (T8)-LE", ("T8", "LE")),
        ("T3/T7-T5/P7", ("T7", "P7")),
        ("EEG T3-REF-1", ("T7", "REF")),
        ("T8-P8-0", ("T8", "P8")),
        ("P7/T6", None),
        ("O2 Sat", None),
        ("O2-Saturation", None),
        ("Fp1-EOG", None),
        ("EEG 001", None),
        ("EEG C3P-REF", None),
        ("", None),
    ],
)
def test_parse(name, expected):
    assert parse(name) == expected


def test_one_electrode_as_reference_is_not_bipolar():
    names = [f"{name}-Cz" for name in MODERN if name != "Cz"]
    assert list(place_by_name(names)) == names


def test_an_electrode_under_two_names_is_placed_twice():
    """Either may be the one that was plugged in, which only the data tell."""
    places = place_by_name(["T3", "T7", "A1"])
    assert list(places) == ["T3", "T7", "A1"]
    assert_allclose(places["T3"], places["T7"])


def test_clinical_names_give_the_forward_of_the_montage(tmp_path):
    info = eeg(OTHERS + CLINICAL)
    with mne.utils.catch_logging() as log:
        fwd = forward(info, verbose=True)
    text = log.getvalue()
    assert ", ".join(OTHERS) in text
    assert "fsaverage template" in text
    assert fwd["sol"]["row_names"] == CLINICAL
    assert info.get_montage() is None
    placed = forward(eeg(MODERN, "fsaverage_1020"))
    assert_allclose(fwd["sol"]["data"], placed["sol"]["data"], atol=1e-3)
    fwd.save(tmp_path / "template-fwd.fif")
    assert is_marked(mne.read_forward_solution(tmp_path / "template-fwd.fif"))


def test_template_is_the_demo_subjects_anatomy():
    head = make_demo_head(meg=False, spacing=0.02)
    fwd = forward(head.info, spacing=0.02)
    assert fwd["src"].kind == "volume"
    assert_allclose(
        fwd["mri_head_t"]["trans"] @ head.trans["trans"], np.eye(4), atol=1e-6
    )
    assert_allclose(fwd["source_rr"], head.forward["source_rr"], atol=1e-6)


def test_an_untouched_clinical_evoked_is_smoothed():
    head = make_demo_head(meg=False, spacing=0.02)
    spike, truth = simulate_spike(head, rng=0)
    data = np.vstack([spike.get_data(MODERN), 1e-3 * np.sin(50 * spike.times)])
    info = eeg([*CLINICAL, "EEG EKG1-REF"])
    evoked = mne.EvokedArray(data, info, spike.tmin, nave=spike.nave)
    rows = [head.cov.ch_names.index(name) for name in MODERN]
    cov = mne.Covariance(head.cov.data[np.ix_(rows, rows)], CLINICAL, [], [], 10_000)
    fwd = forward(info, spacing=0.012)
    with pytest.warns(RuntimeWarning, match="EKG1"):
        result = mne_dipsmooth.smooth_dipoles(evoked, fwd, cov, tmin=-0.072, rng=0)
    found = result.sources[0].peak_position
    assert min(np.linalg.norm(found - source.position) for source in truth) < 0.025


@pytest.mark.parametrize("montage", ["colin27_1020", "biosemi32", "GSN-HydroCel-32"])
@pytest.mark.parametrize("head", ["auto", "sphere"])
def test_a_standard_montage_is_not_a_digitised_head(montage, head):
    names = mne.channels.make_standard_montage(montage).ch_names[:32]
    fwd = forward(eeg(names, montage), head=head)
    assert is_marked(fwd)
    assert fwd["src"].kind == {"auto": "volume", "sphere": "discrete"}[head]
    assert np.isfinite(fwd["sol"]["data"]).all()


def test_digitised_electrodes_get_the_template_or_their_own_sphere():
    info = eeg([*MODERN, "ECG"]).set_montage("fsaverage_1020", on_missing="ignore")
    rng = np.random.default_rng(0)
    for channel in info["chs"]:
        channel["loc"][:3] += rng.normal(0, 0.003, 3)
    fwd = forward(info)
    assert fwd.ch_names == MODERN
    assert is_marked(fwd) and fwd["src"].kind == "volume"
    assert not is_marked(forward(info, head="sphere"))


@pytest.mark.parametrize("head", ["auto", "template"])
def test_meg_without_a_head_shape(head):
    info = make_demo_head(eeg=False, spacing=0.02).info
    fwd = forward(mne.Info({**info, "dig": None}), head=head)
    assert np.isfinite(fwd["sol"]["data"]).all()
    assert fwd["nchan"] == 306
    assert is_marked(fwd)


def test_real_recordings(data_dir, sample_evokeds):
    sample = sample_evokeds[0]
    assert not is_marked(forward(sample.copy().pick("meg").info))
    both = forward(sample.info)
    assert both["nchan"] == 366
    assert is_marked(both)
    ctf = forward(mne.io.read_info(data_dir / "ctf-ave.fif"))
    assert ctf["nchan"] == 151
    assert ctf["info"].compensation_grade == 3


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([f"EEG {i:03}" for i in range(30)], "Only 0 of"),
        ([f"{bank}{i}" for bank in "ABC" for i in range(1, 33)], "banks"),
    ],
)
def test_names_that_cannot_be_placed(names, message):
    with pytest.raises(ValueError, match=message):
        forward(eeg(names))


def test_bad_arguments():
    info = eeg(MODERN, "fsaverage_1020")
    with pytest.raises(TypeError, match="evoked.info"):
        forward(mne.EvokedArray(np.zeros((19, 1)), info))
    with pytest.raises(ValueError, match="head must be"):
        forward(info, head="bem")
    with pytest.raises(ValueError, match="in metres"):
        forward(info, spacing=7)
    with pytest.raises(ValueError, match="no MEG or EEG"):
        forward(mne.create_info(3, 250.0, "misc"))
    for channel in info["chs"]:
        channel["loc"][:3] *= 1000
    with pytest.raises(ValueError, match="in metres"):
        forward(info)


def spike_at(info, fwd, place, **options):
    source = (helpers.nearest_point(fwd, place), (-4e-8, 2e-8, 3e-8), helpers.pulse())
    cov = mne.make_ad_hoc_cov(info, verbose="error")
    return helpers.simulate(info, fwd, cov, [source], **options), cov


def smooth(evoked, fwd, cov):
    window = dict(tmin=-0.02, tmax=0.008, rng=0, verbose="error")
    return mne_dipsmooth.smooth_dipoles(evoked, fwd, cov, **window)


def test_placed_electrodes_are_not_another_head_position(tmp_path):
    points = caps.digitised()[0]
    turned = mne.transforms.apply_trans(mne.transforms.rotation(z=-np.pi / 2), points)
    info = caps.eeg(caps.NAMES, turned)
    forward(info).save(tmp_path / "a-fwd.fif")
    fwd = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    placed = caps.positions(fwd["info"])
    evoked, cov = spike_at(caps.eeg(caps.NAMES, 1.1 * turned), fwd, (-0.05, 0.03, 0.03))
    with pytest.raises(ValueError, match="another head position or montage"):
        smooth(evoked, fwd, cov)
    for given in (turned, None, placed):
        evoked, cov = spike_at(caps.eeg(caps.NAMES, given), fwd, (-0.05, 0.03, 0.03))
        result = smooth(evoked, fwd, cov)
        assert "head_position" not in helpers.codes(result)
        # The topographies are drawn from these.
        assert_allclose(caps.positions(result.fitted.info), placed)


def test_the_cortex(tmp_path):
    info = caps.eeg(caps.NAMES)
    forward(info, space="surface").save(tmp_path / "a-fwd.fif")
    fwd = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert fwd["src"].kind == "surface" and fwd["nsource"] == 324 and is_marked(fwd)
    evoked, cov = spike_at(info, fwd, (-0.06, 0, 0.02))
    result = smooth(evoked, fwd, cov)
    assert isinstance(result.stc, mne.SourceEstimate)
    assert result.region_probability("left temporal").max() > 0.9
    result.export(tmp_path / "out", subject=SUBJECT, subjects_dir=ensure_subject())
    with pytest.raises(ValueError, match="no cortex"):
        forward(info, space="surface", head="sphere")


def test_the_classical_dipole_has_the_forwards_head_and_the_averages_noise():
    points, fiducials, _ = caps.digitised()
    info = caps.eeg(caps.NAMES, points, fiducials)
    fwd = forward(info)
    evoked, cov = spike_at(info, fwd, (-0.05, 0.03, 0.05), nave=9)
    dipoles = []
    for n in (1, 9):
        epochs = mne.EpochsArray(np.array([evoked.data] * n), info, tmin=evoked.tmin)
        options = dict(groups=["a"] * n, tmin=-0.02, tmax=0.008, rng=0, verbose="error")
        group = mne_dipsmooth.smooth_spikes(epochs, fwd, cov, **options)[0]
        dipoles.append(group.classical_dipole)
    true = fwd["source_rr"][helpers.nearest_point(fwd, (-0.05, 0.03, 0.05))]
    assert np.linalg.norm(dipoles[1].pos[1] - true) < 0.002
    assert dipoles[0].conf["vol"][1] / dipoles[1].conf["vol"][1] == pytest.approx(
        27, 0.1
    )


def test_a_result_on_the_first_template_plots_and_exports(tmp_path):
    result = mne_dipsmooth.read_result(OLD_TEMPLATE)
    subject = dict(subject=SUBJECT, subjects_dir=ensure_subject())
    result.plot_maps(**subject, show=False)
    plt.close("all")
    files = result.export(tmp_path, **subject)
    assert any(".nii" in path.name for path in files)
    table = pd.read_csv(next(x for x in files if x.suffix == ".tsv"), sep="\t")
    # The source was simulated here.
    assert_allclose(table.filter(regex="^peak_mni_").iloc[0], [-50, -25, 0], atol=3)
