"""The objects that users of :func:`smooth_spikes` hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from mne.utils import verbose
from pandas import DataFrame, concat

from .._atlas.subject import Anatomy
from .._result import SmoothedDipoles
from .._sources.queries.anatomy import anatomy_columns
from .._sources.queries.table import (
    describe_place,
    describe_record,
    doubt_columns,
    source_frame,
)
from .._sources.record import Source
from .._utils.checks import Verbose
from .._utils.diagnostic import Diagnostic
from .._utils.docs import fill_doc
from .._utils.files import PathLike
from .._utils.seeds import Rng
from .accuracy import Testbed, measure_accuracy


@dataclass(frozen=True, eq=False)
class SingleSpike:
    """What is kept of a spike that was smoothed alone.

    Attributes
    ----------
    index : int
        Its place in the epochs.
    sources : list of Source
        That at the mark first; empty if none was found. Times are those of the
        aligned spike.
    diagnostics : list of Diagnostic
        Reasons to doubt them.
    best_guess : Source | None
        The source given that one is active at the mark. None if a listed one is.
    at_mark : Source | None
        The listed source at the mark, or else the best guess: never a later phase's.
    """

    index: int
    sources: list[Source]
    diagnostics: list[Diagnostic]
    best_guess: Source | None = None
    at_mark: Source | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SpikeGroup:
    """Spikes of one kind, and the sources of their average.

    Attributes
    ----------
    name : str
        ``"Group 1"`` and so on, or the label that was given.
    indices : ndarray of int, shape (n_spikes,)
        The places of its spikes in the epochs.
    evoked : instance of mne.Evoked
        The average of the aligned spikes, less the baseline's mean.
    result : instance of SmoothedDipoles
        The sources of that average.
    classical_dipole : instance of mne.Dipole | None
        From :func:`mne.fit_dipole`, at two times: the half-rise of the whitened
        field and its peak. Its ``name`` tells the conductor. None if it failed.
    single_spikes : list of SingleSpike
        Empty unless they were asked for. Those that failed are missing.
    noise_scatter : float
        What :attr:`cluster_scatter` would be if all spikes were the average plus this
        recording's background, in m. NaN with under five single spikes.
    is_wider_than_noise : bool | None
        Whether they scatter more than that, by a rank test at the 5% level and by over
        half of the grid's spacing.
    is_candidate : bool
        Whether most of its spikes were detected, and nobody has reviewed them.
    """

    name: str
    indices: np.ndarray
    evoked: mne.Evoked
    result: SmoothedDipoles
    classical_dipole: mne.Dipole | None
    single_spikes: list[SingleSpike]
    noise_scatter: float = np.nan
    is_wider_than_noise: bool | None = None
    is_candidate: bool = False

    def __repr__(self) -> str:
        return f"<SpikeGroup | {self._describe()}>"

    @property
    def n_spikes(self) -> int:
        """The number of spikes in the average."""
        return len(self.indices)

    @property
    def order(self) -> list[int]:
        """The numbers of the result's sources, earliest onset first.

        See :attr:`order_probabilities` before trusting it.
        """
        onsets = [source.onset for source in self.result.sources]
        return np.argsort(onsets, kind="stable").tolist()

    @property
    def order_probabilities(self) -> np.ndarray:
        """That source i starts over 4 ms before j, shape (n_sources, n_sources)."""
        count = len(self.result.sources)
        probabilities = np.zeros((count, count))
        for i, j in np.ndindex(count, count):
            probabilities[i, j] = self.result.order_probability(i, j)
        return probabilities

    @property
    def single_positions(self) -> np.ndarray:
        """The peak position of each single spike's leading source, shape (n, 3).

        In m, in the head frame. Spikes with no source are left out.
        """
        found = [x.sources[0].peak_position for x in self.single_spikes if x.sources]
        return np.reshape(found, (-1, 3))

    @property
    def scatter(self) -> float:
        """The median distance of :attr:`single_positions` from their median, in m.

        NaN with fewer than two. Noise alone scatters spikes from one point, so this
        is not the extent of the focus.
        """
        return _scatter(self.single_positions)

    @property
    def cluster(self) -> np.ndarray:
        """The place of every single spike at its mark, shape (n, 3), in m (head frame).

        Unlike :attr:`single_positions`, it takes best guesses in, and no later phase.
        """
        found = [x.at_mark.peak_position for x in self.single_spikes if x.at_mark]
        return np.reshape(found, (-1, 3))

    @property
    def cluster_scatter(self) -> float:
        """The median distance of :attr:`cluster` from its median, in m."""
        return _scatter(self.cluster)

    def _describe(self) -> str:
        sources = self.result.sources
        parts = [f"{self.name}: {self.n_spikes} spike(s)", f"{len(sources)} source(s)"]
        if np.isfinite(self.cluster_scatter):
            parts.append(f"scatter {1e3 * self.cluster_scatter:.0f} mm")
        return "\n    ".join([", ".join(parts), *describe_record(self.result._record)])

    def _frame(self, anatomy: Anatomy | None) -> DataFrame:
        frame = source_frame(self.result.sources)
        frame["order"] = np.argsort(self.order)
        frame = frame.reset_index().reindex(range(max(len(frame), 1)))
        frame.insert(0, "group", self.name)
        frame.insert(1, "n_spikes", self.n_spikes)
        frame["scatter"] = self.scatter
        dipole = self.classical_dipole
        values = np.full((2, 5), np.nan)
        if dipole is not None:
            values = np.column_stack([dipole.times, dipole.pos, dipole.gof])
        for when, row in zip(("half_rise", "peak"), values, strict=True):
            for what, value in zip(("time", "x", "y", "z", "gof"), row, strict=True):
                frame[f"classical_{when}_{what}"] = value
        frame = frame.join(anatomy_columns(self.result._record, anatomy))
        doubts = doubt_columns(self.result.sources)
        frame = frame.assign(**{name: x or None for name, x in doubts.items()})
        frame["candidate"] = self.is_candidate
        guess = self.result._record.best_guess
        frame["best_guess"] = guess and describe_place(guess, 0)
        frame["best_guess_probability"] = guess and guess.sources[0].summary.probability
        return frame.astype({"source": "Int64", "order": "Int64"})


def spreads(positions: np.ndarray) -> np.ndarray:
    """Return the distance of each position from their median."""
    return np.linalg.norm(positions - np.median(positions, axis=0), axis=1)


def _scatter(positions: np.ndarray) -> float:
    return float(np.median(spreads(positions))) if len(positions) > 1 else np.nan


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class SpikeGroups(Sequence[SpikeGroup]):
    """A sequence of :class:`SpikeGroup`, made by :func:`smooth_spikes`.

    A group is taken by its place or its name. Spikes are numbered by their place in
    the epochs that were passed.

    Attributes
    ----------
    outliers : ndarray of int
        The spikes that fit no group, and are in no average.
    shifts : ndarray, shape (n_epochs,)
        How long after its mark each spike was found, in s; 0 if it is in no group.
    failures : dict of int to str
        Why a spike could not be read, or could not be smoothed alone.
    diagnostics : list of Diagnostic
        Doubts about the whole analysis, with those of single spikes counted. Each
        group's result has its own.
    settings : dict
        The options as they were applied, and the seed.
    cov : instance of mne.Covariance
        The noise covariance that was used.
    spikes : instance of pandas.DataFrame
        One row per epoch: its ``time`` in s from the first sample, its ``label``, its
        ``origin`` ("marked", or "found" by :func:`find_spikes`), a found one's
        ``score`` and an outlier's ``reason``.
        Times are known only of epochs from :func:`make_spike_epochs`.
    duration : float
        The length of the recording in s, or NaN, likewise.
    aligned : list of str
        The names of the groups whose spikes were aligned.
    conductor : str
        The head in which the classical dipoles were fitted.
    """

    _groups: tuple[SpikeGroup, ...]
    outliers: np.ndarray
    shifts: np.ndarray
    failures: dict[int, str]
    diagnostics: list[Diagnostic]
    settings: dict[str, Any]
    cov: mne.Covariance
    _testbed: Testbed = field(repr=False)
    spikes: DataFrame = field(kw_only=True)
    duration: float = field(kw_only=True)
    aligned: list[str] = field(kw_only=True)
    conductor: str = field(kw_only=True)
    _excerpts: dict[int, np.ndarray] = field(kw_only=True)

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._groups[key]
        named = {group.name: group for group in self._groups}
        if key not in named:
            raise KeyError(f"There is no group {key!r}; the groups are {list(named)}.")
        return named[key]

    def __repr__(self) -> str:
        lines = [
            f"<SpikeGroups | {len(self.shifts)} spike(s), {len(self)} group(s), "
            f"{len(self.outliers)} outlier(s), {len(self.failures)} failure(s)",
            *(f"  {group._describe()}" for group in self._groups),
        ]
        if self.diagnostics:
            codes = ", ".join(x.code for x in self.diagnostics)
            lines.append(f"  diagnostics: {codes}")
        return "\n".join(lines) + ">"

    def to_data_frame(
        self, *, subject: str | None = None, subjects_dir: PathLike | None = None
    ) -> DataFrame:
        """Return the table of all groups' sources.

        Parameters
        ----------
        {subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            One row per source, as in :meth:`SmoothedDipoles.to_data_frame`, with
            ``group``, ``n_spikes``, ``source``, ``order`` (0 starts first),
            ``scatter`` and the ``classical_*`` dipole. A group with no source has
            one row, with the source's values missing. ``candidate`` marks a group that
            is not reviewed. Where no source is listed at the mark, ``best_guess``
            names the likeliest place, and ``best_guess_probability`` says how little
            the data confirm it.
        """
        anatomy = self[0].result._record.find_anatomy(subject, subjects_dir)
        return concat([x._frame(anatomy) for x in self._groups], ignore_index=True)

    @verbose
    def check_accuracy(
        self,
        *,
        n_runs: int = 20,
        n_jobs: int | None = None,
        rng: Rng = None,
        verbose: Verbose = None,
    ) -> DataFrame:
        """Find the error to expect, from simulated spikes in this background.

        Each group's sources are simulated as small patches between the grid points,
        at their own strength and timing, with errors of coregistration and sensor
        gain. They are added to averages of the background before the spikes, as
        noisy as the group's own, and smoothed with the same settings.

        Parameters
        ----------
        n_runs : int
            Simulated averages for each group.
        n_jobs : int | None
            Processes to use; -1 is all cores. The result does not depend on it.
        {rng, verbose}

        Returns
        -------
        table : instance of pandas.DataFrame
            One row per source: ``group``, ``source``, ``n_spikes``, ``n_runs``;
            ``found``, the share of runs that found it; ``error``, the median
            distance at the peak in m; ``coverage``, the share of the runs that
            found it whose credible region (level 0.95) held it; each of these three
            with an interval of level 0.95 in ``*_low`` and ``*_high``; and the medians
            ``region_volume`` (m³) and ``onset_error`` (s, negative if early).
            ``extra_sources`` is the mean number of sources too many.
            ``table.attrs["limits"]`` says in words what the check leaves out.

        Notes
        -----
        The fields come from the forward solution that is also used to fit them, so
        errors of anatomy and conductivity are left out: the real error is larger.
        """
        averages = [(x.name, x.n_spikes, x.result.sources) for x in self._groups]
        return measure_accuracy(self._testbed, averages, n_runs, n_jobs, rng)
