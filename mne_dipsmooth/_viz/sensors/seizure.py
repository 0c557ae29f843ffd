"""A seizure as it is read: traces, a spectrogram and the rhythm's map."""

from collections.abc import Mapping

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt, spectrogram

from ..._sources.record import Record
from .. import style
from ..style import INK, SMALL, WIDTH
from . import montages
from .topographies import MIN_SENSORS, choose_channels, draw_fields
from .traces import SIDE_COLORS, round_down

_BEFORE, _AFTER, _MAPPED = 4.0, 10.0, 4.0  # s, from the rhythm's start
_LONGEST = 20.0  # s on a page
_LOWPASS = 40.0  # Hz


def plot_seizure(record: Record, start: float, colors: Mapping[int, str]) -> Figure:
    """Draw the traces around ``start``, and the rhythm that begins then."""
    kind = min(record.info.get_channel_types(), key=("eeg", "mag", "grad").index)
    figure = Figure((WIDTH, 5.4), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(2, 1), squeeze=False)[:, 0]
    top, (left, right) = upper.add_subplot(), lower.subplots(1, 2, width_ratios=(3, 1))
    _draw_traces(top, record, kind, start)
    picks = choose_channels(record.info, kind)[1]
    early = (record.times >= start) & (record.times < start + _MAPPED)
    rhythm = record.fitted if record.fitted[:, early].any() else record.data
    course = np.linalg.svd(rhythm[picks][:, early], full_matrices=False)[2][0]
    if record.sources:
        course = record.sources[0].course[early]
    field = (
        record.data[picks][:, early] @ course * np.abs(course).max() / (course @ course)
    )
    field *= -np.sign(field[np.abs(field).argmax()])
    _draw_spectrogram(left, record, field @ record.data[picks], colors)
    _, unit, factor = style.SENSORS[kind]
    if rhythm is record.data or len(picks) < MIN_SENSORS:
        right.set_axis_off()
    else:
        info = mne.pick_info(record.info, picks)
        image = draw_fields(np.array([[right]]), factor * field[None, :, None], info)
        right.set_title("The first field", size=SMALL, weight="bold")
        right.set_xlabel(
            f"±{image.norm.vmax:.0f} {unit}, blue negative", size=SMALL - 1
        )
    for ax in top, left:
        limits = ax.get_xlim()
        for k, color in colors.items():
            low, high = np.maximum(
                record.sources[k].summary.onset_interval, record.times[0]
            )
            is_main = ax is top and k == 0
            ax.axvspan(
                low,
                high,
                0.975 * (not is_main),
                color=color,
                alpha=0.3 if is_main else 1,
                lw=0,
            )
        if record.settings["marked_at"] is not None:
            ax.axvline(0, color=INK, lw=0.8, ls=style.DASHED)
            ax.set_xlabel("Time from the mark (s)", size=SMALL - 1, labelpad=1)
        ax.set_xlim(limits)
        ax.tick_params(labelsize=SMALL - 1.5, length=2, pad=1)
    return figure


def _draw_traces(ax: Axes, record: Record, kind: str, start: float) -> None:
    info, times, (_, unit, factor) = record.info, record.times, style.SENSORS[kind]
    title, montage = (
        "The largest sensor of each region",
        montages.sensor_groups(info, kind),
    )
    if kind == "eeg":
        title, (_, montage) = next(iter(montages.eeg_montages(info, []).items()))
        title += ", negative up"
    first = max(min(start - _BEFORE, times[-1] - _BEFORE - _AFTER), times[0])
    last = first + _BEFORE + _AFTER
    first = min(first, max(0, last - _LONGEST))  # from the mark on, if that fits
    shown, data = (times >= first) & (times <= last), record.data
    if info["sfreq"] > 2 * _LOWPASS:
        data = sosfiltfilt(butter(4, _LOWPASS, fs=info["sfreq"], output="sos"), data)
    traces = [x for block in montage for x in block]
    rows = [j * 0.6 for j, block in enumerate(montage) for _ in block] + np.arange(
        len(traces)
    )
    lines = [max(x.weights @ data[:, shown], key=np.var) for x in traces]
    size = round_down(factor * 1.8 * np.quantile(np.abs(lines), 0.99))
    gain = factor / size * (1 if kind == "eeg" else -1)
    for row, line, trace in zip(rows, lines, traces, strict=True):
        ax.plot(times[shown], row + gain * line, lw=0.4, c=SIDE_COLORS[trace.side])
    ax.set_yticks(rows, [x.name for x in traces], parse_math=False)
    ax.set(xlim=times[shown][[0, -1]], ylim=(rows[-1] + 1.2, -1.2))
    ax.set_title(f"{title}; {size:g} {unit} between lines", size=SMALL, weight="bold")


def _draw_spectrogram(
    ax: Axes, record: Record, signal: np.ndarray, colors: Mapping[int, str]
) -> None:
    sfreq, n = record.info["sfreq"], round(record.info["sfreq"])
    padded = np.pad(signal, n // 2)
    rates, times, power = spectrogram(padded, sfreq, "hann", n, n - n // 8, 4 * n)
    kept = (rates >= 1) & (rates <= _LOWPASS)
    level = 10 * np.log10(power[kept] * rates[kept, None] + 1e-300)
    times += record.times[0] - n // 2 / sfreq
    scale = {"vmin": level.max() - 25, "vmax": level.max()}
    ax.pcolormesh(times, rates[kept], level, cmap="Greys", shading="gouraud", **scale)
    for k, color in colors.items():
        ax.plot(record.times, record.sources[k].frequencies, ".", c=color, ms=1.2)  # type: ignore[arg-type]
    ax.set(yscale="log", ylim=(1.5, _LOWPASS), xlim=record.times[[0, -1]])
    ax.set_yticks([2, 5, 10, 20, 40], ["2", "5", "10", "20", "40 Hz"])
    ax.minorticks_off()
    ax.set_title("Spectrogram of the first field", size=SMALL, weight="bold")
