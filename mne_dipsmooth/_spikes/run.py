"""The way in for marked spikes."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from .._engines.options import options_among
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
from .classical import choose_conductor, fit_classical
from .epochs.cuts import Spikes
from .epochs.spans import choose_spans
from .epochs.trials import Trials
from .excerpts import keep_excerpts
from .groups import SpikeGroup, SpikeGroups
from .singles import with_singles
from .sorting.sort import candidate_doubt, given_labels, sort_spikes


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
    _check_inputs(epochs, fwd, cov, bem)
    check_flag("align", align)
    check_flag("single_spikes", single_spikes)
    if checkpoint is not None and not single_spikes:
        raise ValueError(
            "A checkpoint keeps single spikes only. Pass single_spikes=True, or "
            "leave checkpoint out."
        )
    count_workers(n_jobs)
    options = options_among(locals() | {"n_jobs": None})  # ours are processes
    expect = check_expect(expect, options.method, options.max_dipoles)
    labels = given_labels(groups, epochs)
    sfreq = float(epochs.info["sfreq"])
    spans = choose_spans(epochs.times, sfreq, tmin, tmax, baseline, align)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed, generator = seeded(rng)  # an int that repeats the run when passed as rng
    seed = int(generator.integers(2**31)) if seed is None else seed
    seed = store.lasting_seed(seed) if store and rng is None else seed

    trials = Trials(epochs, spans)
    cov, known = trials.screen(fwd, cov, keep_channels)
    source_of_cov = "background" if cov is None else "given"
    with one_blas_thread():
        cov, more = trials.covariance() if cov is None else (cov.copy(), [])
        known += more + onset_doubts(trials.info)
        pipeline = Pipeline(trials.info, fwd, cov, options, rank, known, 0.0)
        head = pipeline.head
        conductor = choose_conductor(bem, fwd, head)
        sorting = sort_spikes(trials, head, labels, align)
    announce(sorting.diagnostics)
    logger.info(
        f"{len(sorting.members)} group(s) and {len(sorting.outliers)} outlier(s) "
        f"among {trials.count} spike(s)"
    )
    found, diagnostics = [], [*head.diagnostics, *sorting.diagnostics]
    for name, indices in sorting.members.items():
        average = trials.average(indices, sorting.shifts, name)
        result = pipeline.fit(average, **spans.fit_options(), expect=expect, rng=seed)
        if is_candidate := name in sorting.candidates:
            record = result._record.with_diagnostics(candidate_doubt(name))
            result = SmoothedDipoles(record)
        evoked, dipole = without_monitors(average.evoked), None
        try:
            with one_blas_thread():
                dipole = fit_classical(evoked, cov, head, conductor, spans)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            text = f"{name}: mne.fit_dipole failed in {conductor.description}: {error}"
            diagnostics.append(Diagnostic("classical_dipole_failed", text))
            announce(diagnostics[-1:])
        found.append(
            SpikeGroup(
                name, indices, evoked, result, dipole, [], is_candidate=is_candidate
            )
        )
    failures = trials.failures
    if single_spikes:
        found, failed, more = with_singles(
            found, pipeline, trials, sorting, seed, store, n_jobs
        )
        failures, diagnostics = failures | failed, diagnostics + more
    if failures := dict(sorted(failures.items())):
        text = f"{len(failures)} spike(s) failed: {name_some(map(str, failures))}. "
        text += f"Spike {min(failures)}: {failures[min(failures)]}"
        diagnostics.append(Diagnostic("failed_spikes", text))
        announce(diagnostics[-1:])
    settings = {
        "groups": "auto" if labels is None else labels.source,
        "align": bool(sorting.aligned),
        **spans.fit_options(),
        "baseline": spans.baseline and spans.in_seconds(spans.baseline),
        "single_spikes": bool(single_spikes),
        "cov": source_of_cov,
        "head_model": head.model,
        "seed": seed,
    }
    reasons = [sorting.reasons.get(k, "") for k in range(trials.count)]
    return SpikeGroups(
        tuple(found),
        sorting.outliers,
        sorting.shifts / sfreq,
        failures,
        diagnostics,
        settings,
        cov,
        make_testbed(pipeline.for_workers(), trials, sorting.grouped),
        spikes=trials.table.assign(reason=reasons),
        duration=trials.duration,
        aligned=sorting.aligned,
        conductor=conductor.description,
        _excerpts=keep_excerpts(trials, head.info.ch_names, sorting),
    )


def _check_inputs(epochs: Any, fwd: Any, cov: Any, bem: Any) -> None:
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
    if bem is not None and not isinstance(bem, mne.bem.ConductorModel):
        raise TypeError(
            f"bem must be None or a conductor model, got {type(bem).__name__}. Use "
            "mne.read_bem_solution(fname) or mne.make_sphere_model()."
        )
