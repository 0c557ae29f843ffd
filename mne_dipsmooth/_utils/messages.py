"""Pieces of messages, in the terms of the user who reads them.

A message says what was seen in words that suit everybody. What to type about it comes
last, from `advice`. Diagnostics are stored and shown later, perhaps to someone who
has never seen Python, so the commands and the report show them through `plain`.
"""

from collections.abc import Iterable
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
_IN_PYTHON = " In Python: "


def option(name: str, value: object = None) -> str:
    """Write an option as ``time_unit='ms'``, or in a command as ``--time-unit ms``."""
    if not ON_COMMAND_LINE.get():
        return name if value is None else f"{name}={value!r}"
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {value}"


def advice(python: str, command: str = "") -> str:
    """End a message with what to do in Python, or else on the command line."""
    if ON_COMMAND_LINE.get():
        return command and f" {command}"
    return _IN_PYTHON + python


def plain(message: str) -> str:
    """Return a message without its advice for Python."""
    return message.partition(_IN_PYTHON)[0]


def name_some(names: Iterable[str], limit: int = 8) -> str:
    """List channel names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
