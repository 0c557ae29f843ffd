"""Put the report together, and write it whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from .._anatomy.subject import Anatomy
from .._anatomy.template import SUBJECT, ensure_subject
from .._result import SmoothedDipoles
from .._spikes.groups import SpikeGroups
from .._utils.files import PathLike, output_file, staged
from . import markup, tables, words
from .head import add_head, name_head
from .sections import Section, add_accuracy, add_classical, add_result, add_singles

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Preparation:
    """What was done to the data before the analysis, which its result cannot know."""

    filters: str = ""
    settings: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()


def write_report(
    result: SmoothedDipoles | SpikeGroups,
    fname: PathLike,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    accuracy: "DataFrame | None" = None,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page with the sources, maps, fit and methods.

    It holds no name, date, comment or path of the recording or the subject. It does
    show ``title``, the groups' labels, the names of channels that a warning is about,
    a coarse mesh of the scalp, and slices of the MRI, in which a face may be seen in
    profile.

    Parameters
    ----------
    result : instance of SmoothedDipoles | instance of SpikeGroups
        From :func:`smooth_dipoles`, :func:`read_result` or :func:`smooth_spikes`.
    fname : path-like
        The file to write. It must end in ``.html``.
    subject : str | None
        The FreeSurfer subject that the forward solution was made for. None draws a
        template head's sources on the template, and others in an outline.
    subjects_dir : path-like | None
        Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
    title : str | None
        The page's title, as plain text.
    accuracy : instance of pandas.DataFrame | None
        From :meth:`SpikeGroups.check_accuracy`, to show with each group.
    overwrite : bool
        Whether to replace a file of that name.

    Returns
    -------
    path : pathlib.Path
        The file that was written.
    """
    return write_page(
        result,
        fname,
        Preparation(),
        subject=subject,
        subjects_dir=subjects_dir,
        title=title,
        accuracy=accuracy,
        overwrite=overwrite,
    )


def write_page(
    result: SmoothedDipoles | SpikeGroups,
    fname: PathLike,
    preparation: Preparation,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    accuracy: "DataFrame | None" = None,
    overwrite: bool = False,
) -> Path:
    """Do as :func:`write_report`, and state the ``preparation`` too."""
    path = _checked(result, fname, accuracy, overwrite)
    groups = result if isinstance(result, SpikeGroups) else None
    first = result if isinstance(result, SmoothedDipoles) else result[0].result
    anatomy = first._record.find_anatomy(**choose_subject(first, subject, subjects_dir))
    default = "Dipole sources" if groups is None else "Sources of marked spikes"
    with mne.use_log_level("warning"):
        report = mne.Report(
            title=default if title is None else str(title),
            img_max_width=1400,
            img_max_res=150,
        )
        report.add_custom_css(markup.STYLE)
        if groups is None:
            _add_single_result(report, first, anatomy, preparation)
        else:
            _add_groups(report, groups, anatomy, preparation, accuracy)
        add_head(Section(report), first, anatomy)
        rows = [*preparation.settings, *tables.settings_rows(first)]
        Section(report).add_html("Settings", markup.table([], rows))
        methods = words.methods(first, groups, preparation.filters)
        Section(report).add_html("Methods", markup.paragraph(methods))
        with staged(path.parent, overwrite) as scratch:
            report.save(scratch / path.name, open_browser=False)
    return path


def choose_subject(
    result: SmoothedDipoles, subject: str | None, subjects_dir: PathLike | None
) -> dict[str, Any]:
    """Return the given subject, or the template if the sources lie in that."""
    if subject is None and words.is_on_template(result):
        subject, subjects_dir = SUBJECT, ensure_subject()
    return {"subject": subject, "subjects_dir": subjects_dir}


def _checked(result: Any, fname: PathLike, accuracy: Any, overwrite: bool) -> Path:
    if not isinstance(result, SmoothedDipoles | SpikeGroups):
        raise TypeError(
            "result must come from smooth_dipoles() or smooth_spikes(), got "
            f"{type(result).__name__}."
        )
    is_check = "limits" in getattr(accuracy, "attrs", {})
    if accuracy is not None and not (is_check and isinstance(result, SpikeGroups)):
        raise ValueError("accuracy must be None, or from result.check_accuracy().")
    return output_file(fname, (".html", ".htm"), overwrite)


def _add_summary(
    report: mne.Report, lead: str, table: str, warnings: list[str]
) -> None:
    Section(report).add_html(
        "Summary",
        markup.box("For research use only", words.NOTICES, "secondary"),
        markup.paragraph(lead),
        table,
        markup.box("Warnings", warnings, "warning"),
    )


def _add_single_result(
    report: mne.Report,
    result: SmoothedDipoles,
    anatomy: Anatomy | None,
    preparation: Preparation,
) -> None:
    lead = (
        f"{words.count(len(result.sources), 'source')} from "
        f"{words.span(*result.times[[0, -1]])}. "
        f"Head model: {name_head(result, anatomy)}."
    )
    table = markup.table(tables.SUMMARY, tables.summary_rows(result, anatomy))
    warnings = [*preparation.warnings, *(x.message for x in result.diagnostics)]
    _add_summary(report, lead, table, warnings)
    add_result(Section(report), result, anatomy, warnings=[])


def _add_groups(
    report: mne.Report,
    groups: SpikeGroups,
    anatomy: Anatomy | None,
    preparation: Preparation,
    accuracy: "DataFrame | None",
) -> None:
    own = [[x.message for x in group.result.diagnostics] for group in groups]
    shared = [text for text in own[0] if all(text in others for others in own)]
    own = [[text for text in texts if text not in shared] for texts in own]
    warnings = [*preparation.warnings, *_diagnostics(groups), *shared]
    rows = []
    for k, group in enumerate(groups):
        name = [_title(groups, k), str(group.n_spikes)]
        for n, row in enumerate(tables.summary_rows(group.result, anatomy)):
            rows.append([*(["", ""] if n else name), *row])
        warnings += [f"Group {k + 1}: {text}" for text in own[k]]
    table = markup.table(["Group", "Spikes", *tables.SUMMARY], rows)
    _add_summary(report, _overview(groups, anatomy), table, warnings)
    for k, group in enumerate(groups):
        section = Section(report, f"Group {k + 1}")
        average = f"the average of {words.count(group.n_spikes, 'spike')}"
        add_result(
            section,
            group.result,
            anatomy,
            lead=markup.paragraph(f"{_title(groups, k)}: {average}."),
            warnings=own[k],
            classical=group.classical_dipole,
        )
        add_classical(section, group, groups.settings["conductor"])
        if group.single_spikes:
            add_singles(section, group, anatomy)
        if accuracy is not None and (mine := accuracy["group"] == group.name).any():
            add_accuracy(section, accuracy[mine], accuracy.attrs["limits"])


def _overview(groups: SpikeGroups, anatomy: Anatomy | None) -> str:
    spikes = words.count(sum(group.n_spikes for group in groups), "spike")
    text = f"{spikes} in {words.count(len(groups), 'group')}"
    if len(groups.outliers):
        text += f", and {len(groups.outliers)} more that fitted no group"
    return (
        f"{text}. Head model: {name_head(groups[0].result, anatomy)}. Times count from "
        "the marks. In each group, sources are listed by onset."
    )


def _title(groups: SpikeGroups, k: int) -> str:
    number = f"Group {k + 1}"
    return number if groups[k].name == number else f"{number} ({groups[k].name})"


def _diagnostics(groups: SpikeGroups) -> list[str]:
    """Return the diagnostics, less the causes of failures: those quote annotations."""
    texts = [x.message for x in groups.diagnostics if x.code != "failed_spikes"]
    if groups.failures:
        failed = words.count(len(groups.failures), "spike")
        texts.append(f"{failed} could not be read, or could not be localised alone.")
    return texts
