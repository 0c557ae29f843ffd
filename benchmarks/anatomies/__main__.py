"""Localise spikes from two real heads on the template, and on a head fitted to a T1.

"shells" is a template whose skull and scalp are scaled copies of the inner skull, with
no face or neck and an even prior. A spike that is not found counts as not covered and
as the wrong lobe. Lobes and the T1 are scored on sample_ecog alone.
"""

import argparse
from itertools import product

import mne
import numpy as np
from mne.transforms import apply_trans
from pandas import DataFrame

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._heads.mri.labels import REGIONS

from ..realistic.cases import PEAK, TMIN
from ..realistic.tables import table
from . import routes
from .simulate import CAPS, simulate

_SURE = 0.9
_HEADER = ["runs", "found", "error (mm)", "covered", "region (cm³)", "lobe right"]
_HEADER += ["lobe over 0.9", "then right"]


def score(route, subject, seed, n_electrodes):
    """Return the outcome of one run, for its leading source at the peak."""
    trial, fwd = simulate(subject, seed), routes.forward(route, subject, n_electrodes)
    evoked, options = trial.evoked(n_electrodes), routes.options(route)
    result = smooth_dipoles(evoked, fwd, trial.cov, tmin=TMIN, rng=seed, **options)
    row = {"route": route, "subject": subject, "electrodes": n_electrodes}
    row |= {"found": bool(result.sources), "covered": False}
    row |= dict.fromkeys(["error", "volume", "lobe probability"], np.nan)
    row["right"] = np.nan if trial.label is None else 0.0
    if not result.sources:
        return row
    truth = apply_trans(fwd["mri_head_t"], routes.true_position(route, subject, trial))
    dipole, region = result.dipoles[0], result.credible_region(0, PEAK)
    found = dipole.pos[np.abs(dipole.times - PEAK).argmin()]
    cell = np.linalg.norm(fwd["source_rr"] - truth, axis=1).argmin()
    row |= {"error": 1e3 * np.linalg.norm(found - truth), "volume": 1e6 * region.volume}
    row["covered"] = bool(region.mask[cell])
    if trial.label is not None:
        places = result.anatomy(0, PEAK, **routes.anatomy(route, subject))
        lobes = places.groupby(["side", "lobe"])["probability"].sum()
        row["right"] = float(lobes.idxmax() == REGIONS[trial.label][:2])
        row["lobe probability"] = lobes.max()
    return row


def summarise(runs):
    lobes = runs.dropna(subset="right")
    sure = lobes["lobe probability"] > _SURE
    shares = [lobes["right"].mean(), sure.mean(), lobes["right"][sure].mean()]
    return [
        len(runs),
        f"{runs['found'].mean():.0%}",
        f"{runs['error'].mean():.1f}",
        f"{runs['covered'].mean():.0%}",
        f"{runs['volume'].median():.0f}",
        *("n/a" if np.isnan(x) else f"{x:.0%}" for x in shares),
    ]


def main(argv=None):
    parser = argparse.ArgumentParser(
        "python -m benchmarks.anatomies", description=__doc__
    )
    add = parser.add_argument
    add("--routes", nargs="+", choices=routes.ROUTES, default=routes.ROUTES)
    add("--runs", type=int, default=150, help="on sample_ecog; the others get a third")
    add("--first-seed", type=int, default=2000, help="0 to tune; default: 2000")
    args = parser.parse_args(argv)
    mne.set_log_level("error")
    rows = []
    for subject, n_runs in [
        ("sample_ecog", args.runs),
        *product(("sample", "watershed"), [args.runs // 3]),
    ]:
        seeds = range(args.first_seed, args.first_seed + n_runs)
        for route, seed in product(args.routes, seeds):
            if route != "t1" or subject == "sample_ecog":
                rows.append(score(route, subject, seed, list(CAPS)[seed % 3]))
    for keys in (["subject", "route"], ["route", "electrodes"]):
        parts = DataFrame(rows).groupby(keys, sort=True)
        cells = [[*key, *summarise(part)] for key, part in parts]
        print(table(f"By {' and '.join(keys)}", [*keys, *_HEADER], cells), end="")


if __name__ == "__main__":
    main()
