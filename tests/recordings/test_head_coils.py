"""A CTF head is taken where its coils say it was at the marks."""

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose

from mne_dipsmooth import make_spike_epochs

COILS = np.array([[0, 0.1, 0], [-0.07, 0, 0], [0.07, 0, 0]])  # in the head's frame
FIRST = translation(0, 0.01, 0.04)
LOWER = translation(0, 0, 0.02) @ rotation(x=0.1) @ FIRST
# CTF's own frame for the coils is turned and shifted against MNE's device frame.
TO_DEWAR = translation(0, 0, -0.19) @ rotation(z=np.pi / 4)


def make_raw(*positions):
    """Return 5 s at each position of the head, of which the first is the file's."""
    names = [f"HLC00{coil}{axis}-4302" for coil in "123" for axis in "123"]
    info = mne.create_info(["MLC11", *names], 100.0, ["mag"] + ["misc"] * 9)
    info["dev_head_t"] = mne.Transform("meg", "head", positions[0])
    coils = [apply_trans(TO_DEWAR @ np.linalg.inv(x), COILS).ravel() for x in positions]
    coils = np.repeat(coils, 500, axis=0).T
    coils[:, :30] = 0  # before the coils are found
    noise = np.random.default_rng(0).normal(0, 1e-13, coils.shape[1])
    return mne.io.RawArray(np.vstack([noise, coils]), info, verbose="error")


def test_the_position_at_the_marks_is_used():
    raw = make_raw(FIRST, LOWER, LOWER)
    with pytest.warns(RuntimeWarning) as caught:
        epochs = make_spike_epochs(raw, [2.1, 7.2, 9.3, 12.4], verbose="warning")
    assert "The head had moved 30 mm" in str(caught[0].message)
    assert_allclose(epochs.info["dev_head_t"]["trans"], LOWER, atol=1e-9)
    assert epochs.metadata["time"].tolist() == [7.2, 9.3, 12.4]
    assert_allclose(raw.info["dev_head_t"]["trans"], FIRST)


def test_a_still_head_keeps_its_position():
    raw = make_raw(FIRST, translation(0, 0, 0.002) @ FIRST)
    epochs = make_spike_epochs(raw, [2.1, 7.2, 8.3], verbose="warning")
    assert len(epochs) == 3
    assert_allclose(epochs.info["dev_head_t"]["trans"], FIRST)
