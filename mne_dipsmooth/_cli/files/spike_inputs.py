"""The spikes that ``mne-dipsmooth spikes`` works on: cut from a recording, or read."""

from argparse import Namespace
from collections import Counter
from typing import NamedTuple

import mne

from ..._detection.detect import detect
from ..._detection.search import find_more
from ..._marks.marks import SPIKES, Mark, Marks
from ..._marks.peaks import on_their_peaks
from ..._marks.review import CANDIDATE, DETECTED, FOUND, MARKED, REJECTED
from ..._recordings.filters import design_filters
from ..._recordings.timeline import timeline_of
from ..._recordings.units import check_eeg_size
from ..._report.preparation import Preparation, Recording
from ..._spikes.epochs.cuts import Cuts
from ..._spikes.epochs.preparation import epoch_span, prepare_epochs
from ..._utils.messages import name_some
from ..console import say
from .handing_on import Handover
from .head import CommandHead
from .inputs import choose_channels, read_file
from .marked_recording import head_for, open_marked

_ORIGINS = {
    MARKED: "were marked",
    FOUND: "found by a search",
    DETECTED: "were detected and kept in a review",
    CANDIDATE: "are candidates that nobody has reviewed",
}


class SpikeInputs(NamedTuple):
    """One epoch for each spike, and all that goes with them."""

    epochs: Cuts | mne.BaseEpochs
    unused: list[Mark]  # each with why it is set aside
    preparation: Preparation
    head: CommandHead
    handover: Handover


def read_spikes(args: Namespace) -> SpikeInputs:
    """Take the epochs of a file as they are."""
    epochs = read_file(mne.read_epochs, args.recording, "epochs")
    choose_channels(epochs, args.bads, args.ch_types)
    head, handover = head_for(args, epochs)
    settings = [("Spikes", f"{len(epochs)} epochs, as given"), *_usual(args, epochs)]
    return SpikeInputs(epochs, [], Preparation(settings=settings), head, handover)


def cut_spikes(args: Namespace) -> SpikeInputs | None:
    """Filter and cut the recording. None if ``--detect`` finds nothing."""
    span = epoch_span(args.tmin, args.tmax, args.baseline)
    wanted = None if args.detect else SPIKES
    raw, marks, gains, head, handover = open_marked(args, wanted)
    filters = design_filters(raw.info["sfreq"], args.highpass, args.lowpass, args.notch)
    check_eeg_size(raw, [x.time for x in marks.spikes], gains)
    if args.group_by_label and any(x.group for x in marks.spikes):
        say("--group-by-label replaces the groups that the file of marks has.")
    if args.detect:
        marks = detect(raw, marks, args.notch, head.fwd if args.fwd else None)
        if not marks.spikes:
            say("\n".join([*marks.warnings, f"Nothing was written to {args.out}."]))
            return None
    else:
        options = args.mark_at, args.mark_within, args.notch, args.find_more
        marks = on_their_peaks(raw, marks, *options)
    if args.find_more:
        marks = find_more(raw, marks, args.notch)
    epochs, doubts = prepare_epochs(raw, marks, filters, span, gains)
    preparation = Preparation(
        filters=filters.describe(),
        settings=[*_settings(args, marks, epochs), ("Filters", filters.describe())],
        warnings=doubts,
        recording=Recording(raw, filters, gains),
    )
    say(f"Marks: {dict(preparation.settings)['Marks']}.")
    skipped = [
        mark._replace(set_aside=f"skipped: {reason}")
        for mark, reasons in zip(marks.spikes, epochs.drop_log, strict=True)
        for reason in reasons
    ]
    unused = skipped + marks.set_aside
    of_day = timeline_of(raw).time_of_day([x.time for x in unused])
    unused = [x._replace(time_of_day=t) for x, t in zip(unused, of_day, strict=True)]
    return SpikeInputs(epochs, unused, preparation, head, handover)


def _settings(args: Namespace, marks: Marks, epochs: Cuts) -> list[tuple[str, str]]:
    """State the preparation. Of the labels, only those that the user typed appear."""
    text = f"{len(epochs)} of {len(marks.spikes)} could be read"
    if args.labels:
        text += f", labelled {', '.join(args.labels)}"
    origins = Counter(epochs.metadata["origin"])
    if origins.keys() - {MARKED}:
        counts = (f"{origins[x]} {how}" for x, how in _ORIGINS.items() if origins[x])
        text += f"; {' and '.join(counts)}"
    if n_rejected := sum(x.set_aside == REJECTED for x in marks.set_aside):
        text += f"; {n_rejected} more rejected in a review"
    return [
        ("Marks", text + marks.moved),
        *([("Search", marks.search)] if marks.search else []),
        *([("EEG unit", f"{args.eeg_unit}, as given")] if args.eeg_unit else []),
        *_usual(args, epochs),
    ]


def _usual(args: Namespace, epochs: Cuts | mne.BaseEpochs) -> list[tuple[str, str]]:
    return [
        ("Channels left out", name_some(epochs.info["bads"], 30) or "none"),
        ("Noise estimate", "given" if args.cov else "from before the spikes"),
    ]
