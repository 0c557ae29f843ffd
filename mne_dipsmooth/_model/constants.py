"""Every tuned constant of the prior, the likelihood and the sampler, in SI units.

A benchmark varies one with ``replace(options, constants=Constants(n_sweeps=64))``,
and hands those options to a ``Pipeline``. doc/method.rst has the equations.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The defaults, which are the same for every recording."""

    # The prior of a slot (grid/model.py). Levels are signal-to-noise ratios of a step.
    lowest_level: float = 2.8
    visible_level: float = 8.0
    min_top_level: float = 64.0
    rise_rate: float = 120.0  # from each level that is not yet visible
    hop_rate: float = 60.0  # up and down, at the default moment drift
    switch_rate: float = 24.0  # at which still or moving is drawn anew
    moving_share: float = 0.7
    abrupt_share: float = 0.03  # of the births, at any level instead of the lowest
    separation: float = 0.015  # between dipoles that are active together
    gain_ridge: float = 0.05  # see emission.normalise_gains

    # The quiet part of a baseline (baseline.py)
    max_events: int = 4
    min_quiet_share: float = 0.2  # of the samples, left to describe the noise
    max_deviations: float = 5.0  # along the noisiest direction
    min_power_ratio: float = 4.0  # over the mean power, as real noise waxes and wanes
    few_samples: float = 4.0  # independent ones, at which the bound is doubled
    negligible_amplitude: float = 1e-3  # of the peak; for simulations without noise

    # The noise (noise.py and residual.py)
    step: float = 0.004  # over which the grid smoother holds places and counts
    min_steps: int = 16
    span: float = 0.1  # either side, within which noise and model error repeat
    shape_values: tuple[float, ...] = tuple(k / 10 for k in range(10))  # of b and w
    max_memory: float = 0.75  # more makes a moving source look like two
    memory_exponent: float = 4.0  # of the lag-1 autocorrelation; see noise.py
    noiseless_variance: float = 1e-6  # a baseline this quiet is a simulation's
    max_repeats: float = 8.0  # of model error in one step, at max_model_error
    trusted_duration: float = 2.0  # of the data behind a covariance; less is shrunk
    residual_pooling: float = 0.02  # sd of the window that averages the estimates
    residual_share: float = 0.5  # the rest is sources too weak to fit
    burst_directions: float = 30.0  # see residual.py; much more loses real averages
    burst_ceiling: float = 2.0  # at 1.6, over 5% of resting EEG gives a source
    min_free_directions: int = 4  # left by the dipoles, for the residual to tell
    unseen_error_factor: float = 2.5  # as dipoles absorb much of a model's error

    # The error of a head (head_error.py): individual, sphere, template, and one
    # fitted to an MRI. benchmarks/anatomies sets the last two position errors.
    model_errors: tuple[float, ...] = (0.02, 0.05, 0.055, 0.04)
    position_errors: tuple[float, ...] = (0.0015, 0.0055, 0.006, 0.0035)  # per axis
    eeg_position_factor: float = 1.6  # as conductivities matter more in EEG
    max_model_error: float = 0.06  # more would hide the second of two equal sources
    grid_error: float = 4.0  # per m of spacing beyond fine_spacing
    fine_spacing: float = 0.005

    # The Gibbs sampler (grid/chain.py, smoother.py and segments.py)
    n_chains: int = 2
    n_sweeps: int = 8
    burn_in: int = 2  # sweeps under the true model, after the search
    idle_probability: float = 0.1  # a slot less likely to be on is seldom redrawn,
    idle_period: int = 4  # every so many sweeps; any fixed schedule is exact
    max_disagreement: float = 0.5  # beyond which as many chains again are run
    negligible_mass: float = 1e-4  # times the birth probability; see hmm.py
    segment_steps: int = 128
    overlap_steps: int = 32  # longer than a dipole's mean lifetime

    # The adaptive grid (grid/nodes.py)
    few_points: int = 800  # a grid this small is solved with no shortcut
    cell_size: float = 0.015
    open_mass: float = 0.02  # a cell that holds a dipole this probably is opened
    max_open_points: int = 3000

    # The search (grid/search.py and pairs.py), which anneals the model error
    coarse_errors: tuple[float, ...] = (0.12, 0.08)  # a cell's mean gain fits badly
    fine_errors: tuple[float, ...] = (0.05, 0.025)
    cooling: float = 0.7
    max_revisions: int = 3
    sharp_error: float = 0.015  # below it the best point can hide in a closed cell
    max_dense_states: float = 3e6  # steps times points, for opening all cells
    static_death: float = 1e-8
    cluster_distance: float = 0.04  # between dipoles that are placed together
    cluster_correlation: float = 0.4  # of two gains, above which the same holds
    pair_reach: float = 0.025  # around a cluster, that is searched
    max_candidates: int = 200
    min_pair_evidence: float = 10.0  # log likelihood, to try a second dipole


DEFAULTS = Constants()
