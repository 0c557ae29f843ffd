"""Every tuned constant of the screening. ``benchmarks.faults`` measures their effect.

Limits are ratios between the channels of one recording. Beside a limit stands the
ratio that a sound channel reaches, from which the room for chance is reckoned.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ScreeningConstants:
    """The defaults, which are the same for every recording."""

    # The background (background.py, screen.py)
    piece: float = 0.5  # s
    max_values: int = 4_000_000  # minutes of clinical EEG, or 25 s of MEG
    band: float = 30.0  # Hz; above it, amplifiers and muscle hide what channels share
    clip: float = 5.0  # median absolute deviations: 3.4 standard deviations
    median_samples: int = 1000
    independent_rate: float = 20.0  # Hz; independent samples in a second of background

    # The prediction of a channel from the others (prediction.py)
    source_points: int = 300  # more do not change the predictions
    noise_shares: tuple[float, float] = (1e-2, 1e2)  # the range that is tried
    filling_noise: float = 0.025  # the share while removed directions are filled in
    neighbours: int = 3
    swap_candidates: int = 24  # one of a swapped pair is among the worst predicted

    # The faults (faults.py)
    min_channels: int = 8  # fewer do not predict each other
    min_rank: int = 5  # a simulation without noise has less, and nothing to judge
    chance: float = 1e-4  # that a sound channel passes a limit for want of samples
    dead: float = 0.2  # of the amplitude
    sound_quiet: float = 0.5
    reference_growth: float = 0.65  # correlation of amplitude with distance from it
    bridged: float = 0.04  # of the variance of a pair's difference
    sound_close: float = 0.3
    loud_error: float = 4.5  # of the prediction error; twice that is loud at any size
    sound_error: float = 2.5
    loud: float = 3.5  # of the amplitude
    unlike: float = 0.53  # fall in the correlation with the prediction,
    unlike_chance: float = 2.3  # and its sd times the root of the samples
    unlike_error: float = 1.7  # of the prediction error, which it needs too
    swap_gain: float = 0.035  # per channel,
    swap_chance: float = 8.0  # and per its square root
    dense_cap: int = 40  # electrodes, above which a swap must also gain
    swap_share: float = 0.75  # this share of what swapping sound neighbours costs
    empty_gap: float = 10.0  # between variances; recorded EEG stays under 3
    interpolated: float = 0.75  # squared cosine with a prediction; splines give 0.9
    midline: float = 0.012  # m to each side
    ear_step: float = 0.46  # correlation with the sides' difference; 0.43 without ears
    ear_chance: float = 1.5  # its sd times the root of the samples

    # A pulse (heartbeats.py)
    min_beats: int = 20
    steady: float = 0.2  # by which an interval may differ from the median one


SCREENING = ScreeningConstants()
