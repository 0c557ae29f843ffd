"""The report's sentences, and its ways of writing numbers."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._heads.forward.grid import SourceGrid
from ..._marks.review import CANDIDATE, DETECTED
from ..._result import SmoothedDipoles
from ..._sources.queries.fit import attainable_fit
from ..._sources.queries.probabilities import sample_at
from ..._sources.record import Record, Source
from ..._spikes.groups import SpikeGroups
from ..._viz.constants import DISPLAY
from ..._viz.style import whole

NOTICE = (
    "For research use only: not a medical device, and not validated for diagnosis or "
    "for planning surgery."
)
CANDIDATES = (
    "Unreviewed candidates: a program picked these events by their field, which makes "
    "a source out of anything. They are no findings until a person has reviewed them."
)
# The names of parts that warnings link to.
REVIEW, HEAD, SOURCE = "Review the discharges", "Head model", "Source {} in three views"
READING = "A number after a lobe is its probability; an onset has its 90% interval."
FOCI = (
    "Each source at its peak, seen through the brain; the tail points along the "
    "current. A 95% region bounds the position of a dipole, not the extent of the "
    "focus."
)
SLICES = "Slices through the dipole, with its 95% region projected onto them."
OUTLINE = "The dipole and its 95% region in an outline of the source space."
CROSS = "The cross is the classical single dipole."
PAIR = "Crosses are the two shallow sources that are likelier than the one drawn."
HOLLOW = "A hollow dipole was expected by the user, or is inferred from other moments."
GUESS = "Where the source would be if there is one, with its 95% region."
SLORETA = (
    "This is another method, mne.minimum_norm's sLORETA at {}, seen through the "
    "brain. It blurs any source, so it shows neither a focus nor its extent."
)
VIEWER = (
    "Move a slider, or hold Shift and scroll over a slice. Click to move the other "
    "slices. Each source is shown at its peak, with its 95% region."
)
RATE = "Ticks are the spikes that a person marked; a program found the others."
CLUSTER = "Each spike's dipole at its mark. The tail points along the current."
COURSES = (
    "Each source's strength with its 95% band, dashed where it is inferred from other "
    "moments. Below: when it is active, and its onset with the 90% interval."
)
CLASSICAL = (
    "From mne.fit_dipole in {}, where the whitened field is half and fully grown. "
    "Its times and fit are its own, not a source's. With two sources it may lie "
    "between them."
)
TOPOGRAPHIES = (
    "The measured field, that of the dipoles, and what is left. A clear pattern in the "
    "last row is activity that the dipoles do not explain."
)
DEFINITIONS = (
    "Onset and half-rise are when a source rises through 20% and 50% of its own peak. "
    "Positions are x (right), y (forward) and z (up). The goodness of fit is that of "
    "all active dipoles together, on data whitened by the noise; even the true ones "
    "would leave the noise unexplained. A number after a lobe, part or gyrus is the "
    "probability that the dipole is nearest to it."
)
_WAYS = (("to the left", "to the right"), ("back", "forward"), ("down", "up"))


def count(number: int, noun: str) -> str:
    """Write "1 spike" or "2 spikes"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[str]) -> str:
    """Write "T5, O1 and T3"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def volume(size: float) -> str:
    """Write a volume in m³."""
    return f"{1e6 * size:.{0 if size >= 1e-5 else 1}f}\xa0cm³"


def duration(seconds: float) -> str:
    """Write the length of a recording."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def milliseconds(time: float) -> str:
    """Write a time in s, which may be before the window or unknown."""
    if time == -np.inf:
        return "before the window"
    return f"{whole(1e3 * time)} ms" if np.isfinite(time) else "never"


def seconds(time: float) -> str:
    """Write a time to a tenth of a second."""
    return f"{time:z.1f} s".replace("-", "−")


def span(start: float, stop: float) -> str:
    """Write an interval in s."""
    if stop == -np.inf:
        return milliseconds(stop)
    return f"{milliseconds(start).removesuffix(' ms')} to {milliseconds(stop)}"


def point(millimetres: Iterable[float]) -> str:
    """Write coordinates."""
    return ", ".join(map(whole, millimetres))


def chance(probability: float) -> str:
    """Write a probability, without claiming the certainty that draws cannot give."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def fit(record: Record, time: float) -> str:
    """Write the goodness of fit beside what the noise allows."""
    sample = sample_at(record, time)
    gof, best = record.gof[sample], min(attainable_fit(record, sample), 99)
    text = f"{gof:.0f}%, where the noise allows about {best:.0f}%"
    return "over 99%" if gof > 99 else text


def orientation(grid: SourceGrid, source: Source) -> str:
    """Write "tangential, pointing up and back", of the current at the peak."""
    points = grid.mri_positions
    middle = (points.min(0) + points.max(0)) / 2
    if np.ptp(points, axis=0).min() < DISPLAY.whole_brain:
        middle = grid.to_mri(np.array([0, 0.015, 0.045]))
    outwards = grid.to_mri(source.peak_position) - middle
    current = grid.mri_head_t[:3, :3].T @ source.orientation
    ranked = np.argsort(-np.abs(current))[:2]
    ways = [_WAYS[k][int(current[k] > 0)] for k in ranked if abs(current[k]) > 0.4]
    text = f"pointing {listing(ways)}"
    if (distance := np.linalg.norm(outwards)) < 0.025:  # no skull is nearest
        return text
    angle = np.degrees(np.arccos(min(abs(current @ outwards) / distance, 1)))
    if angle < DISPLAY.radial:
        return f"radial, {text}"
    return f"{'tangential' if angle > DISPLAY.tangential else 'oblique'}, {text}"


def side(result: SmoothedDipoles, source: int, onset: bool = False) -> str:
    """Name the source's side, and say so if its credible region is not all on it."""
    grid, row = result._record.grid, result.sources[source]
    region = result.credible_region(source, row.onset if onset else None)
    across = grid.to_mri(region.positions)[:, 0]
    if across.max() < -DISPLAY.midline:
        return "left"
    if across.min() > DISPLAY.midline:
        return "right"
    centre = grid.to_mri(row.onset_position if onset else row.peak_position)[0]
    if abs(centre) <= DISPLAY.midline:
        return "near the midline"
    return f"{'left' if centre < 0 else 'right'}, but the region reaches the midline"


def head(result: SmoothedDipoles) -> str:
    """Name the head model."""
    if result._record.is_on_template:
        return "the fsaverage template, not this person's head"
    return {
        "template": "a typical sphere, not measured on this person",
        "sphere": "a sphere",
        "individual": "an individual head model",
        "fitted": "built from this person's MRI",
    }[result.settings["head_model"]]


def methods(result: SmoothedDipoles, groups: SpikeGroups | None, filters: str) -> str:
    """Write the analysis up as for a paper."""
    settings, grid = result.settings, result._record.grid
    versions = settings["versions"]
    sentences = [f"Filters: {filters}."] if filters else []
    if groups is not None:
        sentences += _spike_methods(groups)
    engine = "smooth time courses and a scan of the grid for each"
    if settings["method"] == "particle":
        engine = f"a two-filter smoother of {settings['n_particles']} particles"
    sentences += [
        f"Up to {count(settings['max_dipoles'], 'current dipole')}, free to appear, "
        "move and vanish, were estimated at each sample from "
        f"{span(*result.times[[0, -1]])} by Bayesian smoothing, which uses the data "
        "before and after that sample (after Vivaldi and Sorrentino, Bayesian "
        f"smoothing of dipoles in Magneto-/Electro-encephalography), with {engine}.",
        f"The head model was {head(result)}. It had {len(grid.positions)} source "
        f"points about {1e3 * grid.spacing:.0f} mm apart, and was trusted to a "
        f"relative accuracy of {100 * settings['model_error']:.2g}%.",
    ]
    if settings["prior"]["location"] is not None:
        sentences.append("The points had prior weights that were given by the user.")
    elif grid.weights is not None and np.ptp(grid.weights[grid.weights > 0]):
        sentences.append(
            "The prior favoured points in or near the cortex, hippocampus and amygdala."
        )
    if grid.weights is not None and not grid.weights.all():
        sentences.append("No source was allowed where the T1 shows fluid.")
    if settings["baseline"] is not None:
        sentences.append(
            "The level and the correlation time of the noise were measured in the "
            "baseline."
        )
    sentences.append(
        "A source was reported if it more probably existed than not"
        + ", or if the user expected it" * any(x.assumed for x in result.sources)
        + ". The software was "
        f"mne-dipsmooth {versions['mne-dipsmooth']} with MNE-Python {versions['mne']}."
    )
    return " ".join(sentences)


def _spike_methods(groups: SpikeGroups) -> list[str]:
    settings = groups.settings
    by = {"auto": "topography", "review": "a review", "kinds": "the detector"}
    origins, aligned = set(groups.spikes["origin"]), ""
    spikes = "Detected events" if origins & {CANDIDATE, DETECTED} else "Marked spikes"
    if groups.aligned:
        numbers = [str(k) for k, x in enumerate(groups, 1) if x.name in groups.aligned]
        some = f" (group {listing(numbers)} only)" * (len(numbers) < len(groups))
        aligned = f", aligned within 20 ms of their marks{some}"
    grouping = by.get(settings["groups"], "their labels")
    sentences = [f"{spikes} were grouped by {grouping}{aligned} and averaged."]
    if found := int((groups.spikes["origin"] == "found").sum()):
        sentences.append(f"Of the marks, {found} came from a search for look-alikes.")
    if settings["cov"] == "background":
        sentences.append("The noise estimate came from the background before them.")
    sentences.append(
        "For comparison, one dipole was fitted to each average with mne.fit_dipole, in "
        f"{groups.conductor}."
    )
    return sentences
