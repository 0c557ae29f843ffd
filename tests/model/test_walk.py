"""The random walk on the grid."""

import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._model.walk import walk_matrix


@pytest.mark.parametrize("sd", [0.0, 0.001, 0.005, 0.03])
def test_walk(sd):
    rng = np.random.default_rng(0)
    positions, weights = rng.uniform(0, 0.03, (150, 3)), rng.uniform(0.1, 1, 150)
    weights[::9] = 0
    allowed = weights > 0
    ours = walk_matrix(positions, weights, sd, 0.005).toarray()
    assert_allclose(ours.sum(1), 1)
    theirs = plain.walk(positions[allowed], weights[allowed], sd, 0.005)
    assert_allclose(ours[allowed][:, allowed], theirs, atol=1e-12)

    weights += 0.1
    ours = walk_matrix(positions, weights, sd, 0.005, origins=allowed)
    theirs = plain.walk(positions, weights, sd, 0.005)
    theirs[~allowed] = np.eye(150)[~allowed]
    assert_allclose(ours.toarray(), theirs, atol=1e-12)


@pytest.mark.parametrize("sd", [0.0005, 0.0013, 0.003, 0.005, 0.008])
def test_walk_keeps_its_variance_on_any_grid(sd):
    """A Gaussian cut off at 2.5 standard deviations keeps 80% of its variance."""
    positions = 0.005 * (np.indices((11, 11, 11)).reshape(3, -1).T - 5)
    steps = walk_matrix(positions, np.ones(1331), sd, 0.005)[[665]]
    assert_allclose(steps @ positions, 0, atol=1e-12)
    assert_allclose(steps @ positions**2 / sd**2, 0.8, atol=0.15)
