"""Forward solutions made from the channels alone."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_dipsmooth
from mne_dipsmooth._anatomy.electrode_names import parse, place_by_name
from mne_dipsmooth._anatomy.template import TEMPLATE_SUBJECT
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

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


def test_an_electrode_under_two_names_is_placed_once():
    assert list(place_by_name(["T3", "T7", "A1"])) == ["T3", "A1"]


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
        ([f"{a}-{b}" for a, b in zip(OLD, OLD[1:], strict=False)], "bipolar"),
        ([f"{n}-A{1 + i % 2}" for i, n in enumerate(OLD)], "several references"),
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
