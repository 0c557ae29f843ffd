"""``mne-dipsmooth seizures``: from a recording and its marked onsets to a report."""

from argparse import Namespace
from pathlib import Path

import mne
import numpy as np
from pandas import concat

from .._heads.forward.grid import make_grid
from .._io.tables import source_table, write_tsv
from .._report.build import choose_subject, write_page
from .._report.content.findings import list_findings
from .._report.preparation import Preparation
from .._report.seizures.page import name_seizures
from .._report.seizures.sentences import compare, describe
from .._result import SmoothedDipoles, read_result
from .._seizures.run import SeizureSmoother
from .._seizures.spans import SEIZURES
from .arguments.shared import EPOCHS_FILES
from .console import say
from .files.inputs import choose_channels, kept_channels, read_file
from .files.marked_recording import head_for, open_marked
from .output import EXPORTS, REPORT, RESULT, check_folder, report_options, write_outputs
from .summary import say_head


def run(args: Namespace) -> None:
    """Get the onsets and the head, then smooth and write."""
    check_folder(args.out, args.overwrite)
    if is_pieces := args.recording.name.endswith(EPOCHS_FILES):
        data = read_file(mne.read_epochs, args.recording, "epochs")
        choose_channels(data, args.bads, args.ch_types)
        head, handover = head_for(args, data)
    else:
        data, marks, gains, head, handover = open_marked(args, SEIZURES)
    spikes = _read_spikes(args.spikes, head.fwd) if args.spikes else []
    keep = kept_channels(args.keep_channels, data.ch_names)
    smoother = SeizureSmoother(
        head.fwd, args.seed, keep, args.model_error, args.position_error
    )
    if is_pieces:
        results = smoother.of_pieces(data)
    else:
        duration = 20.0 if args.duration is None else args.duration
        results = smoother.of_marks(data, marks, args.baseline, duration, gains)
    subject = choose_subject(results[0], **head.anatomy)
    anatomy = results[0]._record.find_anatomy(**subject)
    findings = list_findings(name_seizures([*results, *spikes]) or {})
    sentences = [describe(x, anatomy) for x in findings[: len(results)]]
    say_head(results[0])
    say("\n".join([*sentences, *compare(findings)]))

    def write_results(folder: Path) -> None:
        tables = []
        for k, result in enumerate(results):
            (own := folder / f"seizure-{k + 1}").mkdir()
            result.save(own / RESULT)
            result.export(own / EXPORTS, **subject)
            handover.write(own / EXPORTS, result)
            first = {"seizure": k + 1, "time_s": result.settings["marked_at"]}
            table = source_table(result._record, anatomy).astype(object)
            table = table.reindex(range(max(len(table), 1)))  # also with no source
            codes = " ".join(x.code for x in result.diagnostics)
            table = table.assign(**first, diagnostics=codes, summary=sentences[k])
            tables.append(table[[*first, *table.columns.drop(list(first))]])
        write_tsv(folder / "seizures.tsv", concat(tables))

    def write_report(fname: Path) -> None:
        options = report_options(args) | subject
        write_page([*results, *spikes], fname, Preparation(), **options)

    write_outputs(args.out, args.overwrite, write_results, write_report)
    say(f"Report: {args.out / REPORT}")
    handover.raise_failure()


def _read_spikes(path: Path, fwd: mne.Forward) -> list[SmoothedDipoles]:
    """Read the results first, so that a wrong one costs no analysis."""
    groups = sorted(path.glob(f"group-*/{RESULT}"), key=lambda x: (len(str(x)), x))
    files = (groups or [path / RESULT]) if path.is_dir() else [path]
    results = [read_file(read_result, x, "a result") for x in files]
    own, theirs = make_grid(fwd).mri_positions, results[0]._record.grid.mri_positions
    if results[0].frequencies is not None:
        raise ValueError(f"--spikes {path} is the result of a seizure.")
    if own.shape != theirs.shape or not np.allclose(own, theirs, atol=1e-5):
        raise ValueError(
            f"The spikes in {path} were localised on other source points. Give both "
            "commands the same --t1, --subject or --fwd."
        )
    return results
