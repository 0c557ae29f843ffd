"""Maps at chosen times: a row for each time, three views for each estimate."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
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
from .backdrops import Backdrop, draw_backdrop, make_backdrop
from .layout import add_footer, add_views, caption, footer_height, title_row
from .marks import draw_marks, draw_unlisted, legend_handles

_TITLE, _GAP, _BORDER = 0.3, 0.2, 0.1  # inches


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
    rows = [_marks_by_estimate(estimates, instant, level) for instant in instants]
    unlisted = [[unlisted_mass(x, i.sample) for x in estimates] for i in instants]
    handles = legend_handles(
        record,
        {mark.number for row in rows for marks in row for mark in marks},
        level,
        slices=backdrop.mode == "slices",
        unlisted=any(mass is not None for row in unlisted for mass in row),
    )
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
                if (mass := unlisted[i][j]) is not None:
                    draw_unlisted(ax, backdrop, view, mass)
                draw_marks(ax, backdrop, view, cut, marks, crosses)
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


def _marks_by_estimate(
    estimates: list[Record], instant: Instant, level: float
) -> list[list[Mark]]:
    smoothed, *rest = estimates
    return [marks_at(smoothed, instant, level)] + [
        marks_at(x, Instant(instant.sample), level, matching_numbers(x, smoothed))
        for x in rest
    ]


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
