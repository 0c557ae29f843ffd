"""
From five marks to a report
===========================

Mark a few spikes in an EEG recording, find the others, sort them into groups, localise
each group, and write a report.
"""

# %%
# A recording with marks
# ----------------------
# Two simulated foci, left temporal and right frontal, fire 20 times each. Five spikes
# of each are marked, with no word of which is which. The marks miss the peaks by up to
# 10 ms.

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

mne.set_log_level("error")

head = make_demo_head(meg=False, spacing=0.007)
raw, truth = simulate_recording(head, foci=2, n_spikes=20, rng=0)
first_five = np.concatenate([np.flatnonzero(truth.focus == k)[:5] for k in (0, 1)])
marks = np.sort(raw.annotations.onset[first_five])
raw.set_annotations(None)

# %%
# Find the others
# ---------------
# The search looks through the whole recording for each kind of marked spike. Its finds
# stay known as found, in the tables and in the report. The simulated recording is
# already high-passed, so the groups below have the diagnostic ``filtered_onset``. Give
# a real recording unfiltered.

found = mne_dipsmooth.find_spikes(raw, marks)
epochs = mne_dipsmooth.make_spike_epochs(raw, found)
print(epochs.metadata["origin"].value_counts())

# %%
# Group, align, average and smooth
# --------------------------------
# The noise is estimated from the half second before each spike. For a patient with no
# MRI, :func:`~mne_dipsmooth.make_template_forward` replaces ``head.forward``. ``bem``
# serves only the classical dipole that is fitted for comparison.

groups = mne_dipsmooth.smooth_spikes(epochs, head.forward, bem=head.bem, rng=0)
print(groups)

# %%
# Since this is a simulation, the groups and their positions can be checked.

gaps = np.abs(groups.spikes["time"].to_numpy()[:, None] - truth.peak_times)
focus = truth.focus[gaps.argmin(axis=1)]
for group in groups:
    counts = np.bincount(focus[group.indices], minlength=2)
    true = truth.foci[counts.argmax()][0]
    error = np.linalg.norm(group.result.sources[0].peak_position - true.position)
    print(
        f"{group.name}: {counts[0]} left temporal and {counts[1]} right frontal "
        f"spikes; error {1e3 * error:.1f} mm"
    )

# %%
# Each group has the same kind of result as in :doc:`10_first_steps`. These are the two
# groups at their peaks, with the classical dipole as a cross.

anatomy = dict(subject=head.subject, subjects_dir=head.subjects_dir)
for group in groups:
    peak = group.classical_dipole.times[-1]
    fig = group.result.plot_maps(peak, dipoles=group.classical_dipole, **anatomy)

# %%
# The error to expect
# -------------------
# With a patient there is no truth to compare with. Instead, sources like those found
# are simulated in the recording's own background, and localised again. ``found`` and
# ``coverage`` are shares of the runs. Ten runs keep this tutorial short; use 50.

accuracy = groups.check_accuracy(n_runs=10, rng=0)
accuracy_mm = accuracy.assign(error_mm=1e3 * accuracy["error"]).round(2)
print(accuracy_mm[["group", "source", "found", "error_mm", "coverage"]])

# %%
# The check leaves out errors of anatomy and conductivity, so the real error is larger.
#
# The report
# ----------
# It is one HTML file that needs no network, and its first page is also written as a
# PDF. :doc:`/report` shows one, and tells how to read it. Give it a lasting path to
# keep it.

with TemporaryDirectory() as folder:
    mne_dipsmooth.write_report(
        groups,
        Path(folder, "report.html"),
        title="Two foci",
        note="Simulated spikes.",
        pdf=True,
        accuracy=accuracy,
        **anatomy,
    )
    print(sorted(path.name for path in Path(folder).iterdir()))

# %%
# One command goes from a recording on disk to such a report. Review the discharges in
# its page, download ``spikes.tsv`` there, and give that file back:
#
# .. code-block:: console
#
#    $ mne-dipsmooth spikes night.edf --marks marks.csv --find-more --out first
#    $ mne-dipsmooth spikes night.edf --marks spikes.tsv --out reviewed \
#          --title "Case 12" --radiological
#
# See :doc:`/command_line` and :doc:`/spikes`.
