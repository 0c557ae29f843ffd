"""Faults planted in real background are named, and sound recordings are not accused."""

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import make_template_forward
from mne_dipsmooth._screening.prediction import (
    Predictor,
    Sensors,
    agreement,
    relative_errors,
    swap_gains,
)
from mne_dipsmooth._screening.screen import Screen, screen_channels, screen_evoked

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def quiet():
    with mne.use_log_level("error"):
        yield


def _rest(data_dir, person):
    raw = mne.io.read_raw(data_dir / f"background/rest-{person}.edf").crop(10, 70)
    raw.drop_channels(["EEG A2-A1", "ECG ECG"]).load_data()
    return raw.rename_channels(lambda name: name.removeprefix("EEG "))


@pytest.fixture(scope="module")
def rest(data_dir, quiet):
    return _rest(data_dir, "06")


@pytest.fixture(scope="module")
def forward(rest):
    return make_template_forward(rest.info, spacing=0.02)


def _screen(raw, forward, data=None, keep=()):
    data = raw.get_data() if data is None else data
    info, diagnostics = screen_channels(
        raw.info, Screen(forward, None), [data], 1, keep
    )
    return set(info["bads"]), dict(diagnostics)


def _plant(raw, fault, *names):
    data, rows = raw.get_data(), [raw.ch_names.index(name) for name in names]
    noise = np.random.default_rng(0).standard_normal(data[rows].shape)
    data[rows] = {
        "dead": 0.5e-6 * noise,
        "noisy": data[rows] + 50e-6 * noise,
        "mains": data[rows] + 80e-6 * np.sin(2 * np.pi * 50 * raw.times),
        "millivolts": 1e3 * data[rows],
        "bridged": data[rows].mean(axis=0) + 0.5e-6 * noise,
        "swapped": data[rows[::-1]],
        "unplugged": data[rows, ::-1],
        "inverted": -data[rows],
    }[fault]
    return data


def test_each_dead_electrode_is_named(rest, forward):
    rest = rest.copy().crop(0, 10)
    for name in rest.ch_names:
        bads, messages = _screen(rest, forward, _plant(rest, "dead", name))
        assert bads == {name} and list(messages) == ["dead_channels"]
    assert rest.info["bads"] == []


@pytest.mark.parametrize(
    ("fault", "names", "code"),
    [
        ("dead", ["T3", "T5", "O2"], "dead_channels"),
        ("noisy", ["F7"], "loud_channels"),
        ("mains", ["Cz"], "loud_channels"),
        ("millivolts", ["T5", "T6"], "loud_channels"),
        ("bridged", ["T3", "C3"], "bridged_channels"),
        ("bridged", ["F3", "Fz", "Cz"], "bridged_channels"),
        ("unplugged", ["P3"], "unlike_channels"),
        ("inverted", ["C4"], "unlike_channels"),
    ],
)
def test_faults_are_named_and_left_out(rest, forward, fault, names, code):
    data = _plant(rest, fault, *names)
    bads, messages = _screen(rest, forward, data)
    assert bads == set(names) and list(messages) == [code]
    assert all(name in messages[code] for name in names)
    if code in ("loud_channels", "bridged_channels"):
        assert _screen(rest, forward, data - data.mean(axis=0))[0] == bads


@pytest.mark.parametrize("pair", [("T3", "T5"), ("F7", "F8"), ("C3", "P3")])
def test_a_swap_is_left_out_unless_kept(rest, forward, pair):
    data = _plant(rest, "swapped", *pair)
    bads, messages = _screen(rest, forward, data)
    assert bads == set(pair) and list(messages) == ["swapped_channels"]
    assert f"{pair[0]} and {pair[1]}." in messages["swapped_channels"]
    assert _screen(rest, forward, data, pair) == (set(), {})


@pytest.mark.parametrize("names", [["T5"], ["Cz"], ["Fp1"], ["T3", "T5", "F4"]])
def test_interpolated_electrodes_are_left_out(rest, forward, names):
    raw = rest.copy().crop(0, 10).set_montage("colin27_1020")
    raw.info["bads"] = names
    data = np.round(raw.interpolate_bads().get_data(), 7)  # as an EDF holds them
    for reference in (0, data.mean(axis=0)):
        bads, messages = _screen(raw, forward, data - reference)
        assert bads == set(names) and list(messages) == ["interpolated_channels"]


def test_each_side_s_own_ear_as_its_reference_is_named(data_dir):
    raw = mne.io.read_raw(data_dir / "seizures/right-temporal-raw.fif")
    raw.crop(150, 180).load_data().filter(1, None)
    names = raw.ch_names[:19]
    ears = [raw.ch_names.index("A2" if x[-1] in "2468" else "A1") for x in names]
    data = raw.get_data(names) - raw.get_data()[ears]
    screen = Screen(make_template_forward(raw.pick(names).info, spacing=0.02), None)
    info, [(code, _)] = screen_channels(raw.info, screen, [data], 1)
    assert code == "several_references" and not info["bads"] + raw.info["projs"]
    sides = [{x[-1] in "2468" for x in p["data"]["col_names"]} for p in info["projs"]]
    assert sides == [{False}, {True}]
    assert screen_channels(raw.info, screen, [raw.get_data()], 1)[1] == []


def test_sphenoidals_are_left_out_unless_kept_or_measured():
    names = [*"Fp1 Fp2 F7 F8 T3 T4 Cz O1 O2".split(), "EEG Sp1-REF", "SP2"]
    info = mne.create_info(names, 250, "eeg")
    screen = Screen(make_template_forward(info, spacing=0.03), None)
    found, [(code, message)] = screen_channels(info, screen, [], 0)
    assert found["bads"] == names[-2:] and code == "needle_channels"
    assert screen_channels(info, screen, [], 0, ["Sp1"])[0]["bads"] == ["SP2"]
    places = {ch["ch_name"]: ch["loc"][:3] for ch in screen.fwd["info"]["chs"]}
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    screen = Screen(make_template_forward(info, spacing=0.03), None)
    assert screen_channels(info, screen, [], 0)[1] == []


def test_several_faults_at_once(rest, forward):
    data = _plant(rest, "swapped", "T4", "C4")
    for fault, name in [("dead", "F3"), ("millivolts", "O1")]:
        row = rest.ch_names.index(name)
        data[row] = _plant(rest, fault, name)[row]
    bads, messages = _screen(rest, forward, data)
    assert (
        bads == {"F3", "O1", "T4", "C4"} and "T4 and C4" in messages["swapped_channels"]
    )
    assert _screen(rest, forward, data, ["F3"])[0] == {"O1", "T4", "C4"}
    assert _screen(rest, forward, data, "all") == (set(), {})


def test_what_keep_channels_refuses(rest, forward):
    with pytest.raises(ValueError, match="keep_channels names Q1, but .* Fp1"):
        _screen(rest, forward, keep=["Q1"])
    with pytest.raises(TypeError, match="list of channel names, or 'all'"):
        _screen(rest, forward, keep=True)


@pytest.mark.parametrize("person", ["01", "02", "03", "05", "06", "07", "08"])
def test_sound_recordings_are_not_accused(data_dir, forward, person):
    raw = _rest(data_dir, person)
    data = raw.get_data()
    for reference in (0, data.mean(axis=0), data[raw.ch_names.index("Cz")]):
        assert _screen(raw, forward, data - reference) == (set(), {})


def test_a_real_bridge_is_found_as_mne_finds_it(data_dir, forward):
    raw = _rest(data_dir, "00")
    [pair] = mne.preprocessing.compute_bridged_electrodes(raw)[0]
    assert _screen(raw, forward)[0] == {raw.ch_names[k] for k in pair} == {"F4", "Fz"}


def test_frequent_spikes_at_one_electrode_are_the_focus(rest, forward):
    data = rest.get_data()
    data[rest.ch_names.index("T3")] += 300e-6 * helpers.pulse(0.25)(rest.times % 0.5)
    assert _screen(rest, forward, data) == (set(), {})


def test_a_small_source_space_accuses_nobody(rest, forward):
    left = forward["source_rr"][:, 0] < -0.045
    part = mne.VolSourceEstimate(
        np.ones((left.sum(), 1)), [forward["src"][0]["vertno"][left]], 0, 1
    )
    assert _screen(rest, mne.forward.restrict_forward_to_stc(forward, part))[1] == {}


def test_an_average_is_screened_by_its_baseline_and_covariance(rest, forward):
    def screen(data, cov=None):
        raw = mne.io.RawArray(data, rest.info)
        evoked = mne.make_fixed_length_epochs(raw, 0.6).average().shift_time(-0.5)
        cov = cov or mne.compute_raw_covariance(raw)
        return screen_evoked(evoked, Screen(forward, cov))

    ad_hoc = mne.make_ad_hoc_cov(rest.info)
    assert screen(rest.get_data())[1] == screen(rest.get_data(), ad_hoc)[1] == []
    assert screen(_plant(rest, "dead", "T3"), ad_hoc)[0]["bads"] == ["T3"]
    [(code, message)] = screen(_plant(rest, "swapped", "T3", "T5"))[1]
    assert code == "swapped_channels" and "T3 and T5" in message


def test_the_sample_subject_s_known_bad_channels(
    sample_auditory, sample_forward, sample_cov
):
    cov = sample_cov.copy()
    cov["bads"] = []
    info, _ = screen_evoked(sample_auditory, Screen(sample_forward, cov))
    assert sorted(info["bads"]) == sorted(sample_cov["bads"])


def test_faulty_meg_channels(small_evoked, small_forward):
    evoked = small_evoked.copy()
    evoked.data[4] *= 0.03
    evoked.data[[8, 9]] *= 20
    info, diagnostics = screen_evoked(evoked, Screen(small_forward, None))
    assert sorted(info["bads"]) == sorted(evoked.ch_names[k] for k in (4, 8, 9))
    assert [code for code, _ in diagnostics] == ["dead_channels", "loud_channels"]


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    sensors = Sensors.from_fields(rng.normal(size=(2, 3, 9)), np.empty((0, 9)), None)
    data = sensors.covariance @ rng.normal(size=(9, 50)) + rng.normal(size=(9, 50))
    return Predictor(sensors).precision(data @ data.T), data


def _plain_predictions(precision, data):
    """Return the conditional mean of each channel, and its variance."""
    cov, means, variances = np.linalg.inv(precision), [], []
    for k, others in enumerate(~np.eye(len(data), dtype=bool)):
        weights = np.linalg.solve(cov[others][:, others], cov[others, k])
        means.append(weights @ data[others])
        variances.append(cov[k, k] - weights @ cov[others, k])
    return np.array(means), np.array(variances)


def test_predictions_against_a_plain_twin(model):
    precision, data = model
    means, variances = _plain_predictions(precision, data)
    errors = np.sqrt(np.sum((data - means) ** 2, axis=1) / variances)
    assert_allclose(
        relative_errors(precision, data @ data.T), errors / np.median(errors)
    )
    sizes = np.linalg.norm(means, axis=1) * np.linalg.norm(data, axis=1)
    assert_allclose(agreement(precision, data @ data.T), np.vecdot(means, data) / sizes)


def test_swap_gains_against_a_plain_twin(model):
    precision, data = model

    def cost(rows):
        errors = rows - _plain_predictions(precision, rows)[0]
        return np.log(np.sum(errors**2, axis=1)).sum()

    first, gains = swap_gains(precision, data @ data.T)
    for (row, j), gain in np.ndenumerate(gains):
        swapped = data.copy()
        swapped[[first[row], j]] = data[[j, first[row]]]
        assert_allclose(gain, cost(data) - cost(swapped), atol=1e-9)


_BRIEF = pytest.mark.xfail(strict=True, reason="200 ms hardly show the reference")


@pytest.mark.parametrize("end", [pytest.param(-0.1, marks=_BRIEF), -0.05, 0])
def test_a_real_reference_electrode_is_not_dead(data_dir, end):
    """Cz has a tenth of the others' amplitude."""
    evoked = mne.read_evokeds(data_dir / "auditory-eeg-ave.fif", 0)
    screen = Screen(make_template_forward(evoked.info, spacing=0.02), None)
    assert screen_evoked(evoked, screen, baseline=(None, end))[1] == []
