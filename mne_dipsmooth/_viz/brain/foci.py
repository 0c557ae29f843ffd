"""Pictures for a slide: all sources on the brain, and each source on its slices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from ..._sources.queries.probabilities import sample_at
from ..._sources.record import Record, Source
from .. import style
from ..constants import DISPLAY
from ..sensors.overview import draw_courses, draw_onsets
from ..snapshots import Mark, marks_at, next_active, unlisted_mass
from ..style import INK, SMALL, WIDTH
from .backdrops import (
    PLANES,
    Backdrop,
    add_views,
    draw_backdrop,
    draw_brain,
    name_backdrop,
)
from .marks import draw_marks

_SINGLE_TAIL = 11.0  # mm
_LINE = 0.15  # inches, for a line of text
_VIEW_NAMES = {
    (0, -1): "left",
    (0, 1): "right",
    (1, -1): "behind",
    (1, 1): "the front",
    (2, -1): "below",
    (2, 1): "above",
}


@dataclass(frozen=True)
class Focus:
    """A source, with the name and the place that it has on a page."""

    record: Record
    index: int  # among the record's sources
    name: str
    place: int  # among all on the page; it gives the colour

    @property
    def source(self) -> Source:
        """Its row of the table of sources."""
        return self.record.sources[self.index].summary

    @property
    def color(self) -> str:
        """Its colour in every picture."""
        return style.source_color(self.place, self.source.assumed)

    @property
    def moves(self) -> bool:
        """Whether it probably moves, and its onset lies apart from its peak."""
        return self.source.move_probability > 0.5 and self.path > 1e3 * DISPLAY.min_path

    @property
    def path(self) -> float:
        """The distance from its place at the onset to that at the peak, in mm."""
        x = self.source
        return float(1e3 * np.linalg.norm(x.peak_position - x.onset_position))

    def mark(self, time: float | None = None) -> Mark:
        """Return its dipole and region once it is active at a time, or at its peak."""
        sample = sample_at(self.record, self.source.peak_time if time is None else time)
        sample = next_active(self.record, self.index, sample)
        marks = marks_at(self.record, sample, DISPLAY.level)
        (mark,) = (x for x in marks if x.number == self.index)
        return replace(mark, number=self.place, name=self.name)


def plot_foci(
    brain: Backdrop, foci: Sequence[Focus], radiological: bool, crosses: Any = ()
) -> Figure:
    """Draw every source at its peak. A side view has only that side's."""
    marks = [x.mark() for x in foci]
    is_guess = any(x.record.is_guess for x in foci)
    figure, views = _outside_views(brain, radiological, style.GUESS * is_guess)
    for ax, view, sees in views:
        shown = [x for x in marks if sees(x.position)]
        draw_marks(ax, brain, view, brain.centre, shown, list(filter(sees, crosses)))
    return figure


def plot_cluster(
    brain: Backdrop, sources: Sequence[Source], color: str, radiological: bool
) -> Figure:
    """Draw the dipoles of single spikes. Best guesses are hollow, with no colour."""
    title = "Single spikes. Hollow: best guesses" * any(x.assumed for x in sources)
    figure, views = _outside_views(brain, radiological, title)
    for ax, view, sees in views:
        for is_guess, ink, face in (True, INK, "w"), (False, color, color):
            shown = [x for x in sources if bool(x.assumed) == is_guess]
            ends = [
                [x.peak_position, x.peak_position + 1e-3 * _SINGLE_TAIL * x.orientation]
                for x in shown
                if sees(x.peak_position)
            ]
            lines = apply_trans(brain.from_head, np.reshape(ends, (-1, 2, 3)))
            lines = lines[..., PLANES[view]]
            ax.add_collection(LineCollection(list(lines), color=ink, lw=0.6, zorder=4))
            ax.plot(*lines[:, 0].T, "o", c=ink, mfc=face, mew=0.6, ms=3.5, zorder=5)
    return figure


def plot_sloreta(brain: Backdrop, record: Record, radiological: bool) -> Figure:
    """Draw the largest value of a widespread field's map on each line of sight."""
    assert record.widespread is not None
    values = record.widespread.sloreta / record.widespread.sloreta.max()
    title = "MNE's sLORETA, relative to its maximum"
    figure, views = _outside_views(brain, radiological, title)
    for ax, view, sees in views:
        seen = sees(record.grid.positions)
        x, y = brain.points[seen][:, PLANES[view]].T
        cells: dict = {"extent": brain.limits(view), "reduce_C_function": np.max}
        cells["gridsize"] = int(1.3 * brain.reach / brain.spacing)
        image = ax.hexbin(x, y, values[seen], cmap="YlGnBu", alpha=0.65, lw=0, **cells)
        image.set_clim(0, 1)
    bar = figure.add_axes((0.8, 0.065, 0.15, 0.025))
    figure.colorbar(image, bar, orientation="horizontal", ticks=[0, 0.5, 1])
    bar.tick_params(labelsize=SMALL - 2, length=1, pad=1)
    return figure


def plot_source(
    backdrop: Backdrop, focus: Focus, crosses: np.ndarray, radiological: bool
) -> Figure:
    """Draw three views through one source at its peak, and its start if it moves."""
    side, marks = WIDTH / 3, [focus.mark()]
    figure = Figure((WIDTH, side + _LINE), facecolor=backdrop.ground)
    name_backdrop(figure, backdrop)
    if focus.moves:
        marks.append(replace(focus.mark(focus.source.onset), name="start"))
    cut = apply_trans(backdrop.from_head, marks[0].position)
    other = unlisted_mass(focus.record, sample_at(focus.record, focus.source.peak_time))
    for view, ax in enumerate(add_views(figure, 0.01, side + _LINE, side)):
        draw_backdrop(ax, backdrop, view, cut, radiological and view > 0)
        draw_marks(ax, backdrop, view, cut, marks, crosses, other)
    return figure


def plot_courses(foci: Sequence[Focus]) -> Figure:
    """Draw the strength of one result's sources, and their onsets with intervals."""
    heights, record = [1.7, 0.26 * len(foci) + 0.15], foci[0].record
    figure = Figure((WIDTH, sum(heights) + 0.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=heights)
    draw_courses(top, record, {x.index: x.place for x in foci})
    draw_onsets(bottom, record, {x.index: (x.name, x.place) for x in foci})
    return figure


def plot_conditions(
    brain: Backdrop, conditions: Mapping[str, Sequence[Focus]], radiological: bool
) -> Figure:
    """Give each condition a column: its sources on the brain, and their courses."""
    figure = Figure((WIDTH, 3.4), layout="constrained")
    axes = figure.subplots(2, len(conditions), squeeze=False, height_ratios=(5, 3))
    for (top, bottom), (name, foci) in zip(axes.T, conditions.items(), strict=True):
        draw_brain(top, brain, 2, -1 if radiological else 1)
        draw_marks(top, brain, 2, brain.centre, [focus.mark() for focus in foci])
        top.set_title(name, size=SMALL + 1, parse_math=False)
        for x in foci:
            course = x.record.sources[x.index].course
            bottom.plot(1e3 * x.record.times, 1e9 * course, color=x.color, lw=1.2)
        if bottom is not axes[1, 0]:
            bottom.sharex(axes[1, 0])
            bottom.sharey(axes[1, 0])
        bottom.set_xlabel("Time (ms)", size=SMALL)
        bottom.tick_params(labelsize=SMALL - 1)
        bottom.spines[["top", "right"]].set_visible(False)
    axes[1, 0].set_ylabel("Strength (nAm)", size=SMALL)
    axes[1, 0].autoscale()
    name_backdrop(figure, brain)
    return figure


def _outside_views(
    brain: Backdrop, radiological: bool, title: str
) -> tuple[Figure, list[tuple[Axes, int, partial]]]:
    """Draw the brain from four sides: each has its axes, axis and test of a place."""
    views = [(0, -1), (1, -1), (2, 1), (0, 1)]
    if radiological:
        views = [(0, 1), (1, 1), (2, -1), (0, -1)]
    height = WIDTH / 4 + _LINE * (3.2 if title else 2.2)
    figure, drawn = Figure((WIDTH, height)), []
    figure.text(0.005, 0.99, title, va="top", size=SMALL, weight="bold")
    name_backdrop(figure, brain)
    for k, (view, eye) in enumerate(views):
        ax = figure.add_axes((k / 4, _LINE / height, 1 / 4, WIDTH / 4 / height))
        draw_brain(ax, brain, view, eye)
        where = "the " * (view == 0) + _VIEW_NAMES[view, eye]
        ax.set_title(f"From {where}", size=SMALL, pad=2, y=1)
        drawn.append((ax, view, partial(_is_seen, brain, view, eye)))
    return figure, drawn


def _is_seen(brain: Backdrop, view: int, eye: int, places: np.ndarray) -> Any:
    across = apply_trans(brain.from_head, places)[..., 0] - brain.centre[0]
    return (eye * across > -1e3 * DISPLAY.midline) | (view > 0)
