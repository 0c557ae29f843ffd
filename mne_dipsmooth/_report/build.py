"""Put the report together, and write it whole or not at all."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from .._atlas.targets import read_targets
from .._heads.mri.template import SUBJECT, ensure_subject
from .._result import SmoothedDipoles
from .._spikes.groups import SpikeGroups
from .._utils.checks import check_flag
from .._utils.files import PathLike, check_writable, output_file, staged
from .content import words
from .preparation import Preparation

if TYPE_CHECKING:
    from pandas import DataFrame

    from .._atlas.targets import Masks
    from .content.findings import Results


def write_report(
    result: "Results",
    fname: PathLike,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    note: str | None = None,
    radiological: bool = False,
    pdf: bool = False,
    accuracy: "DataFrame | None" = None,
    regions: "Masks | None" = None,
    contacts: PathLike | None = None,
    contacts_frame: str | None = None,
    raw: mne.io.BaseRaw | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page: a summary, with the details folded away.

    It holds no name, date, comment or path of the recording or the subject. It does
    show ``title``, ``note``, the groups' labels, the names of channels, the spikes'
    times of day and signals, and the head without its face.

    Parameters
    ----------
    result : instance of SmoothedDipoles | instance of SpikeGroups | dict | list
        From :func:`smooth_dipoles`, :func:`read_result` or :func:`smooth_spikes`.
        A dict from names to one person's results sets them side by side. The list
        from :func:`smooth_seizures` may end with results of that person's spikes.
    fname : path-like
        The file to write. It must end in ``.html``.
    subject : str | None
        The FreeSurfer subject that the forward solution was made for. None draws a
        template head's sources on the template, and others in an outline.
    subjects_dir : path-like | None
        Its parent folder. None uses MNE's ``SUBJECTS_DIR``.
    title : str | None
        The page's title, as plain text.
    note : str | None
        Plain text to stand under the title.
    radiological : bool
        Whether pictures of the brain have the subject's left on the right.
    pdf : bool
        Whether to write the summary as a PDF too, of the same name.
    accuracy : instance of pandas.DataFrame | None
        From :meth:`SpikeGroups.check_accuracy`, to show with each group.
    regions : dict | None
        Masks to compare with, as in :meth:`SmoothedDipoles.near_regions`.
    contacts : path-like | None
        A table of contacts, as in :meth:`SmoothedDipoles.near_contacts`.
    contacts_frame : str | None
        Their frame.
    raw : instance of mne.io.Raw | None
        The recording that spikes were cut from. The review then shows three seconds
        round each, in place of its epoch.
    overwrite : bool
        Whether to replace a file of that name.

    Returns
    -------
    path : pathlib.Path
        The HTML file.
    """
    return write_page(preparation=Preparation(), **locals())


def write_page(
    result: "Results",
    fname: PathLike,
    preparation: Preparation,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    note: str | None = None,
    radiological: bool = False,
    pdf: bool = False,
    accuracy: "DataFrame | None" = None,
    regions: "Masks | None" = None,
    contacts: PathLike | None = None,
    contacts_frame: str | None = None,
    raw: mne.io.BaseRaw | None = None,
    overwrite: bool = False,
) -> Path:
    """Do as :func:`write_report`, and state the ``preparation`` too."""
    from matplotlib import style

    from .blocks import Block, Fold, Table, Text
    from .content.cautions import sort_cautions
    from .content.conditions import check_conditions, comparison
    from .content.extent import extent_folds
    from .content.findings import list_findings
    from .content.head import head_fold
    from .content.review import review_fold
    from .content.sections import Sections
    from .content.tables import settings_rows
    from .content.targets import target_details, target_sentences
    from .render.markup import page
    from .render.pdf import write_pdf
    from .seizures.page import METHODS, SeizureSections, name_seizures

    result = (seizures := name_seizures(result)) or result
    path = _checked(result, fname, accuracy, overwrite)
    check_flag("radiological", radiological)
    check_flag("pdf", pdf)
    check_writable([path.with_suffix(".pdf")] if pdf else [], overwrite)
    groups = result if isinstance(result, SpikeGroups) else None
    if isinstance(result, Mapping):
        check_conditions(result, any_number=bool(seizures))
    findings = list_findings(result)
    first = findings[0].result
    anatomy = first._record.own_anatomy(subject, subjects_dir)
    on_template = first._record.is_on_template
    targets = read_targets(anatomy, on_template, regions, contacts, contacts_frame)
    is_open = any(x.is_candidate for x in findings)
    is_open |= "unreviewed_candidates" in dict(first.diagnostics)
    default = "Dipole sources" if groups is None else "Sources of marked spikes"
    default = "Candidate discharges" if is_open else default
    default = "Sources of seizures" if seizures else default
    title = default if title is None else str(title)
    kind = SeizureSections if seizures else Sections
    sections = kind(findings, groups, anatomy, radiological)
    cautions = sort_cautions(findings, groups, preparation.warnings)
    if raw is not None:
        preparation = preparation.with_recording(raw, groups)
    are_conditions = isinstance(result, Mapping) and not seizures
    # The user's own style, or TeX, would upset the layout.
    with mne.use_log_level("warning"), style.context("default"):
        front = [
            Text("title", title),
            *([Text("note", str(note))] if note else []),
            Text("small", words.NOTICE),
            *[Text("banner", words.CANDIDATES, words.REVIEW * bool(groups))] * is_open,
            *cautions.flags(),
            *sections.first_page(),
            *(comparison(sections) if are_conditions else ()),
            *target_sentences(findings, targets),
            *cautions.section(),
        ]
        methods: list[Block] = [
            Table([], [*preparation.settings, *settings_rows(first)]),
            *cautions.notes,
            Text("heading", "Methods"),
            Text(
                "text",
                METHODS
                if seizures
                else words.methods(first, groups, preparation.filters),
            ),
        ]
        details = [
            *([review_fold(groups, findings, preparation)] if groups else []),
            *target_details(sections, targets),
            *extent_folds(sections.foci, anatomy),
            *sections.details(accuracy),
            head_fold(first, anatomy),
            Fold("Settings and methods", methods),
        ]
        with staged(path.parent, overwrite) as scratch:
            # A title from a command line may hold bytes that are no text.
            data = page(title, [*front, *details]).encode(errors="replace")
            (scratch / path.name).write_bytes(data)
            if pdf:
                name = path.with_suffix(".pdf").name
                write_pdf(
                    scratch / name, front, sections.source_pictures, len(seizures or ())
                )
    return path


def choose_subject(
    result: SmoothedDipoles, subject: str | None, subjects_dir: PathLike | None
) -> dict[str, Any]:
    """Return the given subject, or the template if the sources lie in that."""
    if subject is None and result._record.is_on_template:
        subject, subjects_dir = SUBJECT, ensure_subject()
    return {"subject": subject, "subjects_dir": subjects_dir}


def _checked(result: Any, fname: PathLike, accuracy: Any, overwrite: bool) -> Path:
    if not isinstance(result, SmoothedDipoles | SpikeGroups | Mapping):
        raise TypeError(
            "result must come from smooth_dipoles(), smooth_spikes() or "
            "smooth_seizures(), got "
            f"{type(result).__name__}."
        )
    is_check = "limits" in getattr(accuracy, "attrs", {})
    if accuracy is not None and not (is_check and isinstance(result, SpikeGroups)):
        raise ValueError("accuracy must be None, or from result.check_accuracy().")
    return output_file(fname, (".html", ".htm"), overwrite)
