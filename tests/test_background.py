"""A few runs of the benches, which guard the figures of doc/accuracy.rst."""

from itertools import product

import mne
import numpy as np
import pytest

from benchmarks.background import pieces, recordings
from benchmarks.background.pieces import Piece
from benchmarks.background.score import (
    is_left_at_mark,
    score_piece,
    smooth,
    smooth_block,
)
from benchmarks.clinic import methods
from benchmarks.clinic.cells import CELLS
from mne_dipsmooth import make_template_forward

pytestmark = pytest.mark.usefixtures("data_dir")
PEOPLE = pieces.REPORTED[:4]  # these share one cap
COARSE = 0.014  # m
UNEXPLAINED = {"poor_fit", "unexplained_field"}


@pytest.fixture(scope="module", autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def _runs(covariance, strength, n):
    return [
        score_piece(Piece(person, index, covariance, strength), spacing=COARSE)
        for person, index in product(PEOPLE, range(n))
    ]


def test_real_background_seldom_gives_a_source():
    """The target is 5%. Each of the 240 pieces has one of the three covariances."""
    runs = [
        score_piece(Piece(person, k, pieces.COVARIANCES[k % 3], 0), spacing=COARSE)
        for k, person in product(range(60), PEOPLE)
    ]
    sources = np.reshape([run["source"] for run in runs], (20, 3, -1))
    assert sources.mean() <= 0.05
    assert sources.mean(axis=(0, 2)).max() <= 0.1  # of 80, with any one covariance
    # Nor is it often called a signal: in 5.5% of 600 runs.
    assert np.mean([bool(run["codes"] & UNEXPLAINED) for run in runs]) <= 0.09


def test_weak_spikes_are_seldom_called_nothing():
    runs = _runs("full", 8, 6)
    assert sum(bool(run["source"] or run["codes"] & UNEXPLAINED) for run in runs) >= 12


def test_spikes_on_real_background_are_found():
    assert sum(run["found"] for run in _runs("full", 15, 3)) >= 6


def test_periodic_discharges_are_left_and_random_marks_are_nothing():
    """The discharge before lies in the baseline of each average."""
    fwd = make_template_forward(recordings.periodic().data.info, spacing=COARSE)

    def result(block, index):
        return smooth(block(index)[0], fwd, None, -0.1)

    assert all(is_left_at_mark(result(recordings.periodic_block, k)) for k in (2, 4, 6))
    assert sum(bool(result(recordings.random_block, k).sources) for k in range(3)) <= 1
    assert is_left_at_mark(smooth_block(recordings.periodic_block(1)[0], fwd))


def test_meg_before_the_stimulus(sample_forward, data_dir):
    cov = mne.read_cov(data_dir / "sample/sample-wideband-cov.fif")
    found = 0
    for evoked in mne.read_evokeds(data_dir / "sample/sample-ave.fif.gz"):
        evoked.pick("meg").crop(None, 0)
        found += bool(smooth(evoked, sample_forward, cov, -0.1).sources)
    assert found <= 1


def test_a_leading_source_is_found_on_19_electrodes():
    """At the bench's 85%, under 6 of 12 has a chance of 0.07%."""
    runs = list(methods.ours(CELLS["spread"], range(12)))
    assert sum(run["both"] for run in runs) >= 6
    assert sum(run["wrong order"] for run in runs) <= 2


def test_an_average_of_20_is_one_source_in_its_place():
    """At the bench's 90%, under 7 of 12 has a chance of 0.05%."""
    runs = list(methods.ours(CELLS["average"], range(12)))
    assert sum(run["found"] and run["count"] == 1 for run in runs) >= 7
