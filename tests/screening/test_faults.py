"""Bad electrodes and artefacts, planted in real background, from input to tables."""

import warnings

import helpers
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mne_dipsmooth import (
    DipoleSmoother,
    make_spike_epochs,
    make_template_forward,
    read_result,
    smooth_dipoles,
    smooth_spikes,
)
from mne_dipsmooth._cli import main

PEAKS = 3 + 1.37 * np.arange(20)  # s
TEMPORAL, FRONTOPOLAR = (-0.055, 0.03, 0.02), (-0.02, 0.09, 0.035)


@pytest.fixture(scope="module", autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def rest(data_dir, _quiet):
    """Half a minute of 19 electrodes, and an ECG that is typed as EEG."""
    raw = mne.io.read_raw(data_dir / "background/rest-07.edf").crop(10, 42).load_data()
    raw.drop_channels("EEG A2-A1").rename_channels(lambda name: name[4:])
    return raw.resample(250)


@pytest.fixture(scope="module")
def forward(rest):
    return make_template_forward(rest.info, spacing=0.012)


def _field(forward, place, moment=(-0.9, 0.3, 0.2)):
    k = helpers.nearest_point(forward, place)
    field = forward["sol"]["data"][:, 3 * k : 3 * k + 3] @ moment
    return 80e-6 * (field - field.mean()) / np.ptp(field)


def _with(raw, field, peaks=PEAKS, width=0.012):
    wave = sum(helpers.pulse(peak, width)(raw.times) for peak in peaks)
    data = raw.get_data()
    data[: len(field)] += np.outer(field, wave)
    return mne.io.RawArray(data, raw.info)


def _spoiled(raw, fault):
    data, row = raw.get_data(), raw.ch_names.index
    noise = 0.5e-6 * np.random.default_rng(0).standard_normal((2, raw.n_times))
    names = {"dead": ["T3"], "bridged": ["T3", "C3"], "loud": ["T5", "T6"]}
    rows = [row(name) for name in names.get(fault, ["T3", "T5"])]
    data[rows] = {
        "dead": noise[0],
        "bridged": data[rows].mean(axis=0) + noise,
        "loud": 1e3 * data[rows],
        "swapped": data[rows[::-1]],
    }[fault]
    return mne.io.RawArray(data, raw.info), names.get(fault, ["T3", "T5"])


def _average(raw, peaks=PEAKS):
    epochs = make_spike_epochs(raw.copy().drop_channels("ECG", "ignore"), peaks)
    with warnings.catch_warnings(action="ignore"):
        return epochs.average(), mne.compute_covariance(epochs, tmax=-0.15)


def _smooth(evoked, forward, cov, **options):
    return smooth_dipoles(evoked, forward, cov, tmin=-0.06, tmax=0.05, rng=0, **options)


@pytest.fixture(scope="module")
def spikes(rest, forward):
    return _with(rest, _field(forward, TEMPORAL))


@pytest.mark.parametrize("fault", ["dead", "bridged", "loud", "swapped"])
def test_a_faulty_electrode_is_as_if_marked_bad(spikes, forward, fault):
    raw, names = _spoiled(spikes, fault)
    evoked, cov = _average(raw)
    result = _smooth(evoked, forward, cov)
    assert all(name in dict(result.diagnostics)[f"{fault}_channels"] for name in names)
    assert result.settings["rank"] == 18 - len(names) and evoked.info["bads"] == []
    evoked.info["bads"] = names
    assert_array_equal(result.stc.data, _smooth(evoked, forward, cov).stc.data)
    assert np.linalg.norm(result.sources[0].peak_position - TEMPORAL) < 0.025


def test_the_same_for_spikes(spikes, forward):
    raw, names = _spoiled(spikes, "dead")
    epochs = make_spike_epochs(raw, PEAKS)
    groups = smooth_spikes(epochs, forward, rng=0)
    assert "T3" in dict(groups.diagnostics)["dead_channels"]
    epochs.info["bads"] = names
    marked = smooth_spikes(epochs, forward, rng=0)
    assert_array_equal(groups[0].result.stc.data, marked[0].result.stc.data)
    assert not any(x.artefact or x.outside for x in groups[0].result.sources)


def test_a_user_can_keep_a_channel(spikes, forward):
    evoked, cov = _average(_spoiled(spikes, "dead")[0])
    result = _smooth(evoked, forward, cov, keep_channels=["T3"])
    assert result.settings["rank"] == 18 and "dead_channels" not in helpers.codes(
        result
    )


@pytest.mark.parametrize("fault", ["dead", "bridged"])
def test_a_prepared_smoother_screens_epochs_as_smooth_dipoles_does(
    spikes, forward, fault
):
    raw, names = _spoiled(spikes, fault)
    epochs, cov = make_spike_epochs(raw, PEAKS), mne.make_ad_hoc_cov(raw.info)
    spans = dict(tmin=-0.06, tmax=0.05, baseline=(-0.2, -0.15), rng=0)
    result = DipoleSmoother(epochs.info, forward, cov).fit(epochs, **spans)
    assert all(name in dict(result.diagnostics)[f"{fault}_channels"] for name in names)
    alone = smooth_dipoles(epochs, forward, cov, **spans)
    assert_array_equal(result.stc.data, alone.stc.data)


def test_unlabelled_ears_as_references_do_not_move_the_source():
    names = "Fp1 Fp2 F3 F4 F7 F8 T3 T4 C3 C4 T5 T6 P3 P4 O1 O2 Fz Cz Pz A1 A2".split()
    fwd = make_template_forward(mne.create_info(names, 250, "eeg"), spacing=0.012)
    place = fwd["source_rr"][helpers.nearest_point(fwd, (-0.055, 0.01, 0))]
    rng, gain = np.random.default_rng(0), fwd["sol"]["data"][:, ::11]
    data = gain @ rng.standard_normal((gain.shape[1], 8000))
    data = 1e-5 * data / data.std() + 1e-6 * rng.standard_normal(data.shape)
    raw = mne.io.RawArray(data, mne.create_info(names, 250, "eeg"))
    data = _with(raw, _field(fwd, place, (0.8, -0.3, 0.5))).get_data()
    data = data[:19] - data[[20 if x[-1] in "2468" else 19 for x in names[:19]]]
    raw = mne.io.RawArray(data, mne.create_info(names[:19], 250, "eeg"))
    [group] = smooth_spikes(make_spike_epochs(raw, PEAKS), fwd, rng=0)
    assert "several_references" in helpers.codes(group.result)
    assert np.linalg.norm(group.result.sources[0].peak_position - place) < 0.015


@pytest.mark.parametrize("second", ["dead", "duplicate"])
def test_t7_beside_a_live_t3(spikes, second):
    trace = 0.5e-6 * np.random.default_rng(0).standard_normal((1, spikes.n_times))
    if second == "duplicate":
        trace = spikes.get_data("T3")
    extra = mne.io.RawArray(trace, mne.create_info(["T7"], 250, "eeg"))
    evoked, cov = _average(extra.add_channels([spikes], force_update_info=True))
    result = _smooth(evoked, make_template_forward(evoked.info, spacing=0.025), cov)
    assert f"{second}_channels" in helpers.codes(result)
    used = {"T3", "T7"}.intersection(result._record.info.ch_names)
    assert used == {"T3" if second == "dead" else "T7"}


def _kinds(result):
    return [source.artefact for source in result.sources]


def test_a_pop_says_so_in_every_table(rest, forward, tmp_path):
    pop = 30e-6 * (np.array(forward.ch_names) == "C3")
    evoked, cov = _average(_with(rest, pop))
    result = _smooth(evoked, forward, cov)
    assert set(_kinds(result)) == {"electrode"}
    assert "one electrode, C3," in dict(result.diagnostics)["likely_artefact"]
    assert "probably an artefact (electrode); p =" in repr(result)
    result.save(tmp_path / "a-dips.h5")
    saved = read_result(tmp_path / "a-dips.h5")
    assert _kinds(saved) == _kinds(result) and saved.sources[0].outside is False
    saved.export(tmp_path / "out")
    [table] = (tmp_path / "out").glob("*.tsv")
    for frame in (result.to_data_frame(), pd.read_csv(table, sep="\t")):
        assert frame["artefact"].tolist() == _kinds(result)
        assert not frame["outside"].any()


def test_real_blinks(data_dir):
    raw = mne.io.read_raw(data_dir / "background/visual-32-raw.fif", preload=True)
    raw.filter(1, None, picks="all")
    events = mne.preprocessing.find_eog_events(raw, ch_name="FPz", thresh=150e-6)
    epochs = mne.Epochs(raw, events, tmin=-0.6, tmax=0.2, baseline=None, picks="eeg")
    forward = make_template_forward(raw.info, spacing=0.012)
    cov = mne.compute_raw_covariance(raw)
    for evoked in (epochs.average(), epochs[0].average()):
        assert _kinds(_smooth(evoked, forward, cov, baseline=(None, -0.2)))[0] == "eyes"


@pytest.mark.parametrize("place", [TEMPORAL, FRONTOPOLAR])
def test_true_spikes_are_not_flagged(rest, forward, place):
    outward = np.subtract(place, (0, 0.01, 0.04))
    evoked, cov = _average(_with(rest, _field(forward, place, outward)))
    assert set(_kinds(_smooth(evoked, forward, cov))) == {""}


def _heartbeats(raw):
    return mne.preprocessing.find_ecg_events(raw, ch_name="ECG")[0][3:23, 0] / 250 - 10


def test_a_heartbeat_is_known_by_its_field(rest, forward):
    places = np.array([ch["loc"][:3] for ch in forward["info"]["chs"]])
    from_neck = places - (0.01, 0, -0.07)
    field = from_neck @ (-1, -0.4, -0.3) / np.linalg.norm(from_neck, axis=1) ** 3
    evoked, cov = _average(_with(rest, 50e-6 * field / np.ptp(field)))
    assert _kinds(_smooth(evoked, forward, cov))[0] == "heart"


def test_the_command_uses_the_ecg_and_lists_the_channels(rest, forward, tmp_path):
    """The field is a temporal spike's, and only the ECG gives it away."""
    peaks, data = _heartbeats(rest), rest.get_data()
    data[:19] += np.outer(_field(forward, TEMPORAL), data[19] / np.abs(data[19]).max())
    raw = _spoiled(mne.io.RawArray(data, rest.info), "loud")[0]
    raw.save(tmp_path / "a_raw.fif")
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    (tmp_path / "marks.csv").write_text("time (s)\n" + "\n".join(map(str, peaks)))
    files = [tmp_path / "a_raw.fif", "--marks", tmp_path / "marks.csv"]
    files += ["--fwd", tmp_path / "a-fwd.fif", "--out", tmp_path / "out"]
    assert main(["spikes", *map(str, files)]) == 0
    assert pd.read_csv(tmp_path / "out/groups.tsv", sep="\t")["artefact"][0] == "heart"
    page = (tmp_path / "out/report.html").read_text()
    assert "the heartbeat explains it" in page and "Left out loud" in page


def test_a_cerebellar_source_on_the_cortex():
    info = mne.create_info(helpers.make_info().ch_names[306:], 250, "eeg")
    volume = make_template_forward(info, spacing=0.02)
    cortex = make_template_forward(info, space="surface")
    cov = mne.make_ad_hoc_cov(info)
    for place, is_outside in [((0.03, -0.035, 0), True), (TEMPORAL, False)]:
        source = (
            helpers.nearest_point(volume, place),
            (1e-7, 0, 5e-8),
            helpers.pulse(),
        )
        result = _smooth(helpers.simulate(info, volume, cov, [source]), cortex, cov)
        assert result.sources[0].outside == is_outside
        assert ("outside_source_space" in helpers.codes(result)) == is_outside
        assert result.to_data_frame()["outside"][0] == is_outside
