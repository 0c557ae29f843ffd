"""The diagnostics, sorted into those that change the reading and technical notes."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._spikes.groups import SpikeGroups
from ..._utils.diagnostic import Diagnostic, with_names
from ..._utils.messages import plain
from . import words
from .findings import Finding

# The analysis has allowed for these. Any other code is shown on the first page.
_TECHNICAL = {
    "classical_dipole_failed",
    "covariance_mismatch",
    "few_covariance_samples",
    "later_phase",
    "not_aligned",
}
_FIRST = (
    "likely_artefact",
    "unrepeated_source",
    "_channels",
    "unexplained_field",
    "poor_fit",
)


class Cautions(NamedTuple):
    """Warnings for the first page, and notes for the details."""

    warnings: list[str]
    notes: list[str]


def sort_cautions(
    findings: Sequence[Finding], groups: SpikeGroups | None, given: Sequence[str]
) -> Cautions:
    """Say each thing once. What only some groups have is said with their numbers."""
    holders: dict[Diagnostic, list[str]] = {}
    for finding in findings:
        for x in finding.result.diagnostics:
            said = Diagnostic(x.code, plain(with_names(x, finding.name)))
            holders.setdefault(said, []).append(str(finding.number))
    for shared in _shared(groups):
        holders[shared] = []
    cautions = Cautions([plain(text) for text in given], [])
    for code, text in sorted(holders, key=_urgency):
        if 0 < len(numbers := holders[Diagnostic(code, text)]) < len(findings):
            kind = "Condition" if groups is None else "Group"
            text = f"{kind}{'s' * (len(numbers) > 1)} {words.listing(numbers)}: {text}"
        # Of doubts about single spikes, only an artefact bears on their average.
        is_minor = code.startswith("single_") and code != "single_likely_artefact"
        is_minor |= code in _TECHNICAL
        (cautions.notes if is_minor else cautions.warnings).append(text)
    return Cautions(*(list(dict.fromkeys(texts)) for texts in cautions))


def _urgency(diagnostic: Diagnostic) -> list[bool]:
    return [not diagnostic.code.endswith(end) for end in _FIRST]


def _shared(groups: SpikeGroups | None) -> list[Diagnostic]:
    """Return the diagnostics, less the causes of failures: those quote annotations."""
    if groups is None:
        return []
    failed = words.count(len(groups.failures), "spike")
    failure = f"{failed} could not be read, or could not be localised alone."
    return [
        Diagnostic(code, failure if code == "failed_spikes" else plain(message))
        for code, message in groups.diagnostics
    ]
