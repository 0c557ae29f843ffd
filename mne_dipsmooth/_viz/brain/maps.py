"""Maps at chosen times: a row for each time, three views for each estimate."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from ..._sources.record import Record
from ..._utils.checks import check_flag, check_level
from ..._utils.files import PathLike
from .. import style
from ..snapshots import (
    Instant,
    Mark,
    choose_instants,
    marks_at,
    matching_numbers,
    unlisted_mass,
)
from ..style import GREY, NORMAL, SMALL, count_label
from .backdrops import Backdrop, add_views, draw_backdrop, make_backdrop
from .marks import draw_marks, legend_handles

_TITLE, _GAP, _BORDER = 0.3, 0.2, 0.1  # inches
_LEGEND_ROW, _LEGEND_COLUMN, _CAPTION = 0.18, 2.3, 0.35


def plot_maps(
    record: Record,
    times: Any,
    *,
    source: int | None,
    subject: str | None,
    subjects_dir: PathLike | None,
    mode: str,
    level: float,
    filtered: bool | None,
    dipoles: Any,
    radiological: bool,
    axes: Any,
    show: bool,
) -> Any:
    """Draw the maps, and return their figure."""
    check_level(level)
    check_flag("radiological", radiological)
    instants = choose_instants(record, times, source)
    others = _checked_dipoles(dipoles)
    estimates = _estimates(record, filtered)
    backdrop = make_backdrop(record.grid, mode, subject, subjects_dir)
    named = [(record, None), *((x, matching_numbers(x, record)) for x in estimates[1:])]
    rows = [[marks_at(x, i.sample, level, k) for x, k in named] for i in instants]
    unlisted = [[unlisted_mass(x, i.sample) for x in estimates] for i in instants]
    numbers = {mark.number for row in rows for marks in row for mark in marks}
    is_shaded = any(mass is not None for row in unlisted for mass in row)
    handles = legend_handles(record, numbers, level, backdrop, is_shaded)
    if others:
        handles.append(_others_handle(others))
    if axes is None:
        note = caption(record, backdrop)
        axes = _make_axes(len(rows), len(estimates), handles, note)
    layout = "a row for each time, and three views for each of smoothing and filtering"
    axes = style.checked_axes(axes, (len(rows), 3 * len(estimates)), layout)
    names = ["Smoothing: ", "Filtering: "] if len(estimates) == 2 else [""]
    for i, instant in enumerate(instants):
        time = record.times[instant.sample]
        cut = _cut(record, backdrop, instant, rows[i][0])
        crosses = _positions_at(others, time, record.info["sfreq"])
        for j, name in enumerate(names):
            views, marks = axes[i, 3 * j : 3 * j + 3], rows[i][j]
            for view, ax in enumerate(views):
                draw_backdrop(ax, backdrop, view, cut, radiological and view > 0)
                draw_marks(ax, backdrop, view, cut, marks, crosses, unlisted[i][j])
            title = name + style.milliseconds(time)
            if instant.name and j == 0:
                title += f", {instant.name.lower()}"
            title_row(views, title, estimates[j], instant.sample)
    return style.finish(axes[0, 0], show)


def _estimates(record: Record, filtered: bool | None) -> list[Record]:
    if filtered not in (None, True, False):
        raise TypeError(f"filtered must be True, False or None, got {filtered!r}.")
    if record.filtered is not None:
        return [record, record.filtered] if filtered is None or filtered else [record]
    if filtered:
        raise ValueError(
            "This result has no filtered estimate: only method='particle' makes one."
        )
    return [record]


def _cut(
    record: Record, backdrop: Backdrop, instant: Instant, marks: list[Mark]
) -> np.ndarray:
    """Return the point that slices pass through: the chosen or strongest source."""
    if instant.source is None and marks:
        position = max(marks, key=lambda mark: mark.strength).position
    elif record.sources:
        position = record.sources[instant.source or 0].positions[instant.sample]
    else:
        return backdrop.centre
    return apply_trans(backdrop.from_head, position)


def _checked_dipoles(dipoles: Any) -> list[mne.Dipole]:
    if dipoles is None:
        return []
    listed = list(dipoles) if isinstance(dipoles, list | tuple) else [dipoles]
    for dipole in listed:
        if not isinstance(dipole, mne.Dipole):
            raise TypeError(
                "dipoles must be an mne.Dipole or a list of them, got "
                f"{type(dipole).__name__}. mne.fit_dipole returns (dipole, residual)."
            )
    return [dipole for dipole in listed if len(dipole.times)]


def _positions_at(dipoles: list[mne.Dipole], time: float, sfreq: float) -> np.ndarray:
    """Return the fits at ``time``. A fit of a single time is shown at every time."""
    positions = []
    for dipole in dipoles:
        gaps = np.abs(dipole.times - time)
        steps = np.diff(np.unique(dipole.times))
        if not steps.size or gaps.min() <= 0.51 * max(np.median(steps), 1 / sfreq):
            positions.extend(dipole.pos[gaps == gaps.min()])
    return np.reshape(positions, (-1, 3))


def _others_handle(dipoles: list[mne.Dipole]) -> Any:
    # A dipole's name is its recording's comment, which may name a person.
    label, times = "Other fit", np.unique(np.concatenate([x.times for x in dipoles]))
    if len(times) == 1:
        label += f" at {style.milliseconds(times[0])}"
    return style.handle(label, "k", marker="x", mew=1, ms=8, ls="")


def _make_axes(
    n_rows: int, n_estimates: int, handles: list[Any], note: str
) -> list[list[Axes]]:
    """Lay the views out by hand: a layout engine would double the time to draw."""
    side = 2.3 if n_estimates == 1 else 1.9
    width = n_estimates * (3 * side + _GAP) - _GAP + 2 * _BORDER
    height = n_rows * (side + _TITLE) + footer_height(handles, width)
    figure = plt.figure(figsize=(width, height), layout="none")
    add_footer(figure, handles, note)
    return [
        [
            ax
            for j in range(n_estimates)
            for ax in add_views(figure, _BORDER + j * (3 * side + _GAP), top, side)
        ]
        for top in height - _TITLE - (side + _TITLE) * np.arange(n_rows)
    ]


def footer_height(handles: list[Any], width: float) -> float:
    """Return the room that the legend and the caption need."""
    return _CAPTION + _LEGEND_ROW * -(-len(handles) // int(width / _LEGEND_COLUMN))


def add_footer(figure: Figure, handles: list[Any], note: str) -> None:
    """Put the legend and the caption at the bottom."""
    width, height = figure.get_size_inches()
    if handles:
        figure.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, footer_height(handles, width) / height),
            ncols=int(width / _LEGEND_COLUMN),
            frameon=False,
            fontsize=SMALL,
            handlelength=2.4,
            handletextpad=0.5,
            columnspacing=1.0,
        )
    figure.text(0.5, 0.08 / height, note, ha="center", fontsize=SMALL - 1, color=GREY)


def title_row(views: Any, title: str, record: Record, sample: int) -> None:
    """Write a title over three views, with the most probable count at the right."""
    views[0].set_title(title, loc="left", fontsize=NORMAL, weight="bold", pad=4, y=1)
    text = count_label(record, sample)
    views[2].set_title(text, loc="right", fontsize=SMALL, pad=4, y=1)


def caption(record: Record, backdrop: Backdrop) -> str:
    """Say what the anatomy is, and how far to trust it."""
    text = {
        "slices": f"Regions projected onto slices; mm, {backdrop.frame}.",
        "glass": "Projections in MNI space.",
        "outline": "Projections in the head frame. Grey: the source space.",
    }[backdrop.mode]
    text = f"{backdrop.head}. {text}"
    if record.head_model == "template" and backdrop.frame != "MNI":
        text += " Template head model."
    return text
