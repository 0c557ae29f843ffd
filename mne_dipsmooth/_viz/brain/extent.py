"""An extent on the inflated and the folded cortex and on the MRI, with no OpenGL.

It is a filled area in one warm scale, where a credible region is a contour.
"""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..._atlas.subject import Anatomy
from ..._extent.result import Extent, describe_area, describe_spread
from ..._utils.files import PathLike
from ..constants import DISPLAY
from ..style import ABOVE, BEHIND, BELOW, FRONT, LEFT, RIGHT, Side, finish
from .backdrops import MM, make_backdrop
from .views import three_views

CAUTION = (
    "An extent is that of the signal's generator, not of the tissue to remove, and is "
    "validated in simulation only."
)
_SCALE: dict[str, Any] = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1, "origin": "lower"}
_PIXEL, _RIBBON = 1.2, 2.0  # mm


def plot_extent(
    extent: Extent, subject: str, subjects_dir: PathLike | None, show: bool
) -> Figure:
    """Draw the label's hemisphere from the side that shows most of it, and slices."""
    anatomy = extent._record.find_anatomy(subject, subjects_dir)
    hemi = extent.label.hemi
    if anatomy is None:
        raise ValueError("An extent is drawn on a FreeSurfer subject. Pass subject.")
    if missing := missing_files(anatomy, hemi):
        raise FileNotFoundError(
            f"An extent is drawn on the subject's cortex and T1, but {anatomy.folder} "
            f"has no {missing[0]}. FreeSurfer's recon-all writes it."
        )
    white, triangles = mne.read_surface(anatomy.folder / "surf" / f"{hemi}.white")
    inflated = mne.read_surface(anatomy.folder / "surf" / f"{hemi}.inflated")[0]
    half, vertices = int(hemi == "rh"), extent.stc.vertices
    nearest = KDTree(inflated[vertices[half]]).query(inflated)[1]
    nearest += half * len(vertices[0])
    values = extent.stc.data[nearest, 0]
    facing = values[triangles[:, 0]] @ _normals(inflated, triangles)
    sides = LEFT, RIGHT, ABOVE, BELOW, BEHIND, FRONT
    side = max(sides, key=lambda x: x.frame[2] @ facing)
    panels = [("Inflated", inflated, values), ("Folded", white, values)]
    title = f"Extent: {describe_area(extent.area, *extent.area_interval)}"
    if (onset := extent.onset) is not None:
        name = f"Onset, up to {1e3 * onset.stc.tmin:.0f} ms".replace("-", "−")
        panels.insert(0, (name, inflated, onset.stc.data[nearest, 0]))
        title += f"\nAt onset: {describe_area(onset.area, *onset.area_interval)}; "
        title += describe_spread(extent.spread)
    figure = plt.figure(figsize=(9, 6.5), layout="constrained")
    rows = figure.add_gridspec(2, 6)
    width, where = 6 // len(panels), f"{('Left', 'Right')[half]} cortex"
    for k, (name, points, shown) in enumerate(panels):
        ax = figure.add_subplot(rows[0, k * width : (k + 1) * width])
        _draw_surface(ax, points, triangles, shown, side)
        ax.set_title(f"{name}\n{where}, from {side.name}", fontsize="medium")
    grid = extent._record.grid
    slices = make_backdrop(grid, "slices", subject, subjects_dir)
    from_surface = slices.from_head @ grid.mri_head_t @ np.linalg.inv(MM)
    cut = apply_trans(grid.mri_head_t, extent.label.pos[extent.label.values.argmax()])
    spots = _spots(apply_trans(from_surface, white), triangles, _RIBBON / 2)
    tree = KDTree(spots.reshape(-1, 3))
    ribbon = np.append(np.repeat(values[triangles[:, 0]], spots.shape[1]), 0)
    axes = [figure.add_subplot(rows[1, k : k + 2]) for k in (0, 2, 4)]
    for view in three_views(axes, slices, cut):
        near = tree.query(view.pixels(), distance_upper_bound=_RIBBON)[1]
        _overlay(view.ax, ribbon[near], extent=view.limits)
    label = "Probability that this cortex is active"
    figure.colorbar(
        ax.images[-1], ax=figure.axes, label=label, shrink=0.8, panchor=False
    )
    figure.suptitle(title)
    figure.supxlabel(f"{slices.head}.\n{CAUTION}", fontsize="small")
    return finish(ax, show)


def missing_files(anatomy: Anatomy, hemi: str) -> list[str]:
    """Name what the picture needs and the subject lacks."""
    names = ("mri/T1.mgz", f"surf/{hemi}.white", f"surf/{hemi}.inflated")
    return [name for name in names if not (anatomy.folder / name).is_file()]


def _spots(points: np.ndarray, triangles: np.ndarray, step: float) -> np.ndarray:
    """Return places about ``step`` apart in each triangle, (n_triangles, n, 3)."""
    corners = points[triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    n = int(np.ceil(np.median(sides.max(1)) / step))
    weights = [(i, j, n - 1 - i - j) for i in range(n) for j in range(n - i)]
    return (np.array(weights) + 1 / 3) / n @ corners


def _normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)


def _draw_surface(
    ax: Axes, points: np.ndarray, triangles: np.ndarray, values: np.ndarray, side: Side
) -> None:
    """Give each pixel the nearest triangle that has a spot in it."""
    frame, normals = side.frame, _normals(points, triangles)
    light = normals @ frame[2] / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    spots = _spots(points @ frame.T, triangles, _PIXEL / 2).reshape(-1, 3)
    order = np.argsort(spots[:, 2])
    columns, rows = ((spots - spots.min(0))[order, :2] / _PIXEL).astype(int).T
    nearest = np.full((rows.max() + 1, columns.max() + 1), -1)
    np.maximum.at(nearest, (rows, columns), np.arange(len(order)))
    seen, is_empty = order[nearest] // (len(spots) // len(triangles)), nearest < 0
    shade = np.ma.array(np.abs(light[seen]), mask=is_empty)
    ax.imshow(shade, "gray", vmin=-0.4, vmax=1.25, origin="lower")
    _overlay(ax, np.where(is_empty, 0, values[triangles[seen, 0]]))


def _overlay(ax: Axes, values: np.ndarray, **place: Any) -> None:
    ax.imshow(np.ma.masked_less(values, DISPLAY.min_active), **_SCALE, **place)
    ax.set_axis_off()
