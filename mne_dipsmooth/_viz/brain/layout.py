"""The furniture round rows of three views. Lengths are in inches."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._sources.record import Record
from ..style import GREY, NORMAL, SMALL, count_label
from .backdrops import Backdrop

_LEGEND_ROW, _LEGEND_COLUMN, _CAPTION, _SEAM = 0.18, 2.3, 0.35, 0.02


def add_views(figure: Figure, left: float, top: float, side: float) -> list[Axes]:
    """Add three square axes in a row."""
    width, height = figure.get_size_inches()
    size = (side - _SEAM) / width, (side - _SEAM) / height
    return [
        figure.add_axes(((left + k * side) / width, (top - side) / height, *size))
        for k in range(3)
    ]


def footer_height(handles: list[Any], width: float) -> float:
    """Return the room that the legend and the caption need."""
    return _CAPTION + _LEGEND_ROW * -(-len(handles) // int(width / _LEGEND_COLUMN))


def add_footer(figure: Figure, handles: list[Any], note: str) -> None:
    """Put the legend and the caption at the bottom."""
    width, height = figure.get_size_inches()
    if handles:
        figure.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, footer_height(handles, width) / height),
            ncols=int(width / _LEGEND_COLUMN),
            frameon=False,
            fontsize=SMALL,
            handlelength=2.4,
            handletextpad=0.5,
            columnspacing=1.0,
        )
    figure.text(0.5, 0.08 / height, note, ha="center", fontsize=SMALL - 1, color=GREY)


def title_row(views: Any, title: str, record: Record, sample: int) -> None:
    """Write a title over three views, with the most probable count at the right."""
    views[0].set_title(title, loc="left", fontsize=NORMAL, weight="bold", pad=4, y=1)
    text = count_label(record, sample)
    views[2].set_title(text, loc="right", fontsize=SMALL, pad=4, y=1)


def caption(record: Record, backdrop: Backdrop) -> str:
    """Say what the anatomy is, and how far to trust it."""
    text = {
        "slices": "Regions projected onto MRI slices; coordinates in mm, scanner RAS.",
        "glass": "Projections onto a standard brain (MNI).",
        "outline": "Projections in the head frame. Grey: the source space. No MRI.",
    }[backdrop.mode]
    if record.settings.get("head_model") == "template":
        text += " Template head model."
    return text
