"""What files of versions 1 and 2 hold in other places than version 3."""

import re
from typing import Any

from .._utils.diagnostic import Diagnostic

_ONCE_SETTINGS = ("mark", "later_sources", "alternatives", "n_incompatible")
_NUMBERED = re.compile(r"\b[Ss]ources? \d+(?:(?:, |; | and )\d+)*\b(?! ms| mm|%)")


def migrate(fields: dict[str, Any]) -> dict[str, Any]:
    """Take results out of the settings, and sources' numbers out of the messages."""
    settings = fields["settings"]
    moved = {key: settings.pop(key) for key in _ONCE_SETTINGS if key in settings}
    diagnostics = tuple(map(_numbered, fields["diagnostics"]))
    return fields | moved | {"diagnostics": diagnostics}


def _numbered(diagnostic: Diagnostic) -> Diagnostic:
    code, message = diagnostic
    numbers = re.findall(r"\d+", " ".join(_NUMBERED.findall(message)))
    wording = _NUMBERED.sub(lambda x: re.sub(r"\d+", "{}", x[0]), message)
    return Diagnostic(code, wording, map(int, numbers))
