"""The methods by which a result can draw itself."""

from typing import TYPE_CHECKING, Any

from .._record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlotMethods:
    """Part of SmoothedDipoles."""

    _record: Record
    _source: Any

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the sensors, the count, and the sources' time courses and onsets.

        Lines are dashed where a sample's own data do not show the source.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            One for each channel type (mag, grad, EEG) in the result, then three
            more. None makes a figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from .overview import plot_overview

        return plot_overview(self._record, axes, show)

    def plot_maps(
        self,
        times: Any = None,
        *,
        source: int | None = None,
        subject: str | None = None,
        subjects_dir: Any = None,
        mode: str = "auto",
        level: float = 0.95,
        filtered: bool | None = None,
        dipoles: Any = None,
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
            and the half-rise and peak of source 0.
        source : int | None
            The source that the slices pass through, and whose onset, half-rise and
            peak are the default times. None takes the source that a default time is
            of, or else the strongest at each time.
        subject : str | None
            The FreeSurfer subject that the forward solution was made for.
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
        mode : "auto" | "slices" | "glass" | "outline"
            Slices of the subject's T1; a glass brain, which also needs
            ``talairach.xfm``; or an outline of the source space, which needs no
            MRI. ``"auto"`` takes slices if there is a T1, or else the outline.
        level : float
            The probability that a region holds its source, between 0 and 1.
        filtered : bool | None
            Whether to draw the filter's estimate beside the smoother's. None does
            so if the result has one.
        dipoles : instance of mne.Dipole | list of mne.Dipole | None
            Other fits to mark with crosses, in the head frame, as from
            :func:`mne.fit_dipole`. A fit of one time is marked in every row.
        axes : array-like of matplotlib.axes.Axes | None
            Of shape (n_times, 3), or (n_times, 6) with the filter's estimate. No
            legend is added to them. None makes a figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from .maps import plot_maps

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
            axes=axes,
            show=show,
        )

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
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : instance of matplotlib.figure.Figure
            The figure.
        """
        from .topographies import plot_topographies

        return plot_topographies(self._record, times, ch_type, axes, show)
