"""A reason to read a result with care, in plain words."""

from collections.abc import Iterable
from typing import NamedTuple

from mne.utils import logger, warn

_MILD = {"no_baseline", "template_head", "source_at_edge", "count_at_cap"}
_MILD |= {"twin_sources", "too_short", "deep_source"}
_MILD |= {"later_phase", "two_shallow_sources"}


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


def announce(diagnostics: Iterable[Diagnostic]) -> None:
    """Warn of each diagnostic, or log it if it is common and often harmless."""
    for code, message in diagnostics:
        if code in _MILD:
            logger.info(message)
        else:
            warn(message, module="mne_dipsmooth")
