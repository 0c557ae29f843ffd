"""The sources of several conditions, side by side."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from ..sensors.traces import WIDTH
from ..style import SMALL
from .backdrops import Backdrop
from .foci import Focus
from .marks import draw_marks
from .outside import draw_brain


def plot_conditions(
    brain: Backdrop, conditions: Mapping[str, Sequence[Focus]], radiological: bool
) -> Figure:
    """Give each condition a column: its sources on the brain, and their courses."""
    figure = Figure((WIDTH, 3.4), layout="constrained")
    axes = figure.subplots(2, len(conditions), squeeze=False, height_ratios=(5, 3))
    for (top, bottom), (name, foci) in zip(axes.T, conditions.items(), strict=True):
        draw_brain(top, brain, 2, -1 if radiological else 1)
        draw_marks(top, brain, 2, brain.centre, [focus.mark() for focus in foci])
        top.set_title(name, size=SMALL + 1, parse_math=False)
        for focus in foci:
            course = focus.record.sources[focus.index].course
            bottom.plot(
                1e3 * focus.record.times, 1e9 * course, color=focus.color, lw=1.2
            )
        if bottom is not axes[1, 0]:
            bottom.sharex(axes[1, 0])
            bottom.sharey(axes[1, 0])
        bottom.set_xlabel("Time (ms)", size=SMALL)
        bottom.tick_params(labelsize=SMALL - 1)
        bottom.spines[["top", "right"]].set_visible(False)
    axes[1, 0].set_ylabel("Strength (nAm)", size=SMALL)
    axes[1, 0].autoscale()
    return figure
