"""A source stays active on its falling flank, which the noise filter cancels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import DipoleSmoother
from mne_dipsmooth._estimates import sources
from mne_dipsmooth.datasets import make_demo_head, simulate_spike


@pytest.fixture(scope="module")
def runs(cache_dir):
    """The demo's spike in slow noise: the truth, and results with and without tails."""
    head = make_demo_head(cache_dir, spacing=0.007, verbose="error")
    smoother = DipoleSmoother(head.info, head.forward, head.cov, verbose="error")
    runs = []
    for seed in range(8):
        evoked, truth = simulate_spike(head, rng=seed)
        options = dict(tmin=-0.072, rng=seed, verbose="error")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sources, "add_tails", lambda posterior, _: posterior)
            without = smoother.fit(evoked, **options)
        runs.append((truth, smoother.fit(evoked, **options), without))
    return runs


def test_the_first_source_is_still_there_at_half_of_its_peak(runs):
    """At 0 s, when the second peaks."""
    of_two = [[x.count_probability[18, 2] for x in run[1:]] for run in runs]
    kept, without = np.mean(of_two, axis=0)
    assert runs[0][1].times[18] == pytest.approx(0) and kept > 0.7
    assert kept > without + 0.1


def test_no_source_outlasts_its_signal(runs):
    for truth, result, without in runs:
        over = result.times > max(x.peak_time + 3 * x.width for x in truth)
        assert_allclose(result.count_probability[over], without.count_probability[over])
        assert len(result.sources) == len(without.sources)


def test_counts_maps_and_draws_stay_in_step(runs):
    for _, result, _ in runs:
        counts = result.count_probability
        assert counts.min() >= 0
        assert_allclose(counts.sum(1), 1)
        assert_allclose(result.stc.data.sum(0), counts @ np.arange(6), atol=1e-4)
    more = [
        [(x.count_probability @ np.arange(6)).sum() for x in run[1:]]
        + [(x._record.draws >= 0).sum() / len(x._record.draws) for x in run[1:]]
        for run in runs
    ]
    counted, counted_without, drawn, drawn_without = np.mean(more, axis=0)
    assert drawn - drawn_without == pytest.approx(counted - counted_without, rel=0.3)
