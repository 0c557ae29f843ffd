"""Score us and the peers on a clinic's electrodes, the template and real background.

Outcomes are kept in ``results/clinic``, so a run can resume. A peer's regularisation
is chosen for each kind of cell on the people for tuning.
"""

import argparse
from functools import partial

import mne
import numpy as np

from ..heads import RESULTS, cached
from ..realistic.simulate import read_pickle, write_pickle
from ..realistic.tables import table
from . import methods
from .cells import CELLS, FIRST_REPORTED

_PEERS = {"rap_music": methods.rap_music, "fit_dipole": methods.fit_dipole}
_OURS = {"ours": methods.ours, "ours, among twenty": methods.ours_among_twenty}
_TUNING_RUNS = 48
_RATES = ("a source", "found", "first found", "both", "earliest", "wrong order")
_RATES += ("covered", "first covered")


def outcomes(name, method, cell, seeds, redo=False):
    """Return one dict for each seed."""
    path = RESULTS / "clinic" / name / f"{cell}-{seeds[0]}-{len(seeds)}.pkl"
    if redo:
        path.unlink(missing_ok=True)
    return cached(
        path, lambda: list(method(CELLS[cell], seeds)), read_pickle, write_pickle
    )


def peer_outcomes(name, cell, seeds):
    """Run a peer with the ridge that errs least, with errors capped at 40 mm."""

    def run(ridge, cell, seeds):
        method = partial(_PEERS[name], ridge=ridge)
        return outcomes(f"{name}-{ridge}", method, cell, seeds)

    def cost(ridge):
        runs = run(ridge, kind if kind in CELLS else "spread", range(_TUNING_RUNS))
        return np.mean([min(x["error"], 40) - 20 * x.get("both", 0) for x in runs])

    kind = cell.split(",")[0].replace("moving", "").replace("together", "")
    return run(min(methods.RIDGES, key=cost), cell, seeds)


def summarise(runs):
    """Return the figures of `HEADER`."""

    def values(name):
        return [run[name] for run in runs if name in run]

    row = [f"{np.mean(x):.0%}" if (x := values(name)) else "" for name in _RATES]
    row.append(f"{np.mean(np.equal(x, 1)):.0%}" if (x := values("count")) else "")
    medians = [f"{np.median(x):.1f}" if x else "" for x in map(values, _MEDIANS)]
    return [len(runs), *row, *medians]


_MEDIANS = ("error", "volume")
HEADER = ["runs", *_RATES, "one source", "error (mm)", "region (cm³)"]


def advantage(ours, theirs):
    """Return the paired 95% interval of their error less ours, capped at 40 mm."""
    errors = np.minimum([[x["error"] for x in runs] for runs in (ours, theirs)], 40)
    gains = errors[1] - errors[0]
    reach = 1.96 * gains.std(ddof=1) / np.sqrt(len(gains))
    return f"{gains.mean() - reach:.1f} to {gains.mean() + reach:.1f}"


def main(argv=None):
    parser = argparse.ArgumentParser("python -m benchmarks.clinic", description=__doc__)
    add = parser.add_argument
    add("--cells", nargs="+", choices=CELLS, default=list(CELLS), metavar="CELL")
    add("--methods", nargs="+", choices=[*_OURS, *_PEERS], default=[*_OURS, *_PEERS])
    add("--runs", type=int, default=120, help="three times as many without a source")
    add("--tune", action="store_true", help="take the people for tuning")
    add("--redo", action="store_true", help="run our method again")
    add("--label", default="", help="keep our outcomes apart, under this name")
    args = parser.parse_args(argv)
    mne.set_log_level("error")
    first, rows = 0 if args.tune else FIRST_REPORTED, []
    for cell in args.cells:
        is_empty, found = CELLS[cell].case == "none", {}
        seeds = range(first, first + args.runs * (3 if is_empty else 1))
        for name in args.methods:
            if name in _PEERS and not is_empty:
                found[name] = peer_outcomes(name, cell, seeds)
            elif name == "ours" or (name in _OURS and cell.startswith("single")):
                kept = name + args.label
                found[name] = outcomes(kept, _OURS[name], cell, seeds, args.redo)
        for name, runs in found.items():
            is_paired = name in _PEERS and "ours" in found
            gain = advantage(found["ours"], runs) if is_paired else ""
            rows.append([cell, name, *summarise(runs), gain])
    print(table("Real background", ["cell", "method", *HEADER, "our gain (mm)"], rows))


if __name__ == "__main__":
    main()
