"""Print the figures of doc/extent_accuracy.rst: ``python -m benchmarks.extent``.

Seeds below 2000 are for tuning. Each run is kept in ``results/extent.jsonl``; delete
that to measure again. Each peer gets the share of its maximum that is best over all
runs.
"""

import argparse
import json
from functools import cache
from itertools import product

import mne
import numpy as np
import pandas as pd

from mne_dipsmooth import DipoleSmoother

from ..heads import RESULTS
from ..measure import in_new_process
from ..realistic.cases import TMIN
from . import peers
from .score import score_area, score_maps, true_areas
from .simulate import CASES, load_head, simulate
from .tables import print_tables
from .template import counterparts, template_smoother
from .timing import time_modality

MODALITIES = ("meg", "eeg")
METHODS = ("ours", "template", *peers.LINEAR, *peers.FOR_EXTENT)
_RUNS = RESULTS / "extent.jsonl"


@cache
def smoother(modality):
    head = load_head().pick(modality)
    return DipoleSmoother(head.info, head.forward, head.cov, extent=True)


def run(method, modality, case, nave, seed):
    evoked, patches = simulate(modality, case, nave, seed)
    truth = true_areas(patches)
    if method not in ("ours", "template"):
        return {"overlaps": peers.overlaps(method, modality, evoked, truth)}
    make = smoother if method == "ours" else template_smoother
    result = make(modality).fit(evoked, tmin=TMIN, rng=seed)
    extents = [result.extent(k) for k in range(len(result.sources))]
    row = {"n": len(extents), "size": peers.signal_size(modality, patches, nave)}
    if not extents:
        return row | {"dice": 0.0}
    row |= score_area(extents[0], truth)
    if method == "template":
        in_space, by_folds = (score_maps(extents[:1], truth, x) for x in counterparts())
        return row | in_space | {"dice_by_folds": by_folds["dice"]}
    # A patch that grows may be given as several sources in turn.
    n_scored = {"two": 2, "twins": 2, "growing": len(extents)}.get(case, 1)
    row |= score_maps(extents[:n_scored], truth)
    first = extents[np.argmin([x.onset for x in result.sources[:n_scored]])]
    if first.onset is not None:
        start = true_areas(patches[:1])
        row |= {f"onset_{k}": x for k, x in score_maps([first.onset], start).items()}
        row |= {f"onset_{k}": x for k, x in score_area(first.onset, start).items()}
        row |= {
            "spread": first.spread,
            "peak_as_onset": score_maps([first], start)["dice"],
        }
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(3000, 3100))
    parser.add_argument("--cases", nargs="*", choices=CASES, default=["one"])
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["ours"])
    parser.add_argument("--nave", type=int, default=20)
    parser.add_argument("--timing", action="store_true", help="measure time and memory")
    parser.add_argument("--check-peers", action="store_true", help="on clean patches")
    args = parser.parse_args()
    mne.set_log_level("error")
    if args.timing:
        for seed in (3000, 3010):  # simulate here, so that it takes no memory there
            simulate("eeg", "one", 20, seed)
        timings = {x: in_new_process(time_modality, x) for x in MODALITIES}
        print(pd.DataFrame(timings).round(2))
    elif args.check_peers:
        for method, modality in product(peers.FOR_EXTENT, MODALITIES):
            print(f"{method}, {modality}: {peers.clean_overlap(method, modality):.2f}")
    else:
        print_tables(measure(args))


def measure(args):
    """Make the runs that are not kept yet, and return all that were asked for."""
    RESULTS.mkdir(exist_ok=True)
    _RUNS.touch()
    kept, rows = [json.loads(line) for line in _RUNS.read_text().splitlines()], []
    asked = (range(*args.seeds), args.cases, args.methods, MODALITIES, [args.nave])
    for values in product(*asked):
        key = dict(
            zip(("seed", "case", "method", "modality", "nave"), values, strict=True)
        )
        row = next((x for x in kept if key.items() <= x.items()), None)
        if row is None:
            row = key | run(**key)
            with _RUNS.open("a") as file:
                print(json.dumps(row), file=file)
        rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main()
