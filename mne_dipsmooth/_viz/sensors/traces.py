"""EEG and MEG as they are read: montages, negative up, with scale bars."""

from collections.abc import Sequence
from textwrap import fill
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from scipy.interpolate import make_interp_spline

from .. import style
from ..style import GREY, INK, SMALL, WIDTH
from . import montages
from .montages import Montage
from .topographies import MIN_SENSORS, choose_channels, draw_fields

SIDE_COLORS = {-1: "#1F4E9C", 0: INK, 1: "#A32A2A"}
_GAP = 0.6  # rows between blocks
PANELS = (0.345, 0.69)  # where an average's figure can be cut, as shares of its width
_LONG = 22  # characters; a longer name takes two lines
_CLEAR = 0.15  # rows between the nearest points of neighbouring traces
_SWING = {"eeg": 1.8, "mag": 0.7, "grad": 0.7}  # rows that the largest value spans
_MEG_NAMES = {"mag": "Magnetometers", "grad": "Gradiometers"}


class Signal(NamedTuple):
    """An average, with the sample of its peak and the span that was analysed."""

    info: mne.Info
    times: np.ndarray
    data: np.ndarray  # (n_channels, n_times)
    peak: int
    window: tuple[float, float]
    flank: Sequence[tuple[str, float]] = ()  # times on the way up, with their names
    residual: tuple[float, np.ndarray] | None = None  # its time, and the field then


def plot_average(signal: Signal, kinds: Sequence[str]) -> Figure:
    """Draw EEG in two montages, or each of the ``kinds`` of MEG, and its maps."""
    info, field = signal.info, signal.data[:, signal.peak]
    if kinds[0] == "eeg":
        largest = list(montages.largest_electrodes(info, field))
        panels = montages.eeg_montages(info, largest)
    else:
        panels = {_MEG_NAMES[x]: (x, montages.sensor_groups(info, x)) for x in kinds}
    n_rows = max(sum(map(len, montage)) for _, montage in panels.values())
    longest = max(len(x.name) for _, y in panels.values() for x in sum(y, []))
    row = 0.26 if longest > _LONG else np.clip(2.9 / n_rows, 0.095, 0.14)
    figure = Figure((WIDTH, 0.6 + max(row * n_rows, 2.1)), layout="constrained")
    shares = PANELS[1], 1 - PANELS[1]
    left, right = figure.subfigures(1, 2, width_ratios=shares, squeeze=False)[0]
    parts = left.subfigures(1, len(panels), squeeze=False)[0]
    for part, (title, (kind, montage)) in zip(parts, panels.items(), strict=True):
        ax = part.add_subplot()
        ax.set_title(title, size=SMALL, weight="bold", pad=3)
        scaled = panels if kind == "eeg" else {title: (kind, montage)}
        top = max(_largest(x, signal.data) for _, x in scaled.values())
        _draw_montage(ax, montage, kind, signal, top)
        _mark_times(ax, signal)
    if kinds[0] == "eeg":  # one scale for both montages
        bottoms, tops = zip(*(x.axes[0].get_ylim() for x in parts), strict=True)
        for part in parts:
            part.axes[0].set_ylim(max(bottoms), min(tops))
    _draw_maps(right, signal, kinds[0])
    return figure


def plot_rate(
    duration: float, rows: Sequence[tuple[str, str, np.ndarray, np.ndarray]]
) -> Figure:
    """Draw the rate of each name and colour, from its times and which were marked."""
    unit, name = (3600, "h") if duration > 3 * 3600 else (60, "min")
    unit, name = (1, "s") if duration < 120 else (unit, name)
    edges = np.linspace(0, duration, int(np.clip(duration / 15, 4, 48)) + 1)
    height = 0.5 + 0.8 * len(rows)
    figure = Figure((WIDTH, height))
    place = {"left": 0.115, "right": 0.98, "bottom": 0.42 / height, "top": 0.97}
    axes = figure.subplots(len(rows), sharex=True, squeeze=False, gridspec_kw=place)
    for (ax,), (label, color, times, marked) in zip(axes, rows, strict=True):
        rate = 60 * np.histogram(times, edges)[0] / edges[1]
        ax.stairs(rate, edges / unit, fill=True, color=color, alpha=0.6)
        top = 1.25 * max(rate.max(), 1e-3)
        ax.vlines(times[marked] / unit, 0.87 * top, top, color=INK, lw=0.7)
        ax.set(xlim=(0, duration / unit), ylim=(0, top))
        ax.set_ylabel(f"{label}\nper minute", size=SMALL - 1)
        ax.tick_params(labelsize=SMALL - 1)
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(f"Time from the start of the recording ({name})", size=SMALL)
    return figure


def _largest(montage: Montage, data: np.ndarray) -> float:
    return max(np.abs(x.weights @ data).max() for block in montage for x in block)


def _draw_montage(
    ax: Axes, montage: Montage, kind: str, signal: Signal, top: float
) -> None:
    """Draw with the y axis down, so negative is up. Rows part to keep traces apart."""
    _, unit, factor = style.SENSORS[kind]
    gain, sign = _SWING[kind] / (top or 1), 1 if kind == "eeg" else -1
    row, lowest, rows, lines, colors = -1.0, np.array(-np.inf), [], [], []
    for block in montage:
        for _, side, weights in block:
            values = sign * gain * weights @ signal.data
            row = max(row + 1, (lowest - values.min(0)).max() + _CLEAR)
            lowest = row + values.max(0)
            lines += [np.column_stack([1e3 * signal.times, row + x]) for x in values]
            colors += [SIDE_COLORS[side]] * len(values)
            rows.append(row)
        row += _GAP
    traces = sum(montage, [])
    names = [fill(x.name.replace("–", "– "), _LONG).replace("– ", "–") for x in traces]
    ax.set_yticks(rows, names, size=SMALL - 1.5, parse_math=False)
    ax.tick_params(axis="y", length=0)
    for label, trace in zip(ax.get_yticklabels(), traces, strict=True):
        label.set_color(SIDE_COLORS[trace.side])
    width = 0.7 if kind == "eeg" else 0.3
    ax.add_collection(LineCollection(lines, colors=colors, lw=width, gid="traces"))
    size = round_down(factor * top / 1.5 or 1)
    end, length = lowest.max() + 0.9 * _SWING[kind], size / factor * gain
    at = ax.get_yaxis_transform()
    ax.plot([0.99, 0.99], [end - length, end], color=INK, transform=at, gid="scale")
    text = f"{size:g} {unit}" + (", negative up" if kind == "eeg" else "")
    ax.text(0.975, end, text, transform=at, ha="right", va="bottom", size=SMALL - 2)
    ax.set_ylim(end + 0.15, min(x[:, 1].min() for x in lines) - 0.4)
    ax.spines[["left", "top", "right"]].set_visible(False)


def round_down(value: float) -> float:
    """Return the largest 1, 2 or 5 times a power of ten that is not over it."""
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(x for x in (1, 2, 5) if x * power <= value * 1.001))


def _mark_times(ax: Axes, signal: Signal) -> None:
    times = 1e3 * signal.times
    if np.ptp(signal.window) < 0.95 * np.ptp(signal.times):
        ax.axvspan(*(1e3 * np.array(signal.window)), color="0.94", lw=0, zorder=0)
    ax.axvline(times[signal.peak], color=GREY, lw=0.5, ls=":")
    ax.set_xlim(times[0] - 0.1, times[-1] + 0.1)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="x", labelsize=SMALL - 1.5, length=2, pad=1)
    ax.set_xlabel("ms", size=SMALL - 1.5, labelpad=0)


def _draw_maps(figure: SubFigure, signal: Signal, kind: str) -> None:
    """Map the rising flank, the peak, and the residual on the peak's scale."""
    picks = choose_channels(signal.info, kind)[1]
    if len(picks) < MIN_SENSORS:
        return
    _, unit, factor = style.SENSORS[kind]
    line = make_interp_spline(
        signal.times, signal.data.T, min(len(signal.times) - 1, 1)
    )
    maps = [(name, time, line(time)) for name, time in signal.flank]
    maps.append(("Peak", signal.times[signal.peak], signal.data[:, signal.peak]))
    maps += [("Residual", *signal.residual)] if signal.residual else []
    fields = factor * np.array([field[picks] for *_, field in maps]).T
    if kind == "eeg":
        fields -= fields.mean(0)
    n_columns, info = 1 + (len(maps) > 2), mne.pick_info(signal.info, picks)
    grid = figure.add_gridspec(-(-len(maps) // n_columns), n_columns)
    axes = np.array([figure.add_subplot(grid[k]) for k in range(len(maps))])
    n_flank = len(signal.flank)
    for part in [*([k] for k in range(n_flank)), list(range(n_flank, len(maps)))]:
        top = draw_fields(axes[None, part], fields[None, :, part], info).norm.vmax
        scale = f"{'up to ' if kind == 'grad' else '±'}{float(f'{top:.2g}'):g} {unit}"
        for k in part:
            title = f"{maps[k][0]}, {style.whole(1e3 * maps[k][1])} ms"
            axes[k].set_title(title, size=SMALL - 1, weight="bold", pad=4)
            axes[k].set_xlabel(scale, size=SMALL - 1.5, labelpad=1)
    if kind != "grad":
        figure.supxlabel("Blue is negative, red positive", size=SMALL - 1.5)
