"""Real recordings in which it is known whether there is a source."""

import mne
import numpy as np

from mne_dipsmooth import make_spike_epochs

from ..heads import cached_forward, data_folder, load_head
from ..realistic.simulate import rng_for
from ..recordings import periodic, periodic_raw

N_BLOCKS, BLOCK = 12, 20


def periodic_block(index):
    """Return the epochs of 20 consecutive periodic discharges, and their head."""
    epochs, fwd = periodic().data, periodic().fwd
    return epochs[BLOCK * index : BLOCK * (index + 1)], fwd


def random_block(index):
    """Return the same for 20 random times, to which nothing is locked."""
    times = rng_for("marks", index).choice(np.arange(2, 178, 0.05), BLOCK, False)
    marks = mne.Annotations(np.sort(times), 0, "spike")
    return make_spike_epochs(periodic_raw(), marks), periodic().fwd


def meg_before_stimulus(index):
    """Return one of the sample data's four averages up to the stimulus.

    Also return its forward solution, its covariance and the start of the window.
    """
    folder = data_folder() / "sample"
    evoked = mne.read_evokeds(folder / "sample-ave.fif.gz", index).pick("meg")
    evoked.info["bads"] = ["MEG 2443"]
    cov = mne.read_cov(folder / "sample-wideband-cov.fif")
    return evoked.crop(None, 0), load_head("sample").pick("meg").forward, cov, -0.1


def ctf(index):
    """Return the same for the somatosensory average (0) or its plus-minus one (1)."""
    evoked = mne.read_evokeds(data_folder() / "ctf-ave.fif", index)
    evoked.apply_baseline((None, 0))

    def make():
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        src = mne.setup_volume_source_space(
            pos=5.0, sphere=(0, 0, 0.04, 0.09), mindist=0, exclude=5.0
        )
        return mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)

    return evoked, cached_forward("ctf", make), mne.make_ad_hoc_cov(evoked.info), 0.0
