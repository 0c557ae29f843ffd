"""Every tuned constant of the marks' timing, in s unless stated."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class MarkConstants:
    """The defaults, which are the same for every recording."""

    # A mark with a duration (peaks.py)
    max_shift: float = 0.02  # that alignment makes up for, so less is no duration
    longest: float = 1.0  # more is a run of spikes or a seizure
    sharp: float = 0.06  # about the length of a spike, and less than its slow wave's

    # The wave that marks share (offset.py)
    reach: float = 1.5  # either side of a mark
    min_marks: int = 3
    max_marks: int = 40  # evenly spread; more would only take longer
    apart: float = 0.15  # nearer marks are of one discharge, and alike whatever it is
    blur: float = 0.012
    loudest: float = 4.0  # times the marks' median power, so one artefact is no wave
    # In robust SDs of the marks' agreement at other lags. Random marks in resting EEG
    # stay under the first, and pass the second in under one set of twenty.
    clear: float = 10.0
    seen: float = 3.0
    weak: float = 0.3  # of the common wave's agreement, at marks that miss it
    on_the_spike: float = 0.035  # nearer than this, alignment copes or complains
    any_phase: float = 0.07  # nearer than this, the search copes
    wave: float = 0.05  # either side of a peak, to match rounded marks by
    first_peak: float = 0.6  # of the most power; the high-pass enlarges later troughs
    n_rounds: int = 3  # of matching, and of making that wave again
    min_rounded: int = 5  # whole seconds in a table; fewer may be so by design


MARKS = MarkConstants()
