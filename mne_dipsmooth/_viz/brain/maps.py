"""Maps at chosen times: a row for each time, three views for each estimate."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..._sources.record import Record
from ..._utils.checks import check_flag, check_level
from ..._utils.files import PathLike
from .. import style
from ..constants import DISPLAY
from ..snapshots import choose_instants, foci_of, marks_at, matched_foci, unlisted_mass
from ..style import DASHED, GREY, NORMAL, SMALL, handle
from .backdrops import Backdrop, make_backdrop
from .views import UNLISTED_COLOR, add_row, three_views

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
    estimates = [("", record, foci_of(record))]
    if (forward := _filtered(record, filtered)) is not None:
        estimates = [
            ("Smoothing: ", record, foci_of(record)),
            ("Filtering: ", forward, matched_foci(forward, record)),
        ]
    backdrop = make_backdrop(record.grid, mode, subject, subjects_dir)
    backdrop = replace(backdrop, radiological=radiological)
    samples = [x.sample for x in instants]
    if axes is None:
        drawn = [x for *_, foci in estimates for x in foci]
        places = {x.place for x in drawn if x.track.active[samples].any()}
        shades = [unlisted_mass(x, k) for _, x, _ in estimates for k in samples]
        handles = legend_handles(record, places, level, backdrop, shades)
        handles += [_others_handle(others)] if others else []
        shape, side = (len(samples), len(estimates)), 1.9 if forward else 2.3
        axes = lay_out(plt.figure(), shape, side, handles, caption(record, backdrop))
    layout = "a row for each time, and three views for each of smoothing and filtering"
    axes = style.checked_axes(axes, (len(samples), 3 * len(estimates)), layout)
    for row, (sample, event, chosen) in zip(axes, instants, strict=True):
        time, cut = record.times[sample], _cut(record, sample, chosen)
        crosses = _positions_at(others, time, record.info["sfreq"])
        for views, (name, own, foci) in zip(row.reshape(-1, 3), estimates, strict=True):
            marks, other = marks_at(foci, sample, level), unlisted_mass(own, sample)
            for view in three_views(views, backdrop, cut):
                view.draw(marks, crosses, other)
            why = f", {event.lower()}" if event and own is record else ""
            title_row(views, name + style.time_label(time) + why, own, sample)
    return style.finish(axes[0, 0], show)


def _filtered(record: Record, wanted: bool | None) -> Record | None:
    if wanted not in (None, True, False):
        raise TypeError(f"filtered must be True, False or None, got {wanted!r}.")
    if wanted and record.filtered is None:
        raise ValueError(
            "This result has no filtered estimate: only method='particle' makes one."
        )
    return record.filtered if wanted is None or wanted else None


def _cut(record: Record, sample: int, chosen: int | None) -> np.ndarray | None:
    """Return the point that slices pass through: the chosen or strongest source."""
    if chosen is None and record.sources:
        strengths = [np.linalg.norm(x.moments[sample]) for x in record.sources]
        chosen = int(np.argmax(strengths))
    return None if chosen is None else record.sources[chosen].positions[sample]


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
        label += f" at {style.time_label(times[0])}"
    return handle(label, "k", marker="x", mew=1, ms=8, ls="")


def legend_handles(
    record: Record, places: set[Any], level: float, backdrop: Backdrop, shades: list
) -> list[Any]:
    """Explain the sources that have these places, and how they are drawn."""
    entries: list[Any] = [
        handle(f"Source {x.name} ({x.weight})", x.color, marker=x.marker, ls="")
        for x in foci_of(record)
        if x.place in places
    ]
    if None in places:
        entries.append(handle("Filter only", GREY, marker="o", ls=""))
    if places:
        assumed = ", or assumed" * any(x.summary.assumed for x in record.sources)
        entries += [
            handle(style.SUPPORTED, marker="o", lw=1.2),
            handle(style.CARRIED + assumed, marker="o", mfc="w", lw=1.2, ls=DASHED),
            Patch(fc="0.85", ec=style.INK, label=f"{100 * level:g}% credible region"),
        ]
    if places and backdrop.mode == "slices":
        label = f"Over {1e3 * DISPLAY.off_slice:g} mm off the slice"
        entries.append(handle(label, marker="o", ms=3, lw=0.6, alpha=0.5))
    if any(x is not None for x in shades):
        label = "Possible other dipole"
        entries.append(Patch(color=UNLISTED_COLOR, alpha=0.5, lw=0, label=label))
    return entries


def lay_out(
    figure: Figure,
    shape: tuple[int, int],
    side: float,
    handles: list[Any],
    note: str,
    room: float = 0.0,
) -> np.ndarray:
    """Add rows of three views, ``room`` under them, the legend and the caption.

    It is done by hand, as a layout engine would double the time to draw.
    """
    figure.set_layout_engine("none")
    across, down = 3 * side + _GAP, side + _TITLE
    width = shape[1] * across - _GAP + 2 * _BORDER
    n_columns = int(width / _LEGEND_COLUMN)
    footer = _CAPTION + _LEGEND_ROW * -(-len(handles) // n_columns)
    figure.set_size_inches(width, height := shape[0] * down + room + footer)
    if handles:
        place: dict = {"loc": "upper center", "bbox_to_anchor": (0.5, footer / height)}
        place |= {"handlelength": 2.4, "handletextpad": 0.5, "columnspacing": 1.0}
        figure.legend(
            handles=handles, ncols=n_columns, frameon=False, fontsize=SMALL, **place
        )
    figure.text(0.5, 0.08 / height, note, ha="center", fontsize=SMALL - 1, color=GREY)
    axes = [
        add_row(figure, _BORDER + j * across, height - _TITLE - i * down, side)
        for i, j in np.ndindex(shape)
    ]
    return np.reshape(np.array(axes), (shape[0], -1))


def title_row(views: Any, title: str, record: Record, sample: int) -> None:
    """Write a title over three views, with the most probable count at the right."""
    views[0].set_title(title, loc="left", fontsize=NORMAL, weight="bold", pad=4, y=1)
    text = style.count_label(record, sample)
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
