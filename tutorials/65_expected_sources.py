"""
From a seeded model to single trials
====================================

When you know where a response comes from, say so. The sources then give a waveform for
every trial, which MNE's statistics can work on. The data here are simulated: both
auditory cortices respond, and attention makes the right one stronger.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_dipsmooth import ExpectedSource, datasets, smooth_dipoles

mne.set_log_level("error")
rng = np.random.default_rng(0)
head = datasets.make_demo_head(eeg=False)
fwd, info = head.forward, head.info

times = np.arange(-0.2, 0.25, 1 / info["sfreq"])
wave = np.exp(-0.5 * ((times - 0.1) / 0.02) ** 2)
places = np.array([[-0.05, 0.005, 0.055], [0.05, 0.005, 0.055]])
points = np.linalg.norm(fwd["source_rr"] - places[:, None], axis=2).argmin(1)
fields = fwd["sol"]["data"][:, 3 * points + 2]  # of upward dipoles
attended = np.arange(80) % 2
sizes = 1e-9 * np.c_[np.full(80, 40), 30 + 30 * attended]
trials = [mne.EvokedArray(np.outer(fields @ x, wave), info, times[0]) for x in sizes]
for trial in trials:
    mne.simulation.add_noise(trial, head.cov, rng=rng)
epochs = mne.EpochsArray(
    [trial.data for trial in trials],
    info,
    events=np.c_[1000 * np.arange(80), np.zeros(80, int), attended],
    tmin=times[0],
    event_id=dict(ignored=0, attended=1),
)

# %%
# State the model
# ---------------
# We expect a mirrored pair at 100 ms, within 20 mm of the left auditory cortex and its
# mirror image. ``near`` could also be a label, or a name such as ``"left temporal"``.
# Fit all trials together, so that the model favours neither condition.

pair = ExpectedSource(time=0.1, near=(-0.045, 0.01, 0.05), within=0.02, mirrored=True)
result = smooth_dipoles(epochs, fwd, head.cov, tmin=0, tmax=0.2, expect=[pair], rng=0)
print(result)
fig = result.plot_maps(0.1, subject=head.subject, subjects_dir=head.subjects_dir)

# %%
# The probability of an expected source says how well the data alone support it. A wrong
# statement is not obeyed in silence: it is contradicted, and the real sources are found
# beside it.

frontal = ExpectedSource(time=0.1, near=(0.03, 0.07, 0.07))
wrong = smooth_dipoles(epochs, fwd, head.cov, tmin=0, tmax=0.2, expect=[frontal], rng=0)
print(dict(wrong.diagnostics)["expected_source_contradicted"])

# %%
# A waveform for every trial
# --------------------------
# ``apply`` turns the epochs into epochs of the sources, in A·m. MNE does not count
# these channels as data, so its methods need ``picks="all"``. Check the crosstalk
# before you give an effect to one source.

sources = result.apply(epochs)
print(f"Crosstalk:\n{result.crosstalk.round(2)}")

# %%
# A cluster test over the trials finds the effect of attention in the right source only.

fig, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3), layout="constrained")
p_values = {}
for ax, side, name in zip(axes, ["Left", "Right"], sources.ch_names, strict=True):
    data = {x: 1e9 * sources[x].get_data(picks=name)[:, 0] for x in sources.event_id}
    _, clusters, p, _ = mne.stats.permutation_cluster_test(list(data.values()), rng=0)
    p_values[side] = p.min(initial=1)
    for condition, values in data.items():
        ax.plot(1e3 * sources.times, values.mean(0), label=condition)
    for k in np.flatnonzero(p < 0.01):
        ax.axvspan(*1e3 * sources.times[clusters[k][0][[0, -1]]], color="0.9")
    ax.set(title=f"{side} source, p = {p_values[side]:.3f}", xlabel="Time (ms)")
axes[0].set_ylabel("Moment (nAm)")
axes[0].legend()
plt.show()
