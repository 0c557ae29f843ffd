"""A seizure as it is read: traces, a spectrogram and the rhythm's map."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt, spectrogram

from ..._sources.record import Record
from .. import style
from ..snapshots import Focus
from ..style import INK, SMALL, WIDTH
from .montages import make_montages
from .topographies import MIN_SENSORS, choose_channels, draw_fields
from .traces import draw_montage, round_down

_BEFORE, _AFTER, _MAPPED = 4.0, 10.0, 4.0  # s, from the rhythm's start
_LONGEST = 20.0  # s on a page
_LOWPASS = 40.0  # Hz


def plot_seizure(record: Record, start: float, foci: Sequence[Focus]) -> Figure:
    """Draw the traces around ``start``, and the rhythm that begins then."""
    kind = min(record.info.get_channel_types(), key=("eeg", "mag", "grad").index)
    figure = Figure((WIDTH, 5.4), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(2, 1), squeeze=False)[:, 0]
    top, (left, right) = upper.add_subplot(), lower.subplots(1, 2, width_ratios=(3, 1))
    _draw_traces(top, record, kind, start)
    picks = choose_channels(record.info, kind)[1]
    early = (record.times >= start) & (record.times < start + _MAPPED)
    data, is_fitted = record.data[picks], record.fitted[:, early].any()
    rhythm = (record.fitted[picks] if is_fitted else data)[:, early]
    if record.sources:
        course = record.sources[0].course[early]
    else:
        course = np.linalg.svd(rhythm, full_matrices=False)[2][0]
    field = data[:, early] @ course * np.abs(course).max() / (course @ course)
    field *= -np.sign(field[np.abs(field).argmax()])
    _draw_spectrogram(left, record, field @ data)
    if is_fitted and len(picks) >= MIN_SENSORS:
        (_, unit, factor), info = style.SENSORS[kind], mne.pick_info(record.info, picks)
        image = draw_fields(np.array([[right]]), factor * field[None, :, None], info)
        right.set_title("The first field", size=SMALL, weight="bold")
        right.set_xlabel(
            f"±{image.norm.vmax:.0f} {unit}, blue negative", size=SMALL - 1
        )
    else:
        right.set_axis_off()
    for x in foci:
        span = np.maximum(x.source.onset_interval, record.times[0])
        bottom, alpha = (0.975, 1) if x.index else (0, 0.3)  # the first is a whole band
        top.axvspan(*span, ymin=bottom, alpha=alpha, color=x.color, lw=0)
        left.axvspan(*span, ymin=0.975, color=x.color, lw=0)
        left.plot(record.times, np.asarray(x.track.frequencies), ".", c=x.color, ms=1.2)
    for ax in (top, left) if record.settings["marked_at"] is not None else ():
        ax.axvline(0, color=INK, lw=0.8, ls=style.DASHED)
        ax.set_xlabel("Time from the mark (s)", size=SMALL - 1, labelpad=1)
    return figure


def _draw_traces(ax: Axes, record: Record, kind: str, start: float) -> None:
    info, times, (_, unit, factor) = record.info, record.times, style.SENSORS[kind]
    first = max(min(start - _BEFORE, times[-1] - _BEFORE - _AFTER), times[0])
    last = first + _BEFORE + _AFTER
    first = min(first, max(0, last - _LONGEST))  # from the mark on, if that fits
    shown, data = (times >= first) & (times <= last), factor * record.data
    if info["sfreq"] > 2 * _LOWPASS:
        data = sosfiltfilt(butter(4, _LOWPASS, fs=info["sfreq"], output="sos"), data)
    montage = make_montages(info, kind)[0]
    lines = [max(x.weights @ data[:, shown], key=np.var) for x in montage.traces]
    size = round_down(1.8 * np.quantile(np.abs(lines), 0.99))
    bundles = [x[None] / size for x in lines]
    end = draw_montage(ax, montage, times[shown], bundles, part=False)
    ax.set(xlim=times[shown][[0, -1]], ylim=(end + 1.2, -1.2))
    title = f"{montage.name}, negative up"
    title = title if kind == "eeg" else "The largest sensor of each region"
    ax.set_title(f"{title}; {size:g} {unit} between lines", size=SMALL, weight="bold")


def _draw_spectrogram(ax: Axes, record: Record, signal: np.ndarray) -> None:
    sfreq, n = record.info["sfreq"], round(record.info["sfreq"])
    padded = np.pad(signal, n // 2)
    rates, times, power = spectrogram(padded, sfreq, "hann", n, n - n // 8, 4 * n)
    kept = (rates >= 1) & (rates <= _LOWPASS)
    level = 10 * np.log10(power[kept] * rates[kept, None] + 1e-300)
    times += record.times[0] - n // 2 / sfreq
    scale = {"vmin": level.max() - 25, "vmax": level.max()}
    ax.pcolormesh(times, rates[kept], level, cmap="Greys", shading="gouraud", **scale)
    ax.set(yscale="log", ylim=(1.5, _LOWPASS), xlim=record.times[[0, -1]])
    ax.set_yticks([2, 5, 10, 20, 40], ["2", "5", "10", "20", "40 Hz"])
    ax.minorticks_off()
    ax.tick_params(labelsize=SMALL - 1.5, length=2, pad=1)
    ax.set_title("Spectrogram of the first field", size=SMALL, weight="bold")
