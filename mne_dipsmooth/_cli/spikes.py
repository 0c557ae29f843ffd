"""``mne-dipsmooth spikes``: from a recording and its marks to a report."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import mne

from .._recordings.bids import apply_channels, find_sidecars
from .._recordings.formats import main_file
from .._recordings.units import eeg_gains
from .._report.build import Preparation, choose_subject, write_page
from .._spikes.cuts import Cuts
from .._spikes.filters import design_filters
from .._spikes.marks import Marks
from .._spikes.preparation import epoch_span, prepare_epochs
from .._spikes.review import FOUND, REJECTED
from .._spikes.run import smooth_spikes
from .._spikes.search import find_more
from .._spikes.spans import MAX_SHIFT
from .._utils.messages import name_some
from .compiling import FirstRun
from .console import say
from .handing_on import read_handover
from .head import choose_head
from .inputs import choose_channels, kept_channels, read_cov, read_file
from .output import (
    REPORT,
    check_folder,
    checkpoint_folder,
    report_options,
    write_outputs,
)
from .recording import match_forward, open_recording
from .sidecars import choose_marks, choose_montage
from .spike_files import keep_reviewed, write_spike_files
from .summary import say_groups, say_head


def run(args: Namespace, first_run: FirstRun) -> None:
    """Check everything that is quick to check, then cut, smooth and write."""
    check_folder(args.out, args.overwrite)
    span = epoch_span(args.tmin, args.tmax, args.baseline)
    raw = open_recording(args.recording)
    sidecars = find_sidecars(main_file(args.recording))
    if sidecars.channels is not None:
        read_file(partial(apply_channels, raw), sidecars.channels, "a BIDS table")
        named = [x for x in args.keep_channels if x != "all"]
        kept = kept_channels(named, raw.ch_names)
        raw.info["bads"] = [x for x in raw.info["bads"] if x not in kept]
    choose_channels(raw, args.bads, args.ch_types)
    filters = design_filters(raw.info["sfreq"], args.highpass, args.lowpass, args.notch)
    marks = choose_marks(args, raw, sidecars.events)
    if marks.others:
        counts = (f"{label!r} ({n})" for label, n in marks.others.most_common())
        say(f"Labels that are not taken for spikes: {name_some(counts)}")
    cov = args.cov and read_cov(args.cov)
    bem = args.bem and read_file(mne.read_bem_solution, args.bem, "a BEM solution")
    args.montage = choose_montage(args, raw, sidecars.electrodes)
    fwd, built_bem, anatomy = head = choose_head(args, raw, first_run)
    handover = read_handover(args, head)
    if (left_out := match_forward(raw, fwd)) and args.fwd:
        say(f"Leaving out channels that --fwd lacks: {name_some(left_out, 20)}")
    gains = eeg_gains(raw, args.eeg_unit)
    if args.find_more:
        marks = find_more(raw, marks, args.mark_at, args.notch)
    epochs, doubts = prepare_epochs(raw, marks, filters, span, args.mark_at, gains)
    preparation = Preparation(
        filters=filters.describe(),
        settings=[*_settings(args, marks, epochs), ("Filters", filters.describe())],
        warnings=doubts,
    )
    say(f"Marks: {dict(preparation.settings)['Marks']}.")
    first_run.wait()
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
        write_spike_files(folder, groups, marks, epochs, accuracy, anatomy, handover)
        keep_reviewed(args.marks, args.out, folder)

    def write_report(fname: Path) -> None:
        options = report_options(args) | anatomy
        write_page(groups, fname, preparation, accuracy=accuracy, **options)

    write_outputs(args.out, args.overwrite, write_results, write_report)
    say(f"Report: {args.out / REPORT}")


def _settings(args: Namespace, marks: Marks, epochs: Cuts) -> list[tuple[str, str]]:
    """State the preparation. Of the labels, only those that the user typed appear."""
    text = f"{len(epochs)} of {len(marks.spikes)} used"
    if args.labels:
        text += f", labelled {', '.join(args.labels)}"
    if n_found := sum(epochs.metadata["origin"] == FOUND):
        text += f"; {len(epochs) - n_found} were marked and {n_found} found by a search"
    if n_rejected := sum(x.set_aside == REJECTED for x in marks.set_aside):
        text += f"; {n_rejected} more rejected in a review"
    if args.time_shift:
        text += f"; all were moved by {args.time_shift:+g} s"
    if n_spans := sum(marks.spikes[k].duration > MAX_SHIFT for k in epochs.selection):
        place = {"start": "start", "middle": "middle"}.get(
            args.mark_at, "sharpest peak"
        )
        text += f"; {n_spans} had a duration, and were taken at their {place}"
    return [
        ("Marks", text),
        *([("Search", marks.search)] if marks.search else []),
        *([("EEG unit", f"{args.eeg_unit}, as given")] if args.eeg_unit else []),
        ("Bad channels", name_some(epochs.info["bads"], 30) or "none"),
        ("Noise estimate", "given" if args.cov else "from before the spikes"),
    ]
