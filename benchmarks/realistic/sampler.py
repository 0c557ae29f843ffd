"""Compare the sampler at its defaults with long runs, on the sample head."""

from itertools import product

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_dipsmooth import smooth_dipoles

from ..heads import load_head
from .cases import PEAK, TMIN
from .estimate import map_region
from .simulate import STRENGTHS, Run, prepare, simulate
from .tables import table

LONG = 100  # sweeps


def compare(head, run):
    """Return how far a default run is from a long one with another seed, at the peak.

    That is the total variation between the counts, the furthest that a source of the
    long run is from the default's (m), and its mass in the default's 95% region.
    """
    evoked, cov, _ = simulate(head, *run)
    fwd = head.pick(run.modality).forward
    short, long = (
        smooth_dipoles(evoked, fwd, cov, tmin=TMIN, rng=seed, n_sweeps=n_sweeps)
        for seed, n_sweeps in ((0, None), (1, LONG))
    )
    peak = np.abs(short.times - PEAK).argmin()
    counts = np.abs(short.count_probability - long.count_probability)[peak].sum() / 2
    places = [
        np.reshape([source.peak_position for source in x.sources], (-1, 3))
        for x in (long, short)
    ]
    gap = cdist(*places).min(axis=1, initial=np.inf).max(initial=0)
    inside = map_region(short.stc.data[:, peak], np.arange(fwd["nsource"]), 1).positions
    mass = long.stc.data[:, peak]
    return counts, gap, mass[inside.astype(int)].sum() / mass.sum()


def main(seeds=(2000,)):
    mne.set_log_level("error")
    head, rows = load_head("sample"), []
    for case in ("one", "both", "three"):
        runs = [
            Run(m, case, *x) for m in ("meg", "eeg") for x in product(STRENGTHS, seeds)
        ]
        prepare(head, runs)
        counts, gaps, masses = np.transpose([compare(head, run) for run in runs])
        rows.append([case, len(runs), f"{np.median(counts):.2f} ({counts.max():.2f})"])
        rows[-1].append(f"{1e3 * np.median(gaps):.1f} ({1e3 * gaps.max():.1f})")
        rows[-1].append(f"{np.median(masses):.0%} ({masses.min():.0%})")
    header = ["Case", "Runs", "Counts differ by", "Sources, mm", "Mass in the region"]
    print(table(f"Against {LONG} sweeps: median (worst)", header, rows), end="")


if __name__ == "__main__":
    main()
