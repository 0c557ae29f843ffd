"""The thresholds of the diagnostics, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """They are the same for every recording."""

    # The noise, the fit and the sources (doubts.py and repeats.py)
    noise_factor: float = 2.5  # between the baseline's variance and the covariance's
    noise_slope: float = 0.4
    disagreement: float = 0.4  # the weight of explanations with another count
    unexplained: float = 0.2  # share of the signal
    # A field's size over the noise's. Resting EEG passes each in about 5% of windows.
    plain: float = 3.5
    plain_when_whitened: float = 2.5
    plain_dipole: float = 6.3  # of the best dipole's field, over the window's median
    min_independent_steps: int = 3
    min_baseline: float = 0.09
    twin_distance: float = 0.03
    twin_correlation: float = 0.9  # of the time courses
    min_t: float = 2.0  # patients' marked spikes, in averages of 5 and 20, have over 4

    # Sources that were taken to exist, and empty results (assumed.py)
    contradicted: float = 0.1  # support, below which one is passed over
    brief: float = 0.014  # sd of a spike's course
    visible: float = 8.0  # roughly, its norm over the noise's from which it is found

    # Depth inside the outermost source points. Auditory cortex is at about 0.025.
    shallow: float = 0.03
    deep: float = 0.035
    near_midline: float = 0.015  # there, a pair passes for a source that is only
    deep_in_midline: float = 0.015  # this deep

    # Two shallow sources for one deep one (alternatives.py)
    apart: float = 0.025  # from the source to each, and half their least distance
    pair_prior: float = 0.3  # one dipole has the rest
    asymmetry: float = 0.009  # from a point's mirror image to its partner
    likeness: float = 0.8  # correlation of a moment with its partner's mirror image
    peak_span: float = 0.05  # either side of the peak, over which the field is taken
    worth_giving: float = 0.1  # probability

    # A widespread field (widespread.py). Costs and odds are logs. They part the twelve
    # patients with periodic discharges, and misjudge 3% of simulated focal averages.
    wave_widths: tuple[float, ...] = (0.014, 0.028, 0.056)  # sd of its course
    patch_widths: tuple[float, ...] = (0.02, 0.035)  # sd of a wide patch
    wide_error: float = 0.3  # white over the sensors, as none of its readings is exact
    imbalance: float = 0.15  # between a patch and its mirror image
    patch_spill: float = 0.2  # of its field, that comes from anywhere else
    wide_moment: float = 150e-9  # at which a point and a wide area are equally likely
    moment_exponent: float = 2.0  # by which a larger moment favours the wide area
    place_cost: float = 3.0  # of the choice of a listed source's place
    everywhere_cost: float = 3.0  # of currents all over the brain
    declined_cost: float = 4.0  # of a dipole where the smoother has listed none
    burst_odds: float = 8.0  # there, of the background

    # A source's rivals (artefacts.py). Costs are minus log prior odds; a source's and
    # a channel's also pay for its place. benchmarks/faults measures what they flag.
    source_cost: float = 4.0
    eye_cost: float = 3.0
    heart_cost: float = 4.0
    channel_cost: float = 5.5
    outside_cost: float = 5.5
    rival_evidence: float = 2.0  # less its cost; a fainter field fits anything
    independent_sensors: int = 30  # more share the head's errors, and add no certainty
    rival_error: float = 0.1  # of a field; a closer fit is no further evidence
    part_rank: int = 16
    background_time: float = 0.015
    map_points: int = 40  # that stand for a source,
    faint_point: float = 1e-4  # and their least share of its map's peak
    together: float = 0.2  # correlation of courses; with less, another hardly shows
    max_others: int = 4  # as many as can be active with it; all subsets are tried

    # ECG and EOG (monitors.py). They pick up the brain too, but less than EEG does.
    ecg: tuple[float, float] = (100e-6, 2.0)  # least size, and ratio to the EEG's
    eog: tuple[float, float] = (80e-6, 1.0)
    over_rest: float = 2.5  # times the monitor's range before the window
    monitor_lag: float = 0.02  # the leads of an ECG peak at different times
    blink_lead: float = 0.1  # before the window, in which a blink may already rise
    monitor_likeness: float = 0.7  # correlation with the source's course
    trial_odds: float = 2.3  # log; one spike in ten meets a beat or a blink by chance,
    sure_trials: int = 5  # but this many do not all
    beat: float = 0.6  # of the ECG's range; with less in the window,
    no_beat_odds: float = -10.0  # the heart has these log odds

    # Places that the source space lacks (outside.py)
    outside_step: float = 0.008
    outside_gap: float = 0.012  # from them to any source point
    under_sensors: float = 0.02  # the brain is no nearer to an electrode
    min_outside: int = 50  # fewer places are a matter of the head's shape
    n_poles: int = 150
    fitted_points: int = 500


THRESHOLDS = Thresholds()
