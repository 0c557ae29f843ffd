"""The diagnostics, sorted into those that change the reading and technical notes."""

from collections.abc import Sequence

from ..._spikes.groups import SpikeGroups
from ..._utils.diagnostic import Diagnostic, with_names
from ..._utils.messages import plain
from ..blocks import Text
from . import words
from .findings import Finding

# The analysis has allowed for these, or the first page says them in another place.
_TECHNICAL = {
    "bad_channels",
    "classical_dipole_failed",
    "covariance_mismatch",
    "few_covariance_samples",
    "filtered_onset",
    "hidden",
    "later_phase",
    "no_rhythm",
    "no_source",
    "not_aligned",
    "rival_rhythm",
    "unplaced_rhythm",
}
_FIRST = (
    "_candidates",
    "_contradicted",
    "likely_artefact",
    "unrepeated_source",
    "_channels",
    "montage",
    "widespread_field",
    "unexplained_field",
    "poor_fit",
)
# What shows a diagnostic, by the end of its code. For any other, the traces do.
_SHOWN_IN = {
    "sLORETA": ("widespread_field",),
    "residual": ("poor_fit", "unexplained_field", "count_at_cap", "_contradicted"),
    words.REVIEW: ("_channels", "_candidates", "_outliers", "_spikes", "marks_far_off")
    + ("unrepeated_source", "single_likely_artefact", "preparation"),
    words.HEAD: ("_head", "head_position"),
    words.SOURCE: (
        "_source",
        "_sources",
        "_edge",
        "_space",
        "_disagree",
        "_unconfirmed",
    ),
}
# For those whose messages give no step.
_STEPS = {
    "poor_fit": "If it has a clear pattern, do not rely on the places.",
    "widespread_field": "Read it from the traces and the maps.",
    "count_at_cap": "Shorten the window, and compare.",
    "twin_sources": "Read them as one focus.",
    "template_head": "If the person has an MRI, run again with it.",
    "single_likely_artefact": "Reject the spikes that are artefacts.",
    "failed_spikes": "Check them in the recording.",
    "preparation": "Check the marks and their signals.",
}


def sort_cautions(
    findings: Sequence[Finding], groups: SpikeGroups | None, given: Sequence[str]
) -> tuple[list[Text], list[Text]]:
    """Return warnings for the first page, each with a link, and notes for the details.

    Each is said once. What only some groups have is said with their names.
    """
    holders: dict[Diagnostic, list[Finding]] = {
        Diagnostic("preparation", plain(text)): [] for text in given
    }
    about: dict[Diagnostic, list[str]] = {}
    for finding in findings:
        for x in finding.result.diagnostics:
            # The dipoles of a widespread field are only in the details.
            is_hidden = x.sources and finding.record.widespread
            code = "hidden" if is_hidden and x.code != "likely_artefact" else x.code
            said = Diagnostic(code, plain(with_names(x, finding.name)))
            holders.setdefault(said, []).append(finding)
            about.setdefault(said, [finding.name(k) for k in x.sources])
    if groups is not None:
        # The causes of failures are left out, as they quote annotations.
        failed = words.count(len(groups.failures), "spike")
        failure = f"{failed} could not be read, or could not be localised alone."
        for code, text in groups.diagnostics:
            text = failure if code == "failed_spikes" else plain(text)
            holders[Diagnostic(code, text)] = []
    warnings, notes = [], []
    for said in sorted(holders, key=lambda x: [not x.code.endswith(y) for y in _FIRST]):
        (code, text), own = said, holders[said]
        if 0 < len(own) < len(findings):
            text = f"{words.listing([x.label for x in own])}: {text}"
        # Of doubts about single spikes, only an artefact bears on their average.
        is_minor = code.startswith("single_") and code != "single_likely_artefact"
        if is_minor or code in _TECHNICAL:
            notes.append(Text("small", text))
            continue
        link = _link(code, (own or findings)[0], about.get(said, []))
        text = f"{text} {_STEPS.get(code, '')}".strip()
        warnings.append(Text("warning", text, link))
    return list(dict.fromkeys(warnings)), list(dict.fromkeys(notes))


def _link(code: str, finding: Finding, sources: list[str]) -> str:
    """Name a part that this page has. Every finding has its traces."""
    what = next((x for x, ends in _SHOWN_IN.items() if code.endswith(ends)), "")
    if what == words.SOURCE and finding.foci:
        return words.SOURCE.format([*sources, finding.foci[0].name][0])
    if what == words.HEAD or (what == words.REVIEW and finding.group is not None):
        return what
    if code.endswith("_channels") and finding.group is None:
        return words.HEAD  # its picture has the sensors that were used
    if what == "sLORETA" and finding.record.widespread:
        return f"{finding.label}: {what}"
    return finding.picture_name("residual" if what == "residual" else "traces")
