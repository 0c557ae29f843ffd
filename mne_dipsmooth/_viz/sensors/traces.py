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
from .montages import Montage, largest_electrodes, make_montages
from .topographies import MIN_SENSORS, choose_channels, draw_fields

_SIDE_COLORS = {-1: "#1F4E9C", 0: INK, 1: "#A32A2A"}
_GAP = 0.6  # rows between blocks
PANELS = (0.345, 0.69)  # where an average's figure can be cut, as shares of its width
_LONG = 22  # characters; a longer name takes two lines
_CLEAR = 0.15  # rows between the nearest points of neighbouring traces
_SWING = {"eeg": 1.8, "mag": 0.7, "grad": 0.7}  # rows that the largest value spans


class Signal(NamedTuple):
    """An average, with the sample of its peak and the span that was analysed."""

    info: mne.Info
    times: np.ndarray
    data: np.ndarray  # (n_channels, n_times)
    peak: int
    window: tuple[float, float]
    flank: Sequence[tuple[str, float]] = ()  # times on the way up, with their names
    residual: np.ndarray | None = None  # at the peak


def plot_average(signal: Signal, kinds: Sequence[str]) -> Figure:
    """Draw EEG in two montages, or each of the ``kinds`` of MEG, and its maps."""
    info, is_eeg = signal.info, kinds[0] == "eeg"
    also = largest_electrodes(info, signal.data[:, signal.peak]) if is_eeg else {}
    panels = [x for kind in kinds for x in make_montages(info, kind, also)]
    n_rows = max(len(x.traces) for x in panels)
    longest = max(len(trace.name) for x in panels for trace in x.traces)
    row = 0.26 if longest > _LONG else np.clip(2.9 / n_rows, 0.095, 0.14)
    figure = Figure((WIDTH, 0.6 + max(row * n_rows, 2.1)), layout="constrained")
    shares = PANELS[1], 1 - PANELS[1]
    left, right = figure.subfigures(1, 2, width_ratios=shares, squeeze=False)[0]
    axes = [x.add_subplot() for x in left.subfigures(1, len(panels), squeeze=False)[0]]
    tops = [
        max(np.abs(y.weights @ signal.data).max() for y in x.traces) for x in panels
    ]
    for ax, montage, top in zip(axes, panels, tops, strict=True):
        _draw_average(ax, montage, signal, max(tops) if is_eeg else top)
    if is_eeg:  # one scale for both montages
        limits = np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set_ylim(limits.max(), limits.min())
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
        style.tidy(ax, SMALL - 1)
    ax.set_xlabel(f"Time from the start of the recording ({name})", size=SMALL)
    return figure


def draw_montage(
    ax: Axes, montage: Montage, times: np.ndarray, bundles: list[np.ndarray], part: bool
) -> float:
    """Draw each trace's lines, given in rows, and return how far down they reach.

    EEG has negative up. With ``part``, rows move apart where traces would cross.
    """
    sign, given = 1 if montage.kind == "eeg" else -1, iter(bundles)
    row, lowest, rows, lines, colors = -1.0, np.array(-np.inf), [], [], []
    for block in montage.blocks:
        for trace in block:
            values = sign * next(given)
            clear = (lowest - values.min(0)).max() + _CLEAR if part else -np.inf
            rows.append(row := max(row + 1, clear))
            lowest = row + values.max(0)
            lines += [np.column_stack([times, row + x]) for x in values]
            colors += [_SIDE_COLORS[trace.side]] * len(values)
        row += _GAP
    ax.add_collection(LineCollection(lines, colors=colors, lw=0.4))
    names = [fill(x.name.replace("–", "– "), _LONG) for x in montage.traces]
    ax.set_yticks(rows, [x.replace("– ", "–") for x in names], parse_math=False)
    ax.tick_params(labelsize=SMALL - 1.5, length=2, pad=1)
    for label, trace in zip(ax.get_yticklabels(), montage.traces, strict=True):
        label.set_color(_SIDE_COLORS[trace.side])
    return lowest.max() if part else rows[-1]


def _draw_average(ax: Axes, montage: Montage, signal: Signal, top: float) -> None:
    """Draw a montage with its scale bar, the analysed window and the peak."""
    kind, times = montage.kind, 1e3 * signal.times
    gain, (_, unit, factor) = _SWING[kind] / (top or 1), style.SENSORS[kind]
    bundles = [gain * x.weights @ signal.data for x in montage.traces]
    end = draw_montage(ax, montage, times, bundles, part=True) + _SWING[kind] + 0.2
    ax.collections[0].set_linewidth(0.7 if kind == "eeg" else 0.3)
    ax.set(
        xlim=(times[0] - 0.1, times[-1] + 0.1), ylim=(end + 0.15, ax.dataLim.y0 - 0.4)
    )
    size, at = round_down(factor * top / 1.5 or 1), ax.get_yaxis_transform()
    bar = [end - size / factor * gain, end]
    ax.plot([0.99, 0.99], bar, color=INK, transform=at, gid="scale")
    text = f"{size:g} {unit}" + (", negative up" if kind == "eeg" else "")
    ax.text(0.975, end, text, transform=at, ha="right", va="bottom", size=SMALL - 2)
    if np.ptp(signal.window) < 0.95 * np.ptp(signal.times):
        ax.axvspan(*(1e3 * np.array(signal.window)), color="0.94", lw=0, zorder=0)
    ax.axvline(times[signal.peak], color=GREY, lw=0.5, ls=":")
    ax.set_title(montage.name, size=SMALL, weight="bold", pad=3)
    ax.set_xlabel("ms", size=SMALL - 1.5, labelpad=0)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="y", length=0, pad=3.5)
    ax.spines[["left", "top", "right"]].set_visible(False)


def round_down(value: float) -> float:
    """Return the largest 1, 2 or 5 times a power of ten that is not over it."""
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(x for x in (1, 2, 5) if x * power <= value * 1.001))


def _draw_maps(figure: SubFigure, signal: Signal, kind: str) -> None:
    """Map the rising flank, the peak, and the residual on the peak's scale."""
    picks = choose_channels(signal.info, kind)[1]
    if len(picks) < MIN_SENSORS:
        return
    _, unit, factor = style.SENSORS[kind]
    degree = min(len(signal.times) - 1, 1)
    line = make_interp_spline(signal.times, signal.data.T, degree)
    maps = [(name, time, line(time)) for name, time in signal.flank]
    maps.append(("Peak", signal.times[signal.peak], signal.data[:, signal.peak]))
    if signal.residual is not None:
        maps.append(("Residual", signal.times[signal.peak], signal.residual))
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
