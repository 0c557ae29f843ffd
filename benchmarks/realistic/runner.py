"""Run the methods, keeping each answer on disk so that a run can resume."""

import sys
from itertools import product
from typing import NamedTuple

from ..heads import RESULTS, cached
from . import peers
from .ours import ours
from .score import score
from .simulate import Run, prepare, read_pickle, write_pickle

METHODS = {
    "ours": ours,
    "fit_dipole": peers.fit_dipole,
    "rap_music": peers.rap_music,
    "mixed_norm": peers.mixed_norm,
    "sesame": peers.sesame,
}
_SESAME_RUNS = {"meg": 3, "eeg": 2}  # it is slow
_PEER_NOISE_RUNS = 2  # they have no way to answer "no dipole", or seldom use it


class Scored(NamedTuple):
    condition: str
    method: str
    run: Run
    outcomes: dict[str, list]


def evaluate(head, condition, method, seeds, *, redo=False, compute=True):
    """Return the `Scored` runs of one method in one condition."""
    head = condition.true_head(head)
    folder = RESULTS / "estimates" / head.name / condition.name / method
    runs = _runs(condition, method, seeds)
    paths = {run: folder / f"{run.name}.pkl" for run in runs}
    if redo:
        for path in paths.values():
            path.unlink(missing_ok=True)
    if compute:
        _compute(head, condition, method, paths)
    return [
        Scored(condition.name, method, run, _outcomes(method, run, path))
        for run, path in paths.items()
        if path.exists()
    ]


def _outcomes(method, run, path):
    outcomes = score(run.case, *read_pickle(path))
    if method == "rap_music":  # it is told the count
        outcomes.pop("count right", None)
        outcomes.pop("false alarm", None)
    return outcomes


def _runs(condition, method, seeds):
    seeds = seeds[: max(1, round(condition.share * len(seeds)))]
    runs = []
    for modality, case in product(condition.modalities, condition.cases):
        limit = _SESAME_RUNS[modality] if method == "sesame" else len(seeds)
        if case == "none" and method != "ours":
            limit = 1 if method == "sesame" else _PEER_NOISE_RUNS
        for strength, seed in product(condition.strengths, seeds[:limit]):
            runs.append(Run(modality, case, strength, seed))
    return sorted(runs, key=lambda run: run.seed)


def _compute(head, condition, method, paths):
    missing = [run for run, path in paths.items() if not path.exists()]
    prepare(head, missing)
    for modality in dict.fromkeys(run.modality for run in missing):
        trials = [
            (r, condition.trial(head, r)) for r in missing if r.modality == modality
        ]
        model = condition.model(head, modality)
        estimates = METHODS[method](model, trials, **condition.options)
        for (run, trial), estimate in zip(trials, estimates, strict=True):
            answer = trial.truth, estimate
            cached(paths[run], lambda a=answer: a, str, write_pickle)
            print(condition.name, method, run.name, file=sys.stderr, flush=True)
