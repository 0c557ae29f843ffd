"""Every tuned constant of the seizure model, in SI units.

They were set with ``benchmarks.seizures --tune`` and on the public seizures. A step is
half a window.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SeizureConstants:
    """The defaults, which are the same for every recording."""

    # What is read around a mark (spans.py)
    lead: float = 10.0  # analysed before the mark, which may be late
    least_lead: float = 2.0  # of data before a rhythm, for its start to be seen
    min_duration: float = 3.0
    baseline: float = 50.0  # at most
    min_baseline: float = 8.0
    usual_length: float = 60.0  # of a seizure; no baseline is sought that soon after
    quiet: float = 1.2  # of the analysed span's power; louder stretches are no baseline

    # The spectra and their noise (spectra.py)
    highpass: float = 1.0
    window: float = 1.0  # a real rhythm holds its frequency no longer
    band: tuple[float, float] = (2.0, 40.0)
    least_cycles: float = 3.0  # in a short piece
    max_directions: int = 40  # the cost is their cube
    loudest: float = 6.0  # times the median power, at which a baseline's cell is cut
    generic_share: float = 0.1  # added to the noise, with the leadfield's pattern
    white_share: float = 0.1  # of that pattern, white over the sensors
    muscle_band: tuple[float, float] = (24.0, 45.0)  # under the mains
    muscle_knee: float = 15.0  # Hz, under which muscle's power falls
    muscle_factor: float = 1.5  # for the peaks that its estimate leaves out
    dof: float = 8.0  # of Student's t, as in the model of spikes

    # A rhythm's path (smoother.py)
    strengths: tuple[float, ...] = (6.0, 30.0, 200.0)  # its power over the noise's
    n_harmonics: int = 4  # with the fundamental
    peakedness: float = 2.0  # the power by which a cell loses to a larger neighbour
    temper: float = 0.6  # on the log odds of cells, which overlap
    burst: float = 0.2  # chance that a window with no rhythm holds a transient
    birth: float = 0.002  # in a step, as are the next three
    death: float = 0.03
    glide: float = 0.06  # of the frequency
    jump: float = 0.02  # to any frequency

    # The search (search.py) and a rhythm's size (envelope.py)
    max_rhythms: int = 5
    min_score: float = 8.0  # log odds, for a rhythm to count as noise for the others
    shield: float = 5.0  # times its power, as two rhythms may be in step
    fringe: float = 0.15  # of its field: what follows its course and is nothing new
    drift: float = 0.06  # of a field, in a second
    trend: float = 0.3  # of its whole change, squared, in a step
    clear: float = 8.0  # power over the noise's, from which the first field is taken
    support: float = 6.0  # power over the noise's, that one window shows alone
    size_error: float = 0.04  # of the peak

    # What a rhythm is (rivals.py and seizure.py)
    priors: tuple[float, ...] = (0.75, 0.1, 0.05, 0.1)  # dipole, pair, eyes and channel
    seen_depth: float = 0.015  # over which the prior falls by e; wide patches fit deep
    worth_naming: float = 0.15  # probability that what is set aside is the brain's
    alpha_band: tuple[float, float] = (7.9, 13.1)
    steady: float = 0.6  # Hz that alpha may vary by; a seizure's rhythm evolves
    waxing: float = 60.0  # power over the noise's, that healthy people's rhythms reach
    least_power: float = 0.01  # of the background's, for a rhythm that is no stronger
    alpha_behind: float = 0.02  # the middle of the brain
    chewing_top: float = 4.1  # Hz
    chewing_muscle: float = 4.0  # times the quietest window's
    chewing_width: float = 0.038  # from the midline

    # Which rhythms are the seizure's (seizure.py)
    dipolar: float = 0.95  # a field that one dipole fits less well may be a mixture
    least_fit: float = 0.9  # for a rhythm before the main one to be listed
    vaguest: float = 0.028  # likewise for a later one: its map's scatter
    slowest: float = 2.75  # Hz, for both; movements give slow waves that a dipole fits
    source_score: float = 15.0  # log odds; lower ones turn up in plain background
    least_share: float = 0.4  # of the largest rhythm at that time,
    faintest: float = 0.15  # or of this share of the largest at any time,
    least_steps: int = 4  # for so long
    longest_gap: int = 4  # steps between the rhythms of one seizure
    separation: float = 0.025  # nearer rhythms are one source

    # A widespread onset (seizure.py and spread.py)
    first_seconds: tuple[float, float] = (3.0, 6.0)  # either may show one side
    midline: float = 0.015  # nearer points belong to neither side
    lateralised: float = 0.7  # real focal onsets have about 0.9, generalised 0.5
    early_lateralised: float = 0.85  # in the shorter span; a diffuse one reaches 0.7
    own_field: float = 3.0  # power over the noise's; two sources have two such fields
    basal: float = 0.03  # under the middle of the brain
    deep: float = 0.037  # a dipole this deep stands for a wide area


DEFAULTS = SeizureConstants()
