"""Real recordings in which it is known whether there is a source."""

from functools import cache

import h5py
import mne
import numpy as np

from ..heads import cached_forward, data_folder, load_head
from ..realistic.simulate import rng_for
from .pieces import template_forward

N_BLOCKS, BLOCK = 12, 20


def periodic_block(index):
    """Return the epochs of 20 consecutive periodic discharges, and their head."""
    marks = np.loadtxt(
        data_folder() / "periodic-marks.csv", delimiter=",", skiprows=1, usecols=0
    )
    return _periodic_epochs(marks[BLOCK * index :][:BLOCK])


def random_block(index):
    """Return the same for 20 random times, to which nothing is locked."""
    times = rng_for("marks", index).choice(np.arange(2, 178, 0.05), BLOCK, False)
    return _periodic_epochs(np.sort(times))


def _periodic_epochs(times):
    raw = _periodic_raw()
    events = np.ones((len(times), 3), int)
    events[:, 0] = np.rint(times * raw.info["sfreq"])
    epochs = mne.Epochs(raw, events, tmin=-0.6, tmax=0.2, baseline=None, preload=True)
    return epochs, template_forward("periodic", raw.info)


@cache
def _periodic_raw():
    with h5py.File(data_folder() / "periodic-eeg.mat") as file:
        data = 1e-6 * file["data"][:].T
        cells = file["channels"][:].ravel()
        names = ["".join(map(chr, file[cell][:].ravel())) for cell in cells]
    raw = mne.io.RawArray(data, mne.create_info(names, 128.0, "eeg"))
    causal = {"order": 1, "ftype": "butter"}
    return raw.filter(1, None, method="iir", iir_params=causal, phase="forward")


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
