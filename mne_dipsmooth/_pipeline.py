"""The steps from a screened recording, through an engine, to a result."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from ._diagnostics.artefacts import Surroundings, flag_artefacts
from ._diagnostics.assumed import explain_emptiness, focus_time
from ._diagnostics.repeats import unrepeated_sources
from ._diagnostics.review import reviewed_record
from ._diagnostics.widespread import (
    sloreta,
    widespread_diagnostic,
    widespread_probability,
)
from ._engines.grid.smoother import run_grid_smoother
from ._engines.limits import check_size
from ._engines.options import Options
from ._engines.particle.run import run_particle_smoother
from ._extent.cortex import prepare_cortex
from ._extent.estimate import add_extents
from ._extent.merge import merge_patches
from ._inputs.expected import Expect, check_expect, resolve
from ._inputs.head import Head, prepare_head
from ._inputs.problem import Prepared, location_prior, prepare_problem
from ._inputs.samples.recording import Recording, prepare_recording
from ._inputs.samples.trials import Average, as_average
from ._inputs.samples.window import Baseline, window_samples
from ._inputs.whitening import Rank
from ._model.expectation import Expectation
from ._model.posterior import Posterior
from ._model.problem import Problem
from ._result import SmoothedDipoles
from ._sources.record import Record, Widespread
from ._utils.checks import Verbose
from ._utils.diagnostic import Diagnostic, announce
from ._utils.jit import COMPILING, announcing_compilation, interruptible
from ._utils.mne_objects import check_types
from ._utils.progress import progress_bar
from ._utils.seeds import Rng, seeded
from ._utils.threads import one_blas_thread


class Pipeline:
    """A prepared head and its options. Each recording takes the steps of `fit`."""

    def __init__(
        self,
        info: mne.Info,
        fwd: mne.Forward,
        cov: mne.Covariance,
        options: Options,
        rank: Rank = None,
        known: Sequence[Diagnostic] = (),
        mark: float | None = None,
    ) -> None:
        with one_blas_thread():
            head = prepare_head(
                info,
                fwd,
                cov,
                rank=rank,
                n_threads=options.n_threads,
                constants=options.constants,
            )
        location_prior(head, options.prior)  # refuse a bad one now
        self.head = replace(head, diagnostics=(*known, *head.diagnostics))
        self.options = options
        self._subject = fwd["src"][0].get("subject_his_id")
        self._sloreta: Callable | None = partial(sloreta, fwd, cov, head.info)
        self._cortex = prepare_cortex(fwd, head) if options.extent else None
        self.mark = mark  # s; the time of the deflection that the sources are told by
        self._surroundings = Surroundings(self.head)
        announce(self.head.diagnostics)

    def for_workers(self) -> "Pipeline":
        """Return a copy without what names the person. It seeks no widespread field."""
        lean = copy(self)
        lean._subject = lean._sloreta = None
        return lean

    def prepare(
        self, evoked: mne.Evoked, baseline: Baseline, **given: Any
    ) -> tuple[Recording, Prepared]:
        """Whiten a recording as `prepare_recording` does, and make a problem of it."""
        head, options = self.head, self.options
        recording = prepare_recording(
            head, evoked, baseline=baseline, constants=head.constants, **given
        )
        return recording, prepare_problem(
            head,
            recording,
            prior=options.prior,
            max_dipoles=options.max_dipoles,
            model_error=options.model_error,
            position_error=options.position_error,
            white_noise=baseline is None,
            merge_samples=options.method == "grid",
            n_threads=options.n_threads,
        )

    def describe(self) -> str:
        """Name the method, the channels and the source points."""
        info, grid = self.head.info, self.head.grid
        points = f"{len(grid.positions)} {grid.kind} points"
        return f"{self.options.method}, {info['nchan']} channels, {points}"

    @verbose
    def fit(
        self,
        evoked: mne.Evoked | mne.BaseEpochs | Average,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        baseline: Baseline = "auto",
        expect: Expect = (),
        rng: Rng = None,
        background: np.ndarray | None = None,
        verbose: Verbose = None,
    ) -> SmoothedDipoles:
        """Whiten the recording, run the engine and describe its sources.

        ``background`` holds stretches of noise like the evoked's, on its channels.
        """
        evoked, residuals = average = as_average(evoked)
        check_types(evoked=evoked)
        head, options = self.head, self.options
        check_window(evoked, tmin, tmax, len(head.grid.positions), options)
        expect = check_expect(expect, options.method, options.max_dipoles)
        seed, generator = seeded(rng)
        compiling = announcing_compilation(partial(logger.info, COMPILING))
        with interruptible(), one_blas_thread(), compiling:
            recording, prepared = self.prepare(
                evoked,
                baseline,
                tmin=tmin,
                tmax=tmax,
                residuals=residuals,
                background=background,
            )
            logger.info(f"Smoothing {len(recording.times)} samples: {self.describe()}")
            expected = (
                resolve(x, head, prepared, recording.times, self._subject)
                for x in expect
            )
            problem = replace(prepared.problem, expected=tuple(expected))
            prepared = replace(prepared, problem=problem)
            posterior = _run_engine(problem, options, generator)
            settings = _settings(options, head, recording, prepared, seed)
            describe = partial(
                self._describe, average, recording, prepared, settings, generator
            )
            record = describe(posterior)
            time = focus_time(record, problem)
            if record.source_at(time) is None:
                asked = Expectation.guess(problem.location_prior, record.step_at(time))
                guess = describe(_given(asked, posterior, problem, generator))
                record = replace(record, best_guess=guess)
            record = self._with_widespread(record, problem, time)
            if not (record.sources or record.widespread):
                record = record.with_diagnostics(explain_emptiness(record, problem))
        announce(record.diagnostics[len(head.diagnostics) :])
        logger.info(f"Found {len(record.sources)} source(s)")
        return SmoothedDipoles(record)

    def _describe(
        self,
        average: Average,
        recording: Recording,
        prepared: Prepared,
        settings: dict[str, Any],
        rng: np.random.Generator,
        posterior: Posterior,
    ) -> Record:
        head = _at_rate_of(self.head, average.evoked)
        if self._cortex is not None:
            posterior = merge_patches(posterior, prepared, self._cortex, rng)
        flag = partial(flag_artefacts, around=self._surroundings, evoked=average.evoked)
        record = reviewed_record(
            head, recording, prepared, posterior, settings, self.mark, rng, flag
        )
        record = record.with_diagnostics(*unrepeated_sources(record, head, average))
        if self._cortex is not None:
            record = add_extents(record, prepared, self._cortex)
        return record

    def _with_widespread(self, record: Record, problem: Problem, time: float) -> Record:
        k = record.source_at(time)
        is_artefact = k is not None and record.sources[k].summary.artefact
        if self._sloreta is None or is_artefact:  # a blink is on both sides too
            return record
        if (probability := widespread_probability(record, problem, time)) <= 0.5:
            return record
        field = record.data[:, np.abs(record.times - time).argmin()]
        # The field is explained now, if not by dipoles.
        kept = (x for x in record.diagnostics if x.code != "unexplained_field")
        return replace(
            record,
            widespread=Widespread(probability, time, self._sloreta(field)),
            diagnostics=(*kept, widespread_diagnostic(probability, time)),
        )


def _run_engine(
    problem: Problem, options: Options, rng: np.random.Generator
) -> Posterior:
    """Return the smoothed posterior; a particle filter's is in its ``particles``."""
    n_steps, n_threads = len(problem.data), options.n_threads
    if options.method == "grid":
        with progress_bar("Smoothing", n_steps) as bar:
            return run_grid_smoother(
                problem, n_threads=n_threads, rng=rng, progress=bar.update
            )
    with progress_bar("Smoothing", 3 * n_steps) as bar:
        run = run_particle_smoother(
            problem,
            n_particles=options.n_particles or 0,
            n_subsample=options.n_subsample,
            n_threads=n_threads,
            rng=rng,
            progress=bar.update,
        )
    return replace(run.smoothed, particles=run)


def _given(
    expectation: Expectation,
    posterior: Posterior,
    problem: Problem,
    rng: np.random.Generator,
) -> Posterior:
    """Take a source to exist. The particle method leaves that to the grid smoother."""
    if posterior.given is not None:
        return posterior.given(expectation)
    problem = replace(problem, expected=(expectation,))
    return run_grid_smoother(problem, n_threads=1, rng=rng, progress=lambda _: None)


def _settings(
    options: Options,
    head: Head,
    recording: Recording,
    prepared: Prepared,
    seed: int | None,
) -> dict[str, Any]:
    problem, noise = prepared.problem, prepared.problem.noise
    return {
        "method": options.method,
        "max_dipoles": options.max_dipoles,
        "prior": dict(vars(options.prior)),
        "n_particles": options.n_particles,
        "n_subsample": options.n_subsample,
        "n_sweeps": options.constants.n_sweeps if options.method == "grid" else None,
        "seed": seed,
        "head_model": head.model,
        "baseline": recording.baseline_span,
        "rank": len(head.whitener),
        "step": problem.step,
        "noise_level": noise.level,
        "correlation_time": noise.correlation_time * problem.step,
        "model_error": problem.head_error.size,
        "position_error": prepared.position_error,
        "versions": dict(versions()),
    }


def check_window(
    evoked: mne.Evoked,
    tmin: float | None,
    tmax: float | None,
    n_points: int,
    options: Options,
) -> None:
    """Refuse a window that is outside the data, or too large to smooth."""
    window = window_samples(evoked.times, evoked.info["sfreq"], tmin, tmax)
    check_size(window.stop - window.start, n_points, evoked.info["nchan"], options)


def _at_rate_of(head: Head, evoked: mne.Evoked) -> Head:
    """Give the head the evoked's sampling rate and band, which resampling changes."""
    band = {key: evoked.info[key] for key in ("sfreq", "highpass", "lowpass")}
    if all(head.info[key] == value for key, value in band.items()):
        return head
    return replace(head, info=mne.Info({**head.info.copy(), **band}))


@cache
def versions() -> dict[str, str]:
    """Return the versions of the libraries that the numbers depend on."""
    names = ("mne-dipsmooth", "mne", "numba", "numpy", "scipy")
    return {name: version(name) for name in names}
