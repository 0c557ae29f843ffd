"""The options with which a reviewed table repeats a run of ``spikes``."""

import re
from argparse import Namespace
from pathlib import Path
from shlex import quote

import mne

from .arguments.parser import parse_arguments

# What the table has already settled, and what is only about this run's own output.
_SETTLED = re.compile(
    "recording|marks|labels|detect|find_more|time_.*|mark_.*|skip_outside|encoding"
    "|group_by_label|out|overwrite|title|note|conflict"
)


def rerun_options(args: Namespace) -> str:
    """Write the options that were given, with a word in capitals for each file."""
    defaults = vars(parse_arguments(["spikes", ".", "--out", "."]))
    words = []
    for name, value in vars(args).items():
        if _SETTLED.fullmatch(name) or value == defaults.get(name, value):
            continue
        flag = f"--{name.replace('_', '-')}"
        if name == "region":
            words += [f"{flag} {quote(f'{x}=MASK')}" for x, _ in value]
        elif name == "subject" or isinstance(value, Path) or _is_file(name, value):
            words += [flag, name.upper()]
        elif name in ("expect", "expect_pair"):
            words += [f"{flag}={quote(_place(x))}" for x in value]
        elif name in ("position_error", "expect_within"):
            words += [flag, f"{1e3 * value:g}"]
        else:
            values = value if isinstance(value, list) else [value] * (value is not True)
            words += [flag, *(quote(str(x)) for x in values)]
    return " ".join(words)


def _place(place: str | tuple[float, ...]) -> str:
    return place if isinstance(place, str) else ",".join(f"{1e3 * x:g}" for x in place)


def _is_file(name: str, value: object) -> bool:
    return name == "montage" and value not in mne.channels.get_builtin_montages()
