"""The thresholds that decide what plots show and what the report says, in SI units.

None of them changes a result. Sizes on the page stand beside the code that draws.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Display:
    """The same for every recording."""

    level: float = 0.95  # of the report's credible regions
    sure: float = 0.9  # probability of an order, or of a heading's lobes together
    likely: float = 0.7  # of those lobes, for "probably" in place of "or elsewhere"
    one_sided: float = 0.8  # share of the sources on a side, for a heading to name it
    disagreement: float = 0.02  # from the classical dipole; the template's own error
    kept_margin: float = 0.012  # of an MRI round the source points; a face is further
    whole_brain: float = 0.09  # a source space that is narrower is only a part
    max_peaks: int = 4  # sources whose peaks are drawn by default
    min_unlisted: float = 0.2  # expected dipoles; fewer are not worth a shade
    min_path: float = 0.012  # of a source that moves, as in its move_probability
    midline: float = 0.005  # a place this near has no side
    off_slice: float = 0.01  # a dipole or contact further from a slice is faint
    same_source: float = 0.03  # between the filter's source and the smoother's
    near_mark: float = 0.03  # s, within which a spike's field peaks
    min_peak: float = 0.7  # of the field's size there, for a source's peak to be it
    radial: float = 30.0  # degrees from the line out of the head, at most
    tangential: float = 60.0  # likewise, at least
    min_standard: int = 8  # electrodes by name; with fewer, a montage goes by position
    near_standard: float = 0.025  # from a standard place, to stand in for it
    min_active: float = 0.1  # probability of the cortex that an extent colours
    min_area_share: float = 0.02  # of an extent, for a gyrus to have a row


DISPLAY = Display()
