"""What the report says and shows of how much cortex each source takes up."""

from collections.abc import Iterator, Sequence

from ..._atlas.subject import Anatomy
from ..._extent.result import (
    Extent,
    describe_area,
    describe_spread,
    has_extent,
    make_extent,
)
from ..._viz.brain.extent import CAUTION, missing_files, plot_extent
from ..._viz.brain.foci import Focus
from ..._viz.constants import DISPLAY
from ..blocks import Block, Fold, Table, Text, picture
from . import words

_CAPTION = (
    "Colour is the probability that the cortex is active. It is not a 95% region, "
    "which bounds the position of a dipole."
)


def extent_sentences(focus: Focus) -> list[str]:
    """Return what the first page says of a source's extent, if it has one."""
    if (extent := _extent(focus)) is None:
        return []
    return [_describe(extent), CAUTION]


def extent_folds(foci: Sequence[Focus], anatomy: Anatomy | None) -> list[Fold]:
    """Return the fold with each extent's picture and anatomy, if there is an extent."""
    blocks = [block for focus in foci for block in _details(focus, anatomy)]
    return [Fold("How much cortex", blocks)] if blocks else []


def _extent(focus: Focus) -> Extent | None:
    source = focus.record.sources[focus.index]
    return make_extent(focus.record, source) if has_extent(source) else None


def _describe(extent: Extent) -> str:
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
    if (extent := _extent(focus)) is None:
        return
    yield Text("heading", heading := f"The extent of source {focus.name}")
    yield Text("text", _describe(extent))
    if anatomy is None:
        yield Text("small", "Its picture and its anatomy need the FreeSurfer subject.")
        return
    subject, subjects_dir = anatomy.folder.name, anatomy.folder.parent
    if missing := missing_files(anatomy, extent.label.hemi):
        yield Text(
            "small", f"Its picture needs the subject's {words.listing(missing)}."
        )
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
