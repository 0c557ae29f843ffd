"""A source that few of the epochs show is named."""

import helpers
import mne
import numpy as np
import pytest

from mne_dipsmooth import make_template_forward, smooth_dipoles, smooth_spikes

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def _named(result):
    messages = [
        text for code, text in result.diagnostics if code == "unrepeated_source"
    ]
    return [int(text.split()[1]) for text in messages]


@pytest.mark.parametrize("count", [2, 5, 30])
def test_an_event_in_one_epoch_is_named(small_info, small_forward, small_cov, count):
    right, left = (
        helpers.nearest_point(small_forward, (x, 0.0, 0.075)) for x in (0.045, -0.045)
    )
    always = (right, (0, 3e-8, 0), helpers.pulse())
    once = (left, (0, 3e-8 * count, 0), helpers.pulse(-0.02))
    inputs = small_info, small_forward, small_cov
    trials = [
        helpers.simulate(*inputs, [always, once][: 1 + (k == 1)], rng=k)
        for k in range(count)
    ]
    epochs = mne.EpochsArray([x.data for x in trials], small_info, tmin=trials[0].tmin)
    result = smooth_dipoles(epochs, *inputs[1:], tmin=-0.08, rng=0)
    sides = np.sign([x.peak_position[0] for x in result.sources])
    assert set(sides) == {-1, 1}
    assert _named(result) == np.flatnonzero(sides < 0).tolist()
    assert not _named(smooth_dipoles(epochs.average(), *inputs[1:], tmin=-0.08, rng=0))


def test_a_real_blink_is_named_and_the_spike_is_not(data_dir, cache_dir, monkeypatch):
    """The fourth epoch alone has a large frontal wave, at 0.9 s."""
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    epochs = mne.read_epochs(data_dir / "spikes-epo.fif")
    fwd = make_template_forward(epochs.info)
    late = smooth_dipoles(epochs, fwd, None, baseline=(None, -0.05), tmin=0.7, rng=0)
    waves = [k for k, x in enumerate(late.sources) if 0.85 < x.peak_time < 1]
    assert waves and set(waves) <= set(_named(late))
    spike = smooth_spikes(epochs, fwd, rng=0)[0].result
    assert spike.sources and 0 not in _named(spike)
