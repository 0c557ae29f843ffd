"""The kinds of value that options take. Lengths are typed in mm, and kept in m."""

import math
import re
from argparse import ArgumentTypeError
from contextlib import suppress
from pathlib import Path
from typing import Any


def _path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def existing(text: str) -> Path:
    """Parse the path of something that is there."""
    try:
        _path(text).stat()
    except OSError as error:
        raise ArgumentTypeError(f"cannot open {text}: {error.strerror}") from None
    return _path(text)


def _region(text: str) -> tuple[str, Path]:
    name, _, mask = text.partition("=")
    if not (name.strip() and mask):
        raise ArgumentTypeError(f"{text!r} is not like lesion=lesion.nii.gz")
    return name.strip(), existing(mask)


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise ArgumentTypeError(f"{text!r} is not a number such as 0.05")


def _length(text: str, low: float = 1, high: float = 200) -> float:
    """Refuse a length under ``low``, which was meant in metres."""
    if not ((value := _number(text)) == 0 or low <= value <= high):
        raise ArgumentTypeError(
            f"{text!r} is not 0, or from {low} to {high} millimetres"
        )
    return value / 1e3


def _place(text: str) -> str | tuple[float, ...]:
    if any(map(str.isalpha, text)):
        return text.strip()
    if len(parts := text.replace(",", " ").split()) != 3:
        raise ArgumentTypeError(f"{text!r} is neither a region nor X,Y,Z in mm")
    return tuple(_number(x) / 1e3 for x in parts)


def _share(text: str) -> float | str:
    if text != "auto" and not 0 <= _number(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.05")
    return text if text == "auto" else float(text)


def _voltage(text: str) -> str:
    return re.sub("[µμ]", "u", text.lower()).replace("v", "V")


def _seed(text: str) -> int:
    if not re.fullmatch(r"\d{1,18}", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?[1-9]\d*", text):
        raise ArgumentTypeError(f"{text!r} is not a number of cores, or -1 for all")
    return int(text)


_PATHS = ("FILE", "DIR", "PATH", "IMAGE", "SERIES", "AVE", "RECORDING")
_NAMES = {"nargs": "+", "action": "extend", "default": []}
# The arguments of ``add_argument``, by an option's flag or else by the word after it.
# Any other value is text.
KINDS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(_PATHS, {"type": existing}),
    **dict.fromkeys(("S", "HZ"), {"type": _number}),
    **dict.fromkeys(("--bads", "--keep-channels", "--labels"), _NAMES),
    "FWD COV": {"nargs": "*"},
    "START STOP": {"type": _number, "nargs": 2, "metavar": ("START", "STOP")},
    "NAME=MASK": {"type": _region, "action": "append", "default": []},
    "PLACE": {"type": _place, "action": "append", "default": []},
    "SHARE": {"type": _share},
    "TYPE": {"type": str.lower, "nargs": "+", "choices": ["meg", "mag", "grad", "eeg"]},
    "--out": {"type": _path},
    "--seed": {"type": _seed},
    "--jobs": {"type": _jobs},
    "--eeg-unit": {"type": _voltage},
    "--contacts-frame": {"type": str.lower},
    "--expect-within": {"type": _length},
    "--position-error": {"type": lambda x: x if x == "auto" else _length(x, 0.1, 20)},
}
