"""The way in: the public functions that smooth one recording."""

import mne
import numpy as np
from mne.utils import verbose

from ._engines.options import options_among
from ._inputs.channels import projection_vectors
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
from ._utils.diagnostic import Diagnostic, announce
from ._utils.digest import digest
from ._utils.docs import fill_doc
from ._utils.mne_objects import check_types
from ._utils.seeds import Rng


@fill_doc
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
    {tmin, tmax, baseline, method, max_dipoles, model_error, prior, rank}
    {n_particles, n_subsample, n_jobs, position_error, keep_channels, n_sweeps}
    {extent, expect, rng, verbose}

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
    options = options_among(locals())
    expect = check_expect(expect, options.method, options.max_dipoles)
    check_window(evoked, tmin, tmax, fwd["nsource"], options)
    average, cov, known = screen_recording(
        evoked, Screen(fwd, cov), keep_channels, tmin, tmax, baseline
    )
    pipeline = Pipeline(average.evoked.info, fwd, cov, options, rank, known)
    return pipeline.fit(
        average, tmin=tmin, tmax=tmax, baseline=baseline, expect=expect, rng=rng
    )


@fill_doc
class DipoleSmoother:
    """A smoother prepared for one head, for use on many recordings.

    A recording with other faulty channels than ``info`` names takes longer, as the
    head is prepared again without them. That is kept for the next with those faults.

    Parameters
    ----------
    info : instance of mne.Info
        The channels, bads and projectors of the recordings.
    fwd : instance of mne.Forward
        The forward solution.
    cov : instance of mne.Covariance
        The noise covariance of single trials.
    {method, max_dipoles, model_error, prior, rank, n_particles, n_subsample}
    {n_jobs, position_error, keep_channels, n_sweeps, extent, verbose}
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
        options = options_among(locals())
        check_types(info=info, fwd=fwd, cov=cov)
        self._screen, self._rank, self._keep = Screen(fwd, cov), rank, keep_channels
        self._chosen = set(info.ch_names) - set(info["bads"])
        montage = read_montage(info, fwd, cov)
        check_keep_channels(keep_channels, montage.info)
        self._pipeline = Pipeline(
            montage.info, fwd, montage.cov, options, rank, montage.diagnostics
        )
        self._last_other: dict[str, Pipeline] = {}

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
        {tmin, tmax, baseline, expect, rng, verbose}

        Returns
        -------
        result : instance of SmoothedDipoles
            Counts, sources, maps and the diagnostics about them.
        """
        screen, pipeline = self._screen, self._pipeline
        if not isinstance(evoked, mne.BaseEpochs):
            check_types(evoked=evoked)
        check_window(evoked, tmin, tmax, screen.fwd["nsource"], pipeline.options)
        average, cov, known = screen_recording(
            evoked, screen, self._keep, tmin, tmax, baseline, self._chosen
        )
        if not pipeline.head.suits(info := average.evoked.info):
            pipeline = self._prepared_for(info, cov, known)
        return pipeline.fit(
            average, tmin=tmin, tmax=tmax, baseline=baseline, expect=expect, rng=rng
        )

    def _prepared_for(
        self, info: mne.Info, cov: mne.Covariance, known: list[Diagnostic]
    ) -> Pipeline:
        """Prepare the head for other channels, unless the last such had the same."""
        key = digest(
            [info[x] for x in ("ch_names", "bads", "sfreq", "highpass", "lowpass")],
            np.array([ch["loc"] for ch in info["chs"]]),
            info["dev_head_t"] and info["dev_head_t"]["trans"],
            projection_vectors(info["projs"], info.ch_names),
            None if cov is self._screen.cov else cov.data,
            known,
        )
        if pipeline := self._last_other.get(key):
            announce(pipeline.head.diagnostics)
        else:
            fwd, options = self._screen.fwd, self._pipeline.options
            pipeline = Pipeline(info, fwd, cov, options, self._rank, known)
            self._last_other = {key: pipeline}
        return pipeline
