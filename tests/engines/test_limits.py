"""The largest problem, the memory available, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import threading
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import helpers
import pytest

from mne_dipsmooth import DipoleSmoother, _pipeline, smooth_dipoles
from mne_dipsmooth._engines import limits
from mne_dipsmooth._engines.grid import smoother as grid_smoother
from mne_dipsmooth._engines.options import check_options
from mne_dipsmooth._utils import memory

PARTICLE = dict(method="particle")
BOTH = pytest.mark.parametrize("method", [{}, PARTICLE | dict(n_particles=500)])
UNDER_A_CAP = """
import re, resource, helpers, psutil
from mne_dipsmooth import smooth_dipoles

info = helpers.pick(helpers.make_info(), "mag")
fwd, cov = helpers.make_sphere_forward(info), helpers.make_cov(info)
source = (helpers.nearest_point(fwd, (0.045, 0, 0.075)), (0, 5e-8, 0), helpers.pulse())
evoked = helpers.simulate(info, fwd, cov, [source], tmax=30)
cap = psutil.Process().memory_info().vms + 280 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    smooth_dipoles(evoked, fwd, cov, tmin=-0.06, verbose="error")
except MemoryError as error:
    print(error)
    n_fitting = int(re.search(r"About (\\S+) samples", str(error))[1].replace(",", ""))
tmax = -0.06 + (n_fitting - 1) / 250
result = smooth_dipoles(evoked, fwd, cov, tmin=-0.06, tmax=tmax, rng=0, verbose="error")
print("found", len(result.sources), "in", result.stc.shape[1] > 100)
"""


@pytest.fixture
def roomy(monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda n_threads: 2**60)


@pytest.fixture(scope="module")
def long_inputs(meg_info, small_forward, small_cov, small_source):
    info = helpers.pick(meg_info, "mag")
    evoked = helpers.simulate(info, small_forward, small_cov, [small_source], tmax=8)
    return evoked, small_forward, small_cov


@pytest.mark.parametrize(
    ("n_times", "n_points", "chosen"),
    [
        (600_000, 30_000, {}),
        (50_000, 350_000, {}),
        (10_000, 20_000, PARTICLE | dict(n_particles=10**7, n_subsample=10_000)),
        (1000, 20_000, PARTICLE | dict(n_particles=100_000, n_subsample="all")),
    ],
)
def test_large_problems_are_within_the_limits(roomy, n_times, n_points, chosen):
    assert limits.check_size(n_times, n_points, 400, check_options(**chosen)) is None


@pytest.mark.parametrize(
    ("n_times", "chosen", "match"),
    [
        (1_000_001, {}, "× 5 dipoles is over the limit.*tmin and tmax, decimate"),
        (10, PARTICLE | dict(n_particles=10**7 + 1), "at most 10,000,000"),
        (10_001, PARTICLE | dict(n_particles=10**7), "lower n_particles"),
        (
            1000,
            PARTICLE | dict(n_particles=100_001, n_subsample="all"),
            "n_subsample to at most 100,000",
        ),
    ],
)
def test_past_the_limits(roomy, n_times, chosen, match):
    with pytest.raises(ValueError, match=match):
        limits.check_size(n_times, 20_000, 400, check_options(**chosen))


def test_everyday_problems_fit_a_small_laptop():
    for chosen in (dict(n_jobs=4), PARTICLE, PARTICLE | dict(n_subsample="all")):
        assert limits.needed_bytes(500, 12_000, 376, check_options(**chosen)) < 4e9


@BOTH
def test_refusal_comes_before_any_allocation(long_inputs, monkeypatch, method):
    evoked, fwd, cov = long_inputs
    smoother = DipoleSmoother(evoked.info, fwd, cov, **method)
    monkeypatch.setattr(limits, "available_bytes", lambda n_threads: 300 * 2**20)
    tracemalloc.start()
    with pytest.raises(MemoryError, match="0.31 GB is available. About") as refusal:
        smooth_dipoles(*long_inputs, **method)
    with pytest.raises(MemoryError):
        smoother.fit(evoked)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < evoked.data.nbytes / 4
    n_fitting = int(re.search(r"About (\d+) samples", str(refusal.value))[1])
    limits.check_size(n_fitting, fwd["nsource"], 102, check_options(**method))
    monkeypatch.setattr(limits, "available_bytes", lambda n_threads: 0)
    with pytest.raises(MemoryError, match="free some memory"):
        smoother.fit(evoked)


@BOTH
def test_the_estimate_bounds_the_arrays(long_inputs, method):
    smooth_dipoles(*long_inputs, tmin=0, tmax=0.02, verbose="error", **method)
    tracemalloc.start()
    result = smooth_dipoles(
        *long_inputs, tmin=-0.06, tmax=0.5, verbose="error", **method
    )
    n_points, n_times = result.stc.shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    needed = limits.needed_bytes(n_times, n_points, 102, check_options(**method))
    assert peak < needed - limits._RUNTIME_BYTES < 30 * peak


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's RLIMIT_AS")
def test_under_a_real_cap():
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert "Narrow the window" in run.stdout and "found 1 in True" in run.stdout


@pytest.mark.parametrize(
    ("line", "root", "names", "no_cap"),
    [
        ("0::/job/step", "", ("max", "current", "inactive_file"), "max"),
        (
            "4:memory:/job/step",
            "memory",
            ("limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
            2**63 - 4096,
        ),
    ],
)
def test_cgroup_cap_on_a_parent(tmp_path, monkeypatch, line, root, names, no_cap):
    (tmp_path / "cgroup").write_text(f"5:cpu,cpuacct:/\n{line}\n")
    for group, cap in [("job", 9000), ("job/step", no_cap)]:
        folder = tmp_path / root / group
        folder.mkdir(parents=True)
        (folder / f"memory.{names[0]}").write_text(f"{cap}\n")
        (folder / f"memory.{names[1]}").write_text("5000\n")
        (folder / "memory.stat").write_text(f"anon 4700\n{names[2]} 300\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_bytes() == 4300
    (tmp_path / "cgroup").unlink()
    assert memory.available_bytes() > 10**6


@BOTH
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_drops_the_remaining_work(long_inputs, monkeypatch, method, n_jobs):
    done, updates = [], []
    update = grid_smoother.search

    @contextmanager
    def interrupting(title, total):
        def progress(n):
            done.append(n / total)
            updates.clear()
            signal.raise_signal(signal.SIGINT)

        yield SimpleNamespace(update=progress)

    def counted(*arguments, **keywords):
        updates.append(1)
        return update(*arguments, **keywords)

    monkeypatch.setattr(_pipeline, "progress_bar", interrupting)
    monkeypatch.setattr(grid_smoother, "search", counted)
    chosen = dict(tmin=-0.06, model_error=0, max_dipoles=2, n_jobs=n_jobs, **method)
    threads = set(threading.enumerate())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            smooth_dipoles(*long_inputs, **chosen)
    finally:
        signal.signal(signal.SIGINT, handler)
    # A thread may end its piece of the recording.
    assert sum(done) < 0.1 and len(updates) <= n_jobs
    assert set(threading.enumerate()) <= threads


def test_ctrl_c_inside_a_kernel(long_inputs, monkeypatch):
    def interrupted(*arguments, **keywords):
        """Raise what numba does when the signal comes as it returns a tuple."""
        raise SystemError("returned with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(grid_smoother, "search", interrupted)
    with pytest.raises(KeyboardInterrupt):
        smooth_dipoles(*long_inputs, tmin=0, tmax=0.02)


def test_idle_threads_cost_no_memory():
    def needed(n_times, n_jobs):
        return limits.needed_bytes(n_times, 12_000, 306, check_options(n_jobs=n_jobs))

    assert needed(29, 128) == needed(29, 2) < 1e9
    assert needed(5000, 256) == needed(5000, 160) > needed(5000, 2)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_all_cores_are_those_that_we_may_use():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert check_options(n_jobs=-1).n_threads == 1
    finally:
        os.sched_setaffinity(0, allowed)
