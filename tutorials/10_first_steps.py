"""
First steps
===========

Find the sources of a simulated spike that spreads through the left temporal lobe,
and compare them with the truth.
"""

# %%
# The three inputs
# ----------------
# You need an :class:`mne.Evoked`, a forward solution and a noise covariance. Here they
# come from the demo head; :doc:`/preparing_data` tells how to make your own.

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

mne.set_log_level("warning")

head = make_demo_head(spacing=0.007)
evoked, truth = simulate_spike(head, rng=0)
print(head)

# %%
# Smooth
# ------
# ``tmin`` starts the window shortly before the spike. Do not crop the evoked: the
# earlier samples are the baseline, where the noise is measured. The number of dipoles
# is not given, but estimated.

result = mne_dipsmooth.smooth_dipoles(
    evoked, head.forward, head.cov, tmin=-0.072, rng=0
)
print(result)

# %%
# Each line is a source: the probability that it exists, its explained variance (noise
# included), its peak, its position with the size of its 95% credible region, and its
# onset with a 90% interval. Sources are numbered by explained variance, so source 0
# need not start first.

for true in truth:
    errors = [np.linalg.norm(x.peak_position - true.position) for x in result.sources]
    print(
        f"True source with onset {1e3 * true.onset:.0f} ms: found as source "
        f"{np.argmin(errors)}, {1e3 * min(errors):.1f} mm away"
    )

# %%
# When
# ----
# Under the sensors are the probability of each count, the sources' time courses, and
# their onsets. A dashed line marks samples whose own data do not show the source.

fig = result.plot()

# %%
# Where
# -----
# The rows are the earliest onset, the half-rise and peak of source 0, and the other
# source's peak. Contours are 95% credible regions. Without ``subject``, an outline
# replaces the MRI.

fig = result.plot_maps(subject=head.subject, subjects_dir=head.subjects_dir)

# %%
# How well
# --------
# The residual should look like noise. A dipolar pattern in it suggests a missing
# source.

fig = result.plot_topographies()

# %%
# Take it further
# ---------------
# The result holds ordinary MNE objects and a table, all in SI units.

print(result.dipoles[0])
print(result.stc)
print(result.to_data_frame()[["probability", "onset", "peak_time", "peak_amplitude"]])

# %%
# A saved result can be queried and plotted without the forward solution.
# :doc:`/files` describes the exports for other programs.

with TemporaryDirectory() as folder:
    result.save(Path(folder, "spike-dips.h5"))
    again = mne_dipsmooth.read_result(Path(folder, "spike-dips.h5"))
print(again.credible_region(source=0))

# sphinx_gallery_thumbnail_number = 2
