"""The options with which a reviewed table repeats a run of ``spikes``."""

import re
from pathlib import Path
from shlex import quote
from typing import Any

import mne

# What the table has already settled, and what is only about this run's own output.
_SETTLED = re.compile(
    "--(command|recording|marks|labels|detect|find-more|time-.*|mark-.*|skip-outside"
    "|encoding|group-by-label|out|overwrite|title|note)"
)


def rerun_options(given: dict[str, Any]) -> str:
    """Write the options that were given, with a word in capitals for each file."""
    words, montages = [], mne.channels.get_builtin_montages()
    for flag, value in given.items():
        if _SETTLED.fullmatch(flag):
            continue
        is_file = isinstance(value, Path) or (
            flag == "--montage" and value not in montages
        )
        if flag == "--region":
            words += [f"{flag} {quote(f'{x}=MASK')}" for x, _ in value]
        elif is_file or flag == "--subject":
            words += [flag, flag[2:].replace("-", "_").upper()]
        elif flag in ("--expect", "--expect-pair"):
            words += [f"{flag}={quote(_place(x))}" for x in value]
        elif flag in ("--position-error", "--expect-within"):
            words += [flag, f"{1e3 * value:g}"]
        else:
            values = value if isinstance(value, list) else [value] * (value is not True)
            words += [flag, *(quote(str(x)) for x in values)]
    return " ".join(words)


def _place(place: str | tuple[float, ...]) -> str:
    return place if isinstance(place, str) else ",".join(f"{1e3 * x:g}" for x in place)
