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
    visible: float = 8.0  # its norm over the noise's, at which half are found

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

    # A widespread field (widespread.py). Costs and odds are logs.
    wave_widths: tuple[float, ...] = (0.014, 0.028, 0.056)  # sd of its course
    patch_widths: tuple[float, ...] = (0.02, 0.035)  # sd of a wide patch
    wide_error: float = 0.3  # white over the sensors, as none of its readings is exact
    wide_dof: float = 8.0
    imbalance: float = 0.15  # between a patch and its mirror image
    patch_spill: float = 0.2  # of its field, that comes from anywhere else
    wide_moment: float = 250e-9  # at which a point and a wide area are equally likely
    moment_exponent: float = 3.0  # by which a larger moment favours the wide area
    place_cost: float = 3.0  # of the choice of a listed source's place
    everywhere_cost: float = 3.0  # of currents all over the brain
    declined_cost: float = 4.0  # of a dipole where the smoother has listed none
    burst_odds: float = 8.0  # there, of the background


THRESHOLDS = Thresholds()
