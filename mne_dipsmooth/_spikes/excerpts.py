"""A few single spikes, kept for the report to show."""

from collections.abc import Sequence

import numpy as np

from .epochs.trials import Trials
from .sorting.sort import Sorting

MAX_EXCERPTS = 8  # of each group, and of the outliers
SHOWN = (-0.3, 0.5)  # s round the mark


def keep_excerpts(
    trials: Trials, names: Sequence[str], sorting: Sorting
) -> dict[int, np.ndarray]:
    """Return the channels ``names`` of some spikes of each group, and of outliers."""
    part = np.ix_(np.array(trials.rows(names)), is_shown(trials.spans.times))
    chosen = [
        int(indices[round(place)])
        for indices in (*sorting.members.values(), sorting.outliers)
        for place in np.linspace(0, len(indices) - 1, min(len(indices), MAX_EXCERPTS))
    ]
    shifts = sorting.shifts
    return {k: trials.read(k, shifts[k])[part].astype(np.float32) for k in chosen}


def is_shown(times: np.ndarray) -> np.ndarray:
    """Mark the samples that an excerpt has."""
    return (times >= SHOWN[0]) & (times <= SHOWN[1])
