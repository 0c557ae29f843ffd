"""Choose the settings of ``mixed_norm`` on tuning seeds of the sample head."""

from itertools import product

import mne
import numpy as np

from ..heads import load_head
from .cases import CASES
from .peers import mixed_norm
from .score import score
from .simulate import STRENGTHS, Run, simulate


def main(alphas=(40, 60, 80), depths=(0.9, 1.0), seeds=range(2)):
    mne.set_log_level("error")
    head = load_head("sample")
    for modality in ("meg", "eeg"):
        runs = [Run(modality, *rest) for rest in product(CASES[1:], STRENGTHS, seeds)]
        trials = [(run, simulate(head, *run)) for run in runs]
        for alpha, depth in product(alphas, depths):
            found = mixed_norm(head.pick(modality), trials, alpha=alpha, depth=depth)
            scores = [
                score(run.case, trial.truth, estimate)
                for (run, trial), estimate in zip(trials, found, strict=True)
            ]
            early = np.mean([s["early error"] for s in scores])
            peak = np.mean([s["peak error"] for s in scores])
            print(
                f"{modality} {alpha=} {depth=}: {early:.1f} mm early, {peak:.1f} peak"
            )


if __name__ == "__main__":
    main()
