"""The overview: sensors, count, time courses and onsets on one time axis."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..._sources.record import Record
from .. import style
from ..snapshots import Focus, carried_samples, foci_of
from ..style import DASHED, GREY, INK, NORMAL, SMALL

_Z95 = 1.96


def plot_overview(record: Record, axes: Any, show: bool) -> Any:
    """Draw the overview, and return its figure."""
    types = np.array(record.info.get_channel_types())
    kinds = [kind for kind in style.SENSORS if kind in types]
    if axes is None:
        rows = 0.26 * max(len(record.sources), 1) + 0.15
        heights = [0.85] * len(kinds) + [1.0, 2.1, rows]
        figure = plt.figure(figsize=(8, sum(heights) + 0.9), layout="constrained")
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    layout = f"{', '.join(kinds)}, the count, the time courses and the onsets"
    axes = style.checked_axes(axes, (len(kinds) + 3,), layout)
    for ax, kind in zip(axes, kinds, strict=False):
        _draw_sensors(ax, record, kind, types == kind)
    _draw_count(axes[-3], record)
    draw_courses(axes[-2], record, foci_of(record))
    _draw_onsets(axes[-1], record, foci_of(record))
    if record.sources:
        _add_legend(axes[-2], record)
    else:
        style.say(axes[-1], "No onset")
    for ax in axes[:-2]:
        _format(ax, record)
    if record.is_guess:
        axes[0].set_title(style.GUESS, fontsize=NORMAL, weight="bold")
    axes[0].figure.align_ylabels(axes[:-1])
    return style.finish(axes[0], show)


def plot_courses(foci: Sequence[Focus]) -> Figure:
    """Draw the strength of one result's sources, and their onsets with intervals."""
    heights, record = [1.7, 0.26 * len(foci) + 0.15], foci[0].record
    figure = Figure((style.WIDTH, sum(heights) + 0.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=heights)
    draw_courses(top, record, foci)
    _draw_onsets(bottom, record, foci)
    return figure


def draw_courses(ax: Axes, record: Record, foci: Sequence[Focus]) -> None:
    """Draw each source's time course with its 95% band, the largest on top."""
    ax.set_ylabel("Moment (nAm)", fontsize=NORMAL)
    _format(ax, record)
    if not record.sources:
        style.say(ax, "No source was found")
        return
    ax.axhline(0, color="0.8", lw=0.6, zorder=0)
    for focus in sorted(foci, key=lambda x: -x.index):
        _draw_course(ax, focus)


def _format(ax: Axes, record: Record) -> None:
    ax.set_xlim(*_edges(record)[[0, -1]])
    style.tidy(ax)


def _edges(record: Record) -> np.ndarray:
    """Return the borders between samples, in ms."""
    half = 0.5 / record.info["sfreq"]
    return 1e3 * np.append(record.times - half, record.times[-1] + half)


def _fine(record: Record, values: np.ndarray) -> np.ndarray:
    """Give each sample three points, its borders and itself, so that one can show."""
    edges, times = _edges(record), 1e3 * record.times
    at = np.column_stack([edges[:-1], times, edges[1:]]).ravel()
    return np.array([at, np.interp(at, times, values)])


def _only(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.where(np.repeat(samples, 3), values, np.nan)


def _draw_sensors(ax: Axes, record: Record, kind: str, picks: np.ndarray) -> None:
    name, unit, factor = style.SENSORS[kind]
    marker = "." if len(record.times) == 1 else ""
    traces = factor * record.data[picks].T
    ax.plot(1e3 * record.times, traces, color=INK, lw=0.35, alpha=0.5, marker=marker)
    ax.set_ylabel(unit, fontsize=NORMAL)
    ax.yaxis.set_major_locator(MaxNLocator(4))
    label = f"{name}\n{picks.sum()} channels"
    ax.text(1.03, 0.5, label, transform=ax.transAxes, va="center", fontsize=SMALL)


def _draw_count(ax: Axes, record: Record) -> None:
    probability = record.count_probability[record.step_of_sample]
    edges, n_counts = _edges(record), probability.shape[1]
    extent = edges[0], edges[-1], -0.5, n_counts - 0.5
    image = ax.imshow(probability.T, extent=extent, origin="lower", aspect="auto")
    greys = LinearSegmentedColormap.from_list("count", ["w", "0.5"])
    image.set(cmap=greys, clim=(0, 1), interpolation="nearest")
    at = _fine(record, record.times)[0]
    count, carried = np.repeat(probability.argmax(1), 3), carried_samples(record)
    ax.plot(at, _only(count, ~carried), color="k", lw=1.2)
    ax.plot(at, _only(count, carried), color="k", lw=1.2, ls=DASHED)
    ax.set_yticks(range(n_counts))
    ax.set_ylabel("Dipoles", fontsize=NORMAL)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.05, 0.02, 0.9)))
    bar.set_ticks([0, 0.5, 1], labels=["0", "0.5", "1"], fontsize=SMALL)
    bar.set_label("Probability\nof the count", fontsize=SMALL, rotation=0, ha="left")
    bar.ax.yaxis.label.set_verticalalignment("center")


def _draw_course(ax: Axes, focus: Focus) -> None:
    record, source, color = focus.record, focus.track, focus.color
    at, course = _fine(record, 1e9 * source.course)
    error = _Z95 * _fine(record, 1e9 * source.course_error)[1]
    followed = source.course_error > 0
    for samples, width, dashes, alpha in [
        (followed & ~source.active, 0.6, "-", 0.5),
        (source.active & ~source.supported, 1.4, DASHED, 1.0),
        (source.supported, 1.8, "-", 1.0),
    ]:
        ax.plot(at, _only(course, samples), c=color, lw=width, ls=dashes, alpha=alpha)
    shown = _only(course, source.active)
    ax.fill_between(at, shown - error, shown + error, color=color, alpha=0.18, lw=0)
    peak = source.summary.peak_time
    height = 1e9 * np.interp(peak, record.times, source.course)
    ax.plot(1e3 * peak, height, focus.marker, c=color, mec="w", mew=0.6, ms=5)


def _draw_onsets(ax: Axes, record: Record, foci: Sequence[Focus]) -> None:
    """Give each source a row: when it is active, and its onset with the interval."""
    ax.set_xlabel("Time (ms)", fontsize=NORMAL)
    _format(ax, record)
    at, beside = _fine(record, record.times)[0], ax.get_yaxis_transform()
    for k, focus in enumerate(foci):
        track, source, color = focus.track, focus.source, focus.color
        row, y = np.full(len(at), k + 0.18), k - 0.18
        carried = track.active & ~track.supported
        ax.plot(at, _only(row, carried), c=color, lw=1.4, ls=DASHED)
        ax.plot(at, _only(row, track.supported), c=color, lw=4, solid_capstyle="butt")
        times = 1e3 * np.array([source.onset, *source.onset_interval])
        onset, low, high = np.maximum(times, at[0])
        ax.plot([low, high], [y, y], "|-", c=INK, lw=0.9, ms=4.5, gid="onset interval")
        if times[1] == -np.inf:
            ax.plot(low, y, "<", c=INK, ms=5, clip_on=False, zorder=4)
        if not source.onset_before_window:
            ax.plot(onset, y, "D", c=INK, mfc="w", ms=4, gid="onset")
        ax.text(1.03, k, focus.weight, transform=beside, va="center", fontsize=SMALL)
    ax.set_yticks(range(len(foci)), [f"Source {x.name}" for x in foci])
    ax.set_ylim(len(foci) - 0.4, -0.6)


def _add_legend(ax: Axes, record: Record) -> None:
    entries = [
        style.handle(style.SUPPORTED.replace(" this ", " this\n"), lw=1.8),
        style.handle(style.CARRIED.replace(" other", "\nother"), lw=1.4, ls=DASHED),
        style.handle("Not active", lw=0.6, alpha=0.5),
        Patch(color=GREY, alpha=0.3, lw=0, label="95% band"),
        style.handle("Peak", marker="o", ms=4, ls=""),
        style.handle("Onset, 90% interval", marker="D", mfc="w", ms=4, lw=0.9),
    ]
    if any(x.summary.onset_interval[0] == -np.inf for x in record.sources):
        entries.append(style.handle("Before the window", marker="<", ms=5, ls=""))
    ax.legend(
        handles=entries,
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        frameon=False,
        fontsize=SMALL,
    )
