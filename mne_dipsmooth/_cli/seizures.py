"""``mne-dipsmooth seizures``: from a recording and its marked onsets to a report."""

from argparse import Namespace
from pathlib import Path

import mne
import numpy as np
from pandas import concat

from .._heads.forward.grid import make_grid
from .._io.tables import write_tsv
from .._recordings.units import eeg_gains
from .._report.content.findings import list_findings
from .._report.preparation import Preparation
from .._report.seizures.page import name_seizures
from .._report.seizures.sentences import compare, describe
from .._result import SmoothedDipoles, read_result
from .._seizures.run import SeizureSmoother
from .._seizures.spans import SEIZURES
from .arguments.conflicts import EPOCHS_FILES
from .console import say
from .files.inputs import kept_channels, read_file
from .marked_recording import open_epochs, open_marked
from .output import RESULT, check_folder
from .summary import say_head


def run(args: Namespace) -> None:
    """Get the onsets and the head, then smooth and write."""
    check_folder(args.out, args.overwrite)
    if is_pieces := args.recording.name.endswith(EPOCHS_FILES):
        data, analysis = open_epochs(args)
    else:
        data, marks, analysis = open_marked(args, SEIZURES)
    spikes = _read_spikes(args.spikes, analysis.fwd) if args.spikes else []
    keep = kept_channels(args.keep_channels, data.ch_names)
    smoother = SeizureSmoother(
        analysis.fwd, args.seed, keep, args.model_error, args.position_error
    )
    if is_pieces:
        results = smoother.of_pieces(data)
    else:
        duration = 20.0 if args.duration is None else args.duration
        gains = eeg_gains(data, args.eeg_unit)
        results = smoother.of_marks(data, marks, args.baseline, duration, gains)
    findings = list_findings(name_seizures([*results, *spikes]) or {})
    sentences = [describe(x, analysis.anatomy) for x in findings[: len(results)]]
    say_head(results[0])
    say("\n".join([*sentences, *compare(findings)]))

    def write_results(folder: Path) -> None:
        tables = []
        for k, (result, summary) in enumerate(zip(results, sentences, strict=True), 1):
            analysis.save(result, folder / f"seizure-{k}")
            time = result.settings["marked_at"]
            table = analysis.source_rows(result, seizure=k, time_s=time)
            codes = " ".join(x.code for x in result.diagnostics)
            tables.append(table.assign(diagnostics=codes, summary=summary))
        write_tsv(folder / "seizures.tsv", concat(tables))

    analysis.finish(write_results, [*results, *spikes], Preparation())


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
