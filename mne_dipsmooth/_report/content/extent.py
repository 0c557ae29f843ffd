"""What the report says and shows of how much cortex each source takes up."""

from collections.abc import Iterator, Sequence

from ..._atlas.subject import Anatomy
from ..._extent.result import describe_area, describe_spread, has_extent, make_extent
from ..._viz.brain.extent import missing_files, plot_extent
from ..._viz.constants import DISPLAY
from ..._viz.snapshots import Focus
from ..blocks import Block, Fold, Table, Text, picture
from . import words

_CAPTION = (
    "Colour is the probability that the cortex is active. It is not a 95% region, "
    "which bounds the position of a dipole."
)


def extent_folds(foci: Sequence[Focus], anatomy: Anatomy | None) -> list[Fold]:
    """Return the fold with each extent's picture and anatomy, if there is an extent."""
    blocks = [y for x in foci if has_extent(x.track) for y in _details(x, anatomy)]
    return [Fold("How much cortex", blocks)] if blocks else []


def describe_extent(focus: Focus) -> str:
    """Give the area of a source that has an extent, and how that spreads."""
    extent = make_extent(focus.record, focus.track)
    text = f"Its extent is {describe_area(extent.area, *extent.area_interval)}."
    if (onset := extent.onset) is None:
        return text
    if not extent.spread:
        return f"{text} From its onset, {describe_spread(extent.spread)}."
    return (
        f"{text} Up to {words.milliseconds(onset.stc.tmin)} it is "
        f"{describe_area(onset.area, *onset.area_interval)}, and from there "
        f"{describe_spread(extent.spread)}."
    )


def _details(focus: Focus, anatomy: Anatomy | None) -> Iterator[Block]:
    extent = make_extent(focus.record, focus.track)
    yield Text("heading", heading := f"The extent of source {focus.name}")
    yield Text("text", describe_extent(focus))
    if anatomy is None:
        yield Text("small", "Its picture and its anatomy need the FreeSurfer subject.")
        return
    subject, subjects_dir = anatomy.folder.name, anatomy.folder.parent
    if missing := missing_files(anatomy, extent.label.hemi):
        lack = words.listing(missing)
        yield Text("small", f"Its picture needs the subject's {lack}.")
    else:
        figure = plot_extent(extent, subject, subjects_dir, show=False)
        yield picture(heading, figure, _CAPTION)
    if anatomy.grey_matter is not None:
        table = extent.anatomy(subject=subject, subjects_dir=subjects_dir)
        table = table.groupby(["side", "lobe", "gyrus"])["area"].sum()
        rows = [
            [f"{side} {gyrus or lobe}".strip(), lobe, f"{1e4 * area:.1f}"]
            for (side, lobe, gyrus), area in table.sort_values(ascending=False).items()
            if area >= DISPLAY.min_area_share * table.sum()
        ]
        yield Table(["Region", "Lobe", "Expected active area (cm²)"], rows)
