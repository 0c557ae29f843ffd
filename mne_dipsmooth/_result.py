"""The object that users hold."""

from copy import deepcopy
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ._diagnostic import Diagnostic
from ._estimates.positions import credible_points
from ._estimates.queries import (
    any_dipole_probability,
    mapped_steps,
    onset_mass,
    sample_at,
)
from ._io.methods import FileMethods
from ._record import Record, Source, SourceRecord
from ._regions import CredibleRegion, region_points
from ._table import describe_source, source_frame
from ._viz.methods import PlotMethods

if TYPE_CHECKING:
    from pandas import DataFrame


class SmoothedDipoles(FileMethods, PlotMethods):
    """The dipoles of a recording: how many, where, when, and how sure that is.

    It is made by :func:`smooth_dipoles` or :func:`read_result`, not directly.
    Sources are numbered from 0, largest share of the data first. Units are SI, and
    positions are in the head frame.

    Parameters
    ----------
    record : object
        The result's data.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        start, stop = (round(1e3 * time) for time in self.times[[0, -1]])
        lines = [
            f"<SmoothedDipoles | {len(self.sources)} source(s), {start:.0f} to "
            f"{stop:.0f} ms ({len(self.times)} samples), {self.settings['method']} "
            f"method, {len(self._record.grid.positions)} points",
            *(f"  {k}: {describe_source(x)}" for k, x in enumerate(self.sources)),
        ]
        if self.diagnostics:
            lines.append(
                f"  diagnostics: {', '.join(x.code for x in self.diagnostics)}"
            )
        return "\n".join(lines) + ">"

    @property
    def times(self) -> np.ndarray:
        """The smoothed samples' times in s, shape (n_times,)."""
        return self._record.times.copy()

    @property
    def count_probability(self) -> np.ndarray:
        """The probability of each count, shape (n_times, max_dipoles + 1)."""
        return self._record.count_probability[self._record.step_of_sample]

    @property
    def n_dipoles(self) -> np.ndarray:
        """The most probable count at each sample, shape (n_times,)."""
        return self.count_probability.argmax(1)

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, over the samples where it is active.

        Amplitudes are never negative: the sign is in :attr:`time_courses`. ``gof``
        is that of all active dipoles together.
        """
        return [_make_dipole(self._record, k) for k in range(len(self._record.sources))]

    @cached_property
    def stc(self) -> Any:
        """The expected number of dipoles at each source point and sample.

        It is the forward solution's kind of source estimate. Each column sums to
        the expected count.
        """
        record = self._record
        data = record.intensity.T.astype(float)
        if data.shape[1] < len(record.times):
            data = data[:, record.step_of_sample]
        return self._estimate(data, record.times[0])

    @property
    def sources(self) -> list[Source]:
        """The table of sources: one :class:`Source` each, like :attr:`dipoles`."""
        return [source.summary for source in self._record.sources]

    @property
    def time_courses(self) -> np.ndarray:
        """Signed moments along each orientation in A·m, shape (n_sources, n_times).

        They are followed for 100 ms beyond the samples where a source is active,
        and are zero further out.
        """
        return self._by_source("course", float)

    @property
    def time_course_errors(self) -> np.ndarray:
        """The standard deviations of :attr:`time_courses`, in A·m."""
        return self._by_source("course_error", float)

    @property
    def supported(self) -> np.ndarray:
        """Where a sample's own data show a source, shape (n_sources, n_times).

        At a source's other active samples, its map is carried over from stronger
        ones by the prior.
        """
        return self._by_source("supported", bool)

    @property
    def fitted(self) -> mne.Evoked:
        """The field of the active dipoles, on the channels that were used."""
        return self._evoked(self._record.fitted.copy(), "fitted")

    @property
    def residual(self) -> mne.Evoked:
        """The data less :attr:`fitted`, after projectors and baseline removal."""
        return self._evoked(self._record.data - self._record.fitted, "residual")

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Reasons to doubt the result, each a :class:`Diagnostic`."""
        return list(self._record.diagnostics)

    @property
    def settings(self) -> dict[str, Any]:
        """The options, the measured noise, the seed and the library versions."""
        return deepcopy(self._record.settings)

    @cached_property
    def filtered(self) -> "SmoothedDipoles | None":
        """For the particle method, the result of the forward filter; else None."""
        filtered = self._record.filtered
        return None if filtered is None else SmoothedDipoles(filtered)

    @property
    def weighting(self) -> np.ndarray | None:
        """For the particle method, the weighting (1 or 2) chosen at each sample."""
        return deepcopy(self._record.weighting)

    @property
    def effective_sample_size(self) -> dict[str, np.ndarray] | None:
        """For the particle method, by sample: forward, backward and smoothing."""
        return deepcopy(self._record.effective_sample_size)

    def to_data_frame(self) -> "DataFrame":
        """Return the table of sources.

        Returns
        -------
        table : instance of pandas.DataFrame
            One row per source, with the attributes of :class:`Source` in SI units.
            Positions are split into x, y and z of the head frame.
        """
        return source_frame(self.sources)

    def credible_region(
        self, source: int = 0, time: float | None = None, level: float = 0.95
    ) -> CredibleRegion:
        """Find the smallest set of points that holds a source.

        Parameters
        ----------
        source : int
            The source's number.
        time : float | None
            In s; None is the source's peak. At a time when the source is surely
            off, or at an onset of ``-inf``, the nearest time with a map is used.
        level : float
            The probability that the region holds it, between 0 and 1.

        Returns
        -------
        region : instance of CredibleRegion
            It bounds the dipole's position, not the extent of the active cortex.
        """
        record, chosen = self._record, self._source(source)
        if not isinstance(level, Real) or not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, as 0.95; got {level!r}.")
        sample = self._sample(chosen.summary.peak_time if time is None else time)
        step = mapped_steps(chosen)[record.step_of_sample[sample]]
        samples = np.flatnonzero(record.step_of_sample == step)
        mask = np.zeros(len(record.grid.positions), bool)
        mask[credible_points(chosen.maps, step, level)] = True
        return CredibleRegion(
            mask=mask,
            positions=record.grid.positions[mask],
            volume=float(record.grid.volumes[mask].sum()),
            level=float(level),
            time=float(record.times[np.clip(sample, samples[0], samples[-1])]),
        )

    def region_probability(
        self, region: Any, *, subject: str | None = None, subjects_dir: Any = None
    ) -> np.ndarray:
        """Compute the probability that at least one dipole is inside a region.

        Parameters
        ----------
        region : mne.Label | str | path-like | nibabel image | ndarray | list
            A label; the name of a region of the subject's ``aparc+aseg`` or
            ``aseg``, such as ``"Left-Hippocampus"``; an image or its path, whose
            voxels above 0 are the region, in the scanner coordinates of the
            subject's T1; a boolean mask of the source points; or a list of these,
            for their union.
        subject : str | None
            The FreeSurfer subject, needed for atlas regions and images.
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.

        Returns
        -------
        probability : ndarray, shape (n_times,)
            At each sample.
        """
        mask = region_points(region, self._record.grid, subject, subjects_dir)
        return any_dipole_probability(self._record, mask)

    def order_probability(
        self, first: int, second: int, *, lead: float = 0.004
    ) -> float:
        """Compute the probability that one source starts before another.

        Parameters
        ----------
        first : int
            The number of the source that would start first.
        second : int
            The number of the other.
        lead : float
            By more than how long, in s.

        Returns
        -------
        probability : float
            Given that both exist. If both start before the window, neither leads.
        """
        if not isinstance(lead, Real) or not 0 <= lead < 1:
            raise ValueError(f"lead must be in s, from 0 to below 1; got {lead!r}.")
        early, late = (self._source(k).onset_draws for k in (first, second))
        # An onset before the window is only known to be no later than its start.
        return float(np.mean(np.maximum(early, self._record.times[0]) + lead < late))

    def onset_map(self, source: int | None = None) -> Any:
        """Map where the activity starts.

        Parameters
        ----------
        source : int | None
            The source whose start is mapped. None maps whichever source is first,
            allowing for the doubt about their order.

        Returns
        -------
        stc : instance of mne.SourceEstimate, mne.VolSourceEstimate or mixed
            One column of probabilities that sum to 1; all zero with no source.
        """
        record = self._record
        sources = record.sources if source is None else [self._source(source)]
        onset = min((x.summary.onset for x in sources), default=-np.inf)
        time = record.times[sample_at(record, onset)]
        return self._estimate(onset_mass(record, sources)[:, None], time)

    def _source(self, source: int) -> SourceRecord:
        sources = self._record.sources
        if isinstance(source, bool) or not isinstance(source, Integral):
            raise TypeError(f"A source is given by its number, got {source!r}.")
        if not -len(sources) <= source < len(sources):
            raise IndexError(
                f"There is no source {source}: the result has {len(sources)} "
                "source(s), numbered from 0."
            )
        return sources[source]

    def _sample(self, time: float) -> int:
        """Return the sample at ``time``; ``-inf``, an early onset, is the first."""
        record = self._record
        slack = 1 / record.info["sfreq"]
        start, stop = record.times[[0, -1]]
        if not isinstance(time, Real) or not (
            time == -np.inf or start - slack <= float(time) <= stop + slack
        ):
            raise ValueError(
                f"time must be in s, from {start:g} to {stop:g}; got {time!r}."
            )
        return sample_at(record, time)

    def _by_source(self, name: str, dtype: type) -> np.ndarray:
        rows = [getattr(source, name) for source in self._record.sources]
        return np.array(rows, dtype).reshape(len(rows), len(self._record.times))

    def _estimate(self, data: np.ndarray, tmin: float) -> Any:
        return self._record.grid.make_estimate(
            data, tmin, 1 / self._record.info["sfreq"]
        )

    def _evoked(self, data: np.ndarray, comment: str) -> mne.Evoked:
        record = self._record
        evoked = mne.EvokedArray(
            data, record.info, record.times[0], comment=comment, verbose="error"
        )
        evoked.nave = record.nave
        if abs(evoked.times[0] - record.times[0]) > 1e-9:
            evoked.shift_time(record.times[0], relative=False)
        return evoked


def _make_dipole(record: Record, index: int) -> mne.Dipole:
    source = record.sources[index]
    active = source.active
    amplitude = np.linalg.norm(source.moments[active], axis=1)
    silent = amplitude[:, None] == 0
    directions = np.where(silent, source.summary.orientation, source.moments[active])
    n_active = sum(other.active[active].astype(int) for other in record.sources)
    return mne.Dipole(
        times=record.times[active],
        pos=source.positions[active],
        amplitude=amplitude,
        ori=directions / np.linalg.norm(directions, axis=1, keepdims=True),
        gof=record.gof[active],
        name=f"Source {index}",
        conf=deepcopy(source.conf),
        khi2=record.misfit[active],
        nfree=np.maximum(record.rank - 6 * n_active, 0),
    )
