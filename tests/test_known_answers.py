"""The defaults on the template head, for patients and people with a known answer."""

import warnings

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks import recordings
from benchmarks.background.score import active_at
from mne_dipsmooth import (
    make_spike_epochs,
    make_template_forward,
    smooth_dipoles,
    smooth_spikes,
)

pytestmark = pytest.mark.usefixtures("data_dir")
SEEDS = pytest.mark.parametrize("seed", [0, 1])


@pytest.fixture(scope="module", autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def _leading(load, time, seed):
    """Return the leading source's distance from the answer, and its lobes."""
    (case,) = (x for x in recordings.CASES if (x.load, x.time) == (load, time))
    result = recordings.smooth(load, seed)[0]
    source, position = recordings.leading(result, time)
    return case.distance(position), _lobes(result, source, time)


def _lobes(result, source, time=None):
    return result.anatomy(source, time).groupby(["side", "lobe"])["probability"].sum()


@SEEDS
@pytest.mark.parametrize(
    "load", [recordings.spike, recordings.spike_by_name, recordings.five_spikes]
)
def test_spikes_are_left_temporal(load, seed):
    distance, lobes = _leading(load, 0, seed)
    assert distance < 0.005
    assert lobes["left", "temporal"] > 0.6  # at least half as much again as any other
    result = recordings.smooth(load, seed)[0]
    for source in range(len(result.sources)):
        assert _lobes(result, source).idxmax()[1] != "brainstem"


@SEEDS
@pytest.mark.parametrize("load", [recordings.spike, recordings.spike_by_name])
def test_the_spike_rises_from_about_30_ms_before_its_peak(load, seed):
    """Over 6 seeds of each, the interval is from -28 to -26 ms, to -22 ms."""
    x = load()
    with warnings.catch_warnings(action="ignore"):
        result = smooth_dipoles(x.data, x.fwd, x.cov, tmin=-0.06, tmax=0.06, rng=seed)
    low, high = result.sources[0].onset_interval
    assert -0.031 < low < result.sources[0].onset < high < -0.019


def test_a_seizure_is_near_the_resection():
    """In pieces 2 and 3, the forward solution's rounding tips the search."""
    (case,) = (x for x in recordings.CASES if x.name == "Seizure, piece 1")
    distance, lobes = _leading(case.load, None, 0)
    assert distance < 0.01 and lobes["right", "temporal"] > 0.6


@SEEDS
def test_median_nerve_reaches_the_left_central_gyri(seed):
    result = recordings.smooth(recordings.median_nerve, seed)[0]
    source, _ = recordings.leading(result, 0.03)
    gyri = result.anatomy(source, 0.03).groupby(["side", "gyrus"])["probability"].sum()
    assert gyri.idxmax() in [("left", "precentral"), ("left", "postcentral")]


@SEEDS
def test_median_nerve_starts_deep(seed):
    _, lobes = _leading(recordings.median_nerve, 0.014, seed)
    deep = lobes[lobes.index.isin(["brainstem", "cerebellum", "deep nuclei"], level=1)]
    assert deep.sum() > 0.5


def test_median_nerve_has_a_left_central_source_at_20_ms():
    (case,) = (x for x in recordings.CASES if x.time == 0.02)
    result = recordings.smooth(case.load, 0)[0]
    assert min(map(case.distance, active_at(result, 0.02).values())) < 0.01


@pytest.mark.parametrize("load", [recordings.spike, recordings.five_spikes])
def test_lobes_do_not_depend_on_the_seed(load):
    one, other = (_leading(load, 0, seed)[1] for seed in (0, 1))
    assert one.sub(other, fill_value=0).abs().max() < 0.1


@pytest.fixture(scope="module")
def discharges(data_dir):
    """The side of each patient, and the likeliest side and lobe of each source."""
    found = []
    for path in sorted(data_dir.glob("discharges/[lr]*.fif")):
        raw = mne.io.read_raw(path, preload=True)
        epochs = make_spike_epochs(raw, raw.annotations)
        with warnings.catch_warnings(action="ignore"):
            result = smooth_spikes(epochs, make_template_forward(raw.info), rng=0)[
                0
            ].result
        lobes = [_lobes(result, k).idxmax() for k in range(len(result.sources))]
        found.append((path.name.split("-")[0], lobes))
    return found


def test_no_discharge_is_on_the_other_side_or_in_the_cerebellum(discharges):
    assert len(discharges) == 8 and sum(bool(x) for _, x in discharges) >= 6
    for side, lobes in discharges:
        assert all(x == side and lobe != "cerebellum" for x, lobe in lobes)


@pytest.mark.xfail(
    strict=True, reason="two averages do not stand out from their background"
)
def test_seven_of_eight_patients_get_a_source(discharges):
    assert sum(bool(lobes) for _, lobes in discharges) >= 7


@pytest.mark.parametrize("condition", [0, 1])
@pytest.mark.parametrize("lowpass", [None, 40])
def test_eeg_does_not_hide_the_auditory_cortices(
    sample_evokeds, sample_forward, data_dir, condition, lowpass
):
    name = "sample-cov.fif" if lowpass else "sample-wideband-cov.fif"
    cov, found = mne.read_cov(data_dir / "sample" / name), []
    evoked = sample_evokeds[condition].copy()
    evoked.info["bads"] = ["MEG 2443", "EEG 053"]
    if lowpass:
        evoked.filter(None, lowpass)
    for picks in (["meg"], ["meg", "eeg"]):
        own = evoked.copy().pick(picks).apply_baseline((None, 0))
        with warnings.catch_warnings(action="ignore"):
            result = smooth_dipoles(own, sample_forward, cov, tmin=0, tmax=0.25, rng=0)
        time = result.times[np.abs(result.times - 0.09).argmin()]
        found.append(np.array(list(active_at(result, time).values())))
    for side in (-1, 1):
        alone, together = (x[side * x[:, 0] > 0.025] for x in found)
        assert cdist(alone, together).min() < 0.025
