"""The tuned constants of a source's extent, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ExtentConstants:
    """The same for every recording. ``benchmarks.extent`` measures their effect."""

    # The cortex and its discs (cortex.py)
    edge: float = 3.4  # a disc of area A holds its a-th m² with odds (A / a) ** edge
    min_inside: float = 0.03  # a lower chance is left out
    # Over this, outline and density deviate together. At 11 mm, Dice is 0.01 lower.
    grain: float = 0.006
    disc_radius: float = 0.065  # holds the largest disc
    cell_radius: float = 0.01  # cortex further from every point is left out

    # The patch (model.py). Its density, in A·m per m², is log-normal: nine in ten lie
    # from 0.08 to 1.1 nAm/mm².
    density: float = 0.3e-3
    density_sd: float = 0.8
    point_density_sd: float = 2.5  # as a single point may have any moment
    point_weight: float = 3.0  # makes up for that, so that no density rules a point out
    point_variance: float = 0.5  # of its field, as a share of its neighbours' power
    uneven: float = 0.3  # u
    mean_area: float = 1.16  # of a ragged disc, over its nominal one
    area_sd: float = 0.3  # of the log of that
    head_errors: tuple[float, ...] = (0.005, 0.015, 0.045)  # e
    # In these, the fields of a neighbourhood differ. With 22, MEG's Dice is 0.01 lower.
    patch_directions: int = 32
    n_centres: int = 80  # kept for each area; 400 do no better
    rough_error: float = 0.3  # relative deviation of a field, for choosing those

    # A source's topography (fitter.py)
    centre_distance: float = 0.04  # at most, from a dipole to the centre of its patch
    neighbourhood: float = 0.012  # whose fields stand for another source's
    leak: float = 0.3  # of another source's field, that an error in the courses lets in

    # The rising flank ends at the onset, or later if it needs more signal.
    onset_share: float = 0.2  # of the peak
    latest_share: float = 0.6
    # Norms of its field, in sd of the noise. Below the first, the smoother itself
    # begins to miss sources; with the second, the flank may end before the onset.
    min_size: float = 8.0
    ample_size: float = 16.0
    change_directions: int = 6  # with 24, a change stands out half as much
    max_change: float = 4.0  # sd above the power of noise; 69 still patches reached 2.5
    reached: float = 0.95  # share of the later patch, so a stray point sets no spread
    moving: float = 0.5  # probability beyond which a source is not one still patch

    # Joining dipoles (merge.py)
    join_distance: float = 0.06
    second_source_cost: float = 5.0  # log odds; its place was chosen among hundreds
    # The power of a second course, in sd above that of noise. In seven pairs that were
    # one patch it reached 1.3, and in the weakest pair of two patches 3.3.
    second_power: float = 2.5
    course_error: float = 0.05  # relative; a second course this weak is no source
    min_mass: float = 1e-4  # of a point in the joined map


EXTENT = ExtentConstants()
