"""The way in: from MNE objects, through an engine, to a result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache
from importlib.metadata import version
from logging import INFO
from numbers import Integral
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from ._diagnostic import Diagnostic
from ._engines._jit import announcing_compilation
from ._engines.grid import Cells, gather_cells, learn_likelihood, run_grid_smoother
from ._engines.particle import run_particle_smoother
from ._engines.posterior import Posterior
from ._engines.problem import Problem
from ._estimates.diagnostics import collapsed_weights, diagnose
from ._estimates.sources import make_record
from ._inputs.checks import check_arguments, check_types, screened_info
from ._inputs.head import Head, prepare_head
from ._inputs.problem import Prepared, location_prior, prepare_problem
from ._inputs.recording import Recording, prepare_recording
from ._inputs.window import Baseline, window_samples
from ._limits import check_size, interruptible
from ._options import Options, check_options
from ._prior import DipolePrior
from ._record import Record
from ._result import SmoothedDipoles

# These are common and often harmless, so they are logged instead of warned of.
_MILD = {
    "no_baseline",
    "template_head",
    "source_at_edge",
    "count_at_cap",
    "twin_sources",
    "deep_source",
}


@verbose
def smooth_dipoles(
    evoked: mne.Evoked,
    fwd: mne.Forward,
    cov: mne.Covariance,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = "auto",
    method: str = "grid",
    max_dipoles: int = 5,
    model_error: float | str = "auto",
    prior: DipolePrior | None = None,
    rank: Any = None,
    n_particles: int | None = None,
    n_subsample: int | str | None = None,
    n_jobs: int | None = None,
    rng: Any = None,
    verbose: Any = None,
) -> SmoothedDipoles:
    """Estimate the dipoles at each sample, from the data before and after it.

    Parameters
    ----------
    evoked : instance of mne.Evoked
        MEG, EEG or both. Keep a quiet baseline in it: the noise is measured there.
    fwd : instance of mne.Forward
        The forward solution, on any kind of source space.
    cov : instance of mne.Covariance
        The noise covariance of single trials.
    tmin : float | None
        The first time to smooth, in s. None starts at the first sample.
    tmax : float | None
        The last time to smooth, in s. None ends at the last sample.
    baseline : "auto" | tuple of float | None
        The quiet span, in s, that gives the offset, the level and the correlation
        time of the noise. ``"auto"`` takes ``evoked.baseline``, else the samples
        before ``tmin``, else those before -50 ms. None takes the noise to be white,
        with covariance ``cov / evoked.nave``.
    method : "grid" | "particle"
        The grid smoother, or the particle smoother of Vivaldi and Sorrentino.
    max_dipoles : int
        The most dipoles at one time, from 1 to 5.
    model_error : float | "auto"
        The relative accuracy to which the forward solution is trusted. A larger
        value gives fewer dipoles and wider regions. ``"auto"`` is 0.02 for a BEM,
        and up to 0.06 for a sphere, a template or a coarse grid that fits badly. 0 with
        ``baseline=None`` gives the likelihood of the paper.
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
    rng : int | instance of numpy.random.Generator | None
        The source of randomness. The same int gives the same result.
    verbose : bool | str | int | None
        How much to log, as in :func:`mne.set_log_level`.

    Returns
    -------
    result : instance of SmoothedDipoles
        Counts, sources, maps and the doubts about them.

    See Also
    --------
    DipoleSmoother : The same, prepared once for many recordings.

    References
    ----------
    V. Vivaldi and A. Sorrentino, Bayesian smoothing of dipoles in
    Magneto-/Electro-encephalography.
    """
    check_arguments(evoked, fwd, cov)
    chosen: dict[str, Any] = {
        "method": method,
        "max_dipoles": max_dipoles,
        "model_error": model_error,
        "prior": prior,
        "n_particles": n_particles,
        "n_subsample": n_subsample,
        "n_jobs": n_jobs,
    }
    _check_window(evoked, tmin, tmax, fwd["nsource"], check_options(**chosen))
    info, dead_channels = screened_info(evoked)
    smoother = DipoleSmoother(info, fwd, cov, rank=rank, **chosen)
    smoother._note(dead_channels)
    return smoother.fit(evoked, tmin=tmin, tmax=tmax, baseline=baseline, rng=rng)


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
        The most dipoles at one time, from 1 to 5.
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
        rank: Any = None,
        n_particles: int | None = None,
        n_subsample: int | str | None = None,
        n_jobs: int | None = None,
        verbose: Any = None,
    ) -> None:
        self._options = check_options(
            method=method,
            max_dipoles=max_dipoles,
            model_error=model_error,
            prior=prior,
            n_particles=n_particles,
            n_subsample=n_subsample,
            n_jobs=n_jobs,
        )
        with _one_blas_thread():
            self._head = prepare_head(
                info, fwd, cov, rank=rank, n_threads=self._options.n_threads
            )
        self._cells: Cells | None = None
        location_prior(self._head, self._options.prior)  # refuse a bad one now
        _announce(self._head.diagnostics)

    def __repr__(self) -> str:
        head = self._head
        return (
            f"<DipoleSmoother | {self._options.method}, {head.info['nchan']} channels, "
            f"{len(head.grid.positions)} {head.grid.kind} points>"
        )

    @verbose
    def fit(
        self,
        evoked: mne.Evoked,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        baseline: Baseline = "auto",
        rng: Any = None,
        verbose: Any = None,
    ) -> SmoothedDipoles:
        """Smooth one recording.

        Parameters
        ----------
        evoked : instance of mne.Evoked
            A recording with the channels that the smoother was prepared for.
        tmin : float | None
            The first time to smooth, in s.
        tmax : float | None
            The last time to smooth, in s.
        baseline : "auto" | tuple of float | None
            The quiet span, in s.
        rng : int | instance of numpy.random.Generator | None
            The source of randomness.
        verbose : bool | str | int | None
            How much to log.

        Returns
        -------
        result : instance of SmoothedDipoles
            Counts, sources, maps and the doubts about them.
        """
        check_types(evoked=evoked)
        head, options = self._head, self._options
        _check_window(evoked, tmin, tmax, len(head.grid.positions), options)
        seed, generator = _seeded(rng)
        with (
            interruptible(),
            _one_blas_thread(),
            announcing_compilation(_say_compiling),
        ):
            recording = prepare_recording(
                head, evoked, tmin=tmin, tmax=tmax, baseline=baseline
            )
            prepared = prepare_problem(
                head,
                recording,
                prior=options.prior,
                max_dipoles=options.max_dipoles,
                model_error=options.model_error,
                white_noise=baseline is None,
                merge_samples=options.method == "grid",
            )
            logger.info(f"Smoothing {len(recording.times)} samples with {self!r}")
            settings = _settings(options, head, recording, prepared, seed)
            head = _at_rate_of(head, evoked)
            cells = self._shared_cells(prepared.problem)
            record = _run(
                options, head, recording, prepared, cells, settings, generator
            )
        _announce(record.diagnostics[len(head.diagnostics) :])
        result = SmoothedDipoles(record)
        logger.info(f"Found {len(result.sources)} source(s)")
        return result

    def _shared_cells(self, problem: Problem) -> Cells | None:
        """Return the grid method's cells, unless the baseline changed the gains."""
        if self._options.method != "grid" or problem.gain is not self._head.gain:
            return None
        self._cells = self._cells or gather_cells(problem)
        return self._cells

    def _note(self, diagnostics: list[Diagnostic]) -> None:
        _announce(diagnostics)
        known = (*self._head.diagnostics, *diagnostics)
        self._head = replace(self._head, diagnostics=known)


def _run(
    options: Options,
    head: Head,
    recording: Recording,
    prepared: Prepared,
    cells: Cells | None,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> Record:
    def describe(posterior: Posterior, *more: Diagnostic) -> Record:
        likelihood = posterior.likelihood or problem.likelihood
        revised = replace(prepared, problem=replace(problem, likelihood=likelihood))
        settings["model_error"] = likelihood.model_error
        record = make_record(head, recording, revised, posterior, settings, rng)
        doubts = diagnose(head, recording, prepared, posterior, record)
        known = (*head.diagnostics, *recording.diagnostics)
        return replace(record, diagnostics=(*known, *doubts, *more))

    problem, n_threads = prepared.problem, options.n_threads
    if options.n_particles is None:
        with _progress_bar(len(problem.data)) as progress:
            posterior = run_grid_smoother(
                problem, n_threads=n_threads, rng=rng, progress=progress, cells=cells
            )
        return describe(posterior)
    problem = replace(problem, likelihood=learn_likelihood(problem, rng))
    with _progress_bar(3 * len(problem.data)) as progress:
        run = run_particle_smoother(
            problem,
            n_particles=options.n_particles,
            n_subsample=options.n_subsample,
            n_threads=n_threads,
            rng=rng,
            progress=progress,
        )
    settings["n_incompatible"] = int(run.n_incompatible)
    return replace(
        describe(run.smoothed, *collapsed_weights(recording.times, run.collapsed)),
        filtered=describe(run.filtered),
        weighting=run.weighting,
        effective_sample_size=run.effective_sample_size,
    )


def _check_window(
    evoked: mne.Evoked,
    tmin: float | None,
    tmax: float | None,
    n_points: int,
    options: Options,
) -> None:
    window = window_samples(evoked.times, evoked.info["sfreq"], tmin, tmax)
    check_size(window.stop - window.start, n_points, evoked.info["nchan"], options)


def _at_rate_of(head: Head, evoked: mne.Evoked) -> Head:
    """Give the head the evoked's info, if that was resampled since."""
    if evoked.info["sfreq"] == head.info["sfreq"]:
        return head
    picks = [evoked.ch_names.index(name) for name in head.info.ch_names]
    return replace(head, info=mne.pick_info(evoked.info, picks))


def _seeded(rng: Any) -> tuple[int | None, np.random.Generator]:
    """Return a seed that repeats the run, if there is one, and a generator."""
    if rng is None:
        rng = int(np.random.default_rng().integers(2**31))
    try:
        entropy = np.random.default_rng(rng).integers(2**63)
    except (TypeError, ValueError):
        raise ValueError(
            "rng must be None, an int of at least 0 or a numpy.random.Generator, "
            f"got {rng!r}."
        ) from None
    seed = int(rng) if isinstance(rng, Integral) else None
    return seed, np.random.default_rng(entropy)


def _settings(
    options: Options,
    head: Head,
    recording: Recording,
    prepared: Prepared,
    seed: int | None,
) -> dict[str, Any]:
    problem = prepared.problem
    prior = {f.name: getattr(options.prior, f.name) for f in fields(DipolePrior)}
    return {
        "method": options.method,
        "max_dipoles": options.max_dipoles,
        "prior": prior,
        "n_particles": options.n_particles,
        "n_subsample": options.n_subsample,
        "seed": seed,
        "head_model": head.model,
        "baseline": recording.baseline_span,
        "rank": len(head.whitener),
        "step": problem.step,
        "noise_level": float(
            np.mean(prepared.noise.sd**2) * prepared.noise.sample_variance
        ),
        "correlation_time": problem.likelihood.correlation_time * problem.step,
        "position_error": prepared.position_error,
        "versions": dict(_versions()),
    }


@cache
def _versions() -> dict[str, str]:
    names = ("mne-dipsmooth", "mne", "numba", "numpy", "scipy")
    return {name: version(name) for name in names}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_blas_thread() -> Any:
    """Keep BLAS from fighting our threads, and from rounding by the core count."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], Any]]:
    quiet = not logger.isEnabledFor(INFO)
    with tqdm(total=total, desc="Smoothing", delay=2, disable=quiet) as bar:
        yield bar.update


def _say_compiling() -> None:
    logger.info("Compiling the kernels. This takes some seconds, and happens once.")


def _announce(diagnostics: Any) -> None:
    for diagnostic in diagnostics:
        if diagnostic.code in _MILD:
            logger.info(diagnostic.message)
        else:
            warn(diagnostic.message, module="mne_dipsmooth")
