"""Choose the settings of ``mixed_norm`` on tuning seeds of the sample head."""

from itertools import product

import mne
import numpy as np

from ..heads import load_head
from .cases import CASES
from .peers import mixed_norm
from .score import score
from .simulate import STRENGTHS, Run, simulate

# Alpha and depth. At alpha 10 the solver fits the noise, and takes too long.
SETTINGS = [(22, 1.0), (30, 1.0), *product((40, 60, 80), (1.0, 0.9))]


def main(seeds=range(2)):
    mne.set_log_level("error")
    head = load_head("sample")
    for modality in ("meg", "eeg"):
        runs = [Run(modality, *rest) for rest in product(CASES[1:], STRENGTHS, seeds)]
        trials = [(run, simulate(head, *run)) for run in runs]
        for alpha, depth in SETTINGS:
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
