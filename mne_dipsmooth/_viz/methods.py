"""The methods by which a result can draw itself."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import Plotter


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
            and the half-rise and peak of source 0. Those of one source that fall on
            the same sample share a row.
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

    def plot_3d(
        self,
        *,
        subject: str | None = None,
        subjects_dir: Any = None,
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
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
        time : float | None
            Where the slider starts, in s. None is the peak of source 0.
        level : float
            The probability that a region holds its source, between 0 and 1.
        show : bool
            Whether to open a window. If not, or with no screen, the scene is drawn
            off screen, for ``plotter.screenshot``.

        Returns
        -------
        plotter : instance of pyvista.Plotter
            The scene, in mm: in surface RAS with a subject, else in the head frame.
            Close it when done.
        """
        from .scene import plot_3d

        return plot_3d(self._record, subject, subjects_dir, time, level, show)

    def save_movie(
        self,
        fname: Any,
        *,
        subject: str | None = None,
        subjects_dir: Any = None,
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
        subject : str | None
            The FreeSurfer subject that the forward solution was made for.
        subjects_dir : path-like | None
            Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
        mode : "auto" | "slices" | "glass" | "outline"
            The anatomy, as in :meth:`plot_maps`.
        level : float
            The probability that a region holds its source, between 0 and 1.
        tmin : float | None
            The first time, in s. None starts at the first sample.
        tmax : float | None
            The last time, in s. None ends at the last sample.
        fps : float
            Frames a second.
        overwrite : bool
            Whether to replace a file of that name.

        Returns
        -------
        path : pathlib.Path
            The file.
        """
        from .movie import save_movie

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
