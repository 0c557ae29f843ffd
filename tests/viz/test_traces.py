"""Montages are the clinical ones, with the recording's names and negative up."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._heads.sensors.electrode_names import known_positions
from mne_dipsmooth._viz.sensors import montages
from mne_dipsmooth._viz.sensors.traces import Signal, plot_average
from mne_dipsmooth.datasets._head import _make_info

NAMES = "Fp1 F7 T3 T5 O1 Fp2 F8 T4 T6 O2 F3 C3 P3 F4 C4 P4 Fz Cz Pz".split()


def make_info(names, written):
    info = mne.create_info(written, 100.0, "eeg")
    for ch, place in zip(info["chs"], known_positions(names).values(), strict=True):
        ch["loc"][:3] = place
    return info


def labels(montage):
    return [[trace.name for trace in block] for block in montage]


def test_the_double_banana_has_the_recordings_own_names():
    chains = labels(montages.bipolar(make_info(NAMES, [f"EEG {x}-REF" for x in NAMES])))
    assert chains[0] == ["Fp1–F7", "F7–T3", "T3–T5", "T5–O1"]
    assert chains[-1] == ["Fz–Cz", "Cz–Pz"] and sum(map(len, chains)) == 18


def test_a_missing_electrode_is_bridged_and_numbered_ones_go_by_position():
    names = [x for x in NAMES if x != "T3"]
    assert labels(montages.bipolar(make_info(names, names)))[0][1] == "F7–T5"
    numbered = make_info(NAMES, [f"E{k + 1}" for k in range(19)])
    assert labels(montages.bipolar(numbered))[0] == ["E1–E2", "E2–E3", "E3–E4", "E4–E5"]


def test_negative_is_up_and_the_scale_bar_is_true():
    info, data = make_info(NAMES, NAMES), np.zeros((19, 3))
    data[NAMES.index("T5"), 1] = -100e-6
    assert list(montages.largest_electrodes(info, data[:, 1] + 1)) == [3]
    signal = Signal(info, np.array([-0.01, 0, 0.01]), data, 1, (-0.01, 0.01))
    (figure := plot_average(signal, ["eeg"])).draw_without_rendering()
    bipolar, average = figure.axes[:2]
    for ax, microvolts in [
        (bipolar, [0, 0, -100, 100]),  # the deflections point at each other
        (average, np.array([0, 0, 0, 100]) - 100 / 19),
    ]:
        lines = [ax.transData.transform(x) for x in ax.collections[0].get_segments()]
        rise = np.array([line[1, 1] - line[0, 1] for line in lines[:4]])
        bar = next(x for x in ax.lines if x.get_gid() == "scale")
        pixels = np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 1])
        assert "50 µV, negative up" in [text.get_text() for text in ax.texts]
        assert_allclose(50 * rise / pixels, microvolts, atol=1e-6)


@pytest.mark.parametrize("kind", ["mag", "grad"])
def test_meg_sensors_are_grouped_as_the_vendor_does(kind):
    info = _make_info(meg=True, eeg=False)
    bundles = sum(montages.sensor_groups(info, kind), [])
    assert sum(len(x.weights) for x in bundles) == len(montages.picks_of(info, kind))
    for bundle in bundles:
        vendor = mne.read_vectorview_selection(
            bundle.name.capitalize().replace(" ", "-")
        )
        ours = {info.ch_names[k].replace(" ", "") for k in bundle.weights.argmax(1)}
        assert len(ours & {x.replace(" ", "") for x in vendor}) > 0.5 * len(ours)


def test_traces_do_not_cross_and_long_names_are_whole():
    written = [f"Electrode of the cap, no. {k}" for k in range(19)]
    data = np.zeros((19, 41))
    data[NAMES.index("T3")] = -100e-6 * np.hanning(41)  # a phase reversal
    times = np.linspace(-0.1, 0.1, 41)
    signal = Signal(
        make_info(NAMES, written), times, data, 20, (-0.1, 0.1), [("Onset", -0.05)]
    )
    (figure := plot_average(signal, ["eeg"])).draw_without_rendering()
    for ax in figure.axes[:2]:
        levels = np.array([x[:, 1] for x in ax.collections[0].get_segments()])
        assert np.diff(levels, axis=0).min() > 0.1
        assert min(x.get_window_extent().x0 for x in ax.get_yticklabels()) >= 0
        assert ax.get_window_extent().width > figure.dpi  # an inch
    first = figure.axes[0].get_yticklabels()[0].get_text()
    assert "".join(first.split()) == "".join("–".join(written[:2]).split())
    assert [x.get_title() for x in figure.axes[2:]] == ["Onset, −50 ms", "Peak, 0 ms"]
