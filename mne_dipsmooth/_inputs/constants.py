"""Every tuned constant of the reading of data, leadfields and covariances."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class InputConstants:
    """The defaults, in SI units, which are the same for every recording."""

    # Channels
    flat_range: float = 1e-6  # of the median of the channel's type
    flat_variance: float = 1e-10  # likewise, in a covariance
    min_repeats: int = 4  # of an extreme value; fewer happen by chance
    clipped_share: float = 0.05  # of the samples

    # The leadfield
    kept_energy: float = 0.999
    few_directions: int = 32  # which are kept in any case
    basis_points: int = 600  # that give the directions
    error_points: int = 200  # whose fields tell what the directions are at the sensors

    # The covariance
    rank_tolerance: float = 1e-6  # of the largest eigenvalue, for single precision
    samples_per_direction: int = 5  # fewer leave the small eigenvalues far too small
    rough: float = 0.2  # shrinkage of a given one, above which the user is told
    scarce: float = 0.3  # likewise, of our own
    loudness_blur: float = 0.01
    # The smoother measures the noise on the same background. If whitening flatters
    # that by more than this, the noise around the spike passes for sources.
    max_optimism: float = 2.0
    max_parts: int = 20  # of residuals; more hardly steady the estimate

    # The baseline
    baseline_end: float = -0.05  # a spike that peaks at 0 has not yet begun
    min_baseline_samples: int = 8
    min_baseline: float = 0.02
    signal_directions: int = 30  # leading ones of the leadfield, where signals show
    # An ad hoc or empty-room covariance is off by up to some tens in amplitude.
    odd_noise_ratio: float = 300.0
    max_noise_ratio: float = 1e4
    min_sfreq: float = 10.0  # less is a rate per ms,
    earliest_end: float = -5.0  # and this a time in ms

    # Offsets, by their power over that of the noise and of all that varies
    dominance: float = 9.0
    brief: float = 0.05  # over a shorter time a response is nearly constant too,
    brief_dominance: float = 1e4  # so only size can tell
    dipolar: float = 0.8  # share of a field that a few dipoles explain
    search_points: int = 1500


INPUTS = InputConstants()
