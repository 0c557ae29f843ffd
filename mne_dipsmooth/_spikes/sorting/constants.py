"""Every tuned constant of grouping and alignment, in SI units."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SortingConstants:
    """The defaults, which are the same for every recording."""

    # A spike's topographies (features.py)
    topography_blur: float = 0.008  # they are averaged over about this long
    topography_step: float = 0.004

    # Groups (grouping.py)
    min_to_split: int = 8  # spikes; fewer are one group,
    min_to_judge: int = 4  # and fewer than this have no outlier
    smallest_group: int = 3
    first_clusters: int = 16
    max_linked: int = 2000  # spikes in the first clusters, whose memory is quadratic
    alike: float = 0.9  # the cosine above which two topographies are one
    safety: float = 1.5  # on the squared distance that noise can make
    n_rounds: int = 3

    # Shifts (alignment.py)
    # In standard deviations of the noise. Aligning weaker spikes would line up the
    # noise, and the average would show a source that is not there.
    visible: float = 3.0
    n_patterns: int = 3
    course_blur: float = 0.002
    n_sweeps: int = 6

    # The shares of the spikes that are worth a diagnostic (sort.py)
    many_outliers: float = 0.2
    many_at_limit: float = 0.25


SORTING = SortingConstants()
