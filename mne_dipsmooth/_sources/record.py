"""All that a result holds, as plain data. Results are saved from this."""

from dataclasses import dataclass, replace
from typing import Any, TypedDict

import mne
import numpy as np
from scipy.sparse import csr_array

from .._atlas.naming import is_on_template
from .._atlas.subject import Anatomy, find_anatomy
from .._atlas.targets import Targets, read_targets
from .._heads.forward.grid import SourceGrid
from .._heads.mri.template import SUBJECT, ensure_subject
from .._utils.diagnostic import Diagnostic
from .._utils.files import PathLike

# Each moment of a source, with the attributes that hold its time and its position.
EVENTS = {
    "onset": ("onset", "onset_position"),
    "half_rise": ("half_rise_time", "half_rise_position"),
    "peak": ("peak_time", "peak_position"),
}
EXPECTED, BEST_GUESS = "expected", "best guess"  # the values of Source.assumed


@dataclass(frozen=True, eq=False)
class Source:
    """One row of the table of sources.

    Times are in s. Positions are in m, in the head frame.

    Attributes
    ----------
    probability : float
        That the source exists at all, by the data alone. The other fields are
        conditional on that.
    explained : float
        The variance of the whitened window that it explains, from 0 to 1.
    peak_time : float
        When its time course is largest.
    peak_amplitude : float
        Its strength then, in A·m.
    onset : float
        When its amplitude rises through 20% of its own peak; ``-inf`` if that is
        before the window.
    onset_interval : tuple of float
        The 90% credible interval of the onset; ends may be ``-inf``.
    half_rise_time : float
        When it rises through half of its peak; ``-inf`` if before the window.
    supported_from : float
        From when the data of each sample show it without help from the other
        samples; NaN if they never do.
    onset_position : ndarray, shape (3,)
        Where it is at the onset, or at the nearest sample at which it is active.
    half_rise_position : ndarray, shape (3,)
        Where it is at half-rise.
    peak_position : ndarray, shape (3,)
        Where it is at the peak.
    orientation : ndarray, shape (3,)
        The unit vector along which its time course is positive at the peak.
    gof : float
        Goodness of fit of all active dipoles at its peak, in percent.
    region_volume : float
        The size of its 95% credible region at the peak, in m³.
    move_probability : float
        That it moves by more than about 12 mm while it is strong.
    artefact : str | None
        What explains its field better than the brain does: ``"eyes"``, ``"heart"``,
        one ``"electrode"`` or one MEG ``"sensor"``. Empty if nothing does.
    outside : bool | None
        Whether a place outside the source space explains its field better. Both are
        None in a result of format version 1, which was not checked.
    assumed : str
        ``"expected"`` for a source that was stated to exist, ``"best guess"`` for a
        best guess, and empty for one that the data alone gave.
    """

    probability: float
    explained: float
    peak_time: float
    peak_amplitude: float
    onset: float
    onset_interval: tuple[float, float]
    half_rise_time: float
    supported_from: float
    onset_position: np.ndarray
    half_rise_position: np.ndarray
    peak_position: np.ndarray
    orientation: np.ndarray
    gof: float
    region_volume: float
    move_probability: float
    artefact: str | None = None
    outside: bool | None = None
    assumed: str = ""

    @property
    def onset_before_window(self) -> bool:
        """Whether the source was already rising when the window began."""
        return self.onset == -np.inf


@dataclass(frozen=True, eq=False)
class SourceRecord:
    """One source through time."""

    summary: Source
    active: np.ndarray  # (n_times,) bool
    supported: np.ndarray  # (n_times,) bool
    positions: np.ndarray  # (n_times, 3) m; held while the source is not active
    moments: np.ndarray  # (n_times, 3) A·m; 0 while it is not active
    conf: dict[str, np.ndarray]  # each (n_active,), as in mne.Dipole
    course: np.ndarray  # (n_times,) A·m, signed
    course_error: np.ndarray  # (n_times,) A·m, standard deviation
    maps: csr_array  # (n_steps, n_points) rows sum to the probability that it is on
    onset_draws: np.ndarray  # (n_draws,) s; draws are joint over the sources
    # With extent=True only; 0 and NaN for a source that is off the cortex:
    extent: np.ndarray | None = None  # (n_points,) probability of being active
    extent_area: np.ndarray | None = None  # (3,) m²: its 5%, 50% and 95% points
    # Likewise on the rising flank; 0 and NaN too where that is too weak:
    onset_extent: np.ndarray | None = None
    onset_extent_area: np.ndarray | None = None
    onset_extent_time: float | None = None  # s, the last that it was fitted to
    extent_spread: float | None = None  # m
    frequencies: np.ndarray | None = None  # (n_times,) Hz, of a seizure's rhythm


class Alternative(TypedDict):
    """Two shallow sources that may stand for a deep one."""

    source: int
    probability: float  # of the pair; the one source has the rest
    positions: tuple[tuple[float, ...], ...]  # m, head frame, from left to right
    places: tuple[str, ...]  # the same in words
    source_place: str  # of the one source


@dataclass(frozen=True, eq=False)
class Widespread:
    """A field that a wide area of the brain explains better than a few dipoles do."""

    probability: float
    time: float  # s
    sloreta: np.ndarray  # (n_points,) MNE's sLORETA of the field then


@dataclass(frozen=True, eq=False)
class Record:
    """A whole result. Counts and maps are kept by step, which is a few samples."""

    times: np.ndarray  # (n_times,) s
    step_of_sample: np.ndarray  # (n_times,)
    info: mne.Info  # the used channels, at the recording's sampling rate
    nave: float
    grid: SourceGrid
    data: np.ndarray  # (n_channels, n_times) as analysed
    fitted: np.ndarray  # (n_channels, n_times)
    gof: np.ndarray  # (n_times,) percent
    misfit: np.ndarray  # (n_times,) squared norm of the whitened residual
    rank: int
    count_probability: np.ndarray  # (n_steps, max_dipoles + 1)
    intensity: np.ndarray  # (n_steps, n_points) float32
    draws: np.ndarray  # (n_draws, n_steps, max_dipoles) point, or -1
    sources: list[SourceRecord]  # in the order that SmoothedDipoles describes
    diagnostics: tuple[Diagnostic, ...]
    settings: dict[str, Any]  # numbers, strings, None, and tuples and dicts of them
    mark: float | None = None  # s; the time of the deflection that was marked
    later_sources: tuple[int, ...] = ()  # those that rise after it
    alternatives: tuple[Alternative, ...] = ()
    widespread: Widespread | None = None
    best_guess: "Record | None" = None
    # From the channels to each source's moment in A·m, and what leaks between them:
    filters: np.ndarray | None = None  # (n_sources, n_channels)
    crosstalk: np.ndarray | None = None  # (n_sources, n_sources)
    # The particle method only:
    n_incompatible: int | None = None
    filtered: "Record | None" = None
    weighting: np.ndarray | None = None  # (n_times,) 1 or 2
    effective_sample_size: dict[str, np.ndarray] | None = None

    @property
    def head_model(self) -> str:
        """The kind of head that the forward solution was made for."""
        return self.settings["head_model"]

    @property
    def brain_sources(self) -> list[SourceRecord]:
        """The sources that are not flagged as artefacts."""
        return [x for x in self.sources if not x.summary.artefact]

    @property
    def brain_intensity(self) -> np.ndarray:
        """The intensity, less that of the flagged artefacts."""
        flagged = (x.maps for x in self.sources if x.summary.artefact)
        return np.maximum(self.intensity - sum(flagged), 0)

    @property
    def is_guess(self) -> bool:
        """Whether this is the best guess of another result."""
        return bool(self.sources) and self.sources[0].summary.assumed == BEST_GUESS

    def with_diagnostics(self, *more: Diagnostic) -> "Record":
        """Return a copy that has these diagnostics too."""
        return replace(self, diagnostics=(*self.diagnostics, *more))

    def step_at(self, time: float) -> int:
        """Return the step of the sample that is nearest to a finite time."""
        return int(self.step_of_sample[np.abs(self.times - time).argmin()])

    def source_at(self, time: float) -> int | None:
        """Return the first source that is active then, and is of no later phase."""
        sample = np.abs(self.times - time).argmin()
        active = (k for k, x in enumerate(self.sources) if x.active[sample])
        return next((k for k in active if k not in self.later_sources), None)

    def has_source_at(self, sample: int | np.integer) -> bool:
        """Whether any source is active in that sample."""
        return any(source.active[sample] for source in self.sources)

    def make_estimate(self, data: np.ndarray, tmin: float) -> Any:
        """Wrap one value or one row for each point as a source estimate."""
        columns = data.reshape(len(data), -1)
        return self.grid.make_estimate(columns, tmin, 1 / self.info["sfreq"])

    def find_anatomy(
        self, subject: str | None, subjects_dir: PathLike | None
    ) -> Anatomy | None:
        """Return a subject's anatomy, refusing one that this result is not of."""
        return find_anatomy(self.grid, self.head_model, subject, subjects_dir)

    @property
    def is_on_template(self) -> bool:
        """Whether the source points have a place in the template's anatomy."""
        return is_on_template(self.grid, self.head_model)

    def own_anatomy(
        self, subject: str | None, subjects_dir: PathLike | None
    ) -> Anatomy | None:
        """Do as `find_anatomy`, but know the template without being told."""
        if subject is None and self.is_on_template:
            subject, subjects_dir = SUBJECT, ensure_subject()
        return self.find_anatomy(subject, subjects_dir)

    def read_targets(
        self, subject: str | None, subjects_dir: PathLike | None, **given: Any
    ) -> Targets:
        """Place ``regions`` and ``contacts`` in this result's anatomy."""
        return read_targets(
            self.own_anatomy(subject, subjects_dir), self.is_on_template, **given
        )
