"""Pieces of messages, in the terms of the user who reads them."""

from collections.abc import Iterable
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


def option(name: str, value: object = None) -> str:
    """Write an option as ``time_unit='ms'``, or in a command as ``--time-unit ms``."""
    if not ON_COMMAND_LINE.get():
        return name if value is None else f"{name}={value!r}"
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {value}"


def name_some(names: Iterable[str], limit: int = 8) -> str:
    """List channel names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
