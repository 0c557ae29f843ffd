"""The arguments of ``demo``."""

from pathlib import Path
from typing import Any

from .shared import add_command
from .values import (
    path,
)


def add_demo(commands: Any) -> None:
    """Add ``demo``."""
    add = add_command(
        commands, "demo", "localise a simulated spike, offline"
    ).add_argument
    add(
        "--out",
        type=path,
        default=Path("dipsmooth-demo"),
        metavar="DIR",
        help="the folder for the picture and the report (default: %(default)s)",
    )
