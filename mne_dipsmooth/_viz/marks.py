"""Dipoles and their regions, projected onto one view."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from mne.transforms import apply_trans
from scipy.ndimage import distance_transform_edt, gaussian_filter

from . import style
from .backdrops import PLANES, Backdrop
from .snapshots import Mark
from .style import DASHED, INK, SMALL

_OFF_SLICE = 10.0  # mm
_FAINT = 0.5
_TAIL = 17.0  # mm, for a dipole that lies in the plane of the view
_UNLISTED_COLOR = "#8E7CC3"
_PIXELS_PER_SPACING = 5


def draw_marks(
    ax: Axes, backdrop: Backdrop, view: int, cut: np.ndarray, marks: list[Mark]
) -> None:
    """Draw each source's region, dipole and number."""
    for mark in reversed(marks):
        color = style.source_color(mark.number)
        far = _is_off_slice(backdrop, view, cut, mark.position)
        _draw_region(ax, backdrop, view, mark, far)
        at, tail = _draw_dipole(
            ax,
            backdrop,
            view,
            mark.position,
            None if far else mark.direction,
            color=color,
            marker=style.source_marker(mark.number),
            mfc=color if mark.supported else "w",
            mec="w" if mark.supported else color,
            mew=0.7 if mark.supported else 1.2,
            ms=3.5 if far else 6,
        )
        if mark.number is not None:
            _draw_number(ax, backdrop, at, tail, mark.number, far)


def draw_others(
    ax: Axes, backdrop: Backdrop, view: int, cut: np.ndarray, others: np.ndarray
) -> None:
    """Mark the positions (n, 3) of another method's dipoles with crosses."""
    for position in others:
        far = _is_off_slice(backdrop, view, cut, position)
        at = apply_trans(backdrop.from_head, position)[PLANES[view]]
        ax.plot(*at, "X", mfc="k", mec="w", mew=0.6, ms=5 if far else 7.5, zorder=4.5)


def draw_unlisted(ax: Axes, backdrop: Backdrop, view: int, mass: np.ndarray) -> None:
    """Shade where a dipole may be that is not among the active sources."""
    density, extent, _ = _project(backdrop, view, np.flatnonzero(mass), mass[mass > 0])
    opacity = 0.7 * min(mass.sum(), 1) * density / density.max()
    _shade(ax, opacity, extent, _UNLISTED_COLOR)


def legend_handles(
    marks: list[Mark], level: float, *, slices: bool, unlisted: bool
) -> list[Any]:
    """Explain what ``marks`` look like."""
    numbers = {mark.number for mark in marks}
    entries: list[Any] = [
        style.source_handle(k) for k in sorted(x for x in numbers if x is not None)
    ]
    if None in numbers:
        entries.append(style.handle("Filter only", style.GREY, marker="o", ls=""))
    if marks:
        region = f"{100 * level:g}% region"
        entries += [
            style.handle(f"{style.SUPPORTED}, {region}", marker="o", lw=1.2),
            style.handle(style.CARRIED, marker="o", mfc="w", lw=1.2, ls=DASHED),
        ]
    if marks and slices:
        label = f"Over {_OFF_SLICE:g} mm off the slice"
        entries.append(style.handle(label, marker="o", ms=3, lw=0.6, alpha=_FAINT))
    if unlisted:
        label = "Possible other dipole"
        entries.append(Patch(color=_UNLISTED_COLOR, alpha=0.5, lw=0, label=label))
    return entries


def _is_off_slice(
    backdrop: Backdrop, view: int, cut: np.ndarray, position: np.ndarray
) -> bool:
    depth = apply_trans(backdrop.from_head, position)[view]
    return backdrop.mode == "slices" and abs(depth - cut[view]) > _OFF_SLICE


def _project(
    backdrop: Backdrop, view: int, points: np.ndarray, mass: np.ndarray
) -> tuple[np.ndarray, tuple[float, ...], np.ndarray]:
    """Return the points' density, its extent, and their shadow: above 0.5 inside."""
    flat = backdrop.points[points][:, PLANES[view]]
    pixel = max(backdrop.spacing / _PIXELS_PER_SPACING, 0.5)
    spacing, pad = backdrop.spacing / pixel, 2 * _PIXELS_PER_SPACING
    low = flat.min(0) - pad * pixel
    columns, rows = np.rint((flat - low) / pixel).astype(int).T
    counts = np.zeros((rows.max() + pad + 1, columns.max() + pad + 1))
    np.add.at(counts, (rows, columns), mass)
    # Each point stands for a cell of the grid; blurring rounds the cells' union.
    near = distance_transform_edt(counts == 0)
    shadow = gaussian_filter(np.clip(0.72 * spacing + 0.5 - near, 0, 1), 0.4 * spacing)
    (left, bottom), (height, width) = low - pixel / 2, pixel * np.array(counts.shape)
    extent = (left, left + width, bottom, bottom + height)
    return gaussian_filter(counts, 0.6 * spacing), extent, shadow


def _shade(ax: Axes, opacity: np.ndarray, extent: Any, color: str) -> None:
    picture = np.empty((*opacity.shape, 4))
    picture[..., :3], picture[..., 3] = to_rgb(color), opacity
    ax.imshow(
        picture, extent=extent, origin="lower", interpolation="bilinear", zorder=2
    )


def _draw_region(
    ax: Axes, backdrop: Backdrop, view: int, mark: Mark, far: bool
) -> None:
    color = style.source_color(mark.number)
    density, extent, shadow = _project(backdrop, view, mark.points, mark.mass)
    if not far:
        strongest = 0.75 if mark.supported else 0.35
        _shade(ax, strongest * np.sqrt(density / density.max()) * shadow, extent, color)
    ax.contour(
        shadow,
        [0.5],
        extent=extent,
        origin="lower",
        colors=color,
        linewidths=0.6 if far else 1.2,
        linestyles=["-" if mark.supported else DASHED],
        alpha=0.8 if far else 1,
        zorder=3,
    )


def _draw_dipole(
    ax: Axes,
    backdrop: Backdrop,
    view: int,
    position: np.ndarray,
    direction: np.ndarray | None,
    **look: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a dot with a tail along the current, and return both."""
    at = apply_trans(backdrop.from_head, position)[PLANES[view]]
    tail = np.zeros(2)
    if direction is not None:
        turned = backdrop.from_head[:3, :3] @ direction
        tail = _TAIL * turned[PLANES[view]] / np.linalg.norm(turned)
        edge = [withStroke(linewidth=2.6, foreground="w")]
        ends = np.array([at, at + tail]).T
        ax.plot(*ends, color=look["color"], lw=1.4, path_effects=edge, zorder=4)
    ax.plot(*at, zorder=5, gid="dipole", **look)
    return at, tail


def _draw_number(
    ax: Axes, backdrop: Backdrop, at: np.ndarray, tail: np.ndarray, k: int, far: bool
) -> None:
    """Write a source's number on the side that its tail leaves free."""
    away = -tail / np.linalg.norm(tail) if tail.any() else np.array([0.7, 0.7])
    ax.annotate(
        str(k),
        tuple(at),
        tuple(away * (7 if far else 9.5)),
        textcoords="offset points",
        ha="center",
        va="center",
        color=backdrop.ink,
        fontsize=SMALL - 2 if far else SMALL,
        path_effects=[
            withStroke(linewidth=1.6, foreground="w" if backdrop.ink == INK else "k")
        ],
        zorder=6,
    )
