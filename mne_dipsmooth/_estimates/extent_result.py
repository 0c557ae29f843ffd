"""The extent of a source, as users hold it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._anatomy.naming import needed_names
from .._utils.files import PathLike
from .anatomy import sum_by_anatomy
from .record import Record, SourceRecord

if TYPE_CHECKING:
    from pandas import DataFrame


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
        The likeliest points, as many as make up the expected area. It holds source
        points only; :meth:`mne.Label.fill` adds the vertices between them.
    """

    stc: "mne.SourceEstimate | mne.MixedSourceEstimate"
    area: float
    area_interval: tuple[float, float]
    label: mne.Label
    _record: Record = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Extent | {describe_area(self.area, *self.area_interval)}>"

    def anatomy(
        self, *, subject: str | None = None, subjects_dir: PathLike | None = None
    ) -> "DataFrame":
        """Sum the expected active area by side, lobe, part of the lobe and gyrus.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject of the forward solution, with ``aparc+aseg.mgz``.
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.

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
    grid, probability = record.grid, source.extent.astype(float)
    points, n_left = label_points(record, source), len(grid.vertices[0])
    label = mne.Label(
        np.concatenate(grid.vertices)[points],
        grid.mri_positions[points],
        probability[points],
        hemi="lh" if points[0] < n_left else "rh",
        name=f"source-{record.sources.index(source)}-extent",
    )
    time, step = source.summary.peak_time, 1 / record.info["sfreq"]
    stc = grid.make_estimate(probability[:, None], time, step)
    low, area, high = source.extent_area.tolist()
    return Extent(stc, area, (low, high), label, _record=record)


def has_extent(source: SourceRecord) -> bool:
    """Tell whether an extent was asked for, and the source is on the cortex."""
    return source.extent is not None and bool(source.extent.any())


def label_points(record: Record, source: SourceRecord) -> np.ndarray:
    """Return the likeliest points of the likelier side, up to the expected area."""
    probability, areas = source.extent, record.grid.areas
    assert probability is not None and areas is not None
    expected = probability * areas
    is_left = np.arange(len(areas)) < len(record.grid.vertices[0])
    on_side = is_left == (2 * expected[is_left].sum() > expected.sum())
    points = np.flatnonzero(on_side & (probability > 0))
    points = points[np.argsort(-probability[points], kind="stable")]
    count = np.searchsorted(np.cumsum(areas[points]), expected.sum()) + 1
    return np.sort(points[:count])


def describe_area(area: float, low: float, high: float) -> str:
    """Write an area and its interval, or its upper bound, in cm²."""
    if np.isnan(area):
        return f"at most {1e4 * high:.1f} cm² (95%), and perhaps a single point"
    return f"{1e4 * area:.1f} cm² (90%: {1e4 * low:.1f} to {1e4 * high:.1f})"
