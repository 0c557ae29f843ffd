"""Put the report together, and write it whole or not at all."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib import style
from pandas import DataFrame

from .._atlas.targets import Masks, read_targets
from .._result import SmoothedDipoles
from .._spikes.groups import SpikeGroups
from .._utils.checks import check_flag
from .._utils.files import PathLike, check_writable, output_file, staged
from .blocks import Block, Fold, Picture, Table, Text
from .content import words
from .content.cautions import sort_cautions
from .content.extent import extent_folds
from .content.findings import Results, list_findings
from .content.head import head_fold
from .content.review import review_fold
from .content.sections import Sections
from .content.tables import settings_rows
from .content.targets import target_parts
from .preparation import Preparation
from .render.markup import page
from .render.pdf import write_pdf
from .seizures.page import METHODS, SeizureSections, name_seizures

_MAX_CONDITIONS = 6


def write_report(
    result: Results,
    fname: PathLike,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    note: str | None = None,
    radiological: bool = False,
    pdf: bool = False,
    accuracy: DataFrame | None = None,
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
    result: Results,
    fname: PathLike,
    preparation: Preparation,
    *,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
    note: str | None = None,
    radiological: bool = False,
    pdf: bool = False,
    accuracy: DataFrame | None = None,
    regions: "Masks | None" = None,
    contacts: PathLike | None = None,
    contacts_frame: str | None = None,
    raw: mne.io.BaseRaw | None = None,
    overwrite: bool = False,
) -> Path:
    """Do as :func:`write_report`, and state the ``preparation`` too."""
    result = (seizures := name_seizures(result) or {}) or result
    _check(result, accuracy, bool(seizures))
    path = output_file(fname, (".html", ".htm"), overwrite)
    check_flag("radiological", radiological)
    check_flag("pdf", pdf)
    check_writable([path.with_suffix(".pdf")] if pdf else [], overwrite)
    groups = result if isinstance(result, SpikeGroups) else None
    if raw is not None:
        preparation = preparation.with_recording(raw, groups)
    findings = list_findings(result)
    first, record = findings[0].result, findings[0].record
    anatomy = record.own_anatomy(subject, subjects_dir)
    targets = read_targets(
        anatomy, record.is_on_template, regions, contacts, contacts_frame
    )
    kind = SeizureSections if seizures else Sections
    sections = kind(findings, groups, anatomy, radiological)
    warnings, notes = sort_cautions(findings, groups, preparation.warnings)
    methods = METHODS if seizures else words.methods(first, groups, preparation.filters)
    settings = Table([], [*preparation.settings, *settings_rows(first)])
    top = list(_top(sections, title, note, len(warnings)))
    # The user's own style, or TeX, would upset the layout.
    with mne.use_log_level("warning"), style.context("default"):
        on_targets, target_folds = target_parts(sections, targets)
        front: list[Text | Picture] = [*top, *sections.first_page(), *on_targets]
        front += [Text("heading", "Warnings"), *warnings] if warnings else []
        notes += [Text("heading", "Methods"), Text("text", methods)]
        details: list[Block] = [
            *([review_fold(groups, findings, preparation)] if groups else []),
            *target_folds,
            *extent_folds(sections.foci, anatomy),
            *sections.details(accuracy),
            head_fold(first, anatomy),
            Fold("Settings and methods", [settings, *notes]),
        ]
        with staged(path.parent, overwrite) as scratch:
            # A title from a command line may hold bytes that are no text.
            data = page(top[0].text, [*front, *details]).encode(errors="replace")
            (scratch / path.name).write_bytes(data)
            if pdf:
                paper = scratch / path.with_suffix(".pdf").name
                write_pdf(paper, front, sections.source_pictures, len(seizures))
    return path


def _top(sections: Sections, title: Any, note: Any, n_warnings: int) -> Iterator[Text]:
    """Yield the title, and what the reader must know before anything else."""
    groups, findings = sections.groups, sections.findings
    is_open = any(x.is_candidate for x in findings)
    is_open |= "unreviewed_candidates" in dict(findings[0].record.diagnostics)
    default = "Dipole sources" if groups is None else "Sources of marked spikes"
    default = "Candidate discharges" if is_open else default
    default = "Sources of seizures" if sections.has_seizures else default
    yield Text("title", default if title is None else str(title))
    if note:
        yield Text("note", str(note))
    yield Text("small", words.NOTICE)
    if is_open:
        yield Text("banner", words.CANDIDATES, words.REVIEW if groups else "")
    if n_warnings:
        text = f"This result has {words.count(n_warnings, 'warning')}."
        yield Text("warning", text, "Warnings")


def _check(result: Any, accuracy: Any, has_seizures: bool) -> None:
    """Refuse what is no result, and results that cannot share a page's pictures."""
    if not isinstance(result, SmoothedDipoles | SpikeGroups | Mapping):
        raise TypeError(
            "result must come from smooth_dipoles(), smooth_spikes() or "
            f"smooth_seizures(), got {type(result).__name__}."
        )
    is_check = "limits" in getattr(accuracy, "attrs", {})
    if accuracy is not None and not (is_check and isinstance(result, SpikeGroups)):
        raise ValueError("accuracy must be None, or from result.check_accuracy().")
    if not isinstance(result, Mapping):
        return
    are_results = all(isinstance(x, SmoothedDipoles) for x in result.values())
    if not (has_seizures or (are_results and 1 <= len(result) <= _MAX_CONDITIONS)):
        raise ValueError(
            f"A dict must hold from 1 to {_MAX_CONDITIONS} results of smooth_dipoles()."
        )
    first, *rest = (x._record.grid.positions for x in result.values())
    if any(
        x.shape != first.shape or not np.allclose(x, first, atol=1e-5) for x in rest
    ):
        raise ValueError(
            "The results have different source points. Smooth all conditions on one "
            "source space and coregistration; for several people, use to_mni()."
        )
