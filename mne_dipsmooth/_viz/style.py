"""What all plots share: colours, line styles, and the handling of figures."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from .._sources.record import Record, Source

# Okabe and Ito's colours that show on both white and black, then two of Paul Tol's.
_COLORS = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#882255",
    "#999933",
)
_MARKERS = "osD^v"
GREY = "#777777"
INK = "#222222"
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


def source_color(number: int | None, assumed: str = "") -> str:
    """Return a source's colour. A best guess, and what is of no source, are grey."""
    if number is None or assumed == "best guess":
        return GREY
    return _COLORS[number % len(_COLORS)]


def source_marker(number: int | None) -> str:
    """Return a source's marker, which changes when the colours run out."""
    return _MARKERS[(number or 0) // len(_COLORS) % len(_MARKERS)]


def source_label(number: int, source: Source) -> str:
    """Name a source with its weight, so that a slight one is not overrated."""
    return f"Source {number} ({source_weight(source)})"


def source_weight(source: Source) -> str:
    """Give a source's explained variance, and its probability if it is in doubt."""
    if source.assumed:
        return f"{source.assumed}, p = {source.probability:.2f}"
    doubt = f", p = {source.probability:.2f}" if source.probability < 0.995 else ""
    return f"{share(source.explained)} of variance{doubt}"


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


def milliseconds(time: float) -> str:
    """Put a time in s as text."""
    return f"{round(1e3 * time, 1) + 0.0:g} ms".replace("-", "−")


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


def finish(ax: Axes, show: bool) -> Any:
    """Return the figure of ``ax``, after showing it if there is a screen for that."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    figure: Any = ax.figure
    return figure.figure  # the whole one, if the axes are in a subfigure
