"""A reason to read a result with care, in plain words."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from mne.utils import logger, warn

_MILD = {"no_baseline", "template_head", "source_at_edge", "count_at_cap"}
_MILD |= {"twin_sources", "too_short", "deep_source", "no_source"}
_MILD |= {"rival_rhythm", "running_seizure", "unplaced_rhythm"}
_MILD |= {"later_phase", "two_shallow_sources", "expected_source_unconfirmed"}
_MILD |= {"bad_channels", "unplaced_channels", "montage"}


class _Pair(NamedTuple):
    code: str
    message: str


class Diagnostic(_Pair):
    """One reason to read a result with care. It unpacks as ``code, message``.

    Attributes
    ----------
    code : str
        A short name that stays the same between releases.
    message : str
        What was seen, and what to do about it.
    sources : tuple of int
        The numbers of the sources that the message names, in that order.
    """

    sources: tuple[int, ...]
    _wording: str  # the message, with "{}" in place of each of those numbers

    def __new__(
        cls, code: str, message: str, sources: Iterable[int] = ()
    ) -> "Diagnostic":
        """Put the numbers of ``sources`` for the first "{}" in ``message``."""
        numbers = tuple(map(int, sources))
        self = super().__new__(cls, code, _filled(message, list(map(str, numbers))))
        self.sources, self._wording = numbers, message
        return self


def with_names(diagnostic: Diagnostic, name: Callable[[int], str]) -> str:
    """Return the message, with each source called ``name(number)``."""
    return _filled(diagnostic._wording, list(map(name, diagnostic.sources)))


def as_row(diagnostic: Diagnostic) -> dict[str, str]:
    """Return all of a diagnostic as text, for `from_row`."""
    sources = " ".join(map(str, diagnostic.sources))
    return {"code": diagnostic.code, "message": diagnostic._wording, "sources": sources}


def from_row(code: str, message: str, sources: str = "") -> Diagnostic:
    """Undo `as_row`."""
    return Diagnostic(code, message, map(int, sources.split()))


def _filled(wording: str, names: list[str]) -> str:
    parts = wording.split("{}", len(names))
    return "".join(map("".join, zip(parts, [*names, ""], strict=True)))


def announce(diagnostics: Iterable[Diagnostic]) -> None:
    """Warn of each diagnostic, or log it if it is common and often harmless."""
    for code, message in diagnostics:
        if code in _MILD:
            logger.info(message)
        else:
            warn(message, module="mne_dipsmooth")
