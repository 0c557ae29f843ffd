"""Checks of plain arguments. Each error names the argument and what is allowed."""

from collections.abc import Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any

Verbose = bool | str | int | None


def check_int(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return a whole number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an int, got {value!r}.")
    value = int(value)
    if value < low or (high is not None and value > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {value}.")
    return value


def check_positive(name: str, value: Any, *, allow_zero: bool = False) -> None:
    """Refuse anything but a finite number above 0."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not isfinite(value) or value < 0 or (value == 0 and not allow_zero):
        bound = "at least 0" if allow_zero else "above 0"
        raise ValueError(f"{name} must be finite and {bound}, got {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[str | None]) -> None:
    """Refuse anything but one of ``choices``."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {tuple(choices)}, got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Refuse anything but True and False."""
    if type(value).__name__ != "bool":  # NumPy's too; importing it would slow --help
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_level(level: float) -> None:
    """Refuse a credible level that is no probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, as 0.95; got {level!r}.")
