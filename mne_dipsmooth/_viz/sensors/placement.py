"""The sensors on the scalp, coloured by their distance from it. It needs no OpenGL."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure

from ..._heads.sensors.distances import SensorSet
from ..._heads.sensors.electrode_names import electrode_key, template_positions
from ..._heads.surfaces.boundaries import Surface
from ..style import ABOVE, FRONT, INK, LEFT, NORMAL, RIGHT, SMALL
from .montages import short_name

KINDS = {  # the name, the marker, its area, the colour map and its limits in mm
    "eeg": ("Electrodes", "o", 34, "RdBu_r", (-15, 15)),
    "meg": ("MEG sensors", "s", 14, "viridis", (0, 60)),
    "shape": ("Head shape", "o", 12, "RdBu_r", (-15, 15)),
}
_MAX_LABELS = 40
_PAST_THE_EDGE = 15.0  # mm behind the middle of the head that points are still drawn


def plot_sensors(scalp: Surface, sensors: dict[str, SensorSet]) -> Figure:
    """Draw four views of the head for each kind of point."""
    figure = Figure((10, 2.5 * len(sensors)), layout="constrained")
    rows = figure.subplots(len(sensors), 4, squeeze=False)
    for axes, (kind, points) in zip(rows, sensors.items(), strict=True):
        everything = 1e3 * np.r_[scalp.rr, points.positions]
        centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
        reach = 0.54 * np.ptp(everything, axis=0).max()
        for ax, side in zip(axes, (LEFT, FRONT, RIGHT, ABOVE), strict=True):
            view, (x, y, _) = 1e3 * side.frame.T, side.frame @ centre
            _draw_scalp(ax, scalp.rr @ view, scalp.tris)
            dots = _draw_points(ax, kind, points, view, scalp)
            ax.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect=1)
            ax.set_title(f"From {side.name}", size=NORMAL)
            for at, text in zip((0.03, 0.93), side.letters, strict=True):
                ax.text(
                    at, 0.93, text, transform=ax.transAxes, size=SMALL, weight="bold"
                )
            ax.set_axis_off()
        if points.distances is not None:
            bar = figure.colorbar(dots, ax=axes, shrink=0.8, pad=0.01, extend="both")
            bar.set_label(f"{KINDS[kind][0]}:\nmm outside the scalp", size=SMALL)
            bar.ax.tick_params(labelsize=SMALL)
    return figure


def _draw_scalp(ax: Axes, points: np.ndarray, tris: np.ndarray) -> None:
    """Paint the triangles that face the eye and are lit from it, the far ones first."""
    corners = points[tris[np.argsort(points[tris, 2].mean(axis=1))]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    seen = normals[:, 2] > 0
    light = normals[seen, 2] / np.linalg.norm(normals[seen], axis=1)
    greys = np.repeat(0.5 + 0.4 * light[:, None], 3, axis=1)
    polygons: Any = corners[seen, :, :2]  # an array is far faster than a list
    ax.add_collection(PolyCollection(polygons, color=greys, lw=0.3), autolim=False)


def _draw_points(
    ax: Axes, kind: str, points: SensorSet, view: np.ndarray, scalp: Surface
) -> PathCollection:
    _, marker, area, cmap, (low, high) = KINDS[kind]
    at = points.positions @ view
    middle = (scalp.rr.mean(axis=0) @ view)[2]
    shown = np.flatnonzero(at[:, 2] > middle - _PAST_THE_EDGE)
    shown = shown[np.argsort(at[shown, 2])]
    x, y = at[shown, :2].T
    colors = "w" if points.distances is None else 1e3 * points.distances[shown]
    dots = ax.scatter(x, y, area, colors, marker=marker, ec=INK, lw=0.5)
    dots.set(cmap=cmap, clim=(low, high))
    if 0 < len(points.names) <= _MAX_LABELS:
        # Only standard names, as a channel's own may be any text.
        standard = set(map(electrode_key, template_positions()))
        for k in shown[at[shown, 2] > middle + _PAST_THE_EDGE]:
            if electrode_key(points.names[k]) in standard:
                name = short_name(points.names[k])
                ax.text(at[k, 0], at[k, 1] + 6, name, ha="center", size=SMALL - 2)
    return dots
