"""Single spikes at their marks, and whether they scatter more than noise would."""

import helpers
import mne
import numpy as np
import pytest

from mne_dipsmooth import smooth_spikes
from mne_dipsmooth._heads.forward.model import write_note
from mne_dipsmooth._spikes import run

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
FOCUS = np.array([0.045, 0.0, 0.075])


@pytest.fixture
def smooth(eeg_info, small_forward, monkeypatch):
    monkeypatch.setattr(run, "fit_classical", lambda *arguments: None)  # it is slow
    cov = helpers.make_cov(eeg_info)

    def smooth(places, size, more=(), fwd=small_forward, **options):
        trials = []
        for k, place in enumerate(places):
            spike = helpers.nearest_point(fwd, place), (0, size, 0), helpers.pulse()
            evoked = helpers.simulate(
                eeg_info, fwd, cov, [spike, *more], tmin=-0.5, rng=k
            )
            trials.append(evoked.data)
        epochs = mne.EpochsArray(trials, eeg_info, tmin=-0.5, verbose="error")
        options |= dict(groups="events", align=False, single_spikes=True, tmax=0.1)
        return smooth_spikes(epochs, fwd, cov, rng=0, verbose="error", **options)[0]

    return smooth


def test_a_shifting_focus_is_wider_than_noise_and_a_still_one_is_not(smooth):
    shifts = np.outer(np.tile([-0.015, 0.015], 6), [0, 1, 0])
    still, shifting = smooth(12 * [FOCUS], 30e-9), smooth(FOCUS + shifts, 30e-9)
    assert shifting.is_wider_than_noise
    assert shifting.cluster_scatter > 2 * shifting.noise_scatter
    assert still.cluster_scatter < 0.005 and not still.is_wider_than_noise


def test_a_spike_s_place_is_never_that_of_its_slow_wave(smooth, small_forward):
    other = helpers.nearest_point(small_forward, FOCUS * [-1, 1, 1])
    wave = other, (0, 40e-9, 0), helpers.pulse(0.07, 0.012)
    group = smooth(4 * [FOCUS], 2e-9, [wave])
    guessed = [x for x in group.single_spikes if x.best_guess]
    assert guessed and all(x.at_mark is x.best_guess for x in guessed)
    assert all(x.sources[0].peak_time > 0.05 for x in guessed)
    assert all(abs(x.at_mark.peak_time) < 0.02 for x in guessed)
    assert len(group.cluster) == 4 and group.is_wider_than_noise is None


def test_a_checkpoint_is_not_reused_under_another_prior(
    smooth, small_forward, tmp_path
):
    weights = np.where(small_forward["source_rr"][:, 0] > 0.035, 0.0, 1.0)
    weighted = write_note(small_forward.copy(), weights)
    first, second = (
        smooth(2 * [FOCUS], 20e-9, fwd=x, checkpoint=tmp_path).cluster[:, 0]
        for x in (small_forward, weighted)
    )
    assert (second < 0.038).all() and (first > 0.038).all()
