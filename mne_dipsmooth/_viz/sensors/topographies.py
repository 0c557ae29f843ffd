"""Measured, fitted and residual fields at the sensors."""

from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.utils import logger

from ..._sources.queries.fit import attainable_fit
from ..._sources.record import Record
from .. import style
from ..snapshots import Instant, carried_samples, choose_instants
from ..style import DASHED, NORMAL, SMALL
from .montages import short_name

_ROWS = ("Measured", "Fitted", "Residual")
MIN_SENSORS = 4
_MAX_DOTS = 64  # more sensors are single pixels, or they would hide the map


def plot_topographies(
    record: Record, times: Any, ch_type: str | None, axes: Any, show: bool
) -> Any:
    """Draw the topographies, and return their figure."""
    instants = choose_instants(record, times)
    if times is None and axes is None:  # events of one sample share a column
        names: dict[int, list[str]] = {}
        for sample, name, _ in instants:
            names.setdefault(sample, []).append(name)
        instants = [Instant(sample, "\n".join(x)) for sample, x in names.items()]
    return plot_fits(record, instants, ch_type, axes, show)


def plot_fits(
    record: Record, instants: list[Instant], ch_type: str | None, axes: Any, show: bool
) -> Any:
    """Draw a column for each instant."""
    ch_type, picks = choose_channels(record.info, ch_type)
    if axes is not None:
        layout = "measured, fitted and residual, with a column for each time"
        axes = style.checked_axes(axes, (3, len(instants)), layout)
    if len(picks) < MIN_SENSORS:
        return _explain_absence(ch_type, len(picks), axes, show)
    if axes is None:
        size = 1.75 * len(instants) + 1.3, 5.6
        figure = plt.figure(figsize=size, layout="constrained")
        axes = figure.subplots(3, len(instants), squeeze=False)
    name, unit, factor = style.SENSORS[ch_type]
    columns = np.ix_(picks, np.array([instant.sample for instant in instants]))
    measured, fitted = factor * record.data[columns], factor * record.fitted[columns]
    fields = np.array([measured, fitted, measured - fitted])
    image = draw_fields(axes, fields, mne.pick_info(record.info, picks))
    for ax, label in zip(axes[:, 0], _ROWS, strict=True):
        ax.set_ylabel(label, fontsize=NORMAL, weight="bold")
    for column, instant in zip(axes.T, instants, strict=True):
        _label_column(column, record, instant)
    bar = axes[0, 0].figure.colorbar(image, ax=axes, shrink=0.5, aspect=22)
    pairs = ", RMS of pairs" if image.norm.vmin == 0 else ""
    bar.set_label(f"{name}{pairs}, {unit}", fontsize=NORMAL)
    bar.ax.tick_params(labelsize=SMALL)
    return style.finish(axes[0, 0], show)


def choose_channels(info: mne.Info, ch_type: str | None) -> tuple[str, np.ndarray]:
    """Return a channel type, and its channels that have a position."""
    types = np.array(info.get_channel_types())
    present = [kind for kind in style.SENSORS if kind in types]
    if ch_type is not None and ch_type not in present:
        raise ValueError(
            f"ch_type must be None or a type in the result, {present}; got {ch_type!r}."
        )
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    placed = np.isfinite(places).all(1) & places.any(1)
    # Of electrodes at one place, such as T3 and T7, a map can show only one.
    eeg = np.flatnonzero(types == "eeg")
    first = np.unique(places[eeg].round(6), axis=0, return_index=True)[1]
    placed[np.delete(eeg, first)] = False
    picks = {kind: np.flatnonzero(placed & (types == kind)) for kind in present}
    drawable = [kind for kind in present if len(picks[kind]) >= MIN_SENSORS]
    ch_type = ch_type or (drawable or present)[0]
    return ch_type, picks[ch_type]


def draw_fields(axes: Any, fields: np.ndarray, info: mne.Info) -> Any:
    """Draw ``fields`` (n_rows, n_channels, n_columns) on one scale; return an image."""
    paired = (kind := info.get_channel_types()[0]) == "grad"
    top = (_pair_rms(fields, info) if paired else np.abs(fields)).max() or 1.0
    bottom = 0 if paired else -top
    # The outline of the head lies just outside the ring of Fp1, T7 and O1.
    y = [ch["loc"][1] for ch in info["chs"]]
    sphere = 0.0, float(np.clip((min(y) + max(y)) / 2, -0.01, 0.025)), 0.02, 0.095
    for (row, column), ax in np.ndenumerate(axes):
        field = fields[row, :, column]
        with mne.use_log_level("error"):
            image = mne.viz.plot_topomap(
                field,
                info,
                ch_type=kind,
                axes=ax,
                names=list(map(short_name, info.ch_names)) if kind == "eeg" else None,
                vlim=(bottom, top),
                cmap="Reds" if paired else "RdBu_r",
                contours=np.linspace(bottom, top, 10)[1:-1] if field.any() else 0,
                sphere=sphere if kind == "eeg" else None,
                sensors=len(field) <= _MAX_DOTS or "k,",
                res=96,
                show=False,
            )[0]
        for k, text in enumerate(ax.texts):  # only the largest electrode is named
            text.set(visible=row == 0 and k == np.abs(field).argmax(), weight="bold")
            text.set(size=SMALL - 1.5, parse_math=False, path_effects=style.halo("w"))
        for x, side in [(0.03, "L"), (0.97, "R")] if row == 0 else ():
            ax.text(x, 0.9, side, transform=ax.transAxes, ha="center", size=SMALL)
    return image


def _pair_rms(fields: np.ndarray, info: mne.Info) -> np.ndarray:
    places = np.array([ch["loc"][:3] for ch in info["chs"]]).round(3)
    together = (places[:, None] == places).all(-1)
    return np.sqrt(together @ fields**2 / together.sum(1, keepdims=True))


def _label_column(column: Any, record: Record, instant: Instant) -> None:
    sample = instant.sample
    title = f"{instant.name}\n{style.whole(1e3 * record.times[sample])} ms"
    column[0].set_title(title.strip(), fontsize=NORMAL)
    best = attainable_fit(record, sample)
    note = f"Goodness of fit {record.gof[sample]:.0f}%\n(the noise allows {best:.0f}%)"
    if not record.has_source_at(sample):
        note = "No active source"
    elif record.is_guess:
        note = style.GUESS
    elif carried_samples(record)[sample]:
        note = style.CARRIED
        for line in column[1].lines:  # the outline of the head
            line.set_linestyle(DASHED)
    column[1].set_xlabel(note, fontsize=SMALL, labelpad=1)


def _explain_absence(ch_type: str, n_placed: int, axes: Any, show: bool) -> Any:
    reason = (
        f"No topography: {n_placed} of the {ch_type.upper()} channels have a position "
        f"in the recording, and a map needs {MIN_SENSORS}."
    )
    if ch_type == "eeg":
        reason += " Call set_montage on the recording before smoothing it."
    logger.info(reason)
    if axes is None:
        axes = plt.subplots(figsize=(6, 1.2), squeeze=False)[1]
    for ax in axes.flat:
        ax.set_axis_off()
    ax = axes[len(axes) // 2, axes.shape[1] // 2]
    style.say(ax, fill(reason, 70))
    return style.finish(ax, show)
