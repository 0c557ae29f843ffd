"""A recording with its marks and its head, or epochs. BIDS fills in for flags."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import mne

from .._marks.marks import Marks, Wanted, bad_spans_of, has_marks, read_marks
from .._marks.times import TimeFormat
from .._recordings.bids import apply_channels, find_sidecars
from .._recordings.formats import main_file
from .._recordings.head_coils import follow_head
from .._utils.messages import name_some
from .analysis import Analysis
from .console import say
from .files.inputs import choose_channels, kept_channels, read_file
from .files.recording import match_forward, open_recording


def open_epochs(args: Namespace) -> tuple[mne.BaseEpochs, Analysis]:
    """Read a file of epochs, and give them the channels of their head."""
    epochs = read_file(mne.read_epochs, args.recording, "epochs")
    choose_channels(epochs, args.bads, args.ch_types)
    return epochs, _matched(args, epochs)


def open_marked(
    args: Namespace, wanted: Wanted | None
) -> tuple[mne.io.BaseRaw, Marks, Analysis]:
    """Open a recording. With nothing ``wanted``, its marks are only spans to avoid."""
    raw = open_recording(args.recording)
    sidecars = find_sidecars(main_file(args.recording))
    if sidecars.channels is not None:
        read_file(partial(apply_channels, raw), sidecars.channels, "a BIDS table")
        named = [x for x in args.keep_channels if x != "all"]
        kept = kept_channels(named, raw.ch_names)
        raw.info["bads"] = [x for x in raw.info["bads"] if x not in kept]
    marks = _choose_marks(args, raw, sidecars.events, wanted)
    if args.ch_types != ["eeg"]:
        position, away, notes = follow_head(raw, [x.time for x in marks.spikes])
        raw.info["dev_head_t"], marks = position, marks.avoiding(away, notes)
    choose_channels(raw, args.bads, args.ch_types)
    args.montage = _choose_montage(args, raw, sidecars.electrodes)
    return raw, marks, _matched(args, raw)


def _matched(args: Namespace, data: mne.io.BaseRaw | mne.BaseEpochs) -> Analysis:
    analysis = Analysis(args, data)
    if (left_out := match_forward(data, analysis.fwd)) and args.fwd:
        say(f"Leaving out channels that --fwd lacks: {name_some(left_out, 20)}")
    return analysis


def _choose_marks(
    args: Namespace, raw: mne.io.BaseRaw, events: Path | None, wanted: Wanted | None
) -> Marks:
    """Read the marks. The BAD spans of the BIDS events hold for any of them."""
    if wanted is None:
        return Marks([], bad_spans_of(raw, events))
    source = args.marks
    if source is None and events and not has_marks(raw, args.labels, wanted):
        say("Taking the marks from the BIDS events.tsv.")
        source, events = events, None
    times = args.time_column, args.time_unit, args.time_origin, args.time_zone
    given, skip = TimeFormat(*times, args.time_shift, args.encoding), args.skip_outside
    marks = read_marks(
        raw, source, args.labels, time_format=given, skip_outside=skip, wanted=wanted
    )
    if marks.others:
        counts = (f"{label!r} ({n})" for label, n in marks.others.most_common())
        say(f"Labels that are not taken for {wanted.name}: {name_some(counts)}")
    return marks.avoiding(bad_spans_of(raw, events)) if events else marks


def _choose_montage(
    args: Namespace, raw: mne.io.BaseRaw, tables: tuple[Path, ...]
) -> str | None:
    """Return ``--montage``, or else the BIDS electrodes where they are of use."""
    # With MEG, the recording's own points also say where the head was in the helmet.
    if args.montage or args.fwd or not tables or "eeg" not in raw or "meg" in raw:
        return args.montage
    if len(tables) > 1:
        raise ValueError(
            "The BIDS folder has electrodes in several coordinate systems: "
            f"{name_some(x.name for x in tables)}. Choose one with --montage."
        )
    say("Taking the electrodes' positions from the BIDS electrodes.tsv.")
    return str(tables[0])
