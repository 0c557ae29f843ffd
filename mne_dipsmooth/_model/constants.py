"""Every tuned constant of the prior, the likelihood and the search, in SI units.

A benchmark varies one with ``replace(options, constants=Constants(n_sweeps=64))``,
and hands those options to a ``Pipeline``. doc/method.rst has the equations. Figures
here are from ``benchmarks.clinic --tune``.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The defaults, which are the same for every recording."""

    # The prior of a time course (lives.py)
    bump_widths: tuple[float, ...] = (0, 1, 2, 4, 8, 16)  # steps; 0 is white
    smoothness: float = 0.13  # the typical width, over the time that a moment drifts in
    smoothness_sd: float = 1.5  # of its log
    course_sd: float = 0.6  # of the course's peak
    bump_reach: float = 2.3  # widths, beyond which a bump is under 7% of its height
    lead_steps: float = 2.0  # by which a life starts before that
    lobe_gap: float = 0.04  # a shorter silence is no death

    # The log odds of a burst of the background over a source (grid/component.py).
    # Together they hold false sources in resting EEG under 5%.
    doubt: float = 1.5
    eeg_doubt: float = 4.5
    rough_doubt: float = 3.0  # where the background's pattern is hardly known
    banded_doubt: float = -2.0  # where it is known in each band
    ongoing_doubt: float = 8.0  # for a course that is at its peak from the start
    unended_doubt: float = 4.0  # likewise at the end; not in EEG, with its slow waves
    size_exponent: float = 12.0  # by which a faint source loses; a heartbeat is faint
    max_faint_doubt: float = 14.0
    minor_share: float = 0.12  # of the largest field; less is faint too
    burst_ceiling: float = 2.5  # times the background at the sensors,
    burst_share: float = 0.5  # or this share of the largest field: a larger burst
    ceiling_exponent: float = 30.0  # loses by this power
    confidence: float = 0.5  # on those odds, which real background does not bear out

    # The prior of a source's dipoles (grid/refine.py, cells.py and changes/)
    min_size: float = 4.0  # of a moment's prior, in sd of its topography's noise
    partner_odds: float = 0.5  # of another dipole with the same course
    eeg_partner_odds: float = 0.2  # less, as two dipoles fit most of 19 electrodes
    mirrored_share: float = 0.7  # of the partners,
    asymmetry: float = 0.012  # which lie this far from the mirror image, per axis
    moving_odds: float = 0.3
    knot_odds: float = 0.4  # of each knot after the first two
    knot_gap: float = 0.02  # the mean of two fields further apart is no dipole's
    max_knots: int = 30  # with 7, a fast source is cut into pieces, each too sure
    drift_share: float = 0.3  # of the sources, that move unseen on a faint flank
    drift_reach: float = 0.04  # a move that changes a field by all of its size
    separation: float = 0.015  # between dipoles that are active together

    # A source that is taken to exist (grid/expected.py)
    brief_widths: tuple[float, ...] = (0.008, 0.014, 0.028)  # sd of a wave at its time
    late_mark: float = 0.08  # by which that time may follow its spike
    late_mark_odds: float = 0.01  # low, as a fitted course flatters its field
    pair_depth: float = 0.015  # inside the outermost points; a deeper pair is rare
    expected_slack: float = 0.007  # per axis, by which it may be off and not be wrong

    # What is no dipole's field (grid/errors.py, fringes.py and smoother.py)
    dof: float = 8.0  # of Student's t; from 4 to 50, as many weak spikes are found
    meg_dof: float = 30.0  # with 8, a burst takes the weaker of two auditory sources
    burst_errors: tuple[float, ...] = (0, 0.2)  # white over the sensors, of the noise
    artefact_doubt: float = 5.0  # in MEG, of a burst that is all white over the sensors
    fringe_widths: tuple[float, ...] = (0.012, 0.04)
    fringe_share: float = 0.8  # of its source's field at the sensors, at most
    fringe_odds: float = 0.1
    leading_fringe_odds: float = 1e-4  # at 1, a third of leading sources are lost
    width_per_error: float = 0.2  # m by which a source's width grows with model error
    floor_share: float = 0.3  # of the model error; 1.2 loses 13% of leading sources
    # Dipoles that miss their field by several model errors stand for something wider.
    # Without a second search that allows for it, such an average flips between answers.
    # The bound is this times the root of the directions, so 2 on 19 electrodes.
    poor_misfit: float = 0.47
    max_refit_directions: int = 32  # with 64, that search lost a spike's rising flank
    rough_error: float = 2.0  # times the model error, in that search; it is all white
    rough_floor: float = 2.0  # times the floor's share, likewise
    min_refit: float = 1.8  # rise of the noise's variance, that is worth that search
    max_snr: float = 1e4  # beyond it, faint signals are rounding errors

    # The quiet part of a baseline (baseline.py)
    max_events: int = 4
    min_quiet_share: float = 0.2  # of the samples, left to describe the noise
    max_deviations: float = 5.0  # along the noisiest direction
    min_power_ratio: float = 4.0  # over the mean power, as real noise waxes and wanes
    few_samples: float = 4.0  # independent ones, at which the bound is doubled
    negligible_amplitude: float = 1e-3  # of the peak; for simulations without noise

    # The noise (noise.py)
    step: float = 0.004  # over which the grid smoother holds places and counts
    max_directions: int = 64  # they hold 96% of 306 MEG channels; the cost is cubic
    min_steps: int = 16
    slow_time: float = 0.015  # slower background counts less in the pattern
    max_order: int = 10  # of the autoregression
    noise_floor: float = 0.003  # white, as a share of the variance; for stop bands
    bands: tuple[float, ...] = (4.0, 11.0, 30.0)  # Hz: slow waves, alpha and muscle
    noiseless_variance: float = 1e-6  # a baseline this quiet is a simulation's
    trusted_duration: float = 2.0  # less background is shrunk, and gives no bands

    # The error of a head (head_error.py): individual, sphere, template, and one
    # fitted to an MRI. benchmarks/anatomies sets the last two position errors.
    model_errors: tuple[float, ...] = (0.05, 0.1, 0.1, 0.08)
    error_shares: tuple[float, ...] = (1.0, 0.5, 0.2)  # of that, equally likely
    max_error: float = 0.6  # of its dipoles' field; a larger one loses as a burst does
    smooth_error: float = 2.0  # variance with the leadfield's pattern, over the white
    meg_smooth_error: float = 0.5  # as the skull hardly matters
    off_grid: float = 0.4  # sd of a dipole about its point, in grid spacings
    position_errors: tuple[float, ...] = (0.0015, 0.0055, 0.005, 0.0035)  # per axis
    eeg_position_factor: float = 1.6  # as conductivities matter more in EEG

    # The search (grid/search.py, cells.py and smoother.py)
    n_sweeps: int = 8
    n_rounds: int = 3  # through two components, after a change
    max_bursts: int = 2
    max_likeness: float = 0.9  # correlation of two components' courses
    max_cancelling: float = 2.0  # the components' summed powers, over their sum's
    cell_size: float = 0.015
    pair_cell_size: float = 0.028
    open_points: int = 600  # weighed one by one in a scan; the rest, by their cells
    segment_steps: int = 104
    margin_steps: int = 12  # on either side, longer than a lobe of a spike


DEFAULTS = Constants()
