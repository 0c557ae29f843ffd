"""
Smoothing against filtering
===========================

A filter estimates each sample from the data up to it. A smoother also uses the data
after it, which helps most while a source is still weak. This is the finding of Vivaldi
and Sorrentino, repeated here on a small scale.
"""

# %%
# The paper's simulation
# ----------------------
# In the paper's group 5, one dipole stays in place, and its strength is a bell that
# peaks at the 15th of 30 samples. The noise is white. The dipole lies on the grid that
# is fitted, so an error can be exactly zero, as it never is in a real recording.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head
from mne_dipsmooth.simulation import localization_error, simulate_paper_group

mne.set_log_level("warning")

head = make_demo_head(eeg=False)
sims = [simulate_paper_group(head.info, head.forward, 5, rng=k) for k in range(8)]

# %%
# The paper's method
# ------------------
# ``method="particle"`` gives the smoother, and its forward filter as ``filtered``.
# ``model_error=0`` with ``baseline=None`` is the paper's likelihood. The default
# method, the grid smoother, gets the same model.
#
# On strong signals the particles' weights collapse. The warnings are silenced here
# and counted instead.

model = dict(
    model_error=0, prior=mne_dipsmooth.DipolePrior.from_paper(head.info["sfreq"])
)
inputs = head.info, head.forward, sims[0].cov
particle = mne_dipsmooth.DipoleSmoother(*inputs, method="particle", **model)
grid = mne_dipsmooth.DipoleSmoother(*inputs, **model)

fit = dict(baseline=None, rng=0, verbose="error")
smoothed = [particle.fit(sim.evoked, **fit) for sim in sims]
results = {
    "Particle filter": [result.filtered for result in smoothed],
    "Particle smoother": smoothed,
    "Grid smoother": [grid.fit(sim.evoked, **fit) for sim in sims],
}
codes = [doubt.code for result in smoothed for doubt in result.diagnostics]
print(f"Weights collapsed in {codes.count('weights_collapsed')} of {len(sims)} runs")

# %%
# Who finds the source first
# --------------------------
# A method has found the source if it has a dipole within 15 mm of it.


def is_found(result, sim):
    """Tell for each sample whether a dipole is near the true one."""
    errors = []
    for time, true in zip(result.times, sim.positions, strict=True):
        found = [pos for dip in result.dipoles for pos in dip.pos[dip.times == time]]
        errors.append(localization_error(found, true))
    return np.array(errors) < 0.015


times = sims[0].evoked.times
strength = np.linalg.norm(sims[0].moments[:, 0], axis=1)
fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.fill_between(
    1e3 * times, strength / strength.max(), color="0.9", label="True strength"
)
found = {}
for (name, runs), style in zip(results.items(), [":", "--", "-"], strict=True):
    found[name] = np.array(list(map(is_found, runs, sims)))
    ax.plot(1e3 * times, found[name].mean(0), style, label=name)
    print(f"{name}: found in {found[name][:, :10].mean():.0%} of samples 1 to 10")
ax.set(xlabel="Time (ms)", ylabel="Share of runs that find the source")
fig.legend(loc="outside upper center", ncols=4, frameon=False)
plt.show()

# %%
# The smoothers gain while the source rises. As it fades, the filter has seen the peak
# too, and the smoothers may drop the source first. Eight runs give only a rough
# picture: :doc:`/paper_study` has the whole study.
#
# Side by side
# ------------
# For the particle method, the maps show the filter beside the smoother. Take the run
# in which smoothing gains most, at the first sample that it gains and at the peak.
# The crosses ("Other fit") mark the truth.

gain = found["Particle smoother"] & ~found["Particle filter"]
best = gain[:, :15].sum(1).argmax()
sim, sample = sims[best], gain[best].argmax()
true = mne.Dipole(
    times,
    sim.positions[:, 0],
    strength,
    sim.moments[:, 0] / strength[:, None],
    0 * times,
)
fig = smoothed[best].plot_maps(
    times[[sample, 14]],
    dipoles=true,
    subject=head.subject,
    subjects_dir=head.subjects_dir,
)

# %%
# The early position is carried back from later samples, on the assumption that sources
# move little. That is the gain of smoothing, and also its risk: see
# :doc:`40_uncertainty`.
