"""How the two files of version 3 were made, from simulated EEG in a sphere.

Between them they have all that version 3 adds. They stand for the files that users
hold, so never write them again. Run from ``tests`` as
``python -m data.make_version_3``.
"""

from pathlib import Path

import helpers
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth._engines.options import check_options
from mne_dipsmooth._pipeline import Pipeline

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def make_head(names, sfreq, spacing):
    info = helpers.pick(helpers.make_info(sfreq), names)
    return info, helpers.make_sphere_forward(info, spacing), helpers.make_cov(info)


def late_pair():
    """A mirrored pair after a mark gives a best guess, alternatives and a wide field.

    No public function takes both a mark and the particle method.
    """
    info, fwd, cov = make_head(NAMES, 125.0, 20.0)
    pair = [
        (helpers.nearest_point(fwd, (x, 0, 0.08)), (0, 0, 20e-9), helpers.pulse(0.048))
        for x in (-0.04, 0.04)
    ]
    evoked = helpers.simulate(info, fwd, cov, pair, tmin=-0.6)
    options = check_options(method="particle", n_particles=2000, max_dipoles=2)
    pipeline = Pipeline(info, fwd, cov, options, mark=0.0)
    return pipeline.fit(evoked, tmin=-0.016, tmax=0.064, rng=0)


def seizure():
    """A rhythm of 6 Hz grows in the right temporal lobe."""
    info, fwd, cov = make_head(NAMES[::2] + ["T8", "F4"], 64.0, 25.0)

    def rhythm(times):
        return np.interp(times, [39, 41], [0, 1]) * np.sin(2 * np.pi * 6 * times)

    source = helpers.nearest_point(fwd, (0.05, 0, 0.05)), (10e-9, 0, 0), rhythm
    data = helpers.simulate(info, fwd, cov, [source], tmin=0, tmax=46).data
    raw = mne.io.RawArray(data, info)
    return mne_dipsmooth.smooth_seizures(raw, fwd, [40], duration=3, rng=0)[0]


if __name__ == "__main__":
    late_pair().save(Path(__file__).with_name("version-3-dips.h5"))
    seizure().save(Path(__file__).with_name("version-3-seizure-dips.h5"))
