"""Options that cannot work, or would be ignored, beside the others."""

from argparse import Namespace
from collections.abc import Iterator

EPOCHS_FILES = ("-epo.fif", "_epo.fif", "-epo.fif.gz", "_epo.fif.gz")
_FOR_MARKS = {"--marks", "--labels", "--time-shift", "--find-more"}
_FOR_MARKS |= {"--mark-at", "--mark-within"}
_FOR_CONTINUOUS = _FOR_MARKS | {"--detect", "--encoding", "--skip-outside"}
_FOR_CONTINUOUS |= {"--eeg-unit", "--highpass", "--lowpass", "--notch", "--duration"}
_NEEDS = {  # one of these
    "--subjects-dir": ["--subject"],
    "--trans": ["--subject", "--t1"],
    "--contacts-frame": ["--contacts"],
    "--bem": ["--fwd"],
    **{f"--expect-{x}": ["--expect", "--expect-pair"] for x in ("time", "within")},
    **{f"--time-{x}": ["--marks"] for x in ("column", "unit", "origin", "zone")},
}


def conflicts(args: Namespace) -> Iterator[str]:
    """Name each mistake among the flags in ``args.given``."""
    given = args.given
    if "recording" in args and args.recording.name.endswith(EPOCHS_FILES):
        baseline = {"--baseline"} if args.command == "seizures" else set()
        for flag in (x for x in given if x in _FOR_CONTINUOUS | baseline):
            yield f"{flag} is for a continuous recording; epochs are used as they are"
    for flag in (x for x in given if x in _FOR_MARKS and "--detect" in given):
        yield f"{flag} is for marks, and --detect makes its own: leave one out"
    if given.get("--tmin", float("-inf")) > given.get("--tmax", float("inf")):
        yield "--tmin must not be after --tmax"
    if args.baseline and args.baseline[0] >= args.baseline[1]:
        yield "the START of --baseline must be before its STOP"
    if len(dict(args.region)) < len(args.region):
        yield "each --region needs a name of its own"
    if args.t1 and args.subjects_dir:
        yield "--t1 takes no --subjects-dir: the new subject is written under --out"
    for flag in (x for x in ("--t1", "--trans") if x in given and args.fwd):
        yield f"{flag} is for building a head, so give no forward solution with it"
    for flag, needed in _NEEDS.items():
        if flag in given and given.keys().isdisjoint(needed):
            yield f"{flag} needs {' or '.join(needed)}"
