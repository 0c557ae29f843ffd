"""
How much cortex
===============

A spike comes from several cm² of cortex. With ``extent=True`` each source also gets its
patch: where it starts, and how large it is at the peak.

The extent is that of the spike's generator, not of the tissue to remove. It is
validated in simulation only.
"""

# %%
# A patch that grows
# ------------------
# The extent is read from the folds of the cortex, so the forward solution must be on
# the person's own white surface. Here the demo head is that person.
#
# A core of 10 mm radius comes on first, and the cortex around it follows 20 ms later.
# The current flows along the normals, at 0.6 nAm/mm².

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head

mne.set_log_level("warning")

head = make_demo_head(meg=False, source_space="surface", spacing=0.006)
anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
left = head.forward["src"][0]
vertices = left["vertno"]
seed = vertices[
    np.linalg.norm(left["rr"][vertices] - [-0.058, -0.03, -0.01], axis=1).argmin()
]
core, whole = (
    np.isin(
        vertices,
        mne.grow_labels(seeds=seed, extents=mm, hemis=0, **anatomy)[0].vertices,
    )
    for mm in (10, 22)
)

a, b, c = left["rr"][left["tris"].T]
point_area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 / len(vertices)
print(f"True areas: {1e4 * point_area * core.sum():.1f} cm² at the onset")
print(f"            {1e4 * point_area * whole.sum():.1f} cm² at the peak")

times = np.arange(-75, 11) / head.info["sfreq"]
currents = np.outer(core, np.interp(times, [-0.048, -0.032, 0, 0.03], [0, 1, 1, 0]))
currents += np.outer(whole & ~core, np.interp(times, [-0.024, 0, 0.03], [0, 1, 0]))
fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
data = fixed["sol"]["data"][:, : len(vertices)] @ (0.6e-3 * point_area * currents)

evoked = mne.EvokedArray(data, head.info, times[0], nave=20)
noise = head.cov.copy()
noise["data"] = noise.data / evoked.nave
mne.simulation.add_noise(evoked, noise, rng=0)

# %%
# Its extent
# ----------
# Each area comes with a 90% interval. If the data cannot tell a patch from a single
# point, the area is NaN and the interval gives an upper bound.

result = mne_dipsmooth.smooth_dipoles(
    evoked, head.forward, head.cov, tmin=-0.072, extent=True, rng=0
)
extent = result.extent(0)
print("At the peak: ", extent)
print("At the onset:", extent.onset)
print(f"It spreads by {1e3 * extent.spread:.0f} mm")

result.plot_extent(0, show=False, **anatomy)
plt.show()

# %%
# The colour is the probability that the cortex there is active. That is not a credible
# region, which bounds the position of a dipole and shrinks as the data improve.
#
# As a label, and by anatomy
# --------------------------
# ``extent.label`` is an :class:`mne.Label` of the likeliest source points. The table
# has the expected active area of each gyrus, in m².

shared = np.isin(extent.label.vertices, vertices[whole]).sum()
dice = 2 * shared / (len(extent.label) + whole.sum())
print(f"Dice overlap with the true patch: {dice:.2f}")
print(extent.anatomy(**anatomy).head())

# %%
# These data were made with the very forward solution that fits them, which flatters the
# result. :doc:`/extent_accuracy` gives the accuracy with a wrong head and irregular
# patches.
