"""A continuous recording with its marks and its head. BIDS fills in for flags."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ..._marks.marks import Marks, Wanted, bad_spans_of, has_marks, read_marks
from ..._marks.times import TimeFormat
from ..._recordings.bids import apply_channels, find_sidecars
from ..._recordings.formats import main_file
from ..._recordings.head_coils import follow_head
from ..._recordings.units import eeg_gains
from ..._utils.messages import name_some
from ..console import say
from .handing_on import Handover, read_handover
from .head import CommandHead, choose_head
from .inputs import choose_channels, kept_channels, read_file
from .recording import match_forward, open_recording


class MarkedRecording(NamedTuple):
    """All that the flags say of a recording."""

    raw: mne.io.BaseRaw  # not loaded, with the head's channels
    marks: Marks
    gains: np.ndarray  # by which each channel is multiplied, for the EEG to be in V
    head: CommandHead
    handover: Handover


def open_marked(args: Namespace, wanted: Wanted | None) -> MarkedRecording:
    """Open everything. With nothing ``wanted``, the marks hold only spans to avoid."""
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
    head, handover = head_for(args, raw)
    return MarkedRecording(raw, marks, eeg_gains(raw, args.eeg_unit), head, handover)


def head_for(
    args: Namespace, data: mne.io.BaseRaw | mne.BaseEpochs
) -> tuple[CommandHead, Handover]:
    """Choose the head, and give ``data`` its channels."""
    head = choose_head(args, data)
    handover = read_handover(args, head)
    if (left_out := match_forward(data, head.fwd)) and args.fwd:
        say(f"Leaving out channels that --fwd lacks: {name_some(left_out, 20)}")
    return head, handover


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
    given = TimeFormat(
        args.time_column,
        args.time_unit,
        args.time_origin,
        args.time_zone,
        args.time_shift,
        args.encoding,
    )
    marks = read_marks(
        raw,
        source,
        args.labels,
        time_format=given,
        skip_outside=args.skip_outside,
        wanted=wanted,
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
