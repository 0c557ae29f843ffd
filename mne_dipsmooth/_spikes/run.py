"""The way in for marked spikes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from .._engines.options import check_options
from .._inputs.channels import without_monitors
from .._inputs.expected import Expect, check_expect
from .._inputs.samples.window import Baseline
from .._inputs.whitening import Rank
from .._model.prior import DipolePrior
from .._pipeline import Pipeline
from .._recordings.filters import onset_doubts
from .._result import SmoothedDipoles
from .._screening.screen import KeepChannels
from .._utils.checks import Verbose, check_flag
from .._utils.diagnostic import Diagnostic, announce
from .._utils.docs import fill_doc
from .._utils.files import PathLike
from .._utils.messages import name_some
from .._utils.mne_objects import check_types
from .._utils.seeds import Rng, seeded
from .._utils.threads import count_workers, one_blas_thread
from .accuracy import make_testbed
from .checkpoint import Checkpoint
from .classical import Conductor, check_bem, choose_conductor, fit_classical
from .cluster import scatter_of_noise
from .epochs.cuts import Spikes
from .epochs.cutting import describe_epochs
from .epochs.spans import choose_spans
from .epochs.trials import Trials
from .excerpts import keep_excerpts
from .groups import SpikeGroup, SpikeGroups
from .singles import count_diagnostics, smooth_singles
from .sorting.sort import Sorting, candidate_doubt, given_labels, sort_spikes


@fill_doc
@verbose
def smooth_spikes(
    epochs: mne.BaseEpochs,
    fwd: mne.Forward,
    cov: mne.Covariance | None = None,
    *,
    groups: str | Sequence | np.ndarray = "auto",
    align: bool = True,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = "auto",
    single_spikes: bool = False,
    bem: mne.bem.ConductorModel | None = None,
    max_dipoles: int = 5,
    model_error: float | str = "auto",
    prior: DipolePrior | None = None,
    rank: Rank = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    position_error: float | str = "auto",
    keep_channels: KeepChannels = (),
    n_sweeps: int | None = None,
    extent: bool = False,
    expect: Expect = (),
    rng: Rng = None,
    verbose: Verbose = None,
) -> SpikeGroups:
    """Group marked spikes, align and average them, and find each group's sources.

    Parameters
    ----------
    epochs : instance of mne.Epochs
        One epoch per spike, with its peak near 0 s; -0.6 to 0.2 s is a good length.
        They need not be loaded, and are not modified.
    fwd : instance of mne.Forward
        The forward solution. With no MRI, see :func:`make_template_forward`.
    cov : instance of mne.Covariance | None
        The noise covariance of single spikes. None estimates it from up to 2 s of
        background before each, or from ``baseline`` if that is a span.
    groups : "auto" | "events" | array-like, shape (n_epochs,)
        ``"auto"`` groups by topography, largest group first, and sets outliers
        aside. ``"events"`` takes the epochs' event names. Or give one label for
        each epoch. With labels, no spike is set aside.
    align : bool
        Whether to shift each spike by up to 20 ms to match its group. This takes
        20 ms off each end of the epochs, and off a window that reaches them.
    tmin : float | None
        The first time to smooth, in s. None is -0.1, or later in short epochs.
    tmax : float | None
        The last time to smooth, in s. None is 0.06, or the end of the epochs.
    baseline : "auto" | tuple of float | None
        The quiet span, in s, that gives the offset and the noise level. ``"auto"``
        is up to 0.5 s before the spike, whatever baseline the epochs were corrected
        with. None leaves the offsets, and takes the noise to be white.
    single_spikes : bool
        Whether to smooth each grouped spike alone too.
    bem : instance of mne.bem.ConductorModel | None
        For the classical dipole: the model that ``fwd`` was made with. None takes
        the template's BEM for a template head, and else a fitted sphere.
    {max_dipoles, model_error, prior, rank}
    checkpoint : path-like | None
        A folder that keeps finished single spikes. A later call with the same data
        and settings takes them from there. With ``rng=None`` it keeps the seed too.
    n_jobs : int | None
        Processes for the single spikes; -1 is all cores. None is one, unless
        :class:`joblib.parallel_config` says otherwise, as for a Dask cluster. The
        result does not depend on it.
    {position_error, keep_channels, n_sweeps, extent}
    expect : list of ExpectedSource
        Sources that are known to exist in every group. Single spikes are smoothed
        without them. See :doc:`/steering`.
    rng : int | instance of numpy.random.Generator | None
        The source of randomness. Grouping and alignment use none.
    {verbose}

    Returns
    -------
    groups : instance of SpikeGroups
        A sequence of :class:`SpikeGroup`.

    See Also
    --------
    smooth_dipoles : The same for one average.
    """
    _check_inputs(epochs, fwd, cov)
    check_flag("align", align)
    check_flag("single_spikes", single_spikes)
    if checkpoint is not None and not single_spikes:
        raise ValueError(
            "A checkpoint keeps single spikes only. Pass single_spikes=True, or "
            "leave checkpoint out."
        )
    count_workers(n_jobs)
    check_bem(bem)
    options = check_options(
        max_dipoles=max_dipoles,
        model_error=model_error,
        position_error=position_error,
        n_sweeps=n_sweeps,
        extent=extent,
        prior=prior,
    )
    expect = check_expect(expect, options.method, options.max_dipoles)
    labels = given_labels(groups, epochs)
    sfreq = float(epochs.info["sfreq"])
    spans = choose_spans(epochs.times, sfreq, tmin, tmax, baseline, align)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed = _choose_seed(rng, store)

    trials = Trials(epochs, spans)
    cov, known = trials.screen(fwd, cov, keep_channels)
    source_of_cov = "background" if cov is None else "given"
    with one_blas_thread():
        cov, more = trials.covariance() if cov is None else (cov.copy(), [])
        known += more + onset_doubts(trials.info)
        pipeline = Pipeline(trials.info, fwd, cov, options, rank, known, 0.0)
        conductor = choose_conductor(bem, fwd, pipeline.head)
        sorting = sort_spikes(trials, pipeline.head, labels, align)
    diagnostics = list(sorting.diagnostics)
    announce(diagnostics)
    logger.info(
        f"{len(sorting.members)} group(s) and {len(sorting.outliers)} outlier(s) "
        f"among {trials.count} spike(s)"
    )
    found = [
        _smooth_group(
            name, sorting, trials, pipeline, cov, conductor, expect, seed, diagnostics
        )
        for name in sorting.members
    ]
    failures = dict(trials.failures)
    if single_spikes:
        singles, failed = smooth_singles(
            pipeline,
            trials,
            sorting.grouped,
            sorting.shifts,
            seed=seed,
            checkpoint=store,
            n_jobs=n_jobs,
        )
        for k, group in enumerate(found):
            own = [singles[i] for i in group.indices if i in singles]
            with one_blas_thread():
                noise = scatter_of_noise(
                    pipeline, trials, group.indices, sorting.shifts
                )
            found[k] = replace(
                group,
                single_spikes=own,
                noise_scatter=noise.scatter,
                is_wider_than_noise=noise.is_exceeded,
            )
        failures |= failed
        for diagnostic in count_diagnostics(singles):
            logger.info(diagnostic.message)
            diagnostics.append(diagnostic)
    settings = {
        "groups": "auto" if labels is None else labels.source,
        "align": bool(sorting.aligned),
        **spans.fit_options(),
        "baseline": spans.baseline and spans.in_seconds(spans.baseline),
        "single_spikes": bool(single_spikes),
        "cov": source_of_cov,
        "head_model": pipeline.head.model,
        "seed": seed,
    }
    spikes, duration = describe_epochs(epochs)
    spikes["reason"] = [sorting.reasons.get(k, "") for k in range(len(spikes))]
    return SpikeGroups(
        tuple(found),
        sorting.outliers,
        sorting.shifts / sfreq,
        dict(sorted(failures.items())),
        [*pipeline.head.diagnostics, *diagnostics, *_report_failures(failures)],
        settings,
        cov,
        make_testbed(pipeline.for_workers(), trials, sorting.grouped),
        spikes=spikes,
        duration=duration,
        aligned=list(sorting.aligned),
        conductor=conductor.description,
        _excerpts=keep_excerpts(trials, pipeline.head.info.ch_names, sorting),
    )


def _smooth_group(
    name: str,
    sorting: Sorting,
    trials: Trials,
    pipeline: Pipeline,
    cov: mne.Covariance,
    conductor: Conductor,
    expect: Expect,
    seed: int,
    diagnostics: list[Diagnostic],
) -> SpikeGroup:
    """Smooth one average. A failed classical fit is added to ``diagnostics``."""
    indices = sorting.members[name]
    average = trials.average(indices, sorting.shifts, name)
    result = pipeline.fit(
        average, **trials.spans.fit_options(), expect=expect, rng=seed
    )
    if is_candidate := name in sorting.candidates:
        result = SmoothedDipoles(result._record.with_diagnostics(candidate_doubt(name)))
    evoked = average.evoked
    try:
        with one_blas_thread():
            dipole = fit_classical(evoked, cov, pipeline.head, conductor, trials.spans)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        dipole = None
        message = f"{name}: mne.fit_dipole failed in {conductor.description}: {error}"
        diagnostics.append(Diagnostic("classical_dipole_failed", message))
        warn(message, module="mne_dipsmooth")
    return SpikeGroup(
        name,
        indices,
        without_monitors(evoked),
        result,
        dipole,
        [],
        is_candidate=is_candidate,
    )


def _check_inputs(epochs: Any, fwd: Any, cov: Any) -> None:
    if not isinstance(epochs, Spikes):
        advice = "Cut one epoch per spike, with mne.Epochs(raw, tmin=-0.6, tmax=0.2)."
        if isinstance(epochs, mne.Evoked):
            advice = "For an average, use smooth_dipoles()."
        raise TypeError(
            f"epochs must be an mne.Epochs, got {type(epochs).__name__}. {advice}"
        )
    check_types(fwd=fwd, **({} if cov is None else {"cov": cov}))
    if not len(epochs.events):
        raise ValueError("The epochs are empty. See epochs.drop_log for the cause.")


def _choose_seed(rng: Rng, checkpoint: Checkpoint | None) -> int:
    """Return an int that repeats the run when it is passed as ``rng``."""
    seed, generator = seeded(rng)
    seed = int(generator.integers(2**31)) if seed is None else seed
    return checkpoint.lasting_seed(seed) if checkpoint and rng is None else seed


def _report_failures(failures: dict[int, str]) -> list[Diagnostic]:
    if not failures:
        return []
    first = min(failures)
    message = (
        f"{len(failures)} spike(s) failed: {name_some(map(str, sorted(failures)))}. "
        f"Spike {first}: {failures[first]}"
    )
    warn(message, module="mne_dipsmooth")
    return [Diagnostic("failed_spikes", message)]
