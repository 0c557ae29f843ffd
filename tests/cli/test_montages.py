"""One clinical EEG, exported with the labels and montages that hospitals use."""

from itertools import pairwise

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest

from mne_dipsmooth import (
    make_spike_epochs,
    make_template_forward,
    read_result,
    smooth_spikes,
)
from mne_dipsmooth._cli import main

NAMES = "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2".split()
CHAINS = "Fp1 F7 T3 T5 O1, Fp2 F8 T4 T6 O2, Fp1 F3 C3 P3 O1, Fp2 F4 C4 P4 O2, Fz Cz Pz"
BANANA = [pair for chain in CHAINS.split(",") for pair in pairwise(chain.split())]


@pytest.fixture(scope="module")
def eeg(data_dir):
    with h5py.File(data_dir / "periodic-eeg.mat") as file:
        return dict(zip(NAMES, np.array(file["data"], float).T, strict=False))


@pytest.fixture(scope="module")
def run(data_dir, tmp_path_factory):
    peaks = pd.read_csv(data_dir / "periodic-marks.csv").iloc[::4, 0]

    def run(signals, *options):
        folder = tmp_path_factory.mktemp("montage")
        scale = dict(physical_dimension="uV", physical_range=(-3200, 3200))
        edf = [edfio.EdfSignal(x, 128, label=name, **scale) for name, x in signals]
        edfio.Edf(edf).write(folder / "a.edf")
        peaks.to_csv(folder / "marks.csv", header=["time (s)"], index=False)
        args = [folder / "a.edf", "--marks", folder / "marks.csv", *options]
        assert main(["spikes", *map(str, args), "--out", str(folder / "out")]) == 0
        page = (folder / "out/report.html").read_text(encoding="utf-8")
        return read_result(folder / "out/group-1/result.h5"), page

    return run


@pytest.fixture(scope="module")
def referential(run, eeg):
    return run(eeg.items())[0]


def derivations(eeg, pairs):
    return [(f"EEG {a}-{b}", eeg[a] - eeg[b]) for a, b in pairs]


def distance(result, other):
    ours, theirs = result.sources[0], other.sources[0]
    return np.linalg.norm(ours.peak_position - theirs.peak_position)


def test_a_double_banana(run, eeg, referential):
    result, page = run(derivations(eeg, BANANA))
    assert distance(result, referential) < 0.01
    assert result.settings["rank"] == 16
    assert "The leadfield takes the same differences" in page


@pytest.mark.xfail(
    strict=True,
    reason="13 mm: one dipole fits this field poorly, and the montage lacks the "
    "voltage between the sides. mne.fit_dipole moves by 14 mm.",
)
def test_a_double_banana_with_all_marks(eeg, data_dir):
    results = []
    for signals in (eeg, dict(derivations(eeg, BANANA))):
        info = mne.create_info(list(signals), 128, "eeg")
        raw = mne.io.RawArray(1e-6 * np.array(list(signals.values())), info)
        epochs = make_spike_epochs(raw, data_dir / "periodic-marks.csv")
        results.append(smooth_spikes(epochs, make_template_forward(info), rng=0)[0])
    assert distance(*(group.result for group in results)) < 0.01


def test_a_connected_montage_with_a_forward_solution(run, eeg, referential, tmp_path):
    modern = dict(T3="T7", T4="T8", T5="P7", T6="P8")
    info = mne.create_info([modern.get(x, x) for x in NAMES], 128, "eeg")
    make_template_forward(info).save(tmp_path / "a-fwd.fif")
    pairs = [*BANANA, ("C3", "Cz"), ("Cz", "C4")]
    result, _ = run(derivations(eeg, pairs), "--fwd", tmp_path / "a-fwd.fif")
    # The files round differently. 0.03 µV tips the search between two answers whose
    # sources are 4 mm apart; unrounded data agree to 0.1 mm (test_montage.py).
    assert distance(result, referential) < 0.005 and result.settings["rank"] == 18


def test_odd_labels_are_placed_or_named(run, eeg, referential):
    labels = dict(T5="P7/T5", T6="P8/T6")
    signals = [(labels.get(name, name), x) for name, x in eeg.items()]
    others = [("T3", eeg["T3"]), ("X7", eeg["O1"][::-1])]
    result, page = run([("O2 Sat", eeg["O2"][::-1]), *signals, *others])
    assert distance(result, referential) < 0.001
    messages = dict(result.diagnostics)
    assert "T3-1" in messages["duplicate_channels"] and "T3-1" in page
    assert "O2 Sat, X7" in messages["unplaced_channels"] and "O2 Sat, X7" in page
