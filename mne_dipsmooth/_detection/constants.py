"""Every tuned constant of detection and of the search from marks, in SI units.

A *size* is in standard deviations of the recording's background, and a *score* in those
of the background around the wave. Figures are from ``benchmarks.detection --tune``.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DetectionConstants:
    """The defaults, which are the same for every recording."""

    # Reading (background.py)
    piece: float = 30.0  # read at once,
    piece_values: float = 4e6  # or less, if that is more values than these
    sample: float = 600.0  # held in memory, for the background and to grow the kinds
    epoch: tuple[float, float] = (-0.65, 0.25)  # of usable recording around a match

    # Matching (templates.py)
    sharp: tuple[float, float] = (-0.04, 0.05)  # one wave shows only this part,
    wave: tuple[float, float] = (-0.08, 0.16)  # and its matches show the rest
    gap: float = 0.15  # between two discharges
    surround: float = 0.5  # on either side; at 0.3, a blunt discharge fills it itself
    reversed: float = 0.8  # a decoy counts this much against a match at the same time
    min_score: float = 3.0
    frequency: float = 20.0  # Hz: twice a template's, as it has adapted to some noise
    max_rank: int = 3
    unlike: float = 0.6  # energy off the template over that on it: a cosine of 0.8
    noisy: float = 2.5  # times the energy that the background usually has

    # Growing a kind (kinds.py)
    seed_blur: float = 0.016  # of the energy, on whose top a seed is centred
    n_clear_rounds: int = 2
    n_rounds: int = 12
    max_waves: int = 300  # the best matches, that make a template
    growing_decoys: float = 0.3  # for each match that is kept
    clear: float = 0.5  # of the seed's size; larger matches make the template
    weakest: float = 0.3  # likewise; at 0.4, periodic discharges are lost as they drift
    highest_floor: float = 0.65  # likewise, however large the heartbeats are
    n_averaged: int = 40  # plain waves, that show the peak and the field
    mains_blur: float = 0.008  # leaves 4% of 50 Hz in a field
    peak_width: float = 0.012  # of the bump that finds the peak,
    peak_reach: float = 0.2  # this near a match
    peak_decay: float = 0.28  # a peak this much later must be e times as large to win
    # A kind's field over the background's usual one, whole or in its sharp part.
    # Strength 6 has 2 to 3, and the heartbeat in healthy EEG up to 0.7 in both.
    visible: tuple[float, float] = (0.9, 1.5)
    off_beat: float = 1 / 3  # of the clear matches; the others hide a near beat
    beat_margin: float = 2.5  # over the beats' median size

    # The search from marks (search.py)
    max_marks: int = 200  # of one label, that test its kinds
    max_seeds: int = 25  # of those, that are grown,
    seed_batch: int = 5  # so many at a time
    phase: float = 0.07  # between a mark and its discharge
    slack: float = 0.012  # by which found marks may leave the user's phase for the peak
    by_chance: float = 0.005  # that as many of the other marks lie on a kind
    common: int = 20  # matches; on a visible kind with as many, two marks are enough
    search_decoys: float = 0.04

    # The scan (scan.py)
    spacing: float = 0.015  # of the dipoles in the sphere
    max_points: int = 800
    lowest_point: float = -0.015  # z in the head frame, under the temporal poles
    widths: tuple[float, ...] = (0.01, 0.018, 0.032, 0.06)  # the last is a slow wave's
    error_factor: float = 1.5  # on the model error, for a coarse grid and wide sources
    min_excess: float = 2.0  # of an event's energy over the background's, in its sd
    piece_events: int = 15
    rival_margin: float = 3.0  # log odds, by which an artefact may explain one better

    # Candidates (detect.py and judge.py)
    n_screened: int = 20  # stretches of 2 s, in which the channels are judged
    pool: int = 400  # events, that join the sample
    same_field: float = 0.6  # the cosine of two noisy topographies
    n_seeds: int = 30
    min_count: int = 3  # waves of a kind,
    clear_score: float = 4.5  # that reach this in the template of the other
    n_best: int = 12  # best ones
    chance: float = 4.0  # the score that the best of many times reaches in noise
    sure: float = 7.0  # a higher score does not put a kind ahead of a commoner one
    min_merit: float = 20.0  # of those best waves: three at 5.4, or ten at 4.5
    # Log odds of a dipole over a rival. Spikes of strength 6 have 7 or more over one
    # channel, and real heartbeats up to 5 over the heart.
    near: float = 5.0
    far: float = 10.0
    min_sharpness: float = 0.28  # the height of a narrow bump, over that of the widest
    heart_sharpness: float = 1.4  # likewise; a blunter pulse is of discharges
    blink_sharpness: float = 0.5  # likewise; a sharper wave must be clearly the eyes'
    muscle_width: float = 0.008  # a bump this narrow is higher than a spike's
    train: float = 0.6  # correlation of a mean wave with itself one period later,
    longest_period: float = 0.17  # as in trains of 6 Hz or more
    candidate_decoys: float = 0.1
    max_templates: int = 10
    max_kinds: int = 5


DETECTION = DetectionConstants()
