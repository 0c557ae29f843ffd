"""Run the realistic bench, and print its tables and targets as reStructuredText.

Each answer is kept in benchmarks/results, so a stopped run resumes. After a change
to the package, pass --redo ours. The peers need the "bench" extra.
"""

import argparse
import os
import sys

import mne

from ..heads import load_head
from .conditions import CONDITIONS
from .pool import Pool
from .runner import METHODS, evaluate
from .tables import tables
from .targets import targets


def main(argv=None):
    args = _parse(argv)
    mne.set_log_level("error")
    head = load_head(args.head)
    seeds = range(args.first_seed, args.first_seed + args.runs)
    pool = Pool()
    for name in args.conditions:
        for method in args.methods:
            if name == "standard" or method == "ours":
                options = dict(redo=method in args.redo, compute=not args.cached_only)
                pool += evaluate(head, CONDITIONS[name], method, seeds, **options)
    print(tables(pool) + targets(pool), end="")


def _parse(argv):
    parser = argparse.ArgumentParser(
        "python -m benchmarks.realistic", description=__doc__
    )
    add = parser.add_argument
    add("--head", choices=["demo", "sample"], default="demo", help="default: demo")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--conditions", nargs="+", choices=CONDITIONS, help="default: all that can run")
    add(
        "--runs", type=int, default=20, help="a cell; most special conditions take half"
    )
    add("--first-seed", type=int, default=2000, help="0 to tune; default: 2000")
    add("--redo", nargs="+", choices=METHODS, default=[], help="forget these answers")
    add("--cached-only", action="store_true", help="report the answers there are")
    args = parser.parse_args(argv)
    if args.runs < 1 or args.first_seed < 0:
        parser.error("--runs must be positive and --first-seed not negative")
    has_data = "DIPSMOOTH_DATA" in os.environ
    absent = [n for n, c in CONDITIONS.items() if c.needs_recordings and not has_data]
    if not has_data and (
        args.head == "sample" or set(args.conditions or ()) & {*absent}
    ):
        parser.error("this needs the public recordings: set DIPSMOOTH_DATA to them")
    if args.conditions is None:
        args.conditions = [name for name in CONDITIONS if name not in absent]
        if absent:
            print(
                f"Without DIPSMOOTH_DATA, skipping {', '.join(absent)}", file=sys.stderr
            )
    return args


if __name__ == "__main__":
    main()
