"""Slices keep the brain, lose the face, and say whose they are."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._viz.brain.backdrops import make_backdrop
from mne_dipsmooth.datasets import make_demo_head, simulate_spike


@pytest.fixture(scope="module")
def demo(cache_dir):
    head = make_demo_head(cache_dir, meg=False, spacing=0.02)
    evoked = simulate_spike(head, rng=0)[0]
    result = smooth_dipoles(evoked, head.forward, head.cov, tmin=-0.02, tmax=0, rng=0)
    return head, result._record.grid


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_slice_has_the_whole_brain_and_no_face(demo, is_whole):
    head, grid = demo
    slices = make_backdrop(grid, "slices", head.subject, head.subjects_dir)
    assert "template" in slices.head and slices.frame == "MNI"
    brain, shown = slices.points, slices.points[:, 0] < (np.inf if is_whole else -30)
    slices = replace(slices, points=brain[shown], voxels=np.ones_like(slices.voxels))
    assert np.mean(slices.sample(brain) == 1) > 0.95
    scalp = mne.read_bem_surfaces(next(head.subjects_dir.glob("*/bem/*-head.fif")))
    x, y, z = (scalp := 1e3 * scalp[0]["rr"]).T
    assert not slices.sample(scalp[(y > 40) & (z < -35) & (np.abs(x) < 45)]).any()
