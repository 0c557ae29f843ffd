"""
Reading the uncertainty
=======================

Ask a result how sure it is of the count, the place and the order of its sources, and
whether the spike starts in a lesion.
"""

# %%
# One spike, twice
# ----------------
# The same spreading spike is simulated in EEG, alone and as an average of 44. Data as
# weak as one spike can fit several answers about equally well. Then a source's
# probability is under 1, and the maps hold each of the answers.

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

mne.set_log_level("warning")

head = make_demo_head(meg=False, spacing=0.007)
anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
smoother = mne_dipsmooth.DipoleSmoother(head.info, head.forward, head.cov)

results = {}
for snr in (15, 100):
    evoked, truth = simulate_spike(head, snr=snr, rng=0)
    results[evoked.nave] = smoother.fit(evoked, tmin=-0.072, rng=0)
    print(f"{evoked.nave} spike(s):", results[evoked.nave])
weak, strong = results.values()

# %%
# How many, and where
# -------------------
# Here are the probabilities of 0 to 5 dipoles at -8 ms, when both true sources are
# active, and the regions of source 0 at its peak.

for nave, result in results.items():
    sample = np.abs(result.times + 0.008).argmin()
    print(f"{nave} spike(s):", result.count_probability[sample].round(2))
    for level in (0.5, 0.95):
        print("   ", result.credible_region(source=0, level=level))

# %%
# Regions are wider for the single spike (first) than for the average. They bound the
# position of a dipole: they are not the extent of the active cortex.

fig = weak.plot_maps(-0.008, **anatomy)
fig = strong.plot_maps(-0.008, **anatomy)

# %%
# Which is first
# --------------
# An onset is the time at which a source rises through 20% of its peak. Before
# ``supported_from``, its position is carried back from later samples, and not measured.

early, late = np.argsort([source.onset for source in strong.sources[:2]])
for k in (early, late):
    source = strong.sources[k]
    low, high = 1e3 * np.array(source.onset_interval)
    print(
        f"Source {k}: onset between {low:.0f} and {high:.0f} ms, supported from "
        f"{1e3 * source.supported_from:.0f} ms"
    )
order = strong.order_probability(early, late)
print(f"P(source {early} starts over 4 ms before source {late}) = {order:.2f}")

# %%
# Is it in the lesion?
# --------------------
# A lesion mask is an image in the scanner coordinates of the subject's T1, as drawn in
# an MRI viewer; its path will do. This one is a ball of radius 15 mm around the true
# first source.

t1 = nibabel.load(head.subjects_dir / head.subject / "mri" / "T1.mgz")
centre = mne.head_to_mri(
    truth[0].position, mri_head_t=head.trans, kind="ras", **anatomy
)
voxels = nibabel.affines.apply_affine(
    t1.affine, np.moveaxis(np.indices(t1.shape), 0, -1)
)
inside = np.linalg.norm(voxels - centre, axis=-1) < 15
lesion = nibabel.Nifti1Image(inside.astype(np.uint8), t1.affine)

fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
course = truth[0].time_course(strong.times) / truth[0].amplitude
ax.fill_between(1e3 * strong.times, course, color="0.9", label="True strength there")
in_lesion = {}
for nave, result in results.items():
    in_lesion[nave] = result.region_probability(lesion, **anatomy)
    label = "One spike" if nave == 1 else f"Average of {nave}"
    ax.plot(1e3 * result.times, in_lesion[nave], label=label)
ax.set(xlabel="Time (ms)", ylabel="P(a dipole is in the lesion)", ylim=(0, 1.02))
fig.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()

# %%
# The lesion is truly active in both, but only the average can be sure of it. A low
# probability from weak data does not clear a region. The curves also rise before the
# source does, as smoothing carries it back: read times from the onsets, not from here.
#
# These probabilities hold if the model does. Read ``result.diagnostics`` first, and see
# :doc:`/reading_results` and :doc:`/limits`.

# sphinx_gallery_thumbnail_number = 3
