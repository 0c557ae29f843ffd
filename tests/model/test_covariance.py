"""The robust, shrunk covariance, against the truth and against scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.covariance import ledoit_wolf, shrunk_covariance

from mne_dipsmooth._model.covariance import (
    along,
    cross_validated,
    fold_scatters,
    misfit,
    shrunk,
)

VARIANCES = np.geomspace(0.02, 4, 30)


def estimate(stretches):
    scatters, counts = fold_scatters(stretches, len(stretches), np.zeros(30), 2.5)
    return cross_validated(scatters, counts, 2.0)[0]


def cost(matrix):
    values, axes = np.linalg.eigh(matrix)
    return misfit(along(axes, np.diag(VARIANCES)), values[None])[0]


def background(seed, memory, n_times):
    white = np.random.default_rng(seed).standard_normal((5, 30, n_times + 200))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[..., 200:]
    return slow * np.sqrt(VARIANCES)[:, None]


def test_shrinking_is_that_of_scikit_learn():
    expected = np.diag(shrunk_covariance(np.diag(VARIANCES), 0.3))
    assert_allclose(shrunk(VARIANCES, 0.3), expected)


@pytest.mark.parametrize("seed", range(3))
def test_slow_background_is_predicted_better_than_by_ledoit_wolf(seed):
    stretches = background(seed, 0.98, 125)
    assert cost(estimate(stretches)) < cost(ledoit_wolf(np.hstack(stretches).T)[0])


def test_a_loud_event_hardly_counts():
    stretches = background(0, 0, 1000)
    clean = estimate(stretches)
    stretches[2, 0, 500:510] += 1000
    assert estimate(stretches)[0, 0] < clean[0, 0] + 0.1  # it would add 2000
