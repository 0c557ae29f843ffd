"""A doubt about a result, in plain words."""

from typing import NamedTuple


class Diagnostic(NamedTuple):
    """One reason to read a result with care.

    Attributes
    ----------
    code : str
        A short name that stays the same between releases.
    message : str
        What was seen, and what to do about it.
    """

    code: str
    message: str
