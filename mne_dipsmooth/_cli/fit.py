"""``mne-dipsmooth fit``: localise an averaged response."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import mne

from .._report.build import choose_subject, write_report
from .._smoother import smooth_dipoles
from .console import say
from .handing_on import read_handover
from .head import choose_head
from .inputs import choose_channels, kept_channels, read_cov, read_file
from .output import EXPORTS, REPORT, RESULT, check_folder, report_options, write_outputs
from .summary import say_head, say_sources


def run(args: Namespace, wait_for_kernels: Callable[[], None]) -> None:
    """Read the files, smooth, and write the result, its exports and the report."""
    check_folder(args.out, args.overwrite)
    evokeds = read_file(mne.read_evokeds, args.evoked, "an averaged response")
    evoked = _choose_condition(evokeds, args.condition, args.evoked)
    choose_channels(evoked, args.bads, args.ch_types)
    cov = read_cov(args.cov)
    fwd, _, anatomy = head = choose_head(args, evoked)
    handover = read_handover(args, head)
    wait_for_kernels()
    result = smooth_dipoles(
        evoked,
        fwd,
        cov,
        tmin=args.tmin,
        tmax=args.tmax,
        baseline=tuple(args.baseline) if args.baseline else "auto",
        model_error=args.model_error,
        position_error=args.position_error,
        extent=args.extent,
        keep_channels=kept_channels(args.keep_channels, evoked.ch_names),
        n_jobs=args.jobs,
        rng=args.seed,
    )
    anatomy = choose_subject(result, **anatomy)
    say_head(result)
    say_sources(result, **anatomy)

    def write_results(folder: Path) -> None:
        result.save(folder / RESULT)
        result.export(folder / EXPORTS, **anatomy)
        handover.write(folder / EXPORTS, result)

    write_outputs(
        args.out,
        args.overwrite,
        write_results,
        lambda fname: write_report(result, fname, **report_options(args), **anatomy),
    )
    say(f"Report: {args.out / REPORT}")


def _choose_condition(
    evokeds: list[mne.Evoked], condition: str | None, path: Path
) -> mne.Evoked:
    """Return the only average, or the one with this name, or else this number."""
    averages = {k: x for k, x in enumerate(evokeds) if x.kind == "average"}
    chosen = list(averages.values())
    if condition is not None:
        name = condition.strip().casefold()
        chosen = [x for x in chosen if (x.comment or "").strip().casefold() == name]
        chosen = chosen or [x for k, x in averages.items() if str(k) == name]
    if len(chosen) == 1:
        return chosen[0]
    problem = "several conditions" if chosen else f"no condition {condition!r}"
    listing = "".join(
        f"\n  {k}  {x.comment!r}, {x.nave} trials" for k, x in averages.items()
    )
    raise ValueError(
        f"{path} has {problem}. Choose one with --condition, by its name or its "
        f"number:{listing}"
    )
