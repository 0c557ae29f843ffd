"""Smooth each spike alone, and keep a small summary of it."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from .._pipeline import Pipeline, versions
from .._utils.diagnostic import Diagnostic, with_names
from .._utils.digest import digest
from .._utils.mne_objects import make_evoked
from .._utils.progress import progress_bar
from .._utils.threads import one_blas_thread
from .._utils.workers import Failure, run_tasks
from .checkpoint import Checkpoint
from .cluster import scatter_of_noise
from .epochs.trials import Trials
from .groups import SingleSpike, SpikeGroup
from .sorting.sort import Sorting


@dataclass(frozen=True)
class _Fitter:
    """All that a worker needs beside a spike's samples."""

    pipeline: Pipeline
    first_time: float
    options: dict[str, Any]
    seed: int
    background: np.ndarray | None

    def __call__(self, index: int, data: np.ndarray) -> SingleSpike:
        head = self.pipeline.head
        evoked = make_evoked(data, head.info, self.first_time, 1)
        rng = np.random.default_rng([self.seed, 1, index])
        result = self.pipeline.fit(
            evoked, **self.options, rng=rng, background=self.background, verbose="error"
        )
        diagnostics = result.diagnostics[len(head.diagnostics) :]
        guess = result.best_guess and result.best_guess.sources[0]
        k = result._record.source_at(0.0)
        at_mark = guess if k is None else result.sources[k]
        return SingleSpike(index, result.sources, diagnostics, guess, at_mark)

    def fingerprint(self) -> str:
        head, options = self.pipeline.head, self.pipeline.options
        return digest(
            *(head.whitener, head.projector, head.basis, head.gain, head.gain_norm),
            *(head.grid.positions, head.grid.kind, head.model, head.point_weights),
            *(head.info["sfreq"], head.info["lowpass"], self.first_time, self.options),
            *(options, options.prior.location, self.seed, versions(), self.background),
        )


def with_singles(
    groups: list[SpikeGroup],
    pipeline: Pipeline,
    trials: Trials,
    sorting: Sorting,
    seed: int,
    checkpoint: Checkpoint | None,
    n_jobs: int | None,
) -> tuple[list[SpikeGroup], dict[int, str], list[Diagnostic]]:
    """Return the groups with their single spikes, why others failed, and the doubts."""
    spans, rows = trials.spans, trials.rows(pipeline.head.info.ch_names)
    indices, shifts = sorting.grouped, sorting.shifts
    first_time = float(spans.times[spans.fitted.start])
    background = trials.background(rows)
    fitter = _Fitter(
        pipeline.for_workers(), first_time, spans.fit_options(), seed, background
    )

    def load(index: int) -> tuple[int, np.ndarray]:
        return index, trials.read(index, shifts[index])[rows, spans.fitted]

    done, failures, keys = {}, {}, {}
    if checkpoint is not None:
        common = fitter.fingerprint()
        keys = {index: digest(common, *load(index)) for index in indices}
        done = {i: spike for i in indices if (spike := checkpoint.load(keys[i]))}
    if done:
        logger.info(f"The checkpoint holds {len(done)} of {len(indices)} spikes")
    todo = [index for index in indices if index not in done]
    bar = progress_bar("Single spikes", len(indices), len(done))
    # Threads that each set and restore the log level must all restore the same one.
    with bar, mne.use_log_level("error"):
        for index, outcome in run_tasks(fitter, load, todo, n_jobs):
            if isinstance(outcome, Failure):
                failures[index] = outcome.message
            else:
                done[index] = outcome
                if checkpoint is not None:
                    checkpoint.save(keys[index], outcome)
            bar.update()
    completed = []
    for group in groups:
        own = [done[index] for index in group.indices if index in done]
        with one_blas_thread():
            noise = scatter_of_noise(pipeline, trials, group, shifts, background)
        completed.append(replace(group, single_spikes=own, **noise))
    return completed, failures, _count_diagnostics(done)


def _count_diagnostics(spikes: dict[int, SingleSpike]) -> list[Diagnostic]:
    """Give one diagnostic for each kind that single spikes have, and log it."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for index in sorted(spikes):
        diagnostics = {
            x.code: with_names(x, lambda k: f"no. {k + 1}")
            for x in spikes[index].diagnostics
            if x.code not in ("template_head", "no_source")  # the groups tell these
        }
        counts.update(diagnostics.keys())
        for code, message in diagnostics.items():
            examples.setdefault(code, f"as spike {index}: {message}")
    counted = []
    for code, count in counts.most_common():
        message = f"In {count} of {len(spikes)} single spikes, such {examples[code]}"
        logger.info(message)
        counted.append(Diagnostic(f"single_{code}", message))
    return counted
