"""``mne-dipsmooth spikes``: from a recording and its marks to a report."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import mne

from .._report.build import choose_subject, write_page
from .._spikes.run import smooth_spikes
from .arguments.shared import EPOCHS_FILES
from .console import say
from .files.expected import expected_sources
from .files.inputs import kept_channels, read_cov, read_file
from .files.spike_files import write_spike_files
from .files.spike_inputs import cut_spikes, read_spikes
from .output import (
    REPORT,
    check_folder,
    checkpoint_folder,
    report_options,
    write_outputs,
)
from .rerun import rerun_options
from .summary import say_groups, say_head


def run(args: Namespace) -> None:
    """Get the spikes and the head, then smooth and write."""
    check_folder(args.out, args.overwrite)
    cov = args.cov and read_cov(args.cov)
    bem = args.bem and read_file(mne.read_bem_solution, args.bem, "a BEM solution")
    get = read_spikes if args.recording.name.endswith(EPOCHS_FILES) else cut_spikes
    again = rerun_options(args)  # before sidecars add to them
    if (inputs := get(args)) is None:
        return
    epochs, unused, preparation, head, handover = inputs
    preparation = replace(preparation, unused=unused, options=again)
    fwd, built_bem, anatomy = head
    groups = smooth_spikes(
        epochs,
        fwd,
        cov,
        groups="events" if args.group_by_label else "auto",
        tmin=args.tmin,
        tmax=args.tmax,
        baseline=tuple(args.baseline) if args.baseline else "auto",
        single_spikes=args.single_spikes,
        bem=bem or built_bem,
        model_error=args.model_error,
        position_error=args.position_error,
        extent=args.extent,
        expect=expected_sources(args, head),
        keep_channels=kept_channels(args.keep_channels, epochs.info.ch_names),
        checkpoint=checkpoint_folder(args.out) if args.single_spikes else None,
        n_jobs=args.jobs,
        rng=args.seed,
    )
    anatomy = choose_subject(groups[0].result, **anatomy)
    say_head(groups[0].result)
    say_groups(groups, **anatomy)
    accuracy = None
    if args.check_accuracy:
        accuracy = groups.check_accuracy(n_jobs=args.jobs, rng=args.seed)

    def write_results(folder: Path) -> None:
        write_spike_files(folder, groups, unused, accuracy, anatomy, handover)

    def write_report(fname: Path) -> None:
        options = report_options(args) | anatomy
        write_page(groups, fname, preparation, accuracy=accuracy, **options)

    write_outputs(args.out, args.overwrite, write_results, write_report)
    say(f"Report: {args.out / REPORT}")
    handover.raise_failure()
