"""Dipoles and their regions, projected onto one view."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from mne.transforms import apply_trans
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ..._sources.record import Record
from .. import style
from ..constants import DISPLAY
from ..snapshots import Mark
from ..style import DASHED, SMALL
from .backdrops import PLANES, Backdrop

_FAINT = 0.5
TAIL = 17.0  # mm, for a dipole that lies in the plane of the view
_UNLISTED_COLOR = "#8E7CC3"
_PIXELS_PER_SPACING = 5


def draw_marks(
    ax: Axes,
    backdrop: Backdrop,
    view: int,
    cut: np.ndarray,
    marks: list[Mark],
    crosses: Any = (),
    unlisted: np.ndarray | None = None,
) -> None:
    """Draw each source, crosses at other fits, and a shade for ``unlisted`` dipoles."""
    if unlisted is not None:
        points = np.flatnonzero(unlisted)
        density, extent, _ = _project(backdrop, view, points, unlisted[points])
        opacity = 0.7 * min(unlisted.sum(), 1) * density / density.max()
        _shade(ax, opacity, extent, _UNLISTED_COLOR)
    placed = []
    for mark in reversed(marks):
        far = _is_off_slice(backdrop, view, cut, mark.position)
        _draw_region(ax, backdrop, view, mark, far)
        placed.append((mark, _draw_dipole(ax, backdrop, view, mark, far), far))
    taken = [point for _, points, _ in placed for point in points]
    taken += [_draw_cross(ax, backdrop, view, cut, position) for position in crosses]
    for mark, points, far in reversed(placed):
        if mark.number is not None:
            name = (mark.name or str(mark.number)) + "?" * (
                mark.assumed == "best guess"
            )
            taken.append(_draw_name(ax, backdrop, name, points[0], taken, far))


def rasterise(
    points: np.ndarray, mass: Any, spacing: float, pixel: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points' density, their shadow (over 0.5 inside) and its origin."""
    width = spacing / pixel
    pad = round(2 * width) + 1
    low = points.min(0) - pad * pixel
    at = np.rint((points - low) / pixel).astype(int)
    counts = np.zeros(at.max(0) + pad + 1)
    np.add.at(counts, tuple(at.T), mass)
    # Each point stands for a cell of the grid; blurring rounds the cells' union.
    inside = np.clip(0.75 * width + 0.5 - distance_transform_edt(counts == 0), 0, 1)
    return (
        gaussian_filter(counts, 0.6 * width),
        gaussian_filter(inside, 0.4 * width),
        low,
    )


def legend_handles(
    record: Record,
    numbers: set[int | None],
    level: float,
    backdrop: Backdrop,
    unlisted: bool,
) -> list[Any]:
    """Explain the sources that have these numbers, and how they are drawn."""
    entries: list[Any] = [
        style.handle(
            style.source_label(k, source.summary),
            style.source_color(k, source.summary.assumed),
            marker=style.source_marker(k),
            ls="",
        )
        for k, source in enumerate(record.sources)
        if k in numbers
    ]
    if None in numbers:
        entries.append(style.handle("Filter only", style.GREY, marker="o", ls=""))
    if numbers:
        assumed = ", or assumed" * any(x.summary.assumed for x in record.sources)
        entries += [
            style.handle(style.SUPPORTED, marker="o", lw=1.2),
            style.handle(
                style.CARRIED + assumed, marker="o", mfc="w", lw=1.2, ls=DASHED
            ),
            Patch(fc="0.85", ec=style.INK, label=f"{100 * level:g}% credible region"),
        ]
    if numbers and backdrop.mode == "slices":
        label = f"Over {1e3 * DISPLAY.off_slice:g} mm off the slice"
        entries.append(style.handle(label, marker="o", ms=3, lw=0.6, alpha=_FAINT))
    if unlisted:
        label = "Possible other dipole"
        entries.append(Patch(color=_UNLISTED_COLOR, alpha=0.5, lw=0, label=label))
    return entries


def _is_off_slice(
    backdrop: Backdrop, view: int, cut: np.ndarray, position: np.ndarray
) -> bool:
    gap = apply_trans(backdrop.from_head, position)[view] - cut[view]
    return backdrop.mode == "slices" and abs(gap) > 1e3 * DISPLAY.off_slice


def _project(
    backdrop: Backdrop, view: int, points: np.ndarray, mass: np.ndarray
) -> tuple[np.ndarray, tuple[float, ...], np.ndarray]:
    """Return the points' density, its extent, and their shadow: above 0.5 inside."""
    flat = backdrop.points[points][:, PLANES[view]]
    pixel = max(backdrop.spacing / _PIXELS_PER_SPACING, 0.5)
    density, shadow, low = rasterise(flat, mass, backdrop.spacing, pixel)
    (left, bottom), (width, height) = low - pixel / 2, pixel * np.array(shadow.shape)
    return density.T, (left, left + width, bottom, bottom + height), shadow.T


def _shade(ax: Axes, opacity: np.ndarray, extent: Any, color: str) -> None:
    picture = np.empty((*opacity.shape, 4))
    picture[..., :3], picture[..., 3] = to_rgb(color), opacity
    ax.imshow(
        picture, extent=extent, origin="lower", interpolation="bilinear", zorder=2
    )


def _draw_region(
    ax: Axes, backdrop: Backdrop, view: int, mark: Mark, far: bool
) -> None:
    color = style.source_color(mark.number, mark.assumed)
    density, extent, shadow = _project(backdrop, view, mark.points, mark.mass)
    if not (far or mark.assumed):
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
    ax: Axes, backdrop: Backdrop, view: int, mark: Mark, far: bool
) -> np.ndarray:
    """Draw a dot with a tail along the current, and return points along them."""
    color = style.source_color(mark.number, mark.assumed)
    at = apply_trans(backdrop.from_head, mark.position)[PLANES[view]]
    turned = backdrop.from_head[:3, :3] @ mark.direction
    tail = (0 if far else TAIL) * turned[PLANES[view]] / np.linalg.norm(turned)
    points = at + np.linspace(0, 1, 4)[:, None] * tail
    if not far:
        ax.plot(*points.T, c=color, lw=1.5, path_effects=style.halo("w", 2.5), zorder=4)
    ax.plot(
        *at,
        marker=style.source_marker(mark.number),
        color=color,
        mfc=color if mark.supported else "w",
        mec="w" if mark.supported else color,
        mew=0.7 if mark.supported else 1.2,
        ms=3.5 if far else 6,
        zorder=4.8 if far else 5,
        gid="dipole",
    )
    return points


def _draw_cross(
    ax: Axes, backdrop: Backdrop, view: int, cut: np.ndarray, position: np.ndarray
) -> np.ndarray:
    size = 5 if _is_off_slice(backdrop, view, cut, position) else 11
    at = apply_trans(backdrop.from_head, position)[PLANES[view]]
    # It is thin, wide and under the dipole, so that both show where they agree.
    halo = style.halo("w", 2.2)
    ax.plot(*at, "kx", mew=1, ms=size, path_effects=halo, zorder=3.5, gid="other fit")
    return at


def _draw_name(
    ax: Axes, backdrop: Backdrop, name: str, at: np.ndarray, taken: Any, far: bool
) -> np.ndarray:
    """Write a source's name on its freest side, and return the place."""
    turn = np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.pi / 4
    radius = ((0.065 if far else 0.09) + 0.04 * len(name)) * backdrop.reach
    places = at + radius * np.column_stack([np.cos(turn), np.sin(turn)])
    gaps = np.linalg.norm(places[:, None] - np.array(taken), axis=-1)
    x, y = place = places[((gaps + 1) ** -4).sum(1).round(9).argmin()]
    ax.text(
        x,
        y,
        name,
        ha="center",
        va="center",
        color=backdrop.ink,
        fontsize=SMALL - 2 if far else SMALL,
        weight="bold",
        path_effects=style.halo(backdrop.ground, 1.3),
        zorder=6,
    )
    return place
