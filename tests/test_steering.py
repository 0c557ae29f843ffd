"""Guesses, expected sources and widespread fields, on real recordings."""

import mne
import numpy as np
import pytest

from benchmarks import steering
from mne_dipsmooth import (
    ExpectedSource,
    make_spike_epochs,
    make_template_forward,
    read_result,
    smooth_dipoles,
    smooth_spikes,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def patients(data_dir):
    found = {}
    for path in sorted(data_dir.glob("discharges/*.fif")):
        raw = mne.io.read_raw(path, preload=True)
        epochs, fwd = (
            make_spike_epochs(raw, raw.annotations),
            make_template_forward(raw.info),
        )
        found[path.name.removesuffix("-raw.fif")] = smooth_spikes(epochs, fwd, rng=0)[
            0
        ].result
    return found


def sides(result, source=0):
    return result.anatomy(source).groupby("side")["probability"].sum()


def test_every_lateralised_patient_gets_the_side(patients):
    lateralised = {k: x for k, x in patients.items() if "generalised" not in k}
    assert len(lateralised) == 8
    for name, result in lateralised.items():
        assert sides(result.best_guess or result)[name.split("-")[0]] > 0.7, name
        assert result.sloreta is None, name


def test_generalised_discharges_have_no_side(patients, tmp_path):
    results = [x for name, x in patients.items() if "generalised" in name]
    wide = [x for x in results if "widespread_field" in dict(x.diagnostics)]
    assert len(results) == 4 and len(wide) >= 3
    for result in set(results) - set(wide):
        assert sides(result).max() < 0.9
    wide[-1].save(tmp_path / "a-dips.h5")
    image = read_result(tmp_path / "a-dips.h5").sloreta
    np.testing.assert_array_equal(image.data, wide[-1].sloreta.data)
    assert wide[-1]._record.grid.positions[image.data.argmax(), 1] > 0.03  # frontal


def test_periodic_discharges_cluster_round_their_average(data_dir):
    gaps, group = steering.periodic_singles()
    assert len(gaps) == group.n_spikes > 230 and np.mean(gaps < 0.03) >= 0.7
    assert all(x.at_mark.half_rise_time < 0.02 for x in group.single_spikes)
    assert 0.005 < group.noise_scatter < 0.03
    assert sum(x.explained for x in group.result.sources) > 0.5


def test_the_p300_is_not_background(data_dir):
    raw = mne.io.read_raw(data_dir / "background/visual-32-raw.fif", preload=True)
    epochs = mne.Epochs(raw.filter(0.5, 30), event_id="square", tmin=-0.3, tmax=0.6)
    fwd = make_template_forward(epochs.info)
    result = smooth_dipoles(epochs, fwd, None, tmin=0.2, tmax=0.55, rng=0)
    assert result.sources or result.sloreta is not None
    assert not {"no_source", "unexplained_field"} & dict(result.diagnostics).keys()


@pytest.fixture(
    scope="module", params=[("auditory-eeg", 0.096), ("evoked/faces", 0.17)]
)
def pair(request, data_dir):
    name, time = request.param
    evoked = mne.read_evokeds(data_dir / f"{name}-ave.fif", 0, baseline=(None, 0))
    fwd, cov = make_template_forward(evoked.info), mne.make_ad_hoc_cov(evoked.info)
    expect = [ExpectedSource(time=time, mirrored=True)]
    return smooth_dipoles(evoked, fwd, cov, tmin=0, tmax=0.25, expect=expect, rng=0)


def test_a_mirrored_pair_is_not_contradicted(pair):
    assert "expected_source_contradicted" not in dict(pair.diagnostics)
    assert sides(pair, 0)["left"] > 0.95 and sides(pair, 1)["right"] > 0.95


@pytest.mark.xfail(
    strict=True,
    reason="on the template these fields fit best above and inside those cortices",
)
def test_the_pair_is_temporal_or_occipital(pair):
    for k in (0, 1):
        lobes = pair.anatomy(k).groupby("lobe")["probability"].sum()
        assert lobes.filter(["temporal", "occipital"]).sum() > 0.5
