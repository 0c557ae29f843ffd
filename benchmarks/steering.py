"""Best guesses and expected sources, on the clinic's bench and the periodic EEG."""

import argparse
import warnings

import mne
import numpy as np

from mne_dipsmooth import ExpectedSource, smooth_dipoles, smooth_spikes
from mne_dipsmooth._engines.options import check_options
from mne_dipsmooth._pipeline import Pipeline

from . import recordings
from .clinic.cells import CELLS, FIRST_REPORTED, TMIN, make_trial
from .clinic.scenes import forward
from .clinic.score import COVERED, FOUND


def guesses(cell, seeds, mark):
    """Score the runs that get a best guess, with a mark at the spike or with none."""
    rows = []
    for seed in seeds:
        evoked, cov, (truth,) = make_trial(CELLS[cell], seed)
        pipeline = Pipeline(evoked.info, forward(19), cov, check_options(), mark=mark)
        if guess := pipeline.fit(evoked, tmin=TMIN, rng=seed).best_guess:
            region, source = guess.credible_region(), guess.sources[0]
            gaps = np.linalg.norm(region.positions - truth.position, axis=1)
            error = np.linalg.norm(source.peak_position - truth.position)
            rows.append((gaps.min() <= COVERED, error < FOUND, 1e6 * region.volume))
    covered, found, volumes = np.transpose(rows)
    return (
        f"{len(rows)} guesses; {covered.mean():.0%} covered, {found.mean():.0%} within "
        f"25 mm, in a median of {np.median(volumes):.0f} cm³"
    )


def contradictions(seeds, side):
    """Expect each average's source where it is, or with -1 at its mirror image."""
    codes = []
    for seed in seeds:
        evoked, cov, (truth,) = make_trial(CELLS["average"], seed)
        if abs(truth.position[0]) > 0.015:  # nearer the midline, a side means little
            expect = ExpectedSource(time=0, near=truth.position * [side, 1, 1])
            result = smooth_dipoles(
                evoked, forward(19), cov, tmin=TMIN, expect=expect, rng=seed
            )
            codes.append({x.code for x in result.diagnostics})
    share = np.mean(["expected_source_contradicted" in x for x in codes])
    return f"{share:.0%} of {len(codes)} contradicted"


def periodic_singles():
    """Return each discharge's distance from the average's source, and the group."""
    inputs = recordings.periodic()
    group = smooth_spikes(inputs.data, inputs.fwd, single_spikes=True, rng=0)[0]
    centre = group.result.sources[0].peak_position
    return np.linalg.norm(group.cluster - centre, axis=1), group


def main(argv=None):
    parser = argparse.ArgumentParser(
        "python -m benchmarks.steering", description=__doc__
    )
    parser.add_argument("--runs", type=int, default=120)
    parser.add_argument(
        "--tune", action="store_true", help="take the people for tuning"
    )
    args = parser.parse_args(argv)
    mne.set_log_level("error")
    warnings.simplefilter("ignore")  # they are in the diagnostics
    first = 0 if args.tune else FIRST_REPORTED
    seeds = range(first, first + args.runs)
    gaps, group = periodic_singles()
    print(
        f"Periodic: {np.mean(gaps < 0.03):.0%} of {len(gaps)} within 30 mm, "
        f"{np.mean(group.cluster[:, 0] < 0):.0%} on the left; scatter "
        f"{1e3 * group.cluster_scatter:.0f} mm, "
        f"and by noise {1e3 * group.noise_scatter:.0f} mm"
    )
    for mark in (0.0, None):
        print(f"Single, strength 3, mark {mark}: {guesses('single 3', seeds, mark)}")
    for side, name in ((-1, "wrong"), (1, "right")):
        print(f"Expected on the {name} side: {contradictions(seeds, side)}")


if __name__ == "__main__":
    main()
