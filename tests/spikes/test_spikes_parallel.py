"""Single spikes: workers, failures and checkpoints."""

import json
import os
import pickle
import time
import warnings
from dataclasses import asdict

import helpers
import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_equal

from mne_dipsmooth import DipolePrior, smooth_spikes
from mne_dipsmooth._spikes import run, singles
from mne_dipsmooth._utils import progress, workers
from mne_dipsmooth._utils.workers import run_tasks

N_SPIKES = 6


@pytest.fixture(scope="module")
def inputs(eeg_info, small_forward, small_cov, small_source):
    data = [
        helpers.simulate(
            eeg_info, small_forward, small_cov, [small_source], tmin=-0.4, rng=k
        ).data
        for k in range(N_SPIKES)
    ]
    epochs = mne.EpochsArray(data, eeg_info, tmin=-0.4, verbose="error")
    return dict(epochs=epochs, fwd=small_forward, cov=small_cov)


@pytest.fixture(scope="module")
def smooth(inputs):
    def smooth(**options):
        defaults = dict(single_spikes=True, max_dipoles=1, rng=0, verbose="error")
        with pytest.MonkeyPatch.context() as patch:  # fit_dipole is slow
            patch.setattr(run, "fit_classical", lambda *arguments: None)
            return smooth_spikes(**(inputs | defaults | options))

    return smooth


@pytest.fixture(scope="module")
def serial(smooth):
    return smooth()


@pytest.fixture
def fitted(monkeypatch):
    """The spikes that are smoothed; ``fitted.errors`` makes some raise instead."""

    class Calls(list):
        errors = {}

    calls, original = Calls(), singles._Fitter.__call__

    def watched(self, index, data):
        if index in calls.errors:
            raise calls.errors[index]
        calls.append(index)
        return original(self, index, data)

    monkeypatch.setattr(singles._Fitter, "__call__", watched)
    return calls


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = dict(host="127.0.0.1", dashboard_address=None, silence_logs=50)
    # Without a dashboard the scheduler still serves HTTP; keep that local too.
    options["scheduler_kwargs"] = dict(
        allowed_failures=1, dashboard_address="127.0.0.1:0"
    )
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            yield client


def summaries(groups):
    return [asdict(spike) for spike in groups[0].single_spikes]


def make_work(folder):
    """Return a task. Key 3 kills its process once, and key 6 always."""

    def work(key):
        if key == 3 and not (folder / "died").exists():
            (folder / "died").touch()
            os._exit(1)
        if key == 6:
            os._exit(1)
        return 1 / key

    return work


def check_survival(outcomes):
    assert sorted(key for key, _ in outcomes) == list(range(10))
    outcomes = dict(outcomes)
    assert "ZeroDivisionError" in outcomes.pop(0).message
    assert "worker process died" in outcomes.pop(6).message
    assert outcomes == {key: 1 / key for key in outcomes}


def test_single_spikes_scatter_round_the_source(serial, small_forward, small_source):
    (group,) = serial
    assert [spike.index for spike in group.single_spikes] == list(range(N_SPIKES))
    errors = group.single_positions - small_forward["source_rr"][small_source[0]]
    assert errors.shape == (N_SPIKES, 3) and np.abs(errors).max() < 0.015
    assert 0 <= group.scatter < 0.01
    assert len(pickle.dumps(group.single_spikes)) < 1500 * N_SPIKES


def test_processes_give_the_same_results(smooth, serial):
    assert_equal(summaries(smooth(n_jobs=2)), summaries(serial))
    one, two = (serial.check_accuracy(n_runs=3, n_jobs=n, rng=0) for n in (1, 2))
    assert one.equals(two)


def test_a_process_that_dies_costs_only_its_own_task(tmp_path):
    check_survival(list(run_tasks(make_work(tmp_path), lambda k: (k,), range(10), 2)))


def test_a_cluster_gives_the_same_results(smooth, serial, client, monkeypatch):
    sent = []
    monkeypatch.setattr(
        singles._Fitter, "__getstate__", lambda x: sent.append(1) or vars(x), False
    )
    with joblib.parallel_config(backend="dask"):
        assert_equal(summaries(smooth()), summaries(serial))
    assert len(sent) == 1
    deadline = time.monotonic() + 30
    while any(client.has_what().values()):  # the cluster keeps nothing
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_cluster_learns_nothing_of_the_person(smooth, inputs):
    epochs, fwd = inputs["epochs"].copy(), inputs["fwd"].copy()
    epochs.info.set_meas_date(1e9)
    epochs.info["subject_info"] = {"last_name": "Quasimodo"}
    epochs.info["description"] = fwd["src"][0]["subject_his_id"] = "Quasimodo"
    testbed = smooth(epochs=epochs, fwd=fwd, single_spikes=False)._testbed
    sent = workers._dumps(testbed)
    info = pickle.loads(sent).pipeline.head.info
    assert b"Quasimodo" not in sent and not (info["meas_date"] or info["dig"])
    assert info.ch_names == epochs.ch_names


def test_all_workers_of_a_cluster_share_large_work(client):
    large = np.ones(5_000_000)

    def work(key):
        time.sleep(0.3 * large[key])
        return os.getpid()

    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        outcomes = dict(run_tasks(work, lambda k: (k,), range(16), None))
    assert len(set(outcomes.values())) == 2


def test_cluster_workers_may_die(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        outcomes = list(run_tasks(make_work(tmp_path), lambda k: (k,), range(10), None))
    check_survival(outcomes)


def test_a_failed_spike_is_reported_and_tried_again(smooth, serial, fitted, tmp_path):
    fitted.errors = {2: FloatingPointError("overflow")}
    with pytest.warns(RuntimeWarning, match="1 spike.s. failed: 2"):
        groups = smooth(checkpoint=tmp_path, verbose="warning")
    assert groups.failures == {2: "FloatingPointError: overflow"}
    assert fitted == [0, 1, 3, 4, 5] and groups[0].n_spikes == N_SPIKES
    fitted.errors = {}
    assert_equal(summaries(smooth(checkpoint=tmp_path)), summaries(serial))
    assert fitted[5:] == [2]


def test_an_interrupted_run_resumes_without_a_seed(smooth, fitted, tmp_path):
    fitted.errors = {4: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        smooth(checkpoint=tmp_path, rng=None)
    fitted.errors = {}
    resumed = smooth(checkpoint=tmp_path, rng=None)
    assert fitted == list(range(N_SPIKES))
    assert_equal(summaries(resumed), summaries(smooth(rng=resumed.settings["seed"])))


def test_stale_and_damaged_entries_are_not_used(smooth, inputs, fitted, tmp_path):
    epochs = inputs["epochs"][:2]
    usual = dict(epochs=epochs, checkpoint=tmp_path, align=False)
    smooth(**usual)
    for path, text in zip(tmp_path.iterdir(), ['{"index": 0, "sou', "[]"], strict=True):
        assert json.loads(path.read_text())["sources"]
        path.write_text(text)
    louder = inputs["cov"].copy()
    louder["data"] = 1.1 * louder.data
    weights = np.arange(1.0, inputs["fwd"]["nsource"] + 1)
    changed = epochs.get_data()
    changed[1, 0, 100] += 1e-9
    changed = mne.EpochsArray(changed, epochs.info, tmin=-0.4, verbose="error")
    for change, redone in [
        ({}, [0, 1]),
        ({}, []),
        (dict(epochs=changed), [1]),
        (dict(rng=1), [0, 1]),
        (dict(cov=louder), [0, 1]),
        (dict(tmin=-0.08), [0, 1]),
        (dict(model_error=0.1), [0, 1]),
        (dict(prior=DipolePrior(location=weights)), [0, 1]),
    ]:
        fitted.clear()
        smooth(**(usual | change))
        assert fitted == redone, change


def test_warnings_are_counted_under_a_progress_bar(smooth, inputs, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    cov = inputs["cov"].copy()
    cov["data"] = 10 * cov.data
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        groups = smooth(cov=cov, verbose=True)
    assert sum("does not fit the baseline" in str(x.message) for x in caught) == 1
    assert "In 6 of 6" in dict(groups.diagnostics)["single_covariance_mismatch"]
    assert "6/6" in capsys.readouterr().err
