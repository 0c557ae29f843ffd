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
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from .._estimates.extent_result import Extent, describe_area
from .._utils.files import PathLike
from .style import finish

_SCALE: dict[str, Any] = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}
_FAINTEST = 0.1  # probability that is drawn
_PIXEL, _RIBBON, _HALF_WIDTH = 1.2, 2.0, 100  # mm
# The axes that point right and up in each view, which is seen from their cross product.
_VIEWS = {
    "the left": ((0, -1, 0), (0, 0, 1)),
    "the right": ((0, 1, 0), (0, 0, 1)),
    "above": ((1, 0, 0), (0, 1, 0)),
    "below": ((-1, 0, 0), (0, 1, 0)),
    "behind": ((1, 0, 0), (0, 0, 1)),
    "the front": ((-1, 0, 0), (0, 0, 1)),
}
_SLICES = (
    ("Sagittal, front on the right", 1, 2),
    ("Coronal, left on the left", 0, 2),
    ("Axial, left on the left", 0, 1),
)


def plot_extent(
    extent: Extent, subject: str, subjects_dir: PathLike | None, show: bool
) -> Figure:
    """Draw the label's hemisphere from the side that shows most of it, and slices."""
    anatomy, hemi = (
        extent._record.find_anatomy(subject, subjects_dir),
        extent.label.hemi,
    )
    if anatomy is None or anatomy.t1 is None:
        raise ValueError("An extent is drawn on a FreeSurfer subject with mri/T1.mgz.")
    white, triangles = mne.read_surface(anatomy.folder / "surf" / f"{hemi}.white")
    inflated = mne.read_surface(anatomy.folder / "surf" / f"{hemi}.inflated")[0]
    side = int(hemi == "rh")
    vertices = extent.stc.vertices[side]
    of_points = extent.stc.data[side * len(extent.stc.vertices[0]) :, 0]
    values = of_points[KDTree(inflated[vertices]).query(inflated)[1]]
    facing = values[triangles[:, 0]] @ _normals(inflated, triangles)
    view = max(_VIEWS, key=lambda name: np.cross(*_VIEWS[name]) @ facing)
    figure, axes = plt.subplot_mosaic(
        "aaabbb;ccddee", figsize=(9, 6.5), layout="constrained"
    )
    for key, name, points in (("a", "Inflated", inflated), ("b", "Folded", white)):
        _draw_surface(axes[key], points, triangles, values, _VIEWS[view])
        axes[key].set_title(f"{name} {('left', 'right')[side]} cortex, from {view}")
    centre = 1e3 * extent.label.pos[extent.label.values.argmax()]
    for key, (name, *plane) in zip("cde", _SLICES, strict=True):
        _draw_slice(axes[key], anatomy.t1, centre, plane, white, values)
        axes[key].set_title(name, fontsize="medium")
    label = "Probability that this cortex is active"
    figure.colorbar(axes["a"].images[-1], ax=list(axes.values()), label=label)
    figure.suptitle(f"Extent: {describe_area(extent.area, *extent.area_interval)}")
    figure.supxlabel(
        "The generator of the signal, not the tissue to remove. "
        "Validated in simulation only.",
        fontsize="small",
    )
    return finish(axes["a"], show)


def _normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)


def _draw_surface(
    ax: Axes, points: np.ndarray, triangles: np.ndarray, values: np.ndarray, view: Any
) -> None:
    """Give each pixel the nearest triangle in it: they are smaller than pixels."""
    frame = np.array([*view, np.cross(*view)])
    normals = _normals(points, triangles)
    light = normals @ frame[2] / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    corners = points[triangles] @ frame.T
    spots = np.concatenate([corners, corners.mean(1, keepdims=True)], axis=1)
    spots = spots.reshape(-1, 3)
    order = np.argsort(spots[:, 2])
    columns, rows = ((spots - spots.min(0))[order, :2] / _PIXEL).astype(int).T
    nearest = np.full((rows.max() + 1, columns.max() + 1), -1)
    np.maximum.at(nearest, (rows, columns), np.arange(len(order)))
    seen, is_empty = order[nearest] // 4, nearest < 0
    shade = np.ma.array(np.abs(light[seen]), mask=is_empty)
    ax.imshow(shade, "gray", vmin=-0.4, vmax=1.25, origin="lower")
    _overlay(ax, np.where(is_empty, 0, values[triangles[seen, 0]]))


def _draw_slice(
    ax: Axes,
    t1: Any,
    centre: np.ndarray,
    plane: list[int],
    white: np.ndarray,
    values: np.ndarray,
) -> None:
    steps = np.arange(-_HALF_WIDTH, _HALF_WIDTH)
    places = np.tile(centre, (len(steps), len(steps), 1))
    places[..., plane] = np.stack(np.meshgrid(steps, steps), axis=-1)
    voxels = apply_trans(np.linalg.inv(t1.header.get_vox2ras_tkr()), places)
    volume = np.asarray(t1.dataobj)
    image = map_coordinates(volume, voxels.transpose(2, 0, 1), order=1)
    ax.imshow(image, "gray", vmax=np.percentile(image, 99.5), origin="lower")
    nearest = KDTree(white).query(places, distance_upper_bound=_RIBBON)[1]
    _overlay(ax, np.append(values, 0)[nearest])


def _overlay(ax: Axes, values: np.ndarray) -> None:
    ax.imshow(np.ma.masked_less(values, _FAINTEST), origin="lower", **_SCALE)
    ax.set_axis_off()
