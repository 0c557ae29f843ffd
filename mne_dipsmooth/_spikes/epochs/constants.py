"""Every tuned constant of a spike's epoch, in s from its mark unless stated."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EpochConstants:
    """The defaults, which are the same for every recording."""

    # Cutting (preparation.py, cutting.py and cuts.py)
    span: tuple[float, float] = (-0.6, 0.18)  # before the room for alignment
    slow_wave: float = 0.4  # the report shows this much
    furthest: float = 5.0  # of a window or a baseline; more was meant in ms
    min_rate: float = 500.0  # Hz, after decimation
    rate_per_lowpass: float = 7.0  # leaves what would alias under 1%
    max_in_memory: float = 250e6  # bytes

    # What each part is used for (spans.py)
    window: tuple[float, float] = (-0.1, 0.06)
    latest_quiet: float = -0.05
    baseline: float = 0.5  # its length, at most
    background: float = 2.0  # likewise
    core: float = 0.05  # either side of the mark, where spikes are compared


EPOCH = EpochConstants()
