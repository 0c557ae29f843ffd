"""
Sources on the cortex
=====================

With a surface source space, dipoles lie on the cortex and the map is an
:class:`mne.SourceEstimate`.
"""

# %%
# The call is the same: only the forward solution differs. This one has points about
# 6 mm apart.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

mne.set_log_level("warning")

head = make_demo_head(source_space="surface", spacing=0.006)
anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
evoked, truth = simulate_spike(head, rng=0)
result = mne_dipsmooth.smooth_dipoles(
    evoked, head.forward, head.cov, tmin=-0.072, rng=0
)
print(result)
print(result.stc)

for true in truth:
    errors = [np.linalg.norm(x.peak_position - true.position) for x in result.sources]
    print(f"Source {np.argmin(errors)} is {1e3 * min(errors):.1f} mm from a true one")

# %%
# A surface is a strong assumption. A source that is not on it is put somewhere on it,
# or split in two, and its region can then be too small. If in doubt, compare with a
# volume grid.
#
# In 3D
# -----
# ``result.plot_3d(**anatomy)`` opens a window with a time slider. With ``show=False``
# it needs no screen, but still OpenGL (see :doc:`/install`).

try:
    plotter = result.plot_3d(time=-0.008, show=False, **anatomy)
except RuntimeError as no_opengl:
    print(no_opengl)
else:
    fig, ax = plt.subplots(figsize=(10, 5.5), layout="constrained")
    ax.imshow(plotter.screenshot())
    ax.set_axis_off()
    plotter.close()
    plt.show()

# %%
# Labels
# ------
# Any :class:`mne.Label` is a region, such as those of
# :func:`mne.read_labels_from_annot`. The demo head has no atlas, so grow a label along
# the cortex around the vertex where the map peaks at 0 ms, and take the whole right
# hemisphere as another.

vertex, _ = result.stc.get_peak(hemi="lh", tmin=-0.001, tmax=0.001)
patch = mne.grow_labels(seeds=vertex, extents=20, hemis=0, **anatomy)[0]
right = mne.Label(result.stc.vertices[1], hemi="rh")

fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(1e3 * result.times, result.region_probability(patch), label="Left patch")
ax.plot(1e3 * result.times, result.region_probability(right), label="Right hemisphere")
ax.set(xlabel="Time (ms)", ylabel="P(a dipole is in the label)")
fig.legend(loc="outside upper center", ncols=2, frameon=False)
plt.show()

# %%
# The patch was chosen from the result, so it only shows the call: in a study, choose
# labels beforehand. :doc:`/plots` shows ``result.stc`` in MNE's ``Brain``.
