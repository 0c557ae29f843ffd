"""Bipolar and ear-referenced EEG, and the naming of every channel that is left out."""

from itertools import pairwise

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import (
    DipoleSmoother,
    make_template_forward,
    smooth_dipoles,
    smooth_spikes,
)
from mne_dipsmooth._heads.sensors.electrode_names import channels_named
from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._inputs.montage import read_montage

NAMES = "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2 A1 A2".split()
CHAINS = "Fp1 F7 T3 T5 O1, Fp2 F8 T4 T6 O2, Fp1 F3 C3 P3 O1, Fp2 F4 C4 P4 O2, Fz Cz Pz"
BANANA = [pair for chain in CHAINS.split(",") for pair in pairwise(chain.split())]
MONTAGES = {
    "banana": BANANA,
    "connected": [*BANANA, ("C3", "Cz"), ("Cz", "C4")],
    "ears": [(x, "A2" if x[-1] in "2468" else "A1") for x in NAMES[:19]],
    "vertex": [(x, "Cz") for x in NAMES[:19] if x != "Cz"],
}
SPANS = dict(tmin=-0.04, tmax=0.04, rng=0)

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def forward(quiet):
    return make_template_forward(mne.create_info(NAMES, 250, "eeg"), spacing=0.012)


@pytest.fixture(scope="module")
def place(forward):
    return forward["source_rr"][helpers.nearest_point(forward, (-0.055, 0, 0.04))]


@pytest.fixture(scope="module")
def epochs(forward, place):
    """Twenty left temporal spikes, in a background from all over the brain."""
    rng, gain = np.random.default_rng(0), forward["sol"]["data"]
    times, k = np.arange(-150, 30) / 250, helpers.nearest_point(forward, place)
    field = gain[:, 3 * k : 3 * k + 3] @ (-0.9, 0.3, 0.2)
    data = gain[:, ::17] @ rng.standard_normal((20, gain[:, ::17].shape[1], len(times)))
    data = 8e-6 * data / data.std() + 1e-6 * rng.standard_normal(data.shape)
    data += 80e-6 * np.outer(field / np.ptp(field), helpers.pulse()(times))
    return mne.EpochsArray(data, mne.create_info(NAMES, 250, "eeg"), tmin=times[0])


def differences(pairs, names=NAMES):
    names = np.array(names)
    return np.array([1.0 * (names == a) - (names == b) for a, b in pairs])


def derived(epochs, pairs, label="EEG {}-{}"):
    info = mne.create_info([label.format(*pair) for pair in pairs], 250, "eeg")
    data = differences(pairs) @ epochs.get_data()
    return mne.EpochsArray(data, info, tmin=epochs.tmin)


def as_electrodes(evoked, forward, cov=None):
    montage = read_montage(evoked.info, forward, cov, evoked.data)
    return montage.evoked(evoked), montage.cov, montage.diagnostics


@pytest.mark.parametrize("name", MONTAGES)
def test_it_is_the_same_as_taking_differences_of_the_leadfield(epochs, forward, name):
    """Whitened data and fields have the inner products of the plain computation."""
    pairs = MONTAGES[name]
    given = derived(epochs, pairs)
    cov = mne.compute_covariance(given, tmax=-0.1)
    evoked, converted, _ = as_electrodes(given.average(), forward, cov)
    head = prepare_head(evoked.info, forward, converted)
    rows = [NAMES.index(x) for x in head.info.ch_names]
    gain = forward["sol"]["data"][:, ::500].astype(float) * 1e-7
    ours = head.whitener @ np.c_[evoked.get_data(head.info.ch_names), gain[rows]]
    plain = np.c_[given.average().data, differences(pairs) @ gain]
    expected = plain.T @ np.linalg.pinv(cov.data, 1e-9) @ plain
    assert_allclose(ours.T @ ours, expected, atol=1e-6 * expected.max())
    assert len(head.whitener) == np.linalg.matrix_rank(differences(pairs))


def test_projectors_of_the_derivations_reach_the_leadfield(epochs, forward):
    given = derived(epochs, MONTAGES["connected"]).average()
    given.add_proj(mne.compute_proj_evoked(given, n_eeg=1)).apply_proj()
    evoked, cov, _ = as_electrodes(given, forward, mne.make_ad_hoc_cov(given.info))
    head = prepare_head(evoked.info, forward, cov)
    truth = epochs.average().get_data(head.info.ch_names)
    assert len(head.whitener) == 17
    assert_allclose(evoked.data, head.projector @ truth, atol=1e-12)


@pytest.mark.parametrize("name", ["connected", "vertex"])
def test_a_connected_montage_gives_the_referential_answer(epochs, forward, name):
    given = derived(epochs, MONTAGES[name])
    result = smooth_dipoles(given, forward, None, **SPANS)
    plain = smooth_dipoles(epochs.copy().pick(NAMES[:19]), forward, None, **SPANS)
    [ours], [theirs] = result.sources, plain.sources
    assert_allclose(ours.peak_position, theirs.peak_position, atol=1e-4)
    assert "groups" not in dict(result.diagnostics)["montage"]


@pytest.mark.parametrize(("name", "n_chains"), [("banana", 3), ("ears", 2)])
def test_each_way_in(epochs, place, name, n_chains):
    given = derived(epochs, MONTAGES[name])
    fwd = make_template_forward(given.info, spacing=0.012)
    assert set(fwd.ch_names) == set(np.ravel(MONTAGES[name]))
    cov = mne.compute_covariance(given, tmax=-0.1)
    [group] = smooth_spikes(given, fwd, cov, keep_channels=["T3"], rng=0)
    for result in (
        group.result,
        smooth_dipoles(given.average(), fwd, mne.make_ad_hoc_cov(given.info), **SPANS),
        DipoleSmoother(given.info, fwd, cov).fit(given, **SPANS),
    ):
        assert np.linalg.norm(result.sources[0].peak_position - place) < 0.01
        assert result.settings["rank"] == len(fwd.ch_names) - n_chains
        assert f"joins its {n_chains} groups" in dict(result.diagnostics)["montage"]
    assert np.linalg.norm(group.classical_dipole.pos[-1] - place) < 0.015


def test_mne_s_own_bipolar_channels_of_numbered_electrodes(epochs, forward, place):
    numbers = {name: f"EEG {k:03}" for k, name in enumerate(NAMES)}
    fwd = forward.copy()
    fwd["info"].rename_channels(numbers)
    fwd["sol"]["row_names"] = fwd.ch_names
    anodes, cathodes = (
        [numbers[x] for x in ends] for ends in zip(*BANANA, strict=True)
    )
    given = epochs.copy().pick(NAMES[:19]).rename_channels(numbers.get)
    given = mne.set_bipolar_reference(given, anodes, cathodes)
    result = smooth_dipoles(given, fwd, None, **SPANS)
    assert np.linalg.norm(result.sources[0].peak_position - place) < 0.01


def test_bad_and_flat_derivations_stay_out(epochs, forward):
    given = derived(epochs, BANANA).average()
    truth = as_electrodes(given, forward)[0].drop_channels("Pz").data
    given.data[1], given.data[-1], given.data[5] = np.nan, 1.0, 0.0
    given.info["bads"] = ["EEG F7-T3", "EEG Cz-Pz"]
    evoked, _, diagnostics = as_electrodes(given, forward)
    messages = dict(diagnostics)
    assert "EEG F7-T3, EEG Cz-Pz" in messages["bad_channels"]
    assert "EEG F8-T4" in messages["flat_channels"]
    assert "joins them: Pz." in messages["montage"] and evoked.info["bads"] == ["Pz"]
    # Each side has a loop, so it loses nothing with one derivation.
    assert_allclose(evoked.data[:16], truth[:16], atol=1e-12)


def test_a_result_is_applied_to_derivations(epochs, forward):
    banana = derived(epochs, BANANA)
    result = smooth_dipoles(banana, forward, None, **SPANS)
    expected = result.apply(epochs).get_data()
    assert_allclose(result.apply(banana).get_data(), expected, atol=1e-13)
    referential = smooth_dipoles(epochs.copy().pick(NAMES[:19]), forward, None, **SPANS)
    with pytest.raises(ValueError, match="does not show all the voltages"):
        referential.apply(banana)


def test_a_forward_solution_of_derivations_is_refused(epochs):
    given = derived(epochs, MONTAGES["ears"], "{}-{}")
    fwd = make_template_forward(epochs.copy().pick(NAMES[:19]).info, spacing=0.03)
    fwd["info"].rename_channels(dict(zip(NAMES, given.ch_names, strict=False)))
    fwd["sol"]["row_names"] = fwd.ch_names
    with pytest.raises(ValueError, match="Make it for single electrodes"):
        smooth_dipoles(given, fwd, None)


def test_every_channel_that_is_left_out_is_named(epochs, forward):
    strays = [f"X{k}" for k in range(12)]
    info = mne.create_info([*NAMES[:19], *strays, "A2-A1", "O2 Sat", "ECG"], 250, "eeg")
    info["bads"] = ["Cz", "X0"]
    montage = read_montage(info, forward)
    messages = dict(montage.diagnostics)
    assert messages["bad_channels"].endswith(": Cz.")
    assert messages["unplaced_channels"].endswith(": X0.")
    assert ", ".join([*strays[1:], "A2-A1", "O2 Sat"]) in messages["missing_channels"]
    assert montage.info.get_channel_types("ECG") == ["ecg"]


def test_the_midline_of_nihon_kohden_is_used(epochs):
    given = epochs.copy().pick(NAMES[:19]).rename_channels(str.upper)
    given.set_channel_types(dict.fromkeys(["FZ", "CZ", "PZ"], "misc"))
    fwd = make_template_forward(given.info, spacing=0.03)
    assert smooth_dipoles(given, fwd, None, **SPANS).settings["rank"] == 18
    assert smooth_spikes(given, fwd, rng=0)[0].result.settings["rank"] == 18


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("t7", ["EEG T3-REF", "EEG T5-REF"], ["EEG T3-REF"]),
        ("T3", ["F7-T3", "T3-T5", "T5-O1"], ["F7-T3", "T3-T5"]),
        ("F7-T7", ["EEG F7-T3", "EEG F7-F3"], ["EEG F7-T3"]),
        ("EEG F7-T3", ["F7", "T3", "T5"], ["F7", "T3"]),
        ("A1", ["T3-A1", "T4-A2"], []),
        ("O2", ["O2 Sat", "O1"], []),
    ],
)
def test_what_a_name_means(text, names, expected):
    assert channels_named(text, names) == expected
