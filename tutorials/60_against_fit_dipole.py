"""
Against ``fit_dipole``
======================

:func:`mne.fit_dipole` fits one dipole to each sample alone. See where that agrees with
smoothing, and where it does not.
"""

# %%
# Both methods get the same spreading spike in MEG, the same covariance and the same
# head model.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

mne.set_log_level("warning")

head = make_demo_head(eeg=False, spacing=0.007)
evoked, truth = simulate_spike(head, rng=0)

result = mne_dipsmooth.smooth_dipoles(
    evoked, head.forward, head.cov, tmin=-0.072, rng=0
)
window = evoked.copy().crop(-0.048, 0.016)
classical, _ = mne.fit_dipole(window, head.cov, head.bem, head.trans)

# %%
# The distance from each true source to the nearest estimate
# ----------------------------------------------------------
# Look inside the grey bands. Outside them, that source is faint or absent.


def distances(dipoles, position):
    """Return the distance to the nearest dipole at each sample, in mm."""
    nearest = np.full(len(window.times), np.nan)
    for dipole in dipoles:
        for time, pos in zip(dipole.times, dipole.pos, strict=True):
            now = np.isclose(window.times, time)
            nearest[now] = np.fmin(nearest[now], 1e3 * np.linalg.norm(pos - position))
    return nearest


times = 1e3 * window.times
titles = "First true source", "Second true source"
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, true, title in zip(axes, truth, titles, strict=True):
    ax.axvspan(
        1e3 * true.onset,
        1e3 * (2 * true.peak_time - true.onset),
        color="0.9",
        label="Above 20% of its peak",
    )
    ax.plot(times, distances([classical], true.position), "x--", label="fit_dipole")
    ax.plot(times, distances(result.dipoles, true.position), "o-", label="Smoother")
    ax.set(title=title, xlabel="Time (ms)", xlim=times[[0, -1]])
axes[0].set(ylabel="Distance (mm)", ylim=(0, None))
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()

# %%
# While one source is strong and alone, both methods find it. Before the spike, the
# single dipole is fitted to noise. While both sources are active it can be at only one
# place, so it seems to move from the first to the second. The smoother holds both:

overlap = np.abs(classical.times + 0.008).argmin()
for true, title in zip(truth, titles, strict=True):
    ours = distances(result.dipoles, true.position)[overlap]
    theirs = distances([classical], true.position)[overlap]
    print(f"{title}, -8 ms: fit_dipole {theirs:.0f} mm, smoother {ours:.0f} mm")

# %%
# On the MRI
# ----------
# ``dipoles`` marks any other fit with crosses. A hollow dipole is one that the smoother
# has carried back from later samples, so it is no sign that the source has started.

fig = result.plot_maps(
    [-0.024, -0.008, 0.012],
    dipoles=classical,
    subject=head.subject,
    subjects_dir=head.subjects_dir,
)

# %%
# This is one simulation. :doc:`/accuracy` compares methods over many.
