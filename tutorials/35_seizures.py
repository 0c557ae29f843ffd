"""
Where a seizure starts
======================

Follow two seizures from their marked onsets, compare them, and write a report.
"""

# %%
# A recording with two seizures
# -----------------------------
# Both start in the left temporal lobe, as a rhythm that slows from 7 to 4 Hz and grows
# over 6 s. Each spreads to the right frontal lobe 7 s later. The first mark is 3 s
# late, and the second 2 s early.

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

mne.set_log_level("warning")

head = make_demo_head(meg=False, spacing=0.007)
raw, truth = simulate_recording(head, foci=2, n_spikes=65, snr=1, rng=0)
fwd, origins = head.forward, [focus[0] for focus in truth.foci]

rhythms = np.zeros((len(fwd.ch_names), raw.n_times))
for start in (40, 100):
    since = raw.times - start
    phase = 2 * np.pi * np.cumsum(np.interp(since, [0, 25], [7, 4])) / raw.info["sfreq"]
    for origin, delay in zip(origins, (0, 7), strict=True):
        point = np.linalg.norm(fwd["source_rr"] - origin.position, axis=1).argmin()
        field = fwd["sol"]["data"][:, 3 * point : 3 * point + 3] @ origin.orientation
        size = np.interp(since, [delay, delay + 6, 24, 25], [0, 200e-9, 200e-9, 0])
        wave = np.sin(phase - delay) + 0.3 * np.sin(2 * (phase - delay))
        rhythms += np.outer(field, size * wave)
raw.apply_function(lambda x: x + rhythms, fwd.ch_names, channel_wise=False)
raw.set_annotations(mne.Annotations([43, 98], 0, "seizure"))

# %%
# Follow each seizure
# -------------------
# Times count from each mark. Source 0 is the earliest, and its onset is when the
# rhythm rises through 20% of its peak: here 1.2 s after it begins.

results = mne_dipsmooth.smooth_seizures(raw, fwd, rng=0)
for result in results:
    first = result.sources[0]
    low, high = first.onset_interval
    error = 1e3 * np.linalg.norm(first.onset_position - origins[0].position)
    print(f"Onset at {first.onset:.1f} s ({low:.1f} to {high:.1f}), {error:.0f} mm off")

# %%
# Each source has a time course and a frequency.

result = results[0]
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for ax in top, bottom:
    ax.set_prop_cycle(color=["#D55E00", "#0072B2"])  # as in the maps
top.plot(result.times, 1e9 * result.time_courses.T, lw=0.5)
bottom.plot(result.times, result.frequencies.T)
top.set(ylabel="Moment (nAm)")
bottom.set(xlabel="Time from the mark (s)", ylabel="Frequency (Hz)", ylim=(0, 10))
bottom.legend(["Source 0: the onset", "Source 1: the spread"], loc="lower left")
plt.show()

# %%
# The maps show the start, and then the spread.

anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
fig = result.plot_maps([3.0, 12.0], **anatomy)

# %%
# Do they start in one place?
# ---------------------------

apart = results[0].distance_probability(0, 0, distance=0.03, other=results[1])
print(f"The probability that they start over 30 mm apart is {apart:.2f}.")

# %%
# The report says that too. For each seizure it has a sentence, the EEG, the
# spectrogram, the voltage map and the brain. :doc:`/seizures` tells how to read it.

with TemporaryDirectory() as folder:
    path = mne_dipsmooth.write_report(results, Path(folder, "seizures.html"), **anatomy)
    print(f"The report has {path.stat().st_size / 1e6:.1f} MB.")
