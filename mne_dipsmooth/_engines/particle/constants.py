"""The tuned constants of the particle method, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ParticleConstants:
    """The same for every recording. doc/particle_method.rst explains them."""

    # The model and its filters
    n_particles: int = 10_000  # unless the user chooses
    n_subsample: int = 100  # likewise
    walk_reach: float = 3.5  # sd; a longer step has probability under 1%
    proposed: float = 1 / 3  # the paper's Q_birth and Q_death
    max_events: float = 0.99  # of P_birth + P_death, which long steps could push past 1

    # Estimates and tracks
    n_draws: int = 256
    link_distance: float = 0.03  # beyond which two sharp peaks are two sources
    pause_cost: float = 0.005  # m; a source that is on has first claim to a peak
    move_distance: float = 0.01  # the least displacement that counts as a move

    # Signs of collapse
    fewest: int = 20  # effective particles; with fewer, each outweighs a region's tail
    false_alarm: float = 1e-3  # at most, per step, for the scan of the residual
    bound_margin: float = 1.25  # a strength within this factor of a bound is held by it
    side_by_side: float = 0.04  # within which dipoles can pass for one stronger dipole


PARTICLE = ParticleConstants()
