"""Time the grid smoother beside ``mne.fit_dipole``, and see how it scales.

    python -m benchmarks.speed [--parts window scaling ...] [--figure FILE]

It needs the public recordings (``DIPSMOOTH_DATA``) and an otherwise idle machine.
BLAS has one thread throughout, and kernels are compiled before anything is timed.
"""

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
from functools import partial
from itertools import product
from tempfile import TemporaryDirectory
from time import perf_counter
from types import SimpleNamespace

import mne
import numpy as np

from mne_dipsmooth import DipoleSmoother, smooth_dipoles
from mne_dipsmooth.datasets._noise import colored_noise
from mne_dipsmooth.simulation import simulate_paper_group

from .heads import cached_bem, cached_forward, data_folder, load_head
from .measure import in_new_process, peak_megabytes
from .realistic import peers
from .realistic.cases import SFREQ, TMIN
from .realistic.simulate import make_evoked, simulate

FOCUS = np.array([-0.04, 0.01, 0.07])  # m; small source spaces lie around it
STAGES = {
    "Screen the channels": "screen_evoked",
    "Whiten and compress the leadfield": "prepare_head",
    "Measure the noise, scale the gains": "prepare",
    "Search": "search",
    "Draw the maps": "posterior",
    "Describe and doubt the sources": "_describe",
    "Within search and maps: scans of the grid": "scan",
    "All": "smooth_dipoles",
}


def seconds(function, *arguments, **options):
    start = perf_counter()
    function(*arguments, **options)
    return perf_counter() - start


def bench_trials():
    head = load_head("sample")
    cells = product(["one", "both"], [15, 50], range(1000, 1005))
    return head.pick("meg"), [simulate(head, "meg", *cell) for cell in cells]


def conductors(head):
    """Return fit_dipole's head models: the forward's own, and two that are faster."""
    inner = data_folder() / "sample/subjects/sample/bem/sample-1280-bem.fif"
    one_layer = cached_bem("sample-inner", lambda: mne.read_bem_surfaces(inner))
    sphere = mne.make_sphere_model(head.forward["source_rr"].mean(0), None)
    return {
        "three-layer BEM": (head.bem, head.trans),
        "one-layer BEM": (one_layer, head.trans),
        "sphere": (sphere, None),
    }


def window():
    """Time the 29 samples of the realistic bench, beside the peers."""
    head, trials = bench_trials()
    inputs = dict(fwd=head.forward, cov=head.cov)
    prepared = DipoleSmoother(trials[0].evoked.info, **inputs)

    def ours(function):
        return lambda x: function(x.evoked, tmin=TMIN, rng=0)

    def fit_dipole(*conductor):
        return lambda x: mne.fit_dipole(
            x.evoked.copy().crop(TMIN), head.cov, *conductor
        )

    def peer(function):
        run = SimpleNamespace(modality="meg", case="still")
        return lambda x: list(function(head, [(run, x)]))

    calls = {
        "smooth_dipoles": ours(partial(smooth_dipoles, **inputs)),
        "prepared": ours(prepared.fit),
        "RAP-MUSIC": peer(peers.rap_music),
        "mixed_norm": peer(peers.mixed_norm),
        **{f"fit_dipole, {k}": fit_dipole(*x) for k, x in conductors(head).items()},
    }
    for call in calls.values():
        call(trials[-1])
    # In turn, so that a change in the machine's load touches all alike.
    times = np.full((len(trials), len(calls)), np.nan)
    for k, trial in enumerate(trials):
        for j, (name, call) in enumerate(calls.items()):
            if k % 5 == 0 or not name.startswith("fit_dipole"):  # it hardly varies
                times[k, j] = seconds(call, trial)
    medians, by_case = np.nanmedian(times, 0), np.nanmedian(np.split(times, 2), 1)
    for name, time, one, two in zip(calls, medians, *by_case, strict=True):
        print(
            f"{name}: {time:.3f} s (one source {one:.3f}, two {two:.3f}); "
            f"{time / medians[0]:.1f} times smooth_dipoles, "
            f"{time / medians[1]:.1f} times prepared"
        )


def particles():
    """Time the particle method on the paper's groups: 30 samples, 10,000 particles."""
    head = load_head("sample").pick("meg")
    runs = [
        simulate_paper_group(head.info, head.forward, k, rng=k) for k in range(1, 9)
    ]
    for n_jobs in (1, 2):
        options = dict(method="particle", model_error=0, n_jobs=n_jobs)
        smoother = DipoleSmoother(head.info, head.forward, runs[0].cov, **options)
        smoother.fit(runs[0].evoked, baseline=None)
        times = [seconds(smoother.fit, x.evoked, baseline=None, rng=0) for x in runs]
        print(f"Particle method, {n_jobs} thread(s): {np.median(times):.2f} s")


def stages():
    """Say where the time goes, beside that of the matrix products alone."""
    head, trials = bench_trials()
    run = partial(smooth_dipoles, fwd=head.forward, cov=head.cov, tmin=TMIN, rng=0)
    run(trials[0].evoked)
    with cProfile.Profile() as profile:
        for trial in trials:
            run(trial.evoked)
    for label, name in STAGES.items():
        rows = [
            row[3]
            for (path, _, function), row in pstats.Stats(profile).stats.items()
            if function == name and "mne_dipsmooth" in path
        ]
        print(f"{label}: {1e3 * max(rows) / len(trials):.0f} ms")
    gain = DipoleSmoother(head.info, head.forward, head.cov)._pipeline.head.gain
    flat = gain.reshape(-1, gain.shape[2])
    raw = np.ones((len(flat), head.info["nchan"]), np.float32)
    products = {
        "leadfield times whitener": (raw, raw[: flat.shape[1]].T),
        "leadfield times data": (flat, flat[:29].T),
    }
    for label, (left, right) in products.items():
        best = min(seconds(np.matmul, left, right) for _ in range(10))
        print(f"Floor, {label} ({flat.shape[1]} directions): {1e3 * best:.0f} ms")


def auditory():
    """Time the whole auditory response, 421 samples."""
    head, folder = load_head("sample").pick("meg"), data_folder() / "sample"
    evoked = mne.combine_evoked(
        mne.read_evokeds(folder / "sample-ave.fif.gz")[:2], "nave"
    )
    evoked.pick("meg").filter(None, 40).apply_baseline((None, 0))
    cov = mne.read_cov(folder / "sample-cov.fif")
    evoked.info["bads"] = [name for name in cov["bads"] if name in evoked.ch_names]
    run = partial(smooth_dipoles, evoked, head.forward, cov, rng=0)
    run(tmin=0.08, tmax=0.1)
    one, two = (np.median([seconds(run, n_jobs=n) for _ in range(3)]) for n in (1, 2))
    print(f"Auditory: {one:.2f} s, {peak_megabytes():.0f} MB at most")
    print(f"Auditory, two threads: {two:.2f} s, {one / two:.2f} times one")
    for name, conductor in conductors(head).items():
        peer = seconds(mne.fit_dipole, evoked, cov, *conductor)
        print(
            f"fit_dipole, {name}: {peer:.1f} s, {peer / one:.1f} times ours", flush=True
        )


def spiking(head, forward, n_samples):
    """Return a recording with a spike each second near FOCUS, after a baseline."""
    rng = np.random.default_rng(0)
    times = np.arange(-75, n_samples) / SFREQ
    data = colored_noise(head.cov, len(times), SFREQ, rng)
    whitener = mne.cov.compute_whitener(head.cov, head.info, pca=True)[0]
    for peak in np.arange(0.1, times[-1], 1.0):
        place = FOCUS + rng.uniform(-0.012, 0.012, 3)
        point = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()
        gain = forward["sol"]["data"][:, 3 * point : 3 * point + 3]
        field = gain @ np.linalg.svd(whitener @ gain, full_matrices=False)[2][0]
        course = np.exp(-0.5 * ((times - peak) / 0.016) ** 2)
        data += np.outer(30 * field / np.linalg.norm(whitener @ field), course)
    return make_evoked(head.info, data, nave=1)


def grid_forward(n_points, spacing):
    """Return a forward, in a sphere, on the ``n_points`` of a grid nearest FOCUS."""
    head = load_head("sample").pick("meg")
    centre = head.forward["source_rr"].mean(0)

    def make():
        axis = np.arange(-0.075, 0.075, spacing) + spacing / 3
        points = np.stack(np.meshgrid(axis, axis, axis), -1).reshape(-1, 3)
        points = points[np.linalg.norm(points, axis=1) < 0.072] + centre
        near = np.sort(np.argsort(np.linalg.norm(points - FOCUS, axis=1))[:n_points])
        pos = dict(rr=points[near], nn=np.tile([0.0, 0, 1], (len(near), 1)))
        src = mne.setup_volume_source_space(pos=pos)
        sphere = mne.make_sphere_model(centre, None)
        return mne.make_forward_solution(head.info, None, src, sphere)

    return cached_forward(f"ball-{n_points}-{1e3 * spacing:g}mm", make)


def cost(n_samples, n_points, spacing):
    """Return the seconds, and the peak memory of the whole process in MB."""
    head, forward = load_head("sample").pick("meg"), grid_forward(n_points, spacing)
    evoked = spiking(head, forward, n_samples)
    run = partial(smooth_dipoles, evoked, forward, head.cov, tmin=0, rng=0)
    run(tmax=0.11)
    time = min(seconds(lambda: run().stc) for _ in range(3))
    return time, peak_megabytes()


def scaling(figure):
    """Vary the samples, the points at one spacing, and the spacing."""
    series = {
        "Samples, on 12,000 points": {n: (n, 12000, 0.005) for n in (50, 500, 5000)},
        "Points 5 mm apart, 50 samples": {
            n: (50, n, 0.005) for n in (1200, 4000, 12000)
        },
        "Points 3 mm apart, 50 samples": {n: (50, n, 0.003) for n in (5500, 55000)},
    }
    costs = {}
    for label, runs in series.items():
        for size, arguments in runs.items():
            in_new_process(grid_forward, *arguments[1:])  # so that it is only read
            time, memory = costs[label, size] = in_new_process(cost, *arguments)
            print(f"{label}: {size}: {time:.2f} s, {memory:.0f} MB", flush=True)
    if figure:
        draw(series, costs, figure)


def draw(series, costs, fname):
    import matplotlib.pyplot as plt

    fig, axes = plt.subplots(1, 2, figsize=(8.6, 3.2), layout="constrained")
    for k, (ax, unit) in enumerate(
        zip(axes, ["Seconds", "Peak memory (MB)"], strict=True)
    ):
        for label, runs in series.items():
            ax.loglog(list(runs), [costs[label, n][k] for n in runs], "o-", label=label)
        ax.set(xlabel="Samples or points", ylabel=unit)
        ax.grid(alpha=0.3)
    fig.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
    )
    fig.savefig(fname, dpi=110)


def startup():
    """Time the import, and a first and a second process on an empty kernel cache."""

    def timed(setup, statement, **environment):
        code = f"{setup}\nimport time; t = time.perf_counter()\n{statement}\n"
        command = [sys.executable, "-c", code + "print(time.perf_counter() - t)"]
        output = subprocess.check_output(command, env=os.environ | environment)
        return float(output.split()[-1])

    for statement in (
        "import mne_dipsmooth",
        "from mne_dipsmooth import smooth_dipoles",
    ):
        best = min(timed("import mne", statement) for _ in range(3))
        print(f"{statement}: {best:.2f} s")
    setup = "from benchmarks.speed import *; head, trials = bench_trials()"
    call = "smooth_dipoles(trials[-1].evoked, head.forward, head.cov, tmin=TMIN)"
    with TemporaryDirectory() as cache:
        for label in ("First call, compiling", "First call, cached"):
            print(f"{label}: {timed(setup, call, NUMBA_CACHE_DIR=cache):.1f} s")


def _report(function):
    function()
    sys.stdout.flush()


def main():
    parts = ["window", "particles", "stages", "auditory", "scaling", "startup"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--figure", help="where to draw the scaling")
    args = parser.parse_args()
    for part in args.parts:
        if part == "scaling":
            scaling(args.figure)
        else:
            in_new_process(_report, globals()[part])


if __name__ == "__main__":
    main()
