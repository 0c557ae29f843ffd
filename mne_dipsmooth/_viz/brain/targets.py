"""Regions and contacts, projected onto the slices through a source."""

import numpy as np
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from ..._atlas.targets import Targets
from .. import style
from ..constants import DISPLAY
from .backdrops import MM, PLANES, Backdrop
from .foci import Focus, plot_source
from .marks import rasterise

_REGION, _CONTACT = "#F0E442", "#00E5FF"
_PIXEL = 1.0  # mm


def plot_targets(
    backdrop: Backdrop,
    focus: Focus,
    targets: Targets,
    named: list[str],
    radiological: bool,
) -> Figure:
    """Draw a source with the regions' outlines and the contacts; label ``named``."""
    figure = plot_source(backdrop, focus, np.empty((0, 3)), radiological)
    from_surface = backdrop.from_head @ focus.record.grid.mri_head_t @ np.linalg.inv(MM)
    cut = apply_trans(backdrop.from_head, focus.source.peak_position)
    look: dict = {
        "size": style.SMALL - 1,
        "path_effects": style.halo("k"),
        "parse_math": False,
        "clip_on": True,
        "zorder": 7,
    }
    contacts = apply_trans(
        from_surface, np.reshape([*targets.contacts.values()], (-1, 3))
    )
    for view, ax in enumerate(figure.axes):
        for name, voxels in targets.regions.items():
            flat = apply_trans(from_surface, voxels)[:, PLANES[view]]
            _, shadow, low = rasterise(flat, 1.0, 2 * _PIXEL, _PIXEL)
            x, y = (low[k] + _PIXEL * np.arange(shadow.shape[k]) for k in (0, 1))
            ax.contour(x, y, shadow.T, [0.5], colors=_REGION, linewidths=1, zorder=3)
            x, y = flat[:, 0].mean(), flat[:, 1].max() + 4
            ax.text(x, y, name, ha="center", color=_REGION, **look)
        near = np.abs(contacts[:, view] - cut[view]) <= 1e3 * DISPLAY.off_slice
        for shown, alpha in (~near, 0.35), (near, 1):
            x, y = contacts[shown][:, PLANES[view]].T
            ax.plot(x, y, "s", color=_CONTACT, ms=2, mew=0, alpha=alpha, zorder=6)
        for name in named:
            x, y = apply_trans(from_surface, targets.contacts[name])[PLANES[view]]
            ax.text(x, y - 4, name, ha="center", va="top", color=_CONTACT, **look)
    return figure
