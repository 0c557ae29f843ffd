"""Simulated seizures on a clinic's electrodes."""

import mne
import numpy as np
import pytest

from mne_dipsmooth import make_template_forward
from mne_dipsmooth.datasets._noise import colored_noise

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
SFREQ = 128.0


class Clinic:
    """The template, and recordings of its dipoles in 10 µV of background."""

    left, right, frontal = np.array([[-55, 10, 15], [55, 10, 15], [30, 65, 70]]) / 1e3

    def __init__(self):
        self.info = mne.create_info(NAMES, SFREQ, "eeg")
        self.fwd = make_template_forward(self.info, verbose="error")
        self.gain = self.fwd["sol"]["data"].astype(float)
        self.gain -= self.gain.mean(0)

    def gain_at(self, place):
        point = np.linalg.norm(self.fwd["source_rr"] - place, axis=1).argmin()
        return self.gain[:, 3 * point : 3 * point + 3]

    def field(self, place):
        """Return a radial dipole's field, with a peak of 1."""
        field = self.gain_at(place) @ np.subtract(place, [0, 0.01, 0.04])
        return field / np.abs(field).max()

    def record(self, rhythms, marks=(40,), length=62, seed=0):
        """Add rhythms: a field, a start and a frequency. Each grows over 5 s."""
        rng, times = np.random.default_rng(seed), np.arange(length * SFREQ) / SFREQ
        matrix = np.cov(self.gain) / self.gain.var()
        cov = mne.Covariance(1e-10 * (matrix + 0.03 * np.eye(19)), NAMES, [], [], 1)
        data = colored_noise(cov, len(times), SFREQ, rng)
        for field, start, frequency in rhythms:
            size = np.interp(times - start, [0, 5, 25, 26], [0, 50e-6, 50e-6, 0])
            data += np.outer(field, size * np.sin(2 * np.pi * frequency * times))
        raw = mne.io.RawArray(data, self.info.copy(), verbose="error")
        return raw.set_annotations(mne.Annotations(marks, 0, "seizure"))


@pytest.fixture(scope="module")
def clinic(cache_dir):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
        yield Clinic()
