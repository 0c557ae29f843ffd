"""How version-2-dips.h5 was made, from simulated data on the template's anatomy.

It has all that version 2 adds. The file stands for those that users hold, so never
write it again. Run from ``tests`` as ``python -m data.make_version_2``.
"""

from pathlib import Path

import helpers
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth._heads.forward.grey_matter import prior_weights
from mne_dipsmooth._heads.forward.model import write_note
from mne_dipsmooth._heads.mri.template import SUBJECT, ensure_subject, read_trans

if __name__ == "__main__":
    subjects_dir = ensure_subject()
    src = mne.setup_source_space(SUBJECT, "ico4", "white", subjects_dir, False)
    for space, x in zip(src, (-0.045, 0.045), strict=True):
        space["inuse"][
            np.linalg.norm(space["rr"] - (x, -0.02, 0.045), axis=1) > 0.025
        ] = 0
        space["vertno"] = np.flatnonzero(space["inuse"])
        space["nuse"] = len(space["vertno"])
    src += mne.setup_volume_source_space(
        SUBJECT,
        10.0,
        sphere=(0, -0.02, 0.01, 0.025),
        subjects_dir=subjects_dir,
        mri="T1.mgz",
        add_interpolator=False,
    )
    info = helpers.make_info()
    info = helpers.pick(info, helpers.pick(info, "mag").ch_names[::2])
    sphere = mne.make_sphere_model(helpers.SPHERE_CENTRE, None)
    fwd = mne.make_forward_solution(info, read_trans(), src, sphere)
    write_note(fwd, prior_weights(fwd, subjects_dir / SUBJECT))
    cortex, cov = fwd["src"][0], helpers.make_cov(info)
    distances = np.linalg.norm(fwd["source_rr"] - fwd["source_rr"][20], axis=1)
    sources = [
        (k, 8e-9 * cortex["nn"][cortex["vertno"][k]], helpers.pulse(0.6 * distances[k]))
        for k in np.argsort(distances)[:16]
    ]
    evoked = helpers.simulate(info, fwd, cov, sources, nave=20)
    result = mne_dipsmooth.smooth_dipoles(
        evoked, fwd, cov, tmin=-0.048, tmax=0.012, extent=True, n_sweeps=4, rng=1
    )
    result.save(Path(__file__).with_name("version-2-dips.h5"))
