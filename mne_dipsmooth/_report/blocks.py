"""What a report is made of. `markup` writes it as HTML, and `pdf` on paper."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

from .._viz.style import render

DPI = 180
THIRDS, QUARTERS = (1 / 3, 2 / 3), (0.25, 0.5, 0.75)
Kind: TypeAlias = Literal[
    "title", "heading", "text", "note", "small", "warning", "banner"
]


class Text(NamedTuple):
    """Plain text, which may be a user's. A banner stands on every printed page."""

    kind: Kind
    text: str
    link: str = ""  # the name of a picture, a fold or a heading to go to


class Picture(NamedTuple):
    """A drawn figure. ``name`` stands for it where it cannot be seen."""

    name: str
    image: Image.Image
    caption: str = ""
    cuts: Sequence[float] = ()  # shares of its width, where a phone may stack it


class Table(NamedTuple):
    """A table whose first cell in each row names that row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Viewer(NamedTuple):
    """Slices that can be scrolled: all axial ones in one image, and how to read it."""

    image: Image.Image
    layout: dict[str, Any]


class Review(NamedTuple):
    """The discharges to step through, with their signals for as many as fit."""

    layout: dict[str, Any]
    pieces: Iterable[bytes]  # of one length, the most wanted first


class Fold(NamedTuple):
    """A part of the page that is closed at first."""

    title: str
    blocks: Sequence["Block"]


Block: TypeAlias = Text | Picture | Table | Viewer | Review | Fold


def picture(
    name: str, figure: Figure, caption: str = "", cuts: Sequence[float] = ()
) -> Picture:
    """Draw a figure, and close it."""
    plt.close(figure)
    figure.set_dpi(DPI)
    return Picture(name, render(figure), caption, cuts)
