"""What all plots share: colours, lines, points of view, and the handling of figures."""

from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from PIL import Image

from .._sources.record import Record

# Okabe and Ito's colours that show on both white and black, then two of Paul Tol's.
COLORS = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#882255",
    "#999933",
)
GREY, INK = "#777777", "#222222"
DASHED = (0, (2.5, 1.5))
WIDTH = 7.2  # inches, of the text on a printed page
SMALL, NORMAL = 8, 9  # font sizes
SUPPORTED = "Shown by this sample's data"
GUESS = "Best guess, not a finding"
CARRIED = "Inferred from other samples"
# Each channel type's name, and its unit in figures with the factor from SI.
SENSORS = {
    "mag": ("MEG (mag)", "fT", 1e15),
    "grad": ("MEG (grad)", "fT/cm", 1e13),
    "eeg": ("EEG", "µV", 1e6),
}


class Side(NamedTuple):
    """Where the head is seen from. Its axes 0, 1 and 2 point right, forward and up."""

    name: str
    axis: int  # along which the eye looks
    plane: list[int]  # the axes that lie across the page and up it
    letters: str  # at the left and the right of the picture

    @property
    def way(self) -> int:
        """1 if the axis across the page points to its right, and else -1."""
        return 1 if self.letters in ("LR", "PA") else -1

    @property
    def frame(self) -> np.ndarray:
        """The directions to the right of the page, up it and to the eye, in rows."""
        right, up = np.eye(3)[self.plane] * [[self.way], [1]]
        return np.array([right, up, np.cross(right, up)])


LEFT, RIGHT = Side("the left", 0, [1, 2], "AP"), Side("the right", 0, [1, 2], "PA")
BEHIND, FRONT = Side("behind", 1, [0, 2], "LR"), Side("the front", 1, [0, 2], "RL")
ABOVE, BELOW = Side("above", 2, [0, 1], "LR"), Side("below", 2, [0, 1], "RL")


def count_label(record: Record, sample: int) -> str:
    """Give the most probable count at a sample, with its probability."""
    if record.is_guess:
        return GUESS
    probability = record.count_probability[record.step_of_sample[sample]]
    count = int(probability.argmax())
    words = {0: "no dipole", 1: "1 dipole"}.get(count, f"{count} dipoles")
    return f"P({words}) = {probability[count]:.2f}"


def halo(color: str, width: float = 1.6) -> list[Any]:
    """Return the path effects that keep a text or line legible on any ground."""
    return [withStroke(linewidth=width, foreground=color)]


def handle(label: str, color: str = INK, **style: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, color=color, **style)


def say(ax: Axes, text: str) -> None:
    """Write why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", c=GREY)
    ax.set_yticks([])


def share(part: float) -> str:
    """Write a part of the whole."""
    return "under 1%" if part < 0.005 else f"{part:.0%}"


def whole(value: float) -> str:
    """Round for display, with a true minus sign and no negative zero."""
    return str(round(float(value))).replace("-", "−")


def time_label(time: float) -> str:
    """Put a time in s as text, in ms unless it is as long as a seizure's."""
    value, unit = (
        (round(time, 4), "s") if abs(time) > 2 else (round(1e3 * time, 1), "ms")
    )
    return f"{value:zg} {unit}".replace("-", "−")


def tidy(ax: Axes, size: float = SMALL) -> None:
    """Give a graph small numbers, and no frame at the top and the right."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=size)


def checked_axes(axes: Any, shape: tuple[int, ...], layout: str) -> np.ndarray:
    """Return the caller's axes in ``shape``, or say what ``layout`` they must have."""
    given = np.array(axes, object)
    if not all(isinstance(ax, Axes) for ax in given.flat):
        raise TypeError(f"axes must be Matplotlib Axes, got {type(axes).__name__}.")
    if given.size != np.prod(shape) or (given.ndim > 1 and given.shape != shape):
        raise ValueError(
            f"axes must have shape {shape}: {layout}. Got shape {given.shape}."
        )
    return given.reshape(shape)


def render(figure: Figure) -> Image.Image:
    """Return the pixels of a figure, whatever the backend."""
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", size, pixels).convert("RGB")


def finish(ax: Axes, show: bool) -> Any:
    """Return the figure of ``ax``, after showing it if there is a screen for that."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    figure: Any = ax.figure
    return figure.figure  # the whole one, if the axes are in a subfigure
