"""What a report is made of. `markup` writes it as HTML, and `pdf` on paper."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from PIL import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 180
Kind: TypeAlias = Literal["title", "heading", "text", "note", "small", "warning"]


class Text(NamedTuple):
    """Plain text, which may be a user's."""

    kind: Kind
    text: str


class Picture(NamedTuple):
    """A drawn figure. ``name`` stands for it where it cannot be seen."""

    name: str
    image: Image.Image
    caption: str = ""


class Table(NamedTuple):
    """A table whose first cell in each row names that row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Viewer(NamedTuple):
    """Slices that can be scrolled: all axial ones in one image, and how to read it."""

    image: Image.Image
    layout: dict[str, Any]


class Fold(NamedTuple):
    """A part of the page that is closed at first."""

    title: str
    blocks: Sequence["Block"]


Block: TypeAlias = Text | Picture | Table | Viewer | Fold


def picture(name: str, figure: "Figure", caption: str = "") -> Picture:
    """Draw a figure, and close it."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    plt.close(figure)
    figure.set_dpi(DPI)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Picture(name, Image.frombytes("RGBA", size, pixels).convert("RGB"), caption)
