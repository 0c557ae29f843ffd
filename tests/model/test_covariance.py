"""The robust, shrunk covariance, against the truth and against scikit-learn."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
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
    kinds = np.zeros(stretches.shape[1])
    scatters, counts = fold_scatters(stretches, len(stretches), kinds, 2.5)
    return cross_validated(scatters, counts, 2.0)[0]


def test_shrinking_is_that_of_scikit_learn():
    expected = np.diag(shrunk_covariance(np.diag(VARIANCES), 0.3))
    assert_allclose(shrunk(VARIANCES, 0.3), expected)


@pytest.mark.parametrize("person", ["09", "11", "13"])
def test_resting_eeg_is_predicted_better_than_by_ledoit_wolf(data_dir, person):
    raw = mne.io.read_raw(data_dir / f"background/rest-{person}.edf", verbose="error")
    data = np.diff(raw.get_data(range(19), stop=80_000), axis=0)
    stretches = np.array(np.split(data / data.std(), 320, axis=1))
    stretches -= stretches.mean(axis=2, keepdims=True)
    truth = np.cov(np.hstack(stretches[160:]))

    def cost(matrix):
        values, axes = np.linalg.eigh(matrix)
        return misfit(along(axes, truth), values[None])[0]

    sets = [stretches[k:160:16] for k in range(16)]
    gains = [cost(ledoit_wolf(np.hstack(x).T)[0]) - cost(estimate(x)) for x in sets]
    assert np.mean(gains) > 0


def test_a_loud_event_hardly_counts():
    stretches = np.random.default_rng(0).standard_normal((5, 30, 1000))
    clean = estimate(stretches)
    stretches[2, 0, 500:510] += 1000
    assert estimate(stretches)[0, 0] < clean[0, 0] + 1  # untamed, it adds 2000
