"""The extent of a source, as users hold it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._atlas.naming import needed_names
from .._heads.forward.grid import SourceGrid
from .._sources.queries.anatomy import sum_by_anatomy
from .._sources.record import Record, SourceRecord
from .._utils.docs import fill_doc
from .._utils.files import PathLike

if TYPE_CHECKING:
    from pandas import DataFrame


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class Extent:
    """The patch of cortex that generates a source, from ``result.extent()``.

    Attributes
    ----------
    stc : instance of mne.SourceEstimate | instance of mne.MixedSourceEstimate
        One column: each point's probability of being active.
    area : float
        The median of the active area, in m². It is NaN if the source may be a single
        point: ``area_interval`` then gives an upper bound.
    area_interval : tuple of float
        The 90% credible interval of the area, in m².
    label : instance of mne.Label
        The likeliest points, as many as give the best expected overlap. It holds
        source points only; :meth:`mne.Label.fill` adds the vertices between them.
    onset : instance of Extent | None
        The patch on the rising flank, up to the time of its ``stc``. None if the
        flank is too weak, or starts before the window.
    spread : float
        How far ``label`` reaches beyond that of ``onset``, in m in a straight line.
        It is 0 if the field keeps its shape as it rises, and NaN with no ``onset``.
    """

    stc: "mne.SourceEstimate | mne.MixedSourceEstimate"
    area: float
    area_interval: tuple[float, float]
    label: mne.Label
    onset: "Extent | None" = None
    spread: float = np.nan
    _record: Record = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Extent | {describe_area(self.area, *self.area_interval)}>"

    def anatomy(
        self, *, subject: str | None = None, subjects_dir: PathLike | None = None
    ) -> "DataFrame":
        """Sum the expected active area by side, lobe, part of the lobe and gyrus.

        The subject needs its ``aparc+aseg.mgz``.

        Parameters
        ----------
        {subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            The columns are ``side``, ``lobe``, ``part``, ``gyrus`` and ``area``, in
            m², largest first.
        """
        record = self._record
        anatomy = record.find_anatomy(subject, subjects_dir)
        names = needed_names(record.grid, record.head_model, anatomy)
        return sum_by_anatomy(names, self.stc.data[:, 0] * record.grid.areas, "area")


def make_extent(record: Record, source: SourceRecord) -> Extent:
    """Return a source's extent, or say why it has none."""
    if source.extent is None or source.extent_area is None:
        raise ValueError("This result has no extents. Smooth again with extent=True.")
    if not has_extent(source):
        raise ValueError(
            "This source has no extent, as it lies in the forward solution's volume "
            "and not on its cortex. credible_region() tells where it is."
        )
    name = f"source-{record.sources.index(source)}"
    late = source.extent, source.extent_area, source.summary.peak_time
    extent = _extent(record, f"{name}-extent", *late)
    if source.onset_extent is None or not source.onset_extent.any():
        return extent
    assert source.onset_extent_area is not None
    assert source.onset_extent_time is not None and source.extent_spread is not None
    early = source.onset_extent, source.onset_extent_area, source.onset_extent_time
    onset = _extent(record, f"{name}-onset-extent", *early)
    return replace(extent, onset=onset, spread=float(source.extent_spread))


def _extent(
    record: Record, name: str, probability: np.ndarray, areas: np.ndarray, time: float
) -> Extent:
    grid, probability = record.grid, probability.astype(float)
    points = label_points(grid, probability)
    label = mne.Label(
        np.concatenate(grid.vertices)[points],
        grid.mri_positions[points],
        probability[points],
        hemi="lh" if points[0] < len(grid.vertices[0]) else "rh",
        name=name,
    )
    stc, (low, area, high) = record.make_estimate(probability, time), areas.tolist()
    return Extent(stc, area, (low, high), label, _record=record)


def label_points(grid: SourceGrid, probability: np.ndarray) -> np.ndarray:
    """Return the likeliest points of the likelier side that overlap the patch best.

    Their number maximises the Dice overlap, with expected areas for the true ones.
    """
    assert grid.areas is not None
    expected = probability * grid.areas
    is_left = np.arange(len(expected)) < len(grid.vertices[0])
    on_side = is_left == (2 * expected[is_left].sum() > expected.sum())
    points = np.flatnonzero(on_side & (expected > 0))
    points = points[np.argsort(-probability[points], kind="stable")]
    sizes = np.cumsum(grid.areas[points]) + expected.sum()
    return np.sort(points[: np.argmax(np.cumsum(expected[points]) / sizes) + 1])


def has_extent(source: SourceRecord) -> bool:
    """Tell whether an extent was asked for, and the source is on the cortex."""
    return source.extent is not None and bool(source.extent.any())


def describe_area(area: float, low: float, high: float) -> str:
    """Write an area and its interval, or its upper bound, in cm²."""
    if np.isnan(area):
        return f"at most {1e4 * high:.1f} cm² (95%), and perhaps a single point"
    return f"{1e4 * area:.1f} cm² (90%: {1e4 * low:.1f} to {1e4 * high:.1f})"


def describe_spread(spread: float) -> str:
    """Say how far a patch spreads from its onset to its peak."""
    if not spread:
        return "no spread is seen"
    return f"it spreads by {1e3 * spread:.0f} mm"
