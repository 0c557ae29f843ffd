"""Run the bench on real background, and print its tables as reStructuredText.

It needs the public recordings: set DIPSMOOTH_DATA to their folder.
"""

import argparse
from dataclasses import replace
from itertools import product

import mne
import numpy as np

from mne_dipsmooth._engines.options import check_options
from mne_dipsmooth._model.constants import Constants
from mne_dipsmooth._pipeline import Pipeline

from ..realistic.tables import table
from . import pieces, recordings
from .pieces import COVARIANCES, STRENGTHS, Piece
from .score import is_left_at_mark, score_piece, smooth, smooth_block

_COARSE = 0.02  # m; whether there is a source hardly depends on the grid
_ABLATIONS = {
    "Nothing": {},
    "The autoregression": {"max_order": 0},
    "Heavy tails": {"dof": 1e6},
    "Doubt of faint sources": {"max_faint_doubt": 0},
    "Doubt of a rough covariance": {"rough_doubt": 0},
}


def noise_alone(people, n):
    rows = []
    for covariance in COVARIANCES:
        runs = _runs(people, n, covariance, 0)
        doubted = ["unexplained_field" in run["codes"] for run in runs]
        rows.append(
            [covariance, _count(run["source"] for run in runs), _count(doubted)]
        )
    header = ["Covariance", "A source", "An unexplained field"]
    return table("Background alone", header, rows)


def spikes(people, n):
    rows = []
    for covariance, strength in product(COVARIANCES, STRENGTHS):
        runs = _runs(people, n // 5, covariance, strength)
        placed = [run for run in runs if "covered" in run]
        missed = [run for run in runs if not run["source"]]
        rows.append([covariance, strength, _count(run["found"] for run in runs)])
        rows[-1].append(_count("unexplained_field" in run["codes"] for run in missed))
        rows[-1] += [
            _count(run[name] for run in placed) for name in ("covered", "alone")
        ]
    header = ["Covariance", "Strength", "Found", "Else named as unexplained"]
    header += ["Covered", "The only source"]
    return table("Spikes added", header, rows)


def averages(people, n):
    rows = []
    for count in (2, 5):
        results = [
            smooth(
                pieces.make_epochs(x, k, count), pieces.forward(x), None, pieces.TMIN
            )
            for x, k in product(people, range(min(n // 4, 100 // count)))
        ]
        rows += [
            [f"{count} epochs of rest", _count(bool(x.sources) for x in results)],
            ["The same, not named as unrepeated", _count(map(_is_unwarned, results))],
        ]
    blocks = range(recordings.N_BLOCKS)
    marked = [smooth_block(*recordings.periodic_block(k)) for k in blocks]
    unmarked = [smooth_block(*recordings.random_block(k)) for k in blocks]
    meg = [smooth(*recordings.meg_before_stimulus(k)) for k in range(4)]
    rows += [
        [
            "20 periodic discharges: left, at the mark",
            _count(map(is_left_at_mark, marked)),
        ],
        ["20 random marks", _count(bool(x.sources) for x in unmarked)],
        ["MEG before the stimulus", _count(bool(x.sources) for x in meg)],
        ["CTF plus-minus average", _count([bool(smooth(*recordings.ctf(1)).sources)])],
    ]
    return table("Averages", ["Data", "A source"], rows)


def ablations(people, n):
    rows = []
    for name, changes in _ABLATIONS.items():
        options = replace(check_options(), constants=Constants(**changes))

        def run(evoked, fwd, cov, tmin, seed, options=options):
            return Pipeline(evoked.info, fwd, cov, options).fit(
                evoked, tmin=tmin, rng=seed
            )

        rows.append([name])
        for covariance in COVARIANCES:
            alone = _runs(people, n // 2, covariance, 0, run, _COARSE)
            added = _runs(people, n // 5, covariance, STRENGTHS[0], run, _COARSE)
            counts = sum(x["source"] for x in alone), sum(x["found"] for x in added)
            rows[-1].append("{} / {}".format(*counts))
    title = f"False sources in {len(alone)} windows / weak spikes found of {len(added)}"
    return table(title, ["Left out", *COVARIANCES], rows)


def _is_unwarned(result):
    codes = [diagnostic.code for diagnostic in result.diagnostics]
    return len(result.sources) > codes.count("unrepeated_source")


def _runs(people, n, covariance, strength, *how):
    return [
        score_piece(Piece(person, index, covariance, strength), *how)
        for person, index in product(people, range(n))
    ]


def _count(outcomes):
    outcomes = list(outcomes)
    return f"{np.sum(outcomes, dtype=int)} of {len(outcomes)}"


def main(argv=None):
    parts = {x.__name__: x for x in (noise_alone, spikes, averages, ablations)}
    parser = argparse.ArgumentParser(
        "python -m benchmarks.background", description=__doc__
    )
    add = parser.add_argument
    add("--tables", nargs="+", choices=parts, default=list(parts))
    add(
        "--windows",
        type=int,
        default=100,
        help="a person, 5 to 100; some tables take fewer",
    )
    add(
        "--tune",
        action="store_true",
        help="take the people that defaults were tuned on",
    )
    args = parser.parse_args(argv)
    if not 5 <= args.windows <= 100:
        parser.error("--windows must be from 5 to 100")
    mne.set_log_level("error")
    for name in args.tables:
        people = pieces.TUNING if args.tune else pieces.REPORTED
        print(parts[name](people, args.windows), end="", flush=True)


if __name__ == "__main__":
    main()
