"""Time single spikes against ``mne.fit_dipole``, and measure the peak memory.

    python -m benchmarks.spikes_speed

The spikes are simulated on 306 MEG channels at 250 Hz, saved to a file, and read
lazily. Our time is the whole call: covariance, grouping, the average, its classical
dipole and every single spike. ``fit_dipole`` gets the same samples of a few spikes,
and its time is scaled up with its setting-up counted once. It runs in a sphere, its
fastest conductor, and in the BEM that the forward solution was made with.
"""

import argparse
import platform
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import mne
import numpy as np

from mne_dipsmooth import smooth_spikes
from mne_dipsmooth.datasets._noise import colored_noise

from .heads import load_head
from .measure import in_new_process, peak_megabytes

SFREQ = 250.0
FOCUS = (-0.05, 0.01, 0.04)  # m, head frame
STRENGTH = 15.0  # whitened norm at the peak


def write_recording(folder, head_name, n_spikes, interval):
    """Save one spike every ``interval`` s, and return the true position."""
    head = load_head(head_name).pick("meg")
    point = np.linalg.norm(head.forward["source_rr"] - FOCUS, axis=1).argmin()
    whitener, _ = mne.cov.compute_whitener(head.cov, head.info, pca=True)
    gain = head.forward["sol"]["data"][:, 3 * point : 3 * point + 3]
    field = gain @ np.linalg.svd(whitener @ gain, full_matrices=False)[2][0]
    field *= STRENGTH / np.linalg.norm(whitener @ field)

    rng = np.random.default_rng(0)
    times = np.arange(round(interval * SFREQ)) / SFREQ
    spike = np.outer(field, np.exp(-0.5 * ((times - 0.7) / 0.016) ** 2))
    data = np.empty((len(field), n_spikes * len(times)))
    for piece in np.split(data, n_spikes, axis=1):
        piece[:] = spike + colored_noise(head.cov, len(times), SFREQ, rng)
    info = mne.Info({**head.info, "sfreq": SFREQ, "lowpass": 60.0, "bads": []})
    marks = 0.7 + interval * np.arange(n_spikes) + rng.uniform(-0.01, 0.01, n_spikes)
    raw = mne.io.RawArray(data, info)
    raw.set_annotations(mne.Annotations(marks, 0.0, "spike"))
    raw.save(folder / "spikes_raw.fif", overwrite=True)
    head.forward.save(folder / "meg-fwd.fif", overwrite=True)
    return head.forward["source_rr"][point]


def read_epochs(folder):
    raw = mne.io.read_raw(folder / "spikes_raw.fif")
    return mne.Epochs(raw, tmin=-0.6, tmax=0.2, baseline=(None, -0.1))


def time_ours(folder, truth):
    epochs, fwd = read_epochs(folder), mne.read_forward_solution(folder / "meg-fwd.fif")
    smooth_spikes(epochs[:1], fwd, single_spikes=True, rng=0)  # load the kernels
    start = perf_counter()
    groups = smooth_spikes(epochs, fwd, single_spikes=True, rng=0)
    seconds = perf_counter() - start
    positions = np.vstack([group.single_positions for group in groups])
    return dict(
        seconds=seconds,
        megabytes=peak_megabytes(),
        smoothed=sum(len(group.single_spikes) for group in groups),
        found=len(positions),
        error=np.median(np.linalg.norm(positions - truth, axis=1)),
        window=(groups.settings["tmin"], groups.settings["tmax"]),
        cov=groups.cov,
    )


def time_fit_dipole(folder, head_name, conductor, ours, n_timed):
    """Return the seconds to set up, and to fit one spike."""
    head = load_head(head_name)
    model, trans = head.bem, head.trans
    if conductor == "sphere":
        centre = head.forward["source_rr"].mean(0)
        model, trans = mne.make_sphere_model(centre, None), None
    epochs = read_epochs(folder)[:n_timed].load_data().crop(*ours["window"])
    epochs.pick(ours["cov"].ch_names)  # less those that the screening left out
    data = np.hstack(epochs.get_data())

    def seconds(samples):
        start = perf_counter()
        mne.fit_dipole(mne.EvokedArray(samples, epochs.info), ours["cov"], model, trans)
        return perf_counter() - start

    seconds(data[:, :1])  # compile
    setup = seconds(data[:, :1])
    per_sample = (seconds(data) - setup) / (data.shape[1] - 1)
    return setup - per_sample, per_sample * len(epochs.times)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--head", choices=["sample", "demo"], default="sample")
    parser.add_argument("--spikes", type=int, default=200)
    parser.add_argument("--timed", type=int, default=3, help="spikes for fit_dipole")
    parser.add_argument("--longer", type=int, default=5, help="of the second recording")
    args = parser.parse_args()
    print(f"{args.spikes} spikes, {args.head} head, one thread, {platform.machine()}")
    with TemporaryDirectory() as name:
        folder = Path(name)
        for interval in (args.longer, 1):
            truth = in_new_process(
                write_recording, folder, args.head, args.spikes, interval
            )
            ours = in_new_process(time_ours, folder, truth)
            print(
                f"smooth_spikes, recording of {interval * args.spikes} s: "
                f"{ours['seconds']:.1f} s, peak memory {ours['megabytes']:.0f} MB; "
                f"{ours['smoothed']} smoothed, {ours['found']} with a source, median "
                f"error {1e3 * ours['error']:.1f} mm (source on the grid)",
                flush=True,
            )
        for conductor in ("sphere", "BEM"):
            setup, each = in_new_process(
                time_fit_dipole, folder, args.head, conductor, ours, args.timed
            )
            total = setup + each * ours["smoothed"]
            print(
                f"fit_dipole, {conductor}: {each:.2f} s a spike, {total:.0f} s in all, "
                f"{total / ours['seconds']:.1f} times ours",
                flush=True,
            )


if __name__ == "__main__":
    main()
