"""The defaults on the template head, for patients and people with a known answer."""

import mne
import pytest

from benchmarks import recordings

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
    assert lobes.idxmax() == ("left", "temporal")
    result = recordings.smooth(load, seed)[0]
    for source in range(len(result.sources)):
        assert _lobes(result, source).idxmax()[1] != "brainstem"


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
