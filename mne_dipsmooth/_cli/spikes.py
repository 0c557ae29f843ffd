"""``mne-dipsmooth spikes``: from a recording and its marks to a report."""

import warnings
from argparse import Namespace
from pathlib import Path

import mne

from .._inputs.channels import name_some
from .._report import words
from .._report.build import Preparation, choose_subject, write_page
from .._spikes.run import smooth_spikes
from .._spikes.spans import _WINDOW, MAX_SHIFT
from .._template import make_template_forward
from .console import say
from .epochs import Cut, cut_epochs, describe_skipped
from .filters import design_filters
from .inputs import anatomy_of, choose_channels, read_cov, read_file, read_forward
from .marks import TimeFormat, read_marks
from .output import REPORT, check_folder, checkpoint_folder, write_outputs
from .recording import apply_montage, match_forward, open_recording
from .spike_files import write_spike_files
from .summary import say_groups, say_head

_EPOCH = (-0.6, 0.18)  # s, before the room for alignment
_BASELINE = 0.5  # s
_FURTHEST = 5.0  # s from a mark
_SAFE_HIGHPASS = 1.0  # Hz; a zero-phase filter above it shows before a spike


def run(args: Namespace) -> None:
    """Check everything that is quick to check, then cut, smooth and write."""
    check_folder(args.out, args.overwrite)
    span = _epoch_span(args)
    raw = open_recording(args.recording)
    choose_channels(raw, args.bads, args.ch_types)
    filters = design_filters(raw.info["sfreq"], args.highpass, args.lowpass, args.notch)
    marks = read_marks(
        raw,
        args.marks,
        args.labels,
        time_format=TimeFormat(args.time_column, args.time_unit, args.time_origin),
        skip_outside=args.skip_outside,
    )
    if marks.others:
        counts = (f"{label!r} ({n})" for label, n in marks.others.most_common())
        say(f"Labels that are not taken for spikes: {name_some(counts)}")
    cov = args.cov and read_cov(args.cov)
    bem = args.bem and read_file(mne.read_bem_solution, args.bem, "a BEM solution")
    fwd = _forward(args, raw)
    anatomy = anatomy_of(args, fwd)
    if (left_out := match_forward(raw, fwd)) and args.fwd:
        say(f"Leaving out channels that --fwd lacks: {name_some(left_out, 20)}")
    say(f"Filters: {filters.describe()}.")
    cut = cut_epochs(raw, marks, filters, span, args.mark_at)
    preparation = Preparation(
        filters=filters.describe(),
        settings=[*_settings(args, raw, cut), ("Filters", filters.describe())],
        warnings=[*marks.warnings, *filters.warnings(), *_doubts(raw, cut)],
    )
    say(f"Marks: {dict(preparation.settings)['Marks']}.")
    for text in preparation.warnings:
        warnings.warn(text, stacklevel=1)
    groups = smooth_spikes(
        cut.epochs,
        fwd,
        cov,
        groups=[mark.label for mark in cut.used] if args.group_by_label else "auto",
        tmin=args.tmin,
        tmax=args.tmax,
        baseline=tuple(args.baseline) if args.baseline else "auto",
        single_spikes=args.single_spikes,
        bem=bem,
        checkpoint=checkpoint_folder(args.out) if args.single_spikes else None,
        n_jobs=args.jobs,
        rng=args.seed,
    )
    say_head(groups[0].result)
    say_groups(groups)
    accuracy = None
    if args.check_accuracy:
        accuracy = groups.check_accuracy(n_jobs=args.jobs, rng=args.seed)
    anatomy = choose_subject(groups[0].result, **anatomy)

    def write_report(fname: Path) -> None:
        write_page(groups, fname, preparation, accuracy=accuracy, **anatomy)

    write_outputs(
        args.out,
        args.overwrite,
        lambda folder: write_spike_files(folder, groups, cut, accuracy, anatomy),
        write_report,
    )
    say(f"Report: {args.out / REPORT}")


def _epoch_span(args: Namespace) -> tuple[float, float]:
    """Return an epoch that holds the window and the baseline, however it is shifted."""
    given = [t for t in (args.tmin, args.tmax, *(args.baseline or ())) if t is not None]
    if far := [time for time in given if abs(time) > _FURTHEST]:
        raise ValueError(
            f"--tmin, --tmax and --baseline are in seconds from the mark, at most "
            f"{_FURTHEST:g}: {far[0]:g} ms is {far[0] / 1e3:g}."
        )
    start = _WINDOW[0] if args.tmin is None else args.tmin
    stop = _WINDOW[1] if args.tmax is None else args.tmax
    if start >= stop:
        raise ValueError(
            f"The window would run from {start:g} to {stop:g} s. Set both --tmin and "
            "--tmax."
        )
    if args.tmin is not None and not args.baseline:
        given.append(args.tmin - _BASELINE)
    return min(*_EPOCH, *given) - MAX_SHIFT, max(*_EPOCH, *given) + MAX_SHIFT


def _forward(args: Namespace, raw: mne.io.BaseRaw) -> mne.Forward:
    if args.montage is not None:
        apply_montage(raw, args.montage)
    if args.fwd is not None:
        return read_forward(args.fwd)
    say("No --fwd was given: making a head model from the channels.")
    return make_template_forward(raw.info)


def _settings(args: Namespace, raw: mne.io.BaseRaw, cut: Cut) -> list[tuple[str, str]]:
    """State the preparation. Of the labels, only those that the user typed appear."""
    marks = f"{len(cut.used)} of {len(cut.used) + len(cut.skipped)} used"
    if args.labels:
        marks += f", labelled {', '.join(args.labels)}"
    if cut.n_spans:
        place = {"start": "start", "middle": "middle"}.get(
            args.mark_at, "sharpest peak"
        )
        marks += f"; {cut.n_spans} had a duration, and were taken at their {place}"
    return [
        ("Marks", marks),
        ("Bad channels", name_some(raw.info["bads"], 30) or "none"),
        ("Noise covariance", "given" if args.cov else "from before the spikes"),
    ]


def _doubts(raw: mne.io.BaseRaw, cut: Cut) -> list[str]:
    doubts = []
    if cut.skipped:
        skipped = words.count(len(cut.skipped), "mark")
        doubts.append(f"Skipped {skipped}: {describe_skipped(cut.skipped)}.")
    if (raw.info["highpass"] or 0) > _SAFE_HIGHPASS:
        doubts.append(
            f"The recording was already high-passed at {raw.info['highpass']:g} Hz. If "
            "that filter was zero-phase, as MNE's is by default, it has smeared each "
            "spike backwards, and onsets may be too early. Use unfiltered data."
        )
    return doubts
