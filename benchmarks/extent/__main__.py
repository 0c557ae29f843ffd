"""Print the figures of doc/extent.rst: ``python -m benchmarks.extent``.

Seeds below 2000 are for tuning. Each run is kept in ``results/extent.jsonl``; delete
that to measure again. The peers have the cortex's normals and the sample at the peak,
and each gets the share of its maximum that is best over all runs.
"""

import argparse
import json
from functools import cache

import mne
import numpy as np
import pandas as pd
from mne import minimum_norm

from mne_dipsmooth import DipoleSmoother

from ..heads import RESULTS
from ..realistic.cases import TMIN
from .score import dice, true_areas
from .simulate import CASES, load_head, simulate

PEERS = ("dSPM", "sLORETA", "eLORETA")
THRESHOLDS = np.arange(0.2, 1, 0.05)
_RUNS = RESULTS / "extent.jsonl"


@cache
def smoother(modality):
    head = load_head().pick(modality)
    return DipoleSmoother(head.info, head.forward, head.cov, extent=True)


@cache
def inverse(modality, method, nave):
    head = load_head().pick(modality)
    operator = minimum_norm.make_inverse_operator(
        head.info, head.forward, head.cov, fixed=True
    )
    return minimum_norm.prepare_inverse_operator(operator, nave, 1 / 9, method)


def run(modality, case, nave, seed):
    evoked, patches = simulate(modality, case, nave, seed)
    result = smoother(modality).fit(evoked, tmin=TMIN, rng=seed)
    truth, grid = true_areas(patches), result._record.grid
    row = {"n": len(result.sources), "true": truth.sum(), "dice": 0.0}
    if result.sources:
        extents = [result.extent(k) for k in range(len(result.sources))]
        mask, first = np.zeros(len(truth), bool), extents[0]
        for label in (x.label for x in extents[: len(patches)]):
            side = int(label.hemi == "rh")
            points = np.searchsorted(grid.vertices[side], label.vertices)
            mask[points + side * len(grid.vertices[0])] = True
        sure = first.stc.data[:, 0] > 0.8
        row |= {"dice": dice(mask, truth, grid.areas), "area": first.area}
        row |= dict(zip(("low", "high"), first.area_interval, strict=True))
        row |= {"sure": grid.areas[sure].sum(), "sure_active": truth[sure].sum()}
    for method in PEERS if case == "one" else ():
        operator, peak = inverse(modality, method, nave), evoked.copy().crop(0, 0)
        stc = minimum_norm.apply_inverse(peak, operator, 1 / 9, method, prepared=True)
        size = np.abs(stc.data[:, 0]) / np.abs(stc.data).max()
        row[method] = [dice(size >= x, truth, grid.areas) for x in THRESHOLDS]
    return row


def summarise(runs):
    found = runs[runs["n"] > 0]
    row = {"runs": len(runs), "Dice": runs["dice"].mean()}
    row |= {f"{n} source(s)": (runs["n"] == n).sum() for n in range(4)}
    if runs.name[0] not in ("two", "twins"):
        row["bound only"] = found["area"].isna().sum()
        row["factor"] = np.exp(np.log(found["area"] / found["true"]).abs().median())
        row["holds"] = found["true"].between(found["low"], found["high"]).mean()
        row["over 0.8"] = found["sure_active"].sum() / max(found["sure"].sum(), 1e-12)
    for method in PEERS if runs.name[0] == "one" else ():
        row[method] = np.mean(runs[method].tolist(), axis=0).max()
    return pd.Series(row).to_frame().T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(2000, 2100))
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES)
    parser.add_argument("--nave", type=int, default=20)
    args = parser.parse_args()
    mne.set_log_level("error")
    RESULTS.mkdir(exist_ok=True)
    _RUNS.touch()
    rows = [json.loads(line) for line in _RUNS.read_text().splitlines()]
    for seed in range(*args.seeds):
        for case in args.cases:
            for modality in ("meg", "eeg"):
                key = dict(modality=modality, case=case, nave=args.nave, seed=seed)
                if not any(key.items() <= row.items() for row in rows):
                    rows.append(key | run(**key))
                    with _RUNS.open("a") as file:
                        print(json.dumps(rows[-1]), file=file)
    runs = pd.DataFrame(rows)
    runs = runs[runs["seed"].between(*args.seeds, inclusive="left")]
    table = runs.groupby(["case", "nave", "modality"]).apply(summarise)
    print(table.droplevel(-1).round(2).to_string())


if __name__ == "__main__":
    main()
