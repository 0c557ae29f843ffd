"""The paper's real-data figure: smoothing beside filtering on an interictal spike.

    python -m benchmarks.paper_spike_figure "$DIPSMOOTH_DATA/spike-ave.fif"

The paper's recording is not public. This takes any EEG spike that peaks at 0 s and
has electrode positions and a quiet start, and fits a sphere to the electrodes.
"""

import argparse
from pathlib import Path

import mne
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mne_dipsmooth import DipolePrior, smooth_dipoles

from .heads import RESULTS

SPACING = 0.005
WINDOW = (-0.05, 0.02)
BASELINE = (None, -0.06)
STAGES = ("Onset", "Mid-rise", "Peak")
VIEWS = {"From above": (0, 1), "From the left": (1, 2)}  # axes of the head frame
COLOURS = LinearSegmentedColormap.from_list("map", ["white", "tab:blue", "navy"])
# One spike has ten times the moment of an evoked response, or more.
STRENGTH_RANGE = (1e-8, 1e-5)


def read_spike(path):
    evoked = mne.read_evokeds(path, 0).pick("eeg")
    evoked.set_eeg_reference(projection=True).apply_proj()
    return evoked.apply_baseline(BASELINE)


def make_head(info):
    """Return a sphere fitted to the electrodes, and a forward solution in it."""
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(sphere=sphere, pos=1e3 * SPACING, exclude=10)
    return sphere, mne.make_forward_solution(info, None, src, sphere)


def stages_of(result):
    if not result.sources:
        raise SystemExit("No source was found. Give --times to draw the maps anyway.")
    source = result.sources[0]
    return np.clip([source.onset, source.half_rise_time, source.peak_time], *WINDOW)


def draw_map(ax, intensity, positions, sphere, axes, dipole):
    """Draw the expected number of dipoles, summed along the line of sight."""
    flat = positions[:, axes]
    edges = [
        np.arange(x.min() - SPACING / 2, x.max() + SPACING, SPACING) for x in flat.T
    ]
    image = np.histogram2d(*flat.T, edges, weights=intensity)[0]
    # A map with next to no mass must look empty, not be stretched to full colour.
    ax.pcolormesh(*edges, image.T, cmap=COLOURS, vmin=0, vmax=max(image.max(), 0.03))
    ax.add_patch(Circle(sphere["r0"][axes], sphere.radius, fill=False, color="0.4"))
    ax.plot(*dipole[axes], "D", color="red", markerfacecolor="none", markersize=7)
    ax.set_aspect("equal")
    ax.set_axis_off()
    if axes[0] == 1:
        ax.invert_xaxis()  # seen from the left, the nose points left


def draw_figure(evoked, result, times, forward, sphere):
    figure = Figure(figsize=(10, 10), layout="constrained")
    top, *rows = figure.subfigures(4, 1, height_ratios=[0.7, 1, 1, 1])
    traces = top.subplots()
    traces.plot(1e3 * evoked.times, 1e6 * evoked.data.T, color="0.3", linewidth=0.4)
    traces.set(xlabel="Time (ms)", ylabel="µV", xlim=(-150, 100))
    cov = mne.make_ad_hoc_cov(evoked.info)
    for row, stage, time in zip(rows, STAGES, times, strict=True):
        t = np.abs(result.times - time).argmin()
        time = result.times[t]
        traces.axvline(1e3 * time, color="red", linewidth=0.8)
        fit = mne.fit_dipole(evoked.copy().crop(time, time), cov, sphere)[0]
        row.suptitle(
            f"{stage}, {round(1e3 * time)} ms. Red: fitted dipole, "
            f"goodness of fit {fit.gof[0]:.0f}%. Effective particles in smoothing: "
            f"{result.effective_sample_size['smoothing'][t]:.0f}"
        )
        panels = iter(row.subplots(1, 4))
        for name, found in ("Smoothing", result), ("Filtering", result.filtered):
            present = 1 - found.count_probability[t, 0]
            for view, axes in VIEWS.items():
                ax, intensity = next(panels), found.stc.data[:, t]
                draw_map(
                    ax, intensity, forward["source_rr"], sphere, [*axes], fit.pos[0]
                )
                title = f"{name}: P(dipole) = {present:.2f}\n{view}"
                ax.set_title(title, fontsize=9)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", type=Path, help="an -ave.fif file")
    parser.add_argument("--output", type=Path, default=RESULTS / "paper_spike.png")
    parser.add_argument(
        "--times",
        type=float,
        nargs=3,
        help="onset, mid-rise and peak in s; by default those of the largest source",
    )
    parser.add_argument("--particles", type=int, default=100_000)
    parser.add_argument("--subsample", type=int, default=2000)
    args = parser.parse_args()
    if not all(WINDOW[0] <= time <= WINDOW[1] for time in args.times or []):
        parser.error(f"--times must be in s, from {WINDOW[0]} to {WINDOW[1]}")
    mne.set_log_level("warning")
    evoked = read_spike(args.recording)
    sphere, forward = make_head(evoked.info)
    result = smooth_dipoles(
        evoked,
        forward,
        mne.make_ad_hoc_cov(evoked.info),  # its level is taken from the baseline
        tmin=WINDOW[0],
        tmax=WINDOW[1],
        method="particle",
        prior=DipolePrior(strength_range=STRENGTH_RANGE),
        n_particles=args.particles,
        n_subsample=args.subsample,
        rng=0,
    )
    print(result)
    times = args.times or stages_of(result)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    draw_figure(evoked, result, times, forward, sphere).savefig(args.output, dpi=100)
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
