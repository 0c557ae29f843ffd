"""How version-1-dips.h5 was made, from simulated data.

The file stands for those that users hold, so never write it again: a new format
version gets a new file. Run from ``tests`` as ``python -m data.make_version_1``.
"""

from pathlib import Path

import helpers

import mne_dipsmooth

if __name__ == "__main__":
    info = helpers.make_info()
    magnetometers = helpers.pick(info, "mag").ch_names[::6]
    info = helpers.pick(info, [*magnetometers, *"F3 F4 T7 Cz T8 P3 P4 Oz".split()])
    fwd, cov = helpers.make_sphere_forward(info, 25.0), helpers.make_cov(info)
    point = helpers.nearest_point(fwd, (0.05, 0.0, 0.075))
    source = (point, (0.0, 20e-9, 0.0), helpers.pulse(width=0.008))
    evoked = helpers.simulate(info, fwd, cov, [source], nave=1.5)
    options = dict(method="particle", n_particles=5000, max_dipoles=2, rng=1)
    result = mne_dipsmooth.smooth_dipoles(
        evoked, fwd, cov, tmin=-0.028, tmax=0.008, baseline=(-0.3, -0.05), **options
    )
    result.save(Path(__file__).with_name("version-1-dips.h5"))
