"""One view of the brain: its backdrop, and dipoles and regions projected onto it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ..._sources.record import BEST_GUESS
from .. import style
from ..constants import DISPLAY
from ..snapshots import Mark
from ..style import ABOVE, BEHIND, BELOW, DASHED, FRONT, INK, RIGHT, SMALL, Side
from .backdrops import Backdrop

TAIL = 17.0  # mm, for a dipole that lies in the plane of the view
UNLISTED_COLOR = "#8E7CC3"
_SCALP = 12.0  # mm from the grid to the schematic head
_SEAM = 0.02  # inches between views


class View:
    """Axes on which a backdrop is drawn. Positions are in the head frame, in m.

    A slice passes through ``cut``, or else through the middle.
    """

    def __init__(
        self, ax: Axes, backdrop: Backdrop, side: Side, cut: np.ndarray | None = None
    ) -> None:
        self.ax, self.backdrop, self.side = ax, backdrop, side
        self.cut = backdrop.centre[side.axis] if cut is None else self.depth(cut)
        self.ink, self.ground = ("w", "k") if backdrop.mode == "slices" else (INK, "w")
        (x, y), reach = backdrop.centre[side.plane], backdrop.reach
        self.limits = x - reach, x + reach, y - reach, y + reach
        self._draw_backdrop()
        for across, letter in zip((0.07, 0.93), side.letters, strict=True):
            self._write(across, 0.93, letter, ha="center", size=SMALL, weight="bold")
        if side.axis == 2:
            bar = x + side.way * 0.84 * reach + np.r_[-10, 10]
            ax.plot(bar, [y - 0.94 * reach] * 2, color=self.ink, lw=1.2)
            self._write(0.99, 0.07, "20 mm", ha="right", size=SMALL - 2)
        ax.set(xlim=self.limits[:2][:: side.way], ylim=self.limits[2:], aspect="equal")
        ax.set_axis_off()

    def flat(self, positions: Any) -> np.ndarray:
        """Return where positions lie in the picture."""
        return apply_trans(self.backdrop.from_head, positions)[..., self.side.plane]

    def depth(self, positions: Any) -> Any:
        """Return where positions lie along the line of sight."""
        return apply_trans(self.backdrop.from_head, positions)[..., self.side.axis]

    def is_off_slice(self, positions: Any) -> Any:
        """Tell which positions are so far from the slice that they are drawn faint."""
        is_far = abs(self.depth(positions) - self.cut) > 1e3 * DISPLAY.off_slice
        return is_far & (self.backdrop.mode == "slices")

    def sees(self, positions: Any) -> Any:
        """Tell which show from outside: from the left or right, only that side's."""
        towards = self.side.way * (self.depth(positions) - self.cut)
        return (towards > -1e3 * DISPLAY.midline) | (self.side.axis > 0)

    def pixels(self) -> np.ndarray:
        """Return where the pixels of the slice lie, about 1 mm apart: (n, n, 3)."""
        n = round(width := 2 * self.backdrop.reach)
        steps, places = (np.arange(n) + 0.5) / n * width, np.full((n, n, 3), self.cut)
        across = np.meshgrid(self.limits[0] + steps, self.limits[2] + steps)
        places[..., self.side.plane] = np.stack(across, axis=-1)
        return places

    def draw(
        self, marks: Sequence[Mark], crosses: Any = (), other: np.ndarray | None = None
    ) -> None:
        """Draw sources, crosses at other fits, and a shade for ``other`` dipoles."""
        if other is not None:
            density, _, extent = self._project(np.flatnonzero(other), other[other != 0])
            self._shade(0.7 * min(other.sum(), 1) * density, extent, UNLISTED_COLOR)
        taken = [point for mark in reversed(marks) for point in self._draw_mark(mark)]
        # A cross is thin, wide and under the dipole, so that both show if they agree.
        look: dict = {"mew": 1, "path_effects": style.halo("w", 2.2), "zorder": 3.5}
        for position in crosses:
            taken.append(at := self.flat(position))
            size = 5 if self.is_off_slice(position) else 11
            self.ax.plot(*at, "kx", ms=size, gid="other fit", **look)
        for mark in (x for x in marks if x.focus.name):
            taken.append(self._draw_name(mark, taken))

    def _draw_backdrop(self) -> None:
        ax, backdrop, side = self.ax, self.backdrop, self.side
        grey: dict = {"cmap": "gray", "vmin": 0, "vmax": 1, "origin": "lower"}
        if backdrop.mode == "slices":
            ax.imshow(backdrop.sample(self.pixels()), extent=self.limits, **grey)
            place = f"{'xyz'[side.axis]} = {style.whole(self.cut)}"
            self._write(0.03, 0.045, place, size=SMALL - 1)
        elif backdrop.mode == "brain":
            corners = np.array([(0, 0, 0), backdrop.voxels.shape]) - 0.5
            extent = apply_trans(backdrop.affine, corners)[:, side.plane].T.ravel()
            ax.imshow(backdrop.relief(side).T, extent=tuple(extent), **grey)
        elif backdrop.mode == "glass":
            from nilearn.plotting.glass_brain import plot_brain_schematics

            plot_brain_schematics(ax, "xyz"[side.axis], alpha=0.5)
        else:
            _draw_outline(ax, backdrop, side)

    def _write(self, x: float, y: float, text: str, **look: Any) -> None:
        look |= {"color": self.ink, "path_effects": style.halo(self.ground)}
        self.ax.text(x, y, text, transform=self.ax.transAxes, va="center", **look)

    def _project(self, points: np.ndarray, mass: np.ndarray) -> tuple[Any, Any, Any]:
        """Return the points' density up to 1, their shadow, and where both lie."""
        flat = self.backdrop.points[points][:, self.side.plane]
        pixel = max(self.backdrop.spacing / 5, 0.5)
        density, shadow, low = rasterise(flat, mass, self.backdrop.spacing, pixel)
        edges = low - pixel / 2 + pixel * np.array([(0, 0), shadow.shape])
        return density.T / density.max(), shadow.T, tuple(edges.T.ravel())

    def _shade(self, opacity: np.ndarray, extent: Any, color: str) -> None:
        picture = np.empty((*opacity.shape, 4))
        picture[..., :3], picture[..., 3] = to_rgb(color), opacity
        self.ax.imshow(
            picture, extent=extent, origin="lower", interpolation="bilinear", zorder=2
        )

    def _draw_mark(self, mark: Mark) -> np.ndarray:
        """Draw a region, and a dot with a tail along the current; return the tail."""
        color, far = mark.focus.color, self.is_off_slice(mark.position)
        density, shadow, extent = self._project(mark.points, mark.mass)
        if not (far or mark.focus.source.assumed):
            strongest = 0.75 if mark.supported else 0.35
            self._shade(strongest * np.sqrt(density) * shadow, extent, color)
        line = self.ax.contour(shadow, [0.5], extent=extent, origin="lower", zorder=3)
        line.set(array=None, edgecolor=color, ls="-" if mark.supported else DASHED)
        line.set(lw=0.6 if far else 1.2, alpha=0.8 if far else 1)
        lengths = np.linspace(0, 0 if far else 1e-3 * TAIL, 4)
        tail = self.flat(mark.position + lengths[:, None] * mark.direction)
        if not far:
            halo = style.halo("w", 2.5)
            self.ax.plot(*tail.T, c=color, lw=1.5, path_effects=halo, zorder=4)
        (dot,) = self.ax.plot(*tail[0], mark.focus.marker, c=color, gid="dipole")
        dot.set(ms=3.5 if far else 6, zorder=4.8 if far else 5, mec="w", mew=0.7)
        if not mark.supported:
            dot.set(mfc="w", mec=color, mew=1.2)
        return tail

    def _draw_name(self, mark: Mark, taken: list[np.ndarray]) -> np.ndarray:
        """Write a source's name on its freest side, and return the place."""
        name = mark.focus.name + "?" * (mark.focus.source.assumed == BEST_GUESS)
        gap, size = (0.065, 6) if self.is_off_slice(mark.position) else (0.09, SMALL)
        turn = np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.pi / 4
        radius = (gap + 0.04 * len(name)) * self.backdrop.reach
        places = self.flat(mark.position) + radius * np.c_[np.cos(turn), np.sin(turn)]
        gaps = np.linalg.norm(places[:, None] - np.array(taken), axis=-1)
        x, y = place = places[((gaps + 1) ** -4).sum(1).round(9).argmin()]
        text = self.ax.text(x, y, name, ha="center", va="center", size=size, zorder=6)
        text.set(c=self.ink, weight="bold", path_effects=style.halo(self.ground, 1.3))
        return place


def three_views(
    axes: Iterable[Axes], backdrop: Backdrop, cut: np.ndarray | None
) -> list[View]:
    """Draw the sagittal, coronal and axial views."""
    sides = (RIGHT, FRONT, BELOW) if backdrop.radiological else (RIGHT, BEHIND, ABOVE)
    return [View(ax, backdrop, x, cut) for ax, x in zip(axes, sides, strict=True)]


def add_row(figure: Figure, left: float, top: float, side: float) -> list[Axes]:
    """Add three square axes in a row. Lengths are in inches."""
    width, height = figure.get_size_inches()
    size = (side - _SEAM) / width, (side - _SEAM) / height
    return [
        figure.add_axes(((left + k * side) / width, (top - side) / height, *size))
        for k in range(3)
    ]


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
    density = gaussian_filter(counts, 0.6 * width)
    return density, gaussian_filter(inside, 0.4 * width), low


def hull(points: np.ndarray, normals: np.ndarray, pad: float) -> np.ndarray:
    """Return a smooth convex hull, about ``pad`` outside the points, by its normals."""
    corners = points[[(points @ normal).argmax() for normal in normals]]
    # Averaging the corners over directions takes out the steps of the grid.
    weights = np.exp(25 * (normals @ normals.T - 1))
    smooth = weights @ corners / weights.sum(1, keepdims=True)
    return smooth + (pad + np.vecdot(normals, corners - smooth).mean()) * normals


def _draw_outline(ax: Axes, backdrop: Backdrop, side: Side) -> None:
    """Draw the shadow of the source space, inside a schematic head."""
    turn = np.linspace(0, 2 * np.pi, 180)
    normals = np.column_stack([np.cos(turn), np.sin(turn)])
    brain = hull(backdrop.points[:, side.plane], normals, backdrop.spacing / 2)
    ax.fill(*brain.T, fc="0.95", ec="0.8", lw=0.6)
    if np.ptp(backdrop.points[:, :2], axis=0).min() < 1e3 * DISPLAY.whole_brain:
        return
    head = brain + _SCALP * normals
    (left, low), (right, high) = head.min(0), head.max(0)
    x, y = (left + right) / 2, (low + high) / 2
    ears = [(at + 6 * np.cos(turn), y + 15 * np.sin(turn)) for at in (left, right)]
    profile = right + np.r_[-12, -1, 11, -20], y + np.r_[8, 4, -24, -30]
    nose = x + np.r_[-14, 0, 14], high + np.r_[-6, 11, -6]
    for part in [*([profile], ears, [nose, *ears])[side.axis], head.T]:
        ax.fill(*part, fc="w", ec="0.35", lw=0.9, zorder=0.5)
