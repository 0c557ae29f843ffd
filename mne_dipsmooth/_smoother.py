"""The way in: the public functions that smooth one recording."""

import mne
from mne.utils import verbose

from ._engines.options import check_options
from ._inputs.expected import Expect, check_expect
from ._inputs.montage import read_montage
from ._inputs.samples.window import Baseline
from ._inputs.whitening import Rank
from ._model.prior import DipolePrior
from ._pipeline import Pipeline, check_window
from ._result import SmoothedDipoles
from ._screening.screen import (
    KeepChannels,
    Screen,
    check_keep_channels,
    screen_recording,
)
from ._utils.checks import Verbose
from ._utils.mne_objects import check_types
from ._utils.seeds import Rng


@verbose
def smooth_dipoles(
    evoked: mne.Evoked | mne.BaseEpochs,
    fwd: mne.Forward,
    cov: mne.Covariance | None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = "auto",
    method: str = "grid",
    max_dipoles: int = 5,
    model_error: float | str = "auto",
    prior: DipolePrior | None = None,
    rank: Rank = None,
    n_particles: int | None = None,
    n_subsample: int | str | None = None,
    n_jobs: int | None = None,
    position_error: float | str = "auto",
    keep_channels: KeepChannels = (),
    n_sweeps: int | None = None,
    extent: bool = False,
    expect: Expect = (),
    rng: Rng = None,
    verbose: Verbose = None,
) -> SmoothedDipoles:
    """Estimate the dipoles at each sample, from the data before and after it.

    Parameters
    ----------
    evoked : instance of mne.Evoked | instance of mne.Epochs
        MEG, EEG or both. Keep a quiet baseline in it: the noise is measured there.
        Epochs are averaged, and their scatter tells the noise better than the
        average's baseline can.
    fwd : instance of mne.Forward
        The forward solution, on any kind of source space.
    cov : instance of mne.Covariance | None
        The noise covariance of single trials, which the baseline then corrects.
        With epochs, None estimates it from their baseline.
    tmin : float | None
        The first time to smooth, in s. None starts at the first sample.
    tmax : float | None
        The last time to smooth, in s. None ends at the last sample.
    baseline : "auto" | tuple of float | None
        The quiet span, in s, that gives the offset, the level, the pattern and the
        correlation time of the noise. ``"auto"`` takes ``evoked.baseline``, else the
        samples before ``tmin``, else those before -50 ms. None takes the noise to be
        white, with covariance ``cov / evoked.nave``.
    method : "grid" | "particle"
        The grid smoother, or the particle smoother of Vivaldi and Sorrentino.
    max_dipoles : int
        The maximum number of dipoles at a time, from 1 to 5.
    model_error : float | "auto"
        How wrong a source's field may be at the sensors, as a share of its size. A
        larger value gives fewer dipoles. ``"auto"`` is 0.05 for a BEM, and up to 0.1
        for a sphere or a template. 0 with ``baseline=None`` gives the likelihood of
        the paper.
    prior : instance of DipolePrior | None
        How dipoles appear, move and vanish. None is ``DipolePrior()``.
    rank : dict | None
        The rank of the data by type, such as ``{"meg": 70}``. None finds it.
    n_particles : int | None
        For the particle method only: particles in each filter. None is 10,000.
    n_subsample : int | "all" | None
        For the particle method only: particles kept for smoothing. None is 100.
    n_jobs : int | None
        Threads to use; -1 is all cores, None is one. The result does not depend
        on it.
    position_error : float | "auto"
        How far the head model and the coregistration may move a source, in m per
        axis (standard deviation). It widens the maps and regions, and nothing else.
        ``"auto"`` depends on the kind of head, and is 0 with ``model_error=0``.
    keep_channels : list of str | "all"
        Channels to use even if they look dead, loud, bridged or unlike their
        neighbours. Other such channels are named and left out. ``"all"`` turns
        this screening off.
    n_sweeps : int | None
        For the grid method only: the Gibbs sweeps, from 2 to 1,000. None is 8. More
        lower the Monte Carlo error of the draws, and of dipoles that move or fire
        together.
    extent : bool
        Whether to estimate how much cortex each source takes up, and to join dipoles
        that are one patch. ``fwd`` must hold the person's own cortex. See
        :doc:`/extent`.
    expect : list of ExpectedSource
        Sources that are known to exist. They are listed first, and others are still
        found. See :doc:`/steering`.
    rng : int | instance of numpy.random.Generator | None
        The source of randomness. The same int gives the same result.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.set_log_level`.

    Returns
    -------
    result : instance of SmoothedDipoles
        Counts, sources, maps and the diagnostics about them.

    See Also
    --------
    DipoleSmoother : The same, prepared once for many recordings.

    References
    ----------
    V. Vivaldi and A. Sorrentino, Bayesian smoothing of dipoles in
    Magneto-/Electro-encephalography.
    """
    given = {"evoked": evoked, "fwd": fwd, "cov": cov}
    if isinstance(evoked, mne.BaseEpochs):
        given = {"fwd": fwd} if cov is None else {"fwd": fwd, "cov": cov}
    check_types(**given)
    options = check_options(
        method=method,
        max_dipoles=max_dipoles,
        model_error=model_error,
        prior=prior,
        n_particles=n_particles,
        n_subsample=n_subsample,
        n_jobs=n_jobs,
        position_error=position_error,
        n_sweeps=n_sweeps,
        extent=extent,
    )
    expect = check_expect(expect, options.method, options.max_dipoles)
    check_window(evoked, tmin, tmax, fwd["nsource"], options)
    average, cov, known = screen_recording(
        evoked, Screen(fwd, cov), keep_channels, tmin, tmax, baseline
    )
    pipeline = Pipeline(average.evoked.info, fwd, cov, options, rank, known)
    return pipeline.fit(
        average, tmin=tmin, tmax=tmax, baseline=baseline, expect=expect, rng=rng
    )


class DipoleSmoother:
    """A smoother prepared for one head, for use on many recordings.

    :func:`smooth_dipoles` describes the options in full.

    Parameters
    ----------
    info : instance of mne.Info
        The channels, bads and projectors of the recordings.
    fwd : instance of mne.Forward
        The forward solution.
    cov : instance of mne.Covariance
        The noise covariance of single trials.
    method : "grid" | "particle"
        The engine.
    max_dipoles : int
        The maximum number of dipoles at a time, from 1 to 5.
    model_error : float | "auto"
        The relative accuracy to which the forward solution is trusted.
    prior : instance of DipolePrior | None
        How dipoles appear, move and vanish.
    rank : dict | None
        The rank of the data.
    n_particles : int | None
        For the particle method only: particles in each filter.
    n_subsample : int | "all" | None
        For the particle method only: particles kept for smoothing.
    n_jobs : int | None
        Threads to use.
    position_error : float | "auto"
        How far the head model may move a source, in m per axis.
    keep_channels : list of str | "all"
        Channels to use even if they look faulty. A recording with other faulty
        channels takes longer, as the head is prepared again without them.
    n_sweeps : int | None
        For the grid method only: the Gibbs sweeps.
    extent : bool
        Whether to estimate how much cortex each source takes up.
    verbose : bool | str | int | None
        How much to log.
    """

    @verbose
    def __init__(
        self,
        info: mne.Info,
        fwd: mne.Forward,
        cov: mne.Covariance,
        *,
        method: str = "grid",
        max_dipoles: int = 5,
        model_error: float | str = "auto",
        prior: DipolePrior | None = None,
        rank: Rank = None,
        n_particles: int | None = None,
        n_subsample: int | str | None = None,
        n_jobs: int | None = None,
        position_error: float | str = "auto",
        keep_channels: KeepChannels = (),
        n_sweeps: int | None = None,
        extent: bool = False,
        verbose: Verbose = None,
    ) -> None:
        options = check_options(
            method=method,
            max_dipoles=max_dipoles,
            model_error=model_error,
            prior=prior,
            n_particles=n_particles,
            n_subsample=n_subsample,
            n_jobs=n_jobs,
            position_error=position_error,
            n_sweeps=n_sweeps,
            extent=extent,
        )
        check_types(info=info, fwd=fwd, cov=cov)
        self._screen, self._rank, self._keep = Screen(fwd, cov), rank, keep_channels
        self._chosen = set(info.ch_names) - set(info["bads"])
        montage = read_montage(info, fwd, cov)
        check_keep_channels(keep_channels, montage.info)
        self._pipeline = Pipeline(
            montage.info, fwd, montage.cov, options, rank, montage.diagnostics
        )

    def __repr__(self) -> str:
        return f"<DipoleSmoother | {self._pipeline.describe()}>"

    @verbose
    def fit(
        self,
        evoked: mne.Evoked | mne.BaseEpochs,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        baseline: Baseline = "auto",
        expect: Expect = (),
        rng: Rng = None,
        verbose: Verbose = None,
    ) -> SmoothedDipoles:
        """Smooth one recording.

        Parameters
        ----------
        evoked : instance of mne.Evoked | instance of mne.Epochs
            A recording with the channels that the smoother was prepared for.
        tmin : float | None
            The first time to smooth, in s.
        tmax : float | None
            The last time to smooth, in s.
        baseline : "auto" | tuple of float | None
            The quiet span, in s.
        expect : list of ExpectedSource
            Sources that are known to exist.
        rng : int | instance of numpy.random.Generator | None
            The source of randomness.
        verbose : bool | str | int | None
            How much to log.

        Returns
        -------
        result : instance of SmoothedDipoles
            Counts, sources, maps and the diagnostics about them.
        """
        screen, pipeline = self._screen, self._pipeline
        average, cov, known = screen_recording(
            evoked, screen, self._keep, tmin, tmax, baseline, self._chosen
        )
        if not pipeline.head.suits(info := average.evoked.info):
            options = pipeline.options
            pipeline = Pipeline(info, screen.fwd, cov, options, self._rank, known)
        return pipeline.fit(
            average, tmin=tmin, tmax=tmax, baseline=baseline, expect=expect, rng=rng
        )
