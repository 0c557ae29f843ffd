"""The object that users hold."""

from copy import deepcopy
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ._atlas.mni import template_space, to_template_grid
from ._atlas.naming import needed_names
from ._atlas.regions import CredibleRegion, region_points
from ._atlas.targets import Masks
from ._extent.result import Extent, make_extent
from ._sources.queries import probabilities
from ._sources.queries.anatomy import anatomy_columns, source_anatomy
from ._sources.queries.probabilities import Chosen
from ._sources.queries.table import (
    describe_record,
    doubt_columns,
    make_dipole,
    source_frame,
)
from ._sources.queries.targets import contact_table, region_table
from ._sources.record import Alternative, Record, Source, SourceRecord
from ._sources.waveforms import apply_filters
from ._utils.checks import check_flag, check_level
from ._utils.diagnostic import Diagnostic
from ._utils.docs import fill_doc
from ._utils.files import PathLike, as_path
from ._utils.mne_objects import make_evoked

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from pyvista import Plotter


@fill_doc
class SmoothedDipoles:
    """The dipoles of a recording: how many, where, when, and how sure that is.

    It is made by :func:`smooth_dipoles` or :func:`read_result`, not directly.
    Units are SI, and positions are in the head frame.

    Sources are numbered from 0: a best guess first, then expected sources, then the
    rest. With a mark, as in :func:`smooth_spikes`, the largest at the mark leads the
    rest and later phases come last; with none, they go by explained variance.

    A result on the template knows its anatomy. Any other needs ``subject`` for
    that: names come from its ``aparc+aseg.mgz`` or ``aseg.mgz``, and images, contacts
    and MNI coordinates are placed by its ``T1.mgz``.

    Parameters
    ----------
    record : object
        The result's data.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        start, stop = (round(1e3 * time) for time in self.times[[0, -1]])
        title = (
            f"<SmoothedDipoles | {len(self.sources)} source(s), {start:.0f} to "
            f"{stop:.0f} ms ({len(self.times)} samples), {self.settings['method']} "
            f"method, {len(self._record.grid.positions)} points"
        )
        return "\n  ".join([title, *describe_record(self._record)]) + ">"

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
        return [make_dipole(self._record, k) for k in range(len(self._record.sources))]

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
        return record.make_estimate(data, record.times[0])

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
        x = self._record
        return make_evoked(x.fitted.copy(), x.info, x.times[0], x.nave, "fitted")

    @property
    def residual(self) -> mne.Evoked:
        """The data less :attr:`fitted`, after projectors and baseline removal."""
        x = self._record
        return make_evoked(x.data - x.fitted, x.info, x.times[0], x.nave, "residual")

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Reasons to doubt the result, each a :class:`Diagnostic`."""
        return list(self._record.diagnostics)

    @property
    def settings(self) -> dict[str, Any]:
        """The options, the measured noise, the seed and the library versions."""
        return deepcopy(self._record.settings)

    @cached_property
    def best_guess(self) -> "SmoothedDipoles | None":
        """The result given that a source is active at the mark, or the largest field.

        That source is its first, and its ``probability`` says how little the data
        confirm it. None where a listed source is active there, and in files of
        format versions 1 and 2.
        """
        guess = self._record.best_guess
        return None if guess is None else SmoothedDipoles(guess)

    @property
    def later_sources(self) -> tuple[int, ...]:
        """The numbers of the sources that rise only after a marked deflection."""
        return self._record.later_sources

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        """Pairs of shallow sources that may stand for a deep one, as dicts.

        :doc:`/reading_results` lists the keys.
        """
        return deepcopy(self._record.alternatives)

    @property
    def sloreta(self) -> Any:
        """MNE's sLORETA of a widespread field, at one time; None if there is none."""
        if (found := self._record.widespread) is None:
            return None
        return self._record.make_estimate(found.sloreta.astype(float), found.time)

    @property
    def frequencies(self) -> np.ndarray | None:
        """For a seizure, each rhythm's frequency in Hz, shape (n_sources, n_times)."""
        if self.settings["method"] != "seizure":
            return None
        return self._by_source("frequencies", float)

    @property
    def n_incompatible(self) -> int | None:
        """For the particle method, the samples with no smoothing weight at all."""
        return self._record.n_incompatible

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

    @property
    def crosstalk(self) -> np.ndarray | None:
        """The share of source j that may show in source i's waveform, at ``[i, j]``.

        It comes from the doubt about their places. None where :meth:`apply` refuses.
        """
        return deepcopy(self._record.crosstalk)

    def apply(self, inst: Any) -> Any:
        """Give each source's time course in another recording, such as single trials.

        The sources keep the places and orientations of their peaks, and are fitted
        together by least squares, weighted by the noise. See :attr:`crosstalk`.

        Parameters
        ----------
        inst : instance of mne.io.Raw | mne.Epochs | mne.Evoked
            It needs all the channels that the result uses, with the sensors in the
            same places. Any EEG reference will do.

        Returns
        -------
        out : instance of mne.io.Raw | mne.Epochs | mne.Evoked
            Like ``inst``, with a channel of type ``"dipole"`` in A·m for each source.
            MNE takes that type for no data, so give its methods ``picks="all"``.
        """
        return apply_filters(self._record, inst)

    def to_data_frame(
        self, *, subject: str | None = None, subjects_dir: PathLike | None = None
    ) -> "DataFrame":
        """Return the table of sources.

        Parameters
        ----------
        {subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            One row per source, with the attributes of :class:`Source` in SI units.
            Positions are split into x, y and z of the head frame. Where the anatomy
            is known, columns such as ``peak_anatomy``, ``peak_lobe`` and
            ``peak_lobe_probability`` give the likeliest rows of :meth:`anatomy`.
        """
        anatomy = self._record.find_anatomy(subject, subjects_dir)
        frame = source_frame(self.sources).join(anatomy_columns(self._record, anatomy))
        return frame.assign(**doubt_columns(self.sources))

    def anatomy(
        self,
        source: int = 0,
        time: float | None = None,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "DataFrame":
        """Sum a source's map by side, lobe, part of the lobe and gyrus.

        Each source point counts for the grey matter nearest to it.

        Parameters
        ----------
        {source, time, subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            The columns are ``side``, ``lobe``, ``part``, ``gyrus`` and
            ``probability``, likeliest first. The probabilities are given that the
            source is active, and sum to 1. A name that is unknown or does not apply
            is empty. For lobes, take
            ``table.groupby(["side", "lobe"])["probability"].sum()``.
        """
        record, chosen = self._record, self._source(source)
        sample = self._sample(chosen, time)
        anatomy = record.find_anatomy(subject, subjects_dir)
        names = needed_names(record.grid, record.head_model, anatomy)
        return source_anatomy(record, chosen, sample, names)

    def credible_region(
        self, source: int = 0, time: float | None = None, level: float = 0.95
    ) -> CredibleRegion:
        """Find the smallest set of points that holds a source.

        Parameters
        ----------
        {source, time, level}

        Returns
        -------
        region : instance of CredibleRegion
            It bounds the dipole's position, not the extent of the active cortex.
        """
        record, chosen = self._record, self._source(source)
        check_level(level)
        sample = self._sample(chosen, time)
        return probabilities.credible_region(record, chosen, sample, level)

    def extent(self, source: int = 0) -> Extent:
        """Return how much cortex a source takes up. It needs ``extent=True``.

        Parameters
        ----------
        {source}

        Returns
        -------
        extent : instance of Extent
            That of the signal's generator, not of the tissue to remove.
        """
        return make_extent(self._record, self._source(source))

    def region_probability(
        self,
        region: Any,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> np.ndarray:
        """Compute the probability that at least one dipole is inside a region.

        Sources that are flagged as artefacts do not count.

        Parameters
        ----------
        region : mne.Label | str | path-like | nibabel image | ndarray | list
            A label; a place of :meth:`anatomy`, such as ``"left temporal"``,
            ``"left mesial temporal"`` or ``"right precentral"``; the name of a region
            of ``aparc+aseg`` or ``aseg``, such as ``"Left-Hippocampus"``; an image or
            its path, whose voxels above 0 are the region, in the scanner coordinates
            of the subject's T1; a boolean mask of the source points; or a list of
            these, for their union.
        subject : str | None
            The FreeSurfer subject. It is needed for images, even on the template.
        {subjects_dir}

        Returns
        -------
        probability : ndarray, shape (n_times,)
            At each sample.
        """
        x = self._record
        mask = region_points(region, x.grid, subject, subjects_dir, x.head_model)
        return probabilities.any_dipole_probability(x, mask)

    def order_probability(
        self,
        first: int,
        second: int,
        *,
        lead: float = 0.004,
        other: "SmoothedDipoles | None" = None,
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
        other : instance of SmoothedDipoles | None
            The result that ``second`` is of, such as another condition's. None is
            this one.

        Returns
        -------
        probability : float
            Given that both exist. If both start before the window, neither leads.
        """
        if not isinstance(lead, Real) or not 0 <= lead < 1:
            raise ValueError(f"lead must be in s, from 0 to below 1; got {lead!r}.")
        return probabilities.lead_probability(*self._pair(first, second, other), lead)

    def distance_probability(
        self,
        first: int,
        second: int,
        *,
        distance: float = 0.01,
        other: "SmoothedDipoles | None" = None,
        same_head: bool = True,
    ) -> float:
        """Compute the probability that two sources peak at different places.

        Parameters
        ----------
        first : int
            The number of a source of this result.
        second : int
            The number of the other source.
        distance : float
            How far apart they must be, in m.
        other : instance of SmoothedDipoles | None
            The result that ``second`` is of, on the same source points. None is this
            one.
        same_head : bool
            Whether both are of one person and one coregistration. The head's shift
            then moves both alike, and cancels. Pass False for two people on the
            template.

        Returns
        -------
        probability : float
            Given that both exist.
        """
        if not isinstance(distance, Real) or not 0 <= distance < 0.3:
            raise ValueError(f"distance must be in m, as 0.01; got {distance!r}.")
        check_flag("same_head", same_head)
        pairs = self._pair(first, second, other)
        return probabilities.distance_probability(*pairs, distance, same_head)

    def near_regions(
        self,
        regions: "Masks",
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "DataFrame":
        """Tell how near each source is to lesions or planned resections.

        Parameters
        ----------
        regions : dict
            From a name to a mask, or its path. Voxels above 0 are the region, in the
            scanner coordinates of the subject's T1, or in MNI152 if their header says
            so.
        {subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            A row for each ``region``, ``source`` and ``event`` (onset or peak); that
            with no source is for whichever starts first. ``inside`` and
            ``within_10mm`` are probabilities. ``distance`` is the median in m, with a
            90% interval in ``distance_low`` and ``distance_high``.
        """
        targets = self._record.read_targets(subject, subjects_dir, regions=regions)
        return region_table(self._record, targets.regions)

    def near_contacts(
        self,
        contacts: PathLike,
        contacts_frame: str | None = None,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "DataFrame":
        """List the three intracranial contacts that are nearest to each source.

        Parameters
        ----------
        contacts : path-like
            A BIDS ``electrodes.tsv``, markups of 3D Slicer, or a table with name, x, y
            and z in mm.
        contacts_frame : "scanner" | "lps" | "surface" | "mni305" | "mni152" | None
            Their frame. None takes it from the file or from BIDS's
            ``coordsystem.json``. A contradiction is refused.
        {subject, subjects_dir}

        Returns
        -------
        table : instance of pandas.DataFrame
            As :meth:`near_regions`, with ``contact`` and its distances.
            ``far_from_all`` is the probability that no contact is within 20 mm.
        """
        given = {"contacts": contacts, "contacts_frame": contacts_frame}
        targets = self._record.read_targets(subject, subjects_dir, **given)
        return contact_table(self._record, targets.contacts)

    def to_mni(
        self, *, subject: str | None = None, subjects_dir: PathLike | None = None
    ) -> mne.VolSourceEstimate:
        """Put the maps on the template's grid, so that people can be averaged.

        Parameters
        ----------
        {subject, subjects_dir}

        Returns
        -------
        stc : instance of mne.VolSourceEstimate
            As :attr:`stc`, on the default grid of :func:`make_template_forward`. Each
            column still sums to the expected count.
        """
        record, anatomy = self._record, self._record.own_anatomy(subject, subjects_dir)
        mni = anatomy.to_mni(1e3 * record.grid.mri_positions) if anatomy else None
        if mni is None:
            raise ValueError(
                "MNI space needs the template head, or subject and subjects_dir with "
                "mri/T1.mgz and mri/transforms/talairach.xfm."
            )
        by_step = to_template_grid(mni / 1e3) @ record.intensity.T
        data = by_step[:, record.step_of_sample]
        vertices, tstep = [template_space()["vertno"].copy()], 1 / record.info["sfreq"]
        return mne.VolSourceEstimate(data, vertices, record.times[0], tstep)

    def onset_map(self, source: int | None = None) -> Any:
        """Map where the activity starts.

        Parameters
        ----------
        source : int | None
            The source whose start is mapped. None maps whichever source is first,
            allowing for the doubt about their order. Flagged artefacts are left out.

        Returns
        -------
        stc : instance of mne.SourceEstimate, mne.VolSourceEstimate or mixed
            One column of probabilities that sum to 1; all zero with no source.
        """
        record = self._record
        sources = record.brain_sources if source is None else [self._source(source)]
        onset = min((x.summary.onset for x in sources), default=-np.inf)
        time = record.times[probabilities.sample_at(record, onset)]
        return record.make_estimate(probabilities.onset_mass(record, sources), time)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Save the whole result, for :func:`read_result`.

        The file holds no name, date, comment or path of the recording or the
        subject. It is written whole or not at all.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, such as ``"spike-dips.h5"``. It must end in ``.h5``.
        {overwrite}
        """
        from ._io.write import write_record

        write_record(self._record, fname, overwrite)

    def export(
        self,
        folder: PathLike,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        formats: Any = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write dipoles, a table and images for other programs.

        Parameters
        ----------
        {folder}
        subject : str | None
            The FreeSurfer subject of the forward solution. It is needed for NIfTI
            images, scanner and MNI coordinates, and anatomical labels.
        {subjects_dir}
        formats : str | list of str | None
            Some of ``"dip"``, ``"bdip"``, ``"tsv"``, ``"nifti"`` and, for extents,
            ``"label"``. None writes all that is possible, and logs what is skipped.
        overwrite : bool
            Whether to replace an earlier export of these formats. Its files for
            which this result has no counterpart are removed.

        Returns
        -------
        paths : list of pathlib.Path
            The files that were written.
        """
        from ._io.export import export_record

        return export_record(
            self._record, folder, subject, subjects_dir, formats, overwrite
        )

    def export_dicom(
        self,
        series: PathLike,
        folder: PathLike,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        regions: "Masks | None" = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write a copy of the patient's MRI series with the sources burned in.

        It carries the patient's identity, from ``series``. It needs pydicom.

        Parameters
        ----------
        series : path-like
            The folder of the DICOM series that the subject was made from.
        {folder, subject, subjects_dir}
        regions : dict | None
            Masks whose outlines are burned in too, as in :meth:`near_regions`.
        overwrite : bool
            Whether to replace an earlier export.

        Returns
        -------
        paths : list of pathlib.Path
            A file for each slice.
        """
        if self._record.is_guess:
            raise ValueError(
                "A best guess is not burned into a patient's images, where it would "
                "pass for a finding. Use export(), whose files are named as guesses."
            )
        from ._io.dicom import read_own_series, write_series

        record, anatomy = self._record, self._record.own_anatomy(subject, subjects_dir)
        series, folder = as_path(series, "series"), as_path(folder, "folder")
        slices = read_own_series(series, anatomy, record.is_on_template)
        masks = record.read_targets(subject, subjects_dir, regions=regions).regions
        assert anatomy is not None
        return write_series(folder, record, anatomy, slices, masks, overwrite)

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the sensors, the count, and the sources' time courses and onsets.

        Lines are dashed where a sample's own data do not show the source.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            One for each channel type (mag, grad, EEG) in the result, then three
            more. None makes a figure.
        {show}

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from ._viz.sensors.overview import plot_overview

        return plot_overview(self._record, axes, show)

    def plot_maps(
        self,
        times: Any = None,
        *,
        source: int | None = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        mode: str = "auto",
        level: float = 0.95,
        filtered: bool | None = None,
        dipoles: Any = None,
        radiological: bool = False,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the dipoles and their credible regions in three views.

        The subject's left is on the left. A hollow dipole in a dashed contour is
        one that the sample's own data do not show.

        Parameters
        ----------
        times : float | array-like | None
            In s, one for each row. None takes the onset of the earliest source,
            and the half-rise and peak of source 0. Those of one source that fall on
            the same sample share a row.
        source : int | None
            The source that the slices pass through, and whose onset, half-rise and
            peak are the default times. None takes the source that a default time is
            of, or else the strongest at each time.
        {subject, subjects_dir, mode, level}
        filtered : bool | None
            Whether to draw the filter's estimate beside the smoother's. None does
            so if the result has one.
        dipoles : instance of mne.Dipole | list of mne.Dipole | None
            Other fits to mark with crosses, in the head frame, as from
            :func:`mne.fit_dipole`. A fit of one time is marked in every row.
        radiological : bool
            Whether to draw the subject's left on the right.
        axes : array-like of matplotlib.axes.Axes | None
            Of shape (n_times, 3), or (n_times, 6) with the filter's estimate. No
            legend is added to them. None makes a figure.
        {show}

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from ._viz.brain.maps import plot_maps

        if source is not None:
            source = self._record.sources.index(self._source(source))
        return plot_maps(
            self._record,
            times,
            source=source,
            subject=subject,
            subjects_dir=subjects_dir,
            mode=mode,
            level=level,
            filtered=filtered,
            dipoles=dipoles,
            radiological=radiological,
            axes=axes,
            show=show,
        )

    def plot_extent(
        self,
        source: int = 0,
        *,
        subject: str,
        subjects_dir: PathLike | None = None,
        show: bool = True,
    ) -> "Figure":
        """Plot a source's extent on the inflated and folded cortex, and on the T1.

        Its patch at the onset stands beside it, if it has one.

        Parameters
        ----------
        {source}
        subject : str
            The FreeSurfer subject whose cortex the forward solution holds.
        {subjects_dir, show}

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from ._viz.brain.extent import plot_extent

        return plot_extent(self.extent(source), subject, subjects_dir, show)

    def plot_topographies(
        self,
        times: Any = None,
        *,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the measured, fitted and residual fields on one colour scale.

        If the channels have no positions, the figure says so instead.

        Parameters
        ----------
        times : float | array-like | None
            In s, one for each column. None is as in :meth:`plot_maps`.
        ch_type : "mag" | "grad" | "eeg" | None
            The channels to draw. None takes the first of these that can be drawn.
        axes : array-like of matplotlib.axes.Axes | None
            Of shape (3, n_times). None makes a figure.
        {show}

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from ._viz.sensors.topographies import plot_topographies

        return plot_topographies(self._record, times, ch_type, axes, show)

    def plot_3d(
        self,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        time: float | None = None,
        level: float = 0.95,
        show: bool = True,
    ) -> "Plotter":
        """Plot the regions and the dipoles' tracks in 3D, with a time slider.

        It needs OpenGL, but neither Qt nor a screen. A wire mesh and a thin track
        mark samples whose own data do not show the source.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject that the forward solution was made for. Its
            cortex is drawn, or else its inner skull. None draws the hull of the
            source space.
        {subjects_dir}
        time : float | None
            Where the slider starts, in s. None is the peak of source 0.
        {level}
        show : bool
            Whether to open a window. If not, or with no screen, the scene is drawn
            off screen, for ``plotter.screenshot``.

        Returns
        -------
        plotter : instance of pyvista.Plotter
            The scene, in mm: in surface RAS with a subject, else in the head frame.
            Close it when done.
        """
        from ._viz.scene.plot import plot_3d

        return plot_3d(self._record, subject, subjects_dir, time, level, show)

    def save_movie(
        self,
        fname: PathLike,
        *,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        mode: str = "auto",
        level: float = 0.95,
        tmin: float | None = None,
        tmax: float | None = None,
        fps: float = 8.0,
        overwrite: bool = False,
    ) -> Path:
        """Save a movie of the maps, over the sources' time courses.

        Each sample is a frame; beyond 100 frames, samples are skipped evenly.
        Slices pass through the peak of source 0.

        Parameters
        ----------
        fname : path-like
            Ends in ``.gif``, or if ffmpeg is installed in ``.mp4``, ``.mov``,
            ``.mkv`` or ``.avi``.
        {subject, subjects_dir, mode, level, tmin, tmax}
        fps : float
            Frames a second.
        {overwrite}

        Returns
        -------
        path : pathlib.Path
            The file.
        """
        from ._viz.brain.movie import save_movie

        return save_movie(
            self._record,
            fname,
            subject=subject,
            subjects_dir=subjects_dir,
            mode=mode,
            level=level,
            tmin=tmin,
            tmax=tmax,
            fps=fps,
            overwrite=overwrite,
        )

    def _pair(self, first: int, second: int, other: Any) -> tuple[Chosen, Chosen]:
        if not isinstance(other := other or self, SmoothedDipoles):
            raise TypeError(f"other must be a result, got {type(other).__name__}.")
        one = self._record, self._source(first)
        return one, (other._record, other._source(second))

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

    def _sample(self, source: SourceRecord, time: float | None) -> int:
        time = source.summary.peak_time if time is None else time
        if not isinstance(time, Real):
            raise ValueError(f"time must be in s, or None for the peak; got {time!r}.")
        return probabilities.checked_sample(self._record, time, "time")

    def _by_source(self, name: str, dtype: type) -> np.ndarray:
        rows = [getattr(source, name) for source in self._record.sources]
        return np.array(rows, dtype).reshape(len(rows), len(self._record.times))


def read_result(fname: PathLike) -> SmoothedDipoles:
    """Read a result that :meth:`SmoothedDipoles.save` wrote.

    Parameters
    ----------
    fname : path-like
        The ``.h5`` file.

    Returns
    -------
    result : instance of SmoothedDipoles
        With every query, plot and export. It needs no forward solution.
    """
    from ._io.read import read_record

    return SmoothedDipoles(read_record(fname))
