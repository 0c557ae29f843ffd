"""``mne-dipsmooth fit``: localise an averaged response."""

import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._report.preparation import Preparation
from .._smoother import smooth_dipoles
from .analysis import Analysis
from .arguments.conflicts import EPOCHS_FILES
from .console import say
from .files.inputs import choose_channels, read_file
from .output import check_folder
from .summary import say_head, say_sources


def run(args: Namespace) -> None:
    """Read the files, smooth, and write the result, its exports and the report."""
    check_folder(args.out, args.overwrite)
    evoked = _read_response(args.evoked, args.condition)
    choose_channels(evoked, args.bads, args.ch_types)
    cov = args.cov and read_file(mne.read_cov, args.cov, "a noise covariance")
    analysis = Analysis(args, evoked)
    is_ad_hoc = cov is None and isinstance(evoked, mne.Evoked)
    if is_ad_hoc:
        say("No --cov was given: only the baseline tells of the noise.")
        cov = mne.make_ad_hoc_cov(evoked.info)
        warnings.filterwarnings("ignore", "The noise estimate does not fit")
    result = smooth_dipoles(evoked, analysis.fwd, cov, **analysis.options())
    if is_ad_hoc and result.settings["baseline"] is None:
        raise ValueError(
            "The average has no baseline to measure the noise in. Give --cov, or a "
            "--baseline or --tmin that leaves 100 ms or more before the response."
        )
    say_head(result)
    say_sources(result, analysis.anatomy)
    noise = "Noise estimate", "given" if args.cov else "from the baseline"
    preparation = Preparation(settings=[noise])
    analysis.finish(partial(analysis.save, result), result, preparation)


def _read_response(path: Path, condition: str | None) -> mne.Evoked | mne.BaseEpochs:
    """Return the file's only condition, or the one that is named."""
    if path.name.endswith(EPOCHS_FILES):
        epochs = read_file(mne.read_epochs, path, "epochs")
        sets = [epochs.events[:, 2] == code for code in epochs.event_id.values()]
        kinds = dict(enumerate(zip(epochs.event_id, map(sum, sets), strict=True)))
        return epochs[sets[_choose_condition(kinds, condition, path)]]
    evokeds = read_file(mne.read_evokeds, path, "an averaged response")
    kinds = {
        k: (x.comment, x.nave) for k, x in enumerate(evokeds) if x.kind == "average"
    }
    return evokeds[_choose_condition(kinds, condition, path)]


def _choose_condition(
    kinds: dict[int, tuple[Any, int]], condition: str | None, path: Path
) -> int:
    """Choose among names and counts of trials: by name, or else by number."""
    chosen = list(kinds)
    if condition is not None:
        name = condition.strip().casefold()
        chosen = [k for k in kinds if (kinds[k][0] or "").strip().casefold() == name]
        chosen = chosen or [k for k in kinds if str(k) == name]
    if len(chosen) == 1:
        return chosen[0]
    problem = "several conditions" if chosen else f"no condition {condition!r}"
    listing = "".join(f"\n  {k}  {x!r}, {n} trials" for k, (x, n) in kinds.items())
    raise ValueError(
        f"{path} has {problem}. Choose one with --condition, by its name or its "
        f"number:{listing}"
    )
