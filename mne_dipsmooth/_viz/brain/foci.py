"""Pictures for a slide: all sources on the brain, and each source on its slices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from mne.transforms import apply_trans

from ..._atlas.targets import Targets
from ..._sources.queries.probabilities import sample_at
from ..._sources.record import Record, Source
from .. import style
from ..snapshots import Focus, unlisted_mass
from ..style import ABOVE, BEHIND, BELOW, FRONT, INK, LEFT, RIGHT, SMALL, WIDTH
from .backdrops import Backdrop
from .views import View, add_row, rasterise, three_views

_SINGLE_TAIL = 0.011  # m
_LINE = 0.15  # inches, for a line of text
_REGION, _CONTACT = "#F0E442", "#00E5FF"


def plot_foci(brain: Backdrop, foci: Sequence[Focus], crosses: Any = ()) -> Figure:
    """Draw every source at its peak. A side view has only that side's."""
    is_guess = any(x.record.is_guess for x in foci)
    figure, views = _from_outside(brain, style.GUESS * is_guess)
    for view in views:
        marks = [x.peak for x in foci if view.sees(x.peak.position)]
        view.draw(marks, filter(view.sees, crosses))
    return figure


def plot_cluster(brain: Backdrop, sources: Sequence[Source], color: str) -> Figure:
    """Draw the dipoles of single spikes. Best guesses are hollow, with no colour."""
    is_guess = np.array([bool(x.assumed) for x in sources])
    places = np.array([x.peak_position for x in sources])
    tips = places + _SINGLE_TAIL * np.array([x.orientation for x in sources])
    title = "Single spikes. Hollow: best guesses" if is_guess.any() else ""
    figure, views = _from_outside(brain, title)
    for view in views:
        for shown, ink, face in (is_guess, INK, "w"), (~is_guess, color, color):
            lines = view.flat(np.stack([places, tips], 1))[shown & view.sees(places)]
            tails = LineCollection(list(lines), color=ink, lw=0.6, zorder=4)
            view.ax.add_collection(tails)
            view.ax.plot(
                *lines[:, 0].T, "o", c=ink, mfc=face, mew=0.6, ms=3.5, zorder=5
            )
    return figure


def plot_sloreta(brain: Backdrop, record: Record) -> Figure:
    """Draw the largest value of a widespread field's map on each line of sight."""
    assert record.widespread is not None
    values = record.widespread.sloreta / record.widespread.sloreta.max()
    figure, views = _from_outside(brain, "MNE's sLORETA, relative to its maximum")
    look: dict = {"cmap": "YlGnBu", "vmin": 0, "vmax": 1, "alpha": 0.65, "lw": 0}
    look["gridsize"] = int(1.3 * brain.reach / brain.spacing)
    for view in views:
        seen = view.sees(record.grid.positions)
        x, y = view.flat(record.grid.positions[seen]).T
        image = view.ax.hexbin(
            x, y, values[seen], extent=view.limits, reduce_C_function=np.max, **look
        )
    bar = figure.add_axes((0.8, 0.065, 0.15, 0.025))
    figure.colorbar(image, bar, orientation="horizontal", ticks=[0, 0.5, 1])
    bar.tick_params(labelsize=SMALL - 2, length=1, pad=1)
    return figure


def plot_source(
    slices: Backdrop, focus: Focus, crosses: Any = ()
) -> tuple[Figure, list[View]]:
    """Draw three views through one source at its peak, and its start if it moves."""
    side, marks = WIDTH / 3, [focus.peak]
    if focus.moves:
        start = focus.active_from(focus.source.onset)
        marks.append(replace(focus, name="start").mark(start))
    other = unlisted_mass(focus.record, sample_at(focus.record, focus.source.peak_time))
    figure = _signed(slices, side + _LINE)
    axes = add_row(figure, 0.01, side + _LINE, side)
    for view in (views := three_views(axes, slices, focus.peak.position)):
        view.draw(marks, crosses, other)
    return figure, views


def plot_targets(
    slices: Backdrop, focus: Focus, targets: Targets, named: list[str]
) -> Figure:
    """Draw a source with the regions' outlines and the contacts; label ``named``."""
    figure, views = plot_source(slices, focus)
    look: dict = {"size": SMALL - 1, "ha": "center", "path_effects": style.halo("k")}
    look |= {"parse_math": False, "clip_on": True, "zorder": 7}

    def in_head(places: Any) -> np.ndarray:
        return apply_trans(focus.record.grid.mri_head_t, np.divide(places, 1e3))

    contacts = in_head(np.reshape([*targets.contacts.values()], (-1, 3)))
    for view in views:
        ax, far = view.ax, view.is_off_slice(contacts)
        for name, voxels in targets.regions.items():
            flat = view.flat(in_head(voxels))
            _, shadow, low = rasterise(flat, 1.0, spacing=2.0, pixel=1.0)
            x, y = (low[k] + np.arange(shadow.shape[k]) for k in (0, 1))
            ax.contour(x, y, shadow.T, [0.5], colors=_REGION, linewidths=1, zorder=3)
            ax.text(flat[:, 0].mean(), flat[:, 1].max() + 4, name, c=_REGION, **look)
        for shown, alpha in (far, 0.35), (~far, 1):
            x, y = view.flat(contacts[shown]).T
            ax.plot(x, y, "s", color=_CONTACT, ms=2, mew=0, alpha=alpha, zorder=6)
        for name in named:
            x, y = view.flat(in_head(targets.contacts[name]))
            ax.text(x, y - 4, name, va="top", color=_CONTACT, **look)
    return figure


def plot_conditions(
    brain: Backdrop, conditions: Mapping[str, Sequence[Focus]]
) -> Figure:
    """Give each condition a column: its sources on the brain, and their courses."""
    figure = _signed(
        brain, 3.5, layout=ConstrainedLayoutEngine(rect=(0, 0.03, 1, 0.97))
    )
    axes = figure.subplots(
        2, len(conditions), sharex="row", sharey="row", height_ratios=(5, 3)
    ).reshape(2, -1)
    for (top, bottom), (name, foci) in zip(axes.T, conditions.items(), strict=True):
        view = View(top, brain, BELOW if brain.radiological else ABOVE)
        view.draw([focus.peak for focus in foci])
        top.set_title(name, size=SMALL + 1, parse_math=False)
        for x in foci:
            bottom.plot(1e3 * x.record.times, 1e9 * x.track.course, c=x.color, lw=1.2)
        bottom.set_xlabel("Time (ms)", size=SMALL)
        style.tidy(bottom, SMALL - 1)
    axes[1, 0].set_ylabel("Strength (nAm)", size=SMALL)
    return figure


def _signed(backdrop: Backdrop, height: float, **options: Any) -> Figure:
    """Make a figure that says whose head it shows, as it may go to a slide alone."""
    ink, ground = ("w", "k") if backdrop.mode == "slices" else (INK, "w")
    figure = Figure((WIDTH, height), facecolor=ground, **options)
    figure.text(0.005, 0.03 / height, backdrop.head, size=SMALL - 2, c=ink, alpha=0.75)
    return figure


def _from_outside(brain: Backdrop, title: str) -> tuple[Figure, list[View]]:
    """Draw the brain from four sides."""
    sides = LEFT, BEHIND, ABOVE, RIGHT
    if brain.radiological:
        sides = RIGHT, FRONT, BELOW, LEFT
    height = WIDTH / 4 + _LINE * (3.2 if title else 2.2)
    figure, views = _signed(brain, height), []
    figure.text(0.005, 0.99, title, va="top", size=SMALL, weight="bold")
    for k, side in enumerate(sides):
        ax = figure.add_axes((k / 4, _LINE / height, 1 / 4, WIDTH / 4 / height))
        ax.set_title(f"From {side.name}", size=SMALL, pad=2, y=1)
        views.append(View(ax, brain, side))
    return figure, views
