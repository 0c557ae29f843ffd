"""The descriptions of parameters that several public functions share."""

import re
from textwrap import indent
from typing import Any, TypeVar

_SHARED = """
subject : str | None
    The FreeSurfer subject that the forward solution was made for.
subjects_dir : path-like | None
    The folder that holds the subject's. None uses MNE's ``SUBJECTS_DIR``.
source : int
    The source's number.
time : float | None
    In s; None is the source's peak. At a time when the source is surely
    off, or at an onset of ``-inf``, the nearest time with a map is used.
level : float
    The probability that a region holds its source, between 0 and 1.
mode : "auto" | "slices" | "glass" | "outline"
    Slices of the subject's T1; a glass brain, which also needs
    ``talairach.xfm``; or an outline of the source space, which needs no
    MRI. ``"auto"`` takes slices if there is a T1, or else the outline.
folder : path-like
    Where to write. It is made if need be.
show : bool
    Whether to show the figure.
overwrite : bool
    Whether to replace a file of that name.
tmin : float | None
    The first time, in s. None starts at the first sample.
tmax : float | None
    The last time, in s. None ends at the last sample.
baseline : "auto" | tuple of float | None
    The quiet span, in s, that gives the offset, the level, the pattern and the
    correlation time of the noise. ``"auto"`` takes ``evoked.baseline``, else the
    samples before ``tmin``, else those before -50 ms. None takes the noise to be
    white, with covariance ``cov / evoked.nave``.
method : "grid" | "particle"
    The grid smoother, or the particle smoother of Vivaldi and Sorrentino.
max_dipoles : int
    The maximum number of dipoles at a time, from 1 to 5.
model_error : float | "auto"
    How wrong a source's field may be at the sensors, as a share of its size. A
    larger value gives fewer dipoles. ``"auto"`` is 0.05 for a BEM, and up to 0.1
    for a sphere or a template. 0 with ``baseline=None`` gives the likelihood of
    the paper.
prior : instance of DipolePrior | None
    How dipoles appear, move and vanish. None is ``DipolePrior()``.
rank : dict | None
    The rank of the data by type, such as ``{"meg": 70}``. None finds it.
n_particles : int | None
    For the particle method only: particles in each filter. None is 10,000.
n_subsample : int | "all" | None
    For the particle method only: particles kept for smoothing. None is 100.
n_jobs : int | None
    Threads to use; -1 is all cores, None is one. The result does not depend on it.
position_error : float | "auto"
    How far the head model and the coregistration may move a source, in m per
    axis (standard deviation). It widens the maps and regions, and nothing else.
    ``"auto"`` depends on the kind of head, and is 0 with ``model_error=0``.
keep_channels : list of str | "all"
    Channels to use even if they look dead, loud, bridged or unlike their
    neighbours. Other such channels are named and left out. ``"all"`` turns
    this screening off.
n_sweeps : int | None
    For the grid method only: the Gibbs sweeps, from 2 to 1,000. None is 8. More
    lower the Monte Carlo error of the draws, and of dipoles that move or fire
    together.
extent : bool
    Whether to estimate how much cortex each source takes up, and to join dipoles
    that are one patch. ``fwd`` must hold the person's own cortex. See
    :doc:`/extent`.
expect : list of ExpectedSource
    Sources that are known to exist. They are listed first, and others are still
    found. See :doc:`/steering`.
labels : str | list of str
    The labels that are spikes, in any letter case. Needed if there are several.
time_column : str | None
    The file's column of times, if its name does not tell.
time_unit : "s" | "ms" | "samples" | "clock" | "elapsed" | None
    The unit of the file's times, if it does not tell.
time_origin : "file" | "acquisition" | "clock" | None
    What seconds count: the stored samples, the same from the start of
    acquisition, or the clock since the first sample, which runs on in a pause.
time_zone : str | None
    Such as ``"UTC+1"``: the zone of the recording's start if the marks state
    theirs, and else that of the marks, for a start in UTC.
time_shift : float
    Seconds to add to every mark.
encoding : str | None
    That of the labels, such as ``"cp1251"``, if it is neither Unicode nor Western.
mark_at : "peak" | "start" | "middle" | None
    Where the spike is in a mark with a duration. None is its sharpest peak.
    "start" also takes marks as they are when they seem to miss their spikes.
mark_within : float
    For marks that were rounded: each moves by up to this many s, to the wave
    that most of them share.
skip_outside : bool
    Whether to go on if some marks are outside the recording.
notch : float
    The mains frequency in Hz; 0 is none.
rng : int | instance of numpy.random.Generator | None
    The source of randomness. The same int gives the same result.
verbose : bool | str | int | None
    How much to log, as in :func:`mne.set_log_level`.
"""
_ENTRIES = {x.split()[0]: x for x in re.split(r"\n(?=\w)", _SHARED.strip())}
_NAMES = re.compile(r"^( *)\{([\w, ]+)\}$", re.MULTILINE)

T = TypeVar("T")


def fill_doc(thing: T) -> T:
    """Expand lines such as ``{rng, verbose}`` in a function's or a class's docs."""
    members: Any = vars(thing).values() if isinstance(thing, type) else ()
    for x in (thing, *members):
        if _NAMES.search(doc := x.__doc__ or ""):
            x.__doc__ = _NAMES.sub(_entries, doc)
    return thing


def _entries(line: re.Match) -> str:
    return indent("\n".join(_ENTRIES[x] for x in line[2].split(", ")), line[1])
