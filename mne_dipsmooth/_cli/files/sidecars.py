"""What a BIDS folder adds, where no flag says otherwise."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ..._marks.marks import Marks, has_marks, read_bad_spans
from ..._marks.times import TimeFormat
from ..._spikes.epochs.preparation import as_marks
from ..._utils.messages import name_some
from ..console import say


def choose_marks(args: Namespace, raw: mne.io.BaseRaw, events: Path | None) -> Marks:
    """Read the marks. The BAD spans of the BIDS events hold for any of them."""
    source = args.marks
    if source is None and events and not has_marks(raw, args.labels):
        say("Taking the marks from the BIDS events.tsv.")
        source = events
    given = TimeFormat(
        args.time_column,
        args.time_unit,
        args.time_origin,
        args.time_zone,
        args.time_shift,
    )
    marks = as_marks(raw, source, args.labels, given, args.skip_outside)
    if args.group_by_label and any(x.group for x in marks.spikes):
        say("--group-by-label replaces the groups that the file of marks has.")
    if events is None or source is events:
        return marks
    spans = np.vstack([marks.bad_spans, read_bad_spans(raw, events)])
    return replace(marks, bad_spans=spans)


def choose_montage(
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
