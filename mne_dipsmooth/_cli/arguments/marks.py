"""The options for marks."""

from argparse import Namespace
from typing import Any

from .values import existing, number, unmet_need


def add_marks(add: Any, of_spikes: bool = True) -> None:
    """Add the options that say where the marks are, and how to read them."""
    add(
        "--marks",
        type=existing,
        metavar="FILE",
        help="CSV, BIDS events.tsv, annotations, or an edited spikes.tsv (default: the "
        "recording's own, else its BIDS events)",
    )
    add(
        "--labels",
        nargs="+",
        action="extend",
        default=[],
        metavar="LABEL",
        help="the labels to take, in any letter case; needed if there are several",
    )
    add("--time-column", metavar="NAME", help="the column of FILE with the times")
    add(
        "--time-unit",
        choices=["s", "ms", "samples", "clock", "elapsed"],
        help="if FILE does not tell; clock is the time of day, and elapsed is "
        "h:mm:ss from the start",
    )
    add(
        "--time-origin",
        choices=["file", "acquisition", "clock"],
        help="what the seconds in FILE count: the stored samples (file), the same from "
        "the start of acquisition, or the clock since the first sample, with pauses",
    )
    add(
        "--time-zone",
        metavar="UTC+H",
        help="that of the recording's start, if the times in FILE state theirs; else "
        "that of those times, for a start in UTC",
    )
    add(
        "--time-shift",
        type=number,
        default=0.0,
        metavar="S",
        help="seconds to add to every mark",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="that of the labels, such as cp1251, if they come out garbled",
    )
    add(
        "--skip-outside",
        action="store_true",
        help="go on if some marks are outside the recording",
    )
    if not of_spikes:
        return
    add(
        "--find-more",
        action="store_true",
        help="search the whole recording for discharges like the marked ones",
    )
    add(
        "--mark-at",
        choices=["peak", "start", "middle"],
        help="where the spike is in a mark that has a duration (default: peak, the "
        "sharpest one in it); start also takes marks that seem to miss their spikes",
    )
    add(
        "--mark-within",
        type=number,
        default=0.0,
        metavar="S",
        help="for rounded marks: move each by up to S, to the wave that most share",
    )


def marks_conflict(args: Namespace) -> str | None:
    """Name an option for a file of marks that is given without one."""
    options = ("time_column", "time_unit", "time_origin", "time_zone")
    return unmet_need(args, dict.fromkeys(options, "marks"))
