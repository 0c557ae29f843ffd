"""The single spikes, kept for a report that is not given their recording."""

from collections.abc import Iterable, Sequence

import numpy as np

from .epochs.trials import Trials
from .sorting.sort import Sorting

MAX_SHOWN = 2000  # spikes whose signals a report has
_MAX_VALUES = 10_000_000  # kept in memory
_SHOWN = (-0.3, 0.5)  # s round the mark
_GOLDEN = (5**0.5 - 1) / 2


def keep_excerpts(
    trials: Trials, names: Sequence[str], sorting: Sorting
) -> dict[int, np.ndarray]:
    """Return the channels ``names`` of as many spikes as there is room for."""
    rows, shown = np.array(trials.rows(names)), is_shown(trials.spans.times)
    count = min(_MAX_VALUES // (len(rows) * shown.sum()), MAX_SHOWN)
    return {
        k: trials.read(k, sorting.shifts[k])[np.ix_(rows, shown)].astype(np.float32)
        for k in take_turns([*sorting.members.values(), sorting.outliers])[:count]
    }


def take_turns(sets: Iterable[Sequence[int] | np.ndarray]) -> list[int]:
    """Order spikes so that the first few have every set, each spread over its time."""
    turns = [
        (turn, int(members[k]))
        for members in sets
        for turn, k in enumerate(np.argsort(_GOLDEN * np.arange(len(members)) % 1))
    ]
    return [spike for _, spike in sorted(turns)]


def is_shown(times: np.ndarray) -> np.ndarray:
    """Mark the samples that an excerpt has."""
    return (times >= _SHOWN[0]) & (times <= _SHOWN[1])
