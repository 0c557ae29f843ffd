"""How first-template-dips.h5 was made, by version 0.1.0, from simulated data.

That version's template had scaled copies of the inner skull for its outer shells.
The file stands for those that users hold, so never write it again.
"""

from pathlib import Path

import mne
import numpy as np

import mne_dipsmooth

if __name__ == "__main__":
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
    info = mne.create_info(names, 250.0, "eeg")
    fwd = mne_dipsmooth.make_template_forward(info, spacing=0.025)
    place = mne.transforms.apply_trans(fwd["mri_head_t"], [-0.05, -0.025, 0])
    k = np.linalg.norm(fwd["source_rr"] - place, axis=1).argmin()
    field = fwd["sol"]["data"][:, 3 * k : 3 * k + 3] @ [-1e-7, 0, 5e-8]
    times = np.arange(-75, 5) / 250
    data = np.outer(field, np.exp(-0.5 * (times / 0.008) ** 2))
    data += np.random.default_rng(0).normal(0, 2e-7, data.shape)
    evoked, cov = mne.EvokedArray(data, info, times[0]), mne.make_ad_hoc_cov(info)
    result = mne_dipsmooth.smooth_dipoles(evoked, fwd, cov, tmin=-0.028, rng=0)
    result.save(Path(__file__).with_name("first-template-dips.h5"))
