"""``mne-dipsmooth spikes``: from a recording and its marks to a report."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace
from functools import partial

import mne

from .._detection.detect import detect
from .._detection.search import find_more
from .._marks.marks import SPIKES, Marks
from .._marks.peaks import on_their_peaks
from .._marks.review import CANDIDATE, DETECTED, FOUND, MARKED, REJECTED
from .._recordings.filters import design_filters
from .._recordings.timeline import timeline_of
from .._recordings.units import check_eeg_size, eeg_gains
from .._report.preparation import Preparation, Recording
from .._spikes.epochs.cuts import Cuts
from .._spikes.epochs.preparation import epoch_span, prepare_epochs
from .._spikes.run import smooth_spikes
from .._utils.messages import name_some
from .analysis import Analysis
from .arguments.conflicts import EPOCHS_FILES
from .console import say
from .files.inputs import read_file
from .marked_recording import open_epochs, open_marked
from .output import UNFINISHED, check_folder
from .rerun import rerun_options
from .spike_files import write_spike_files
from .summary import say_head, say_sources

_ORIGINS = {
    MARKED: "were marked",
    FOUND: "found by a search",
    DETECTED: "were detected and kept in a review",
    CANDIDATE: "are candidates that nobody has reviewed",
}


def run(args: Namespace) -> None:
    """Get the spikes and the head, then smooth and write."""
    check_folder(args.out, args.overwrite)
    cov = args.cov and read_file(mne.read_cov, args.cov, "a noise covariance")
    bem = args.bem and read_file(mne.read_bem_solution, args.bem, "a BEM solution")
    if args.recording.name.endswith(EPOCHS_FILES):
        epochs, analysis = open_epochs(args)
        as_given = "Spikes", f"{len(epochs)} epochs, as given"
        preparation = Preparation(settings=[as_given])
    else:
        span = epoch_span(args.tmin, args.tmax, args.baseline)
        raw, marks, analysis = open_marked(args, None if args.detect else SPIKES)
        if (cut := _cut(analysis, raw, marks, span)) is None:
            return
        epochs, preparation = cut
    settings = [
        *preparation.settings,
        ("Channels left out", name_some(epochs.info["bads"], 30) or "none"),
        ("Noise estimate", "given" if args.cov else "from before the spikes"),
    ]
    again = rerun_options(args.given)
    preparation = replace(preparation, settings=settings, options=again)
    groups = smooth_spikes(
        epochs,
        analysis.fwd,
        cov,
        groups="events" if args.group_by_label else "auto",
        single_spikes=args.single_spikes,
        bem=bem or analysis.bem,
        checkpoint=args.out / UNFINISHED if args.single_spikes else None,
        **analysis.options(),
    )
    say_head(groups[0].result)
    say_sources(groups, analysis.anatomy)
    accuracy = None
    if args.check_accuracy:
        accuracy = groups.check_accuracy(n_jobs=args.jobs, rng=args.seed)
    write = partial(write_spike_files, analysis, groups, preparation.unused, accuracy)
    analysis.finish(write, groups, preparation, accuracy=accuracy)


def _cut(
    analysis: Analysis, raw: mne.io.BaseRaw, marks: Marks, span: tuple[float, float]
) -> tuple[Cuts, Preparation] | None:
    """Filter and cut the recording. None if ``--detect`` finds nothing."""
    args, gains = analysis.args, eeg_gains(raw, analysis.args.eeg_unit)
    filters = design_filters(raw.info["sfreq"], args.highpass, args.lowpass, args.notch)
    check_eeg_size(raw, [x.time for x in marks.spikes], gains)
    if args.group_by_label and any(x.group for x in marks.spikes):
        say("--group-by-label replaces the groups that the file of marks has.")
    if args.detect:
        marks = detect(raw, marks, args.notch, analysis.fwd if args.fwd else None)
        if not marks.spikes:
            say("\n".join([*marks.warnings, f"Nothing was written to {args.out}."]))
            return None
    else:
        options = args.mark_at, args.mark_within, args.notch, args.find_more
        marks = on_their_peaks(raw, marks, *options)
    if args.find_more:
        marks = find_more(raw, marks, args.notch)
    epochs, doubts = prepare_epochs(raw, marks, filters, span, gains)
    settings = {
        "Marks": _describe(marks, epochs, args.labels),
        "Search": marks.search,
        "EEG unit": args.eeg_unit and f"{args.eeg_unit}, as given",
        "Filters": filters.describe(),
    }
    say(f"Marks: {settings['Marks']}.")
    unused = [
        mark._replace(set_aside=f"skipped: {reason}")
        for mark, reasons in zip(marks.spikes, epochs.drop_log, strict=True)
        for reason in reasons
    ] + marks.set_aside
    of_day = timeline_of(raw).time_of_day([x.time for x in unused])
    return epochs, Preparation(
        filters=filters.describe(),
        settings=[(name, text) for name, text in settings.items() if text],
        warnings=doubts,
        recording=Recording(raw, filters, gains),
        unused=[x._replace(time_of_day=t) for x, t in zip(unused, of_day, strict=True)],
    )


def _describe(marks: Marks, epochs: Cuts, labels: list[str]) -> str:
    """Count the marks. Of their labels, only those that the user typed appear."""
    text = f"{len(epochs)} of {len(marks.spikes)} could be read"
    if labels:
        text += f", labelled {', '.join(labels)}"
    origins = Counter(epochs.metadata["origin"])
    if origins.keys() - {MARKED}:
        counts = (f"{origins[x]} {how}" for x, how in _ORIGINS.items() if origins[x])
        text += f"; {' and '.join(counts)}"
    if n_rejected := sum(x.set_aside == REJECTED for x in marks.set_aside):
        text += f"; {n_rejected} more rejected in a review"
    return text + marks.moved
