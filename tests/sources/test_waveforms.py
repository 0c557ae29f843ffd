"""Sources applied to other data."""

from pathlib import Path

import helpers
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import read_result, smooth_dipoles

PLACES = [(0.045, 0.0, 0.075), (-0.015, 0.0, 0.105)]  # where y is tangential
PEAKS, N_TRIALS = [0.0, 0.032], 150


@pytest.fixture(scope="module", params=["eeg", "meg"])
def scene(request, small_info, small_forward, tmp_path_factory):
    """Trials of two sources, their true moments and fields, and the saved result."""
    info, rng = helpers.pick(small_info, request.param), np.random.default_rng(0)
    cov, times = helpers.make_cov(info), np.arange(-50, 21) / 250
    rows = [small_forward["sol"]["row_names"].index(x) for x in info.ch_names]
    columns = [3 * helpers.nearest_point(small_forward, x) + 1 for x in PLACES]
    fields = small_forward["sol"]["data"][np.ix_(rows, columns)]
    courses = np.array([helpers.pulse(x)(times) for x in PEAKS])
    moments = rng.normal(6e-9, 2e-9, (N_TRIALS, 2, 1)) * courses
    noise = helpers.draw_noise(cov, info.ch_names, N_TRIALS * len(times), rng)
    data = fields @ moments + np.array(np.hsplit(noise, N_TRIALS))
    events = np.c_[
        100 * np.arange(N_TRIALS), np.zeros(N_TRIALS), np.arange(N_TRIALS) % 2
    ]
    epochs = mne.EpochsArray(
        data, info, events.astype(int), times[0], dict(a=0, b=1), verbose="error"
    )
    epochs.metadata = pd.DataFrame({"trial": range(N_TRIALS)})
    path = tmp_path_factory.mktemp("waveforms") / "a-dips.h5"
    smooth_dipoles(epochs, small_forward, cov, tmin=-0.06, rng=0, verbose="error").save(
        path
    )
    return epochs, moments, fields, cov, read_result(path)


def test_single_trials_are_as_good_as_a_fit_at_the_true_places(scene):
    epochs, moments, fields, cov, result = scene
    order = np.argsort([x.peak_time for x in result.sources])
    signs = np.sign([result.sources[k].orientation[1] for k in order])
    ours = signs[:, None] * result.apply(epochs).get_data()[:, order]
    info = (
        epochs.copy().set_eeg_reference(projection=True).info
        if "eeg" in epochs
        else epochs.info
    )
    whitener = mne.cov.compute_whitener(cov, info, verbose="error")[0]
    ideal = np.linalg.pinv(whitener @ fields) @ whitener @ epochs.get_data()
    peaks = epochs.time_as_index(PEAKS, use_rounding=True)
    ours, ideal = (
        np.sqrt(np.mean((x - moments)[:, [0, 1], peaks] ** 2)) for x in (ours, ideal)
    )
    assert ours < 1.1 * ideal
    assert_array_equal(np.diag(result.crosstalk), 1)
    assert 0 < result.crosstalk[0, 1] < 0.3


def test_each_class_comes_back_with_its_times_and_events(scene):
    epochs, *_, result = scene
    trials = result.apply(epochs)
    assert trials.get_channel_types() == ["dipole"] * 2
    assert trials.ch_names == ["Source 0", "Source 1"]
    assert trials["b"].metadata["trial"].tolist() == list(range(1, N_TRIALS, 2))
    shuffled = epochs.average().reorder_channels(epochs.ch_names[::-1])
    average = result.apply(shuffled)
    assert average.nave == N_TRIALS
    assert_allclose(average.times, epochs.times, atol=1e-9)
    assert_allclose(average.data, trials.average(picks="all").data, atol=1e-15)
    raw = mne.io.RawArray(epochs.get_data()[0], epochs.info, 500, verbose="error")
    raw.set_annotations(mne.Annotations(0.1, 0, "spike", ch_names=[raw.ch_names[:1]]))
    continuous = result.apply(raw)
    assert_allclose(continuous.get_data(), trials.get_data()[0], atol=1e-15)
    assert_allclose(continuous.annotations.onset, raw.annotations.onset)
    assert continuous.first_samp == 500


def test_channels_that_do_not_match_are_named(scene):
    epochs, *_, result = scene
    evoked, name = epochs.average(), epochs.ch_names[3]
    with pytest.raises(ValueError, match=f"lacks {name}"):
        result.apply(evoked.copy().drop_channels(name))
    evoked.info["bads"] = [name]
    with pytest.raises(ValueError, match=f"marks as bad {name}"):
        result.apply(evoked)
    with pytest.raises(TypeError, match="Raw, Epochs or Evoked"):
        result.apply(evoked.data)


@pytest.mark.parametrize("version", [1, 2])
def test_old_files_say_why_they_cannot_be_applied(small_evoked, version):
    old = read_result(Path(__file__).parents[1] / "data" / f"version-{version}-dips.h5")
    assert old.best_guess is None and old.crosstalk is None
    with pytest.raises(ValueError, match="holds no leadfield"):
        old.apply(small_evoked)
