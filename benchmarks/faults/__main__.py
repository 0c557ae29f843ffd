"""Print the tables of doc/fault_accuracy.rst. This needs the public recordings."""

import argparse

import mne
import numpy as np

from . import artefacts, channels
from .setups import FIRST_REPORTED_SEED, SETUPS, load_setup, on_cortex


def _share(outcomes):
    return f"{int(np.sum(outcomes))}/{len(outcomes)}"


def _channels(setup, seeds):
    faults = [x for x in channels.FAULTS if setup.name != "meg" or x != "bridged"]
    routes = channels.ROUTES[: 3 if setup.name == "meg" else None]
    for route in routes:
        counts = (
            f"{x} {_share([channels.is_named(setup, route, x, k) for k in seeds])}"
            for x in faults
        )
        yield f"{route}: {', '.join(counts)}"


def _peers(setup, seeds):
    if setup.name != "meg":
        for fault in channels.FAULTS:
            outcomes = [channels.mne_outcome(setup, fault, k) for k in seeds]
            pairs = zip(channels.LOF_THRESHOLDS, np.transpose(outcomes), strict=True)
            yield f"{fault}: " + ", ".join(f"LOF {x}: {_share(y)}" for x, y in pairs)


def _swaps(setup, seeds):
    if setup.name != "meg":
        outcomes = np.array([channels.swap_outcome(setup, k) for k in seeds])
        for label, rows in [("all", outcomes), ("moved", outcomes[outcomes[:, 0]])]:
            minute, spikes, cov = map(_share, rows[:, 1:].T)
            yield f"{label}: a minute {minute}, 20 spikes {spikes}, covariance {cov}"


def _artefacts(setup, seeds):
    for kind in [*artefacts.ARTEFACTS, *artefacts.SPIKES]:
        outcomes = [artefacts.outcome(setup, kind, k) for k in seeds]
        alone, monitored = np.reshape([x for x in outcomes if x], (-1, 2)).T
        yield f"{kind}: flagged {_share(alone)}, with ECG and EOG {_share(monitored)}"


def _outside(setup, seeds):
    for kind in ("cerebellar", "temporal", "anywhere"):
        outcomes = [artefacts.outcome(on_cortex(setup.name), kind, k) for k in seeds]
        yield f"{kind}: flagged {_share([x[0] for x in outcomes if x])}"


PARTS = {
    "outside": _outside,
    "channels": _channels,
    "swaps": _swaps,
    "artefacts": _artefacts,
    "mne": _peers,
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--setups", nargs="+", choices=SETUPS, default=SETUPS)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument(
        "--first-seed", type=int, default=FIRST_REPORTED_SEED, help="0 to tune"
    )
    args = parser.parse_args()
    mne.set_log_level("error")
    seeds = range(args.first_seed, args.first_seed + args.runs)
    for part in args.parts:
        for name in args.setups:
            for line in PARTS[part](load_setup(name), seeds):
                print(f"{part}, {name}, {line}", flush=True)


if __name__ == "__main__":
    main()
