"""EEG and MEG as they are read: montages, negative up, with scale bars."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .. import style
from ..style import GREY, INK, SMALL, WIDTH
from . import montages
from .montages import Montage
from .topographies import MIN_SENSORS, choose_channels, draw_fields

_SIDE_COLORS = {-1: "#1F4E9C", 0: INK, 1: "#A32A2A"}
_GAP = 0.6  # rows between blocks
_SWING = {"eeg": 1.8, "mag": 0.7, "grad": 0.7}  # rows that the largest value spans
_MEG_NAMES = {"mag": "Magnetometers", "grad": "Gradiometers"}


class Signal(NamedTuple):
    """An average, with the sample that is mapped and the span that was analysed."""

    info: mne.Info
    times: np.ndarray
    data: np.ndarray  # (n_channels, n_times)
    peak: int
    window: tuple[float, float]


def plot_average(signal: Signal, kinds: Sequence[str]) -> Figure:
    """Draw EEG in two montages, or each of the ``kinds`` of MEG, and the peak's map."""
    info, field = signal.info, signal.data[:, signal.peak]
    if kinds[0] == "eeg":
        largest = list(montages.largest_electrodes(info, field))
        panels = {
            "Longitudinal bipolar": ("eeg", montages.bipolar(info)),
            "Average reference": ("eeg", montages.average(info, largest)),
        }
    else:
        panels = {_MEG_NAMES[x]: (x, montages.sensor_groups(info, x)) for x in kinds}
    panels = {title: panel for title, panel in panels.items() if panel[1]}
    n_rows = max(sum(map(len, montage)) for _, montage in panels.values())
    height = 0.55 + max(min(0.13 * n_rows, 2.9), 1.85)
    figure = Figure((WIDTH, height))
    room, labels = 0.73 / len(panels), 0.085 if kinds[0] == "eeg" else 0.115
    for k, (title, (kind, montage)) in enumerate(panels.items()):
        box = k * room + labels, 0.33 / height, room - labels, 1 - 0.53 / height
        ax = figure.add_axes(box)
        ax.set_title(title, size=SMALL, weight="bold", loc="left", pad=3)
        scaled = panels if kind == "eeg" else {title: (kind, montage)}
        top = max(_largest(x, signal.data) for _, x in scaled.values())
        _draw_montage(ax, montage, kind, [(1e3 * signal.times, signal.data)], top)
        _mark_times(ax, signal)
    _draw_map(figure, signal, kinds[0])
    return figure


def plot_singles(
    info: mne.Info, times: np.ndarray, spikes: dict[str, np.ndarray]
) -> Figure:
    """Draw single spikes side by side on one scale, each under its name."""
    kind = next(x for x in ("eeg", "mag", "grad") if x in info.get_channel_types())
    if kind == "eeg":
        every = montages.picks_of(info, kind).tolist()
        montage = montages.bipolar(info) or montages.average(info, every[:20])
    else:
        montage = montages.sensor_groups(info, kind)
    height = 0.5 + max(0.13 * sum(map(len, montage)), 2.0)
    figure = Figure((WIDTH, height))
    ax = figure.add_axes((0.115, 0.15 / height, 0.88, 1 - 0.5 / height))
    starts = 1.12e3 * np.ptp(times) * np.arange(max(len(spikes), 4))
    pieces = [
        (1e3 * times + x, data)
        for x, data in zip(starts, spikes.values(), strict=False)
    ]
    top = float(np.median([_largest(montage, data) for data in spikes.values()]))
    _draw_montage(ax, montage, kind, pieces, top)
    for start, name in zip(starts, spikes, strict=False):
        ax.axvline(start, color=GREY, lw=0.4, ls=":")
        at = ax.get_xaxis_transform()
        ax.text(start, 1.01, name, transform=at, ha="center", size=SMALL - 1)
    end = starts[-1] + 1e3 * times[-1]
    ax.set(xlim=(1e3 * times[0], end), xticks=[])
    ax.spines["bottom"].set_visible(False)
    low = ax.get_ylim()[0]
    ax.plot([end - 200, end], [low, low], color=INK, lw=1, clip_on=False)
    ax.text(end - 100, low + 0.2, "200 ms", ha="center", va="top", size=SMALL - 2)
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
    ax: Axes,
    montage: Montage,
    kind: str,
    pieces: Sequence[tuple[np.ndarray, np.ndarray]],
    top: float,
) -> None:
    """Draw each piece's times and data. The y axis points down, so negative is up."""
    _, unit, factor = style.SENSORS[kind]
    gain, sign = _SWING[kind] / (top or 1), 1 if kind == "eeg" else -1
    row, lines, colors, at = 0.0, [], [], ax.get_yaxis_transform()
    look: dict = {"ha": "right", "va": "center", "size": SMALL - 1.5}
    look |= {"transform": at, "parse_math": False}
    for block in montage:
        for name, side, weights in block:
            for times, data in pieces:
                for values in row + sign * gain * weights @ data:
                    lines.append(np.column_stack([times, values]))
                    colors.append(_SIDE_COLORS[side])
            ax.text(-0.01, row, name, color=_SIDE_COLORS[side], **look)
            row += 1
        row += _GAP
    width = 0.7 if kind == "eeg" else 0.3
    ax.add_collection(LineCollection(lines, colors=colors, lw=width, gid="traces"))
    size = _round_down(factor * top / 1.5 or 1)
    end, length = row + 0.5 * _SWING[kind], size / factor * gain
    ax.plot([0.99, 0.99], [end - length, end], color=INK, transform=at, gid="scale")
    text = f"{size:g} {unit}" + (", negative up" if kind == "eeg" else "")
    ax.text(0.975, end, text, transform=at, ha="right", va="bottom", size=SMALL - 2)
    ax.set(ylim=(end + 0.15, -0.8 * _SWING[kind] - 0.2), yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)


def _round_down(value: float) -> float:
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(x for x in (1, 2, 5) if x * power <= value * 1.001))


def _mark_times(ax: Axes, signal: Signal) -> None:
    times = 1e3 * signal.times
    if np.ptp(signal.window) < 0.95 * np.ptp(signal.times):
        ax.axvspan(*(1e3 * np.array(signal.window)), color="0.94", lw=0, zorder=0)
    ax.axvline(times[signal.peak], color=GREY, lw=0.5, ls=":")
    ax.set_xlim(times[0] - 0.1, times[-1] + 0.1)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(labelsize=SMALL - 1.5, length=2, pad=1)
    ax.set_xlabel("ms", size=SMALL - 1.5, labelpad=0)


def _draw_map(figure: Figure, signal: Signal, kind: str) -> None:
    picks = choose_channels(signal.info, kind)[1]
    if len(picks) < MIN_SENSORS:
        return
    height, (_, unit, factor) = figure.get_figheight(), style.SENSORS[kind]
    field = factor * signal.data[picks, signal.peak]
    if kind == "eeg":
        field -= field.mean()
    ax = figure.add_axes((0.75, 0.5 - 0.72 / height, 0.245, 1.62 / height))
    info = mne.pick_info(signal.info, picks)
    image = draw_fields(np.array([[ax]]), field[None, :, None], info)
    what = "Voltage" if kind == "eeg" else "Field"
    title = f"{what} at {style.whole(1e3 * signal.times[signal.peak])} ms"
    ax.set_title(title, size=SMALL, weight="bold", pad=3)
    box = 0.8, 0.5 - 0.84 / height, 0.145, 0.06 / height
    bar = figure.colorbar(image, figure.add_axes(box), orientation="horizontal")
    bar.ax.tick_params(labelsize=SMALL - 1.5, length=2, pad=1)
    bar.set_label(unit, size=SMALL - 1.5, labelpad=0)
