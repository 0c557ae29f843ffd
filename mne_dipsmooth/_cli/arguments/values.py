"""The kinds of value that options take."""

import math
import re
from argparse import (
    ArgumentTypeError,
    Namespace,
)
from pathlib import Path


def path(text: str) -> Path:
    """Parse a path."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def existing(text: str) -> Path:
    """Parse the path of something that is there."""
    try:
        path(text).stat()
    except OSError as error:
        raise ArgumentTypeError(f"cannot open {text}: {error.strerror}") from None
    return path(text)


def number(text: str) -> float:
    """Parse a finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number such as 0.05")


def millimetres(text: str) -> float | str:
    """Return the length in m."""
    if text == "auto":
        return text
    # A length under a tenth of a millimetre was meant in metres.
    if not ((value := number(text)) == 0 or 0.1 <= value <= 20):
        raise ArgumentTypeError(f"{text!r} is not 0, or from 0.1 to 20 millimetres")
    return value / 1e3


def share(text: str) -> float | str:
    """Parse a share from 0 to 1, or "auto"."""
    if text != "auto" and not 0 <= number(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.05")
    return text if text == "auto" else float(text)


def voltage(text: str) -> str:
    """Spell a unit of voltage as the choices do."""
    return re.sub("[µμ]", "u", text.lower()).replace("v", "V")


def seed(text: str) -> int:
    """Parse a seed."""
    if not re.fullmatch(r"\d{1,18}", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def jobs(text: str) -> int:
    """Parse a number of cores."""
    if not re.fullmatch(r"-?[1-9]\d*", text):
        raise ArgumentTypeError(f"{text!r} is not a number of cores, or -1 for all")
    return int(text)


def unmet_need(args: Namespace, needs: dict[str, str]) -> str | None:
    """Name an option that is given without the one that it needs."""
    for option, other in needs.items():
        if getattr(args, option) is not None and getattr(args, other) is None:
            return f"--{option.replace('_', '-')} needs --{other}"
    return None
