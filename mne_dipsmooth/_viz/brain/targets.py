"""Regions and contacts, projected onto the slices through a source."""

import numpy as np
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy import ndimage

from ..._atlas.targets import Targets
from .. import style
from .backdrops import PLANES, Backdrop
from .foci import Focus, plot_source

_REGION, _CONTACT = "#F0E442", "#00E5FF"
_PIXEL = 2.0  # mm
_SLAB = 10.0  # mm from a slice, within which a contact is drawn full


def plot_targets(
    backdrop: Backdrop,
    focus: Focus,
    targets: Targets,
    named: list[str],
    radiological: bool,
) -> Figure:
    """Draw a source with the regions' outlines and the contacts; label ``named``."""
    figure = plot_source(backdrop, focus, np.empty((0, 3)), radiological)
    from_surface = backdrop.from_head @ focus.record.grid.mri_head_t
    cut = apply_trans(backdrop.from_head, focus.source.peak_position)

    def place(millimetres: object) -> np.ndarray:
        return apply_trans(
            from_surface, np.reshape(np.array(millimetres), (-1, 3)) / 1e3
        )

    look: dict = {
        "size": style.SMALL - 1,
        "path_effects": style.halo("k"),
        "parse_math": False,
        "clip_on": True,
        "zorder": 7,
    }
    contacts = place(list(targets.contacts.values()))
    for view, ax in enumerate(figure.axes):
        for name, voxels in targets.regions.items():
            flat = place(voxels)[:, PLANES[view]]
            ax.contour(*_shadow(flat), [0.5], colors=_REGION, linewidths=1, zorder=3)
            ax.text(
                flat[:, 0].mean(),
                flat[:, 1].max() + 4,
                name,
                ha="center",
                color=_REGION,
                **look,
            )
        near = np.abs(contacts[:, view] - cut[view]) <= _SLAB
        for shown, alpha in (~near, 0.35), (near, 1):
            ax.plot(
                *contacts[shown][:, PLANES[view]].T,
                "s",
                color=_CONTACT,
                ms=2,
                mew=0,
                alpha=alpha,
                zorder=6,
            )
        for name in named:
            x, y = place(targets.contacts[name])[0, PLANES[view]]
            ax.text(x, y - 4, name, ha="center", va="top", color=_CONTACT, **look)
    return figure


def _shadow(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x, y and an image that is 1 where there are points."""
    corner = flat.min(0) - 4 * _PIXEL
    at = np.rint((flat - corner) / _PIXEL).astype(int)
    image = np.zeros(at.max(0) + 5, bool)
    image[tuple(at.T)] = True
    image = ndimage.gaussian_filter(
        ndimage.binary_closing(image, np.ones((3, 3))) * 1.0, 0.6
    )
    x, y = (corner[k] + _PIXEL * np.arange(image.shape[k]) for k in (0, 1))
    return x, y, image.T
