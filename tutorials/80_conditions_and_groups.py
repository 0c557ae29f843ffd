"""
Conditions and a group
======================

Do two conditions differ in where, or when, their sources start? And where is the
response of a group? The data here are simulated.
"""

# %%
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.plotting import plot_glass_brain

import mne_dipsmooth
from mne_dipsmooth import datasets

mne.set_log_level("error")
head = datasets.make_demo_head(eeg=False)
anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
smoother = mne_dipsmooth.DipoleSmoother(head.info, head.forward, head.cov)


def respond(position, seed):
    """Average ten responses of one source, and smooth them."""
    raw, _ = datasets.simulate_recording(
        head, foci=[position], n_spikes=10, marking_error=0, rng=seed
    )
    epochs = mne.Epochs(raw, tmin=-0.4, tmax=0.1, baseline=(None, -0.1))
    return smoother.fit(epochs.average(), tmin=-0.07, tmax=0.04, rng=seed)


# %%
# Two conditions
# --------------
# The second source is 25 mm behind the first. A repeat has only other noise.

front, back = np.array([-0.048, 0.02, 0.06]), np.array([-0.048, -0.005, 0.06])
first, second, repeat = respond(front, 0), respond(back, 1), respond(front, 2)
apart = first.distance_probability(0, 0, other=second, distance=0.015)
by_chance = first.distance_probability(0, 0, other=repeat, distance=0.015)
earlier = first.order_probability(0, 0, other=second)
print(f"Over 15 mm apart: {apart:.2f}, and from the repeat: {by_chance:.2f}")
print(f"The first starts over 4 ms earlier: {earlier:.2f}")

# %%
# In one head, a wrong coregistration moves both sources alike, so it is left out of
# that comparison: two regions can overlap while their sources surely differ. For two
# people on the template, pass ``same_head=False``.
#
# A dict of results gives one report that sets them side by side.

results = {"front": first, "back": second}
with TemporaryDirectory() as folder:
    mne_dipsmooth.write_report(results, Path(folder, "conditions.html"), **anatomy)

# %%
# A group
# -------
# ``to_mni`` puts each person's maps on the template's grid. Unlike a morph, it keeps
# the expected number of dipoles, so the mean is the expected number for one person.
# Give each result its own ``subject``; here one head stands in for three people.

maps = [result.to_mni(**anatomy) for result in (first, second, repeat)]
mean = sum(maps[1:], maps[0]) / len(maps)
peak = mean.copy().crop(0, 0)
print(f"Expected dipoles at the peak: {peak.data.sum():.2f}")

# %%
# The grid is that of :func:`~mne_dipsmooth.make_template_forward`. Here is the mean at
# the peak: two of the three responses are in front, and one is behind.

src = mne_dipsmooth.make_template_forward(head.info, head="template")["src"]
volume = peak.as_volume(src).slicer[..., 0]
plot_glass_brain(volume, cmap="YlOrRd", threshold=0.01, title="Expected dipoles")
plt.show()
