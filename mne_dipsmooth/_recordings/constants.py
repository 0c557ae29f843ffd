"""Every tuned constant of reading a recording, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RecordingConstants:
    """The defaults, which are the same for every recording."""

    # Clocks (files.py and timeline.py)
    least_gap: float = 0.002  # between EDF records; less is their starts' rounding
    clock_rounding: float = 1.0  # some formats state a start in whole seconds

    # Filters (filters.py)
    lowpass: float = 70.0
    lowest_cutoff: float = 0.05
    highest_cutoff: float = 0.45  # of the sampling rate
    notch_quality: float = 30.0
    settling: float = 8.0  # time constants, after which a transient is down to 0.03%
    read_past: float = 0.25  # readers that resample spoil the ends of a piece
    safe_band: tuple[float, float] = (1.0, 30.0)  # 15 Hz made an onset 10 ms early

    # Streaming and whitening (stream.py)
    band: tuple[float, float] = (2.0, 40.0)
    stream_rate: float = 120.0  # at least, after decimation
    stream_lead: float = 0.6  # in which the filters and the autoregression settle
    spike: float = 0.015  # the sd of a typical one
    block: float = 1.0  # a loud one counts no more than a usual one,
    flat: float = 1e-4  # and one with this share of the usual power does not count
    order: int = 8  # of the autoregression
    spatial_floor: float = 1e-5  # of the mean power, added to every direction,
    spectral_floor: float = 1e-3  # and to every frequency

    # Peak to peak in a second (units.py). Scalp EEG has 10 to 500 µV, so a unit that
    # is 1,000 times off falls outside.
    smallest_eeg: float = 0.5e-6
    largest_eeg: float = 10e-3
    n_sized: int = 50  # seconds that are looked at

    # The coil that has moved most (head_coils.py). 20 mm put a source 15 mm off.
    still_head: float = 0.005
    moved_head: float = 0.01
    coil_step: float = 0.25  # s between the positions that are looked at
    coil_piece: float = 10.0  # s that are read at once


READING = RecordingConstants()
