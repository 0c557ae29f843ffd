"""
A real recording
================

Localise the auditory response of MNE's sample subject. This tutorial runs if you have
the data, and never downloads them. To get them, call
``mne.datasets.sample.data_path()`` once.
"""

# %%
# Find the data
# -------------
# It looks where MNE keeps its sample dataset, and then in the folder of test recordings
# named by ``DIPSMOOTH_DATA`` (see :doc:`/contributing`). Those hold the same subject,
# with only a few trials in each average.

import os
from pathlib import Path

import mne

import mne_dipsmooth

mne.set_log_level("warning")


def find_files():
    """Return the paths of the evoked, covariance, trans and subjects, or None."""
    root = mne.get_config("MNE_DATASETS_SAMPLE_PATH") or mne.get_config("MNE_DATA")
    sample = Path(root or "~/mne_data", "MNE-sample-data").expanduser()
    if sample.is_dir():
        ends = "-ave.fif", "-cov.fif", "_raw-trans.fif"
        files = [sample / f"MEG/sample/sample_audvis{end}" for end in ends]
        return *files, sample / "subjects"
    if root := os.environ.get("DIPSMOOTH_DATA"):
        names = "sample-ave.fif.gz", "sample-cov.fif", "sample-trans.fif", "subjects"
        return [Path(root, "sample", name) for name in names]
    return None


files = find_files()
if files is None:
    print("The sample data are not on this machine, so the steps below are not run.")

# %%
# Prepare the inputs
# ------------------
# Combine the responses to the left and the right ear. The covariance is of data that
# were low-passed at 40 Hz, so the evoked must be too. MEG needs only the inner skull.

if files:
    ave_file, cov_file, trans_file, subjects_dir = files
    anatomy = dict(subject="sample", subjects_dir=subjects_dir)

    evoked = mne.combine_evoked(mne.read_evokeds(ave_file, condition=[0, 1]), "nave")
    evoked.pick("meg").filter(None, 40.0).apply_baseline((None, 0))
    cov = mne.read_cov(cov_file)

    model = mne.make_bem_model(ico=3, conductivity=(0.3,), **anatomy)
    bem = mne.make_bem_solution(model)
    src = mne.setup_volume_source_space(
        pos=5.0, bem=bem, add_interpolator=False, **anatomy
    )
    fwd = mne.make_forward_solution(evoked.info, trans_file, src, bem)

# %%
# Smooth
# ------
# The window holds the N100m, the large response near 90 ms.

if files:
    result = mne_dipsmooth.smooth_dipoles(evoked, fwd, cov, tmin=0, tmax=0.14, rng=0)
    print(result)
    fig = result.plot()

# %%
# Expect the two leading sources at 90 ms in the two auditory cortices. With few
# trials, most of the data are background activity: the sources' shares and the goodness
# of fit are then low, and the residual keeps some pattern.

if files:
    fig = result.plot_maps(0.09, **anatomy)
    fig = result.plot_topographies(0.09)
