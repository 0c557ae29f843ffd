"""Score us and the peers on simulated seizures: 19 electrodes and the template.

Outcomes are kept in ``results/seizures``, so a run can resume. A peer's regularisation
and span are those that err least on the people for tuning.
"""

import argparse
from functools import partial
from itertools import product

import mne
import numpy as np

from ..clinic.cells import FIRST_REPORTED
from ..heads import RESULTS, cached
from ..realistic.simulate import read_pickle, write_pickle
from ..realistic.tables import table
from . import methods
from .trials import HEADS, UNFOCAL

_PEERS = {
    "dics": (methods.dics, (0.1, 1.0, 3.0)),
    "fit_dipole": (methods.fit_dipole, (0.1, 1.0)),
}
_SPANS, _TUNING_RUNS = (3, 6, 10), 32
_RATES = ("focal", "widespread", "found", "covered", "in time", "spread found")
_RATES += ("false spread",)
_MEDIANS = {"error": "error (mm)", "volume": "region (cm³)", "interval": "interval (s)"}


def outcomes(name, method, cell, seeds, redo=False):
    """Return one dict for each seed."""
    path = RESULTS / "seizures" / name / f"{cell}-{seeds[0]}-{len(seeds)}.pkl"
    if redo:
        path.unlink(missing_ok=True)
    return cached(path, lambda: list(method(cell, seeds)), read_pickle, write_pickle)


def peer_outcomes(name, cell, seeds):
    """Run a peer with its best settings, by errors that are capped at 40 mm."""
    method, ridges = _PEERS[name]

    def run(ridge, span, cell=HEADS[0], seeds=range(_TUNING_RUNS)):
        chosen = partial(method, ridge=ridge, span=span)
        return outcomes(f"{name}-{ridge}-{span}", chosen, cell, seeds)

    def cost(settings):
        return np.mean([min(x["error"], 40) for x in run(*settings)])

    return run(*min(product(ridges, _SPANS), key=cost), cell, seeds)


def summarise(runs):
    """Return the number of runs, the rates and the medians."""

    def values(name):
        return [run[name] for run in runs if name in run]

    rates = [f"{np.mean(x):.0%}" if x else "" for x in map(values, _RATES)]
    medians = [f"{np.median(x):.1f}" if x else "" for x in map(values, _MEDIANS)]
    return [len(runs), *rates, *medians]


def main(argv=None):
    parser = argparse.ArgumentParser("benchmarks.seizures", description=__doc__)
    add, cells, names = parser.add_argument, [*HEADS, *UNFOCAL], ["ours", *_PEERS]
    add("--cells", nargs="+", choices=cells, default=cells, metavar="CELL")
    add("--methods", nargs="+", choices=names, default=names)
    add("--runs", type=int, default=120, help="a quarter as many with an artefact")
    add("--tune", action="store_true", help="take the people for tuning")
    add("--redo", action="store_true", help="run our method again")
    args = parser.parse_args(argv)
    mne.set_log_level("error")
    first, rows = 0 if args.tune else FIRST_REPORTED, []
    for cell, name in product(args.cells, args.methods):
        count = args.runs if cell in (*HEADS, "plain") else args.runs // 4
        seeds = range(first, first + count)
        if name == "ours":
            runs = outcomes(name, methods.ours, cell, seeds, args.redo)
            rows.append([cell, name, *summarise(runs)])
        elif cell in HEADS:
            rows.append([cell, name, *summarise(peer_outcomes(name, cell, seeds))])
    header = ["cell", "method", "runs", *_RATES, *_MEDIANS.values()]
    print(table("Simulated seizures", header, rows))


if __name__ == "__main__":
    main()
