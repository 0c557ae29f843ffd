"""
From marked spikes to a report
==============================

Sort the marked spikes of an EEG recording into groups, find the sources of each, and
write a report.
"""

# %%
# A recording with marks
# ----------------------
# Two simulated foci, left temporal and right frontal, fire 20 times each. All marks
# have the same label, and miss the peaks by up to 10 ms.

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

mne.set_log_level("warning")

head = make_demo_head(meg=False, spacing=0.007)
raw, truth = simulate_recording(head, foci=2, n_spikes=20, rng=0)
print(raw.annotations)

# %%
# Group, align, average and smooth
# --------------------------------
# Leave half a second before each mark: the noise covariance is estimated there. For a
# patient with no MRI, :func:`~mne_dipsmooth.make_template_forward` replaces
# ``head.forward``. ``bem`` serves only the classical dipole that is fitted for
# comparison.

epochs = mne.Epochs(raw, event_id="spike", tmin=-0.6, tmax=0.2)
groups = mne_dipsmooth.smooth_spikes(epochs, head.forward, bem=head.bem, rng=0)
print(groups)

# %%
# Since this is a simulation, the groups and their positions can be checked.

for group in groups:
    counts = np.bincount(truth.focus[group.indices], minlength=2)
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
# It is one HTML file that needs no network. Give it a lasting path to keep it.

with TemporaryDirectory() as folder:
    report = mne_dipsmooth.write_report(
        groups, Path(folder, "report.html"), accuracy=accuracy, **anatomy
    )
    print(f"Wrote {report.name}, {report.stat().st_size / 1e6:.1f} MB")

# %%
# One command goes from a recording on disk to such a report:
#
# .. code-block:: console
#
#    $ mne-dipsmooth spikes night.edf --marks marks.csv --out results
#
# See :doc:`/command_line` and :doc:`/spikes`.
