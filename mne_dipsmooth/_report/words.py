"""The report's sentences, and its ways of writing numbers."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._anatomy import naming
from .._anatomy.subject import Anatomy
from .._estimates.anatomy import describe_anatomy, peak_anatomies
from .._estimates.record import Source
from .._result import SmoothedDipoles

if TYPE_CHECKING:
    from .._spikes.groups import SpikeGroups

NOTICES = (
    "This is not a medical device, and has not been validated for diagnosis or for "
    "planning surgery.",
    "A credible region bounds the position of a dipole, not the extent of the focus.",
)
MAPS = (
    "Each row is one moment; left is on the left. A contour holds its dipole with 95% "
    "probability. A hollow dipole in a dashed contour is inferred from other moments: "
    "the data at that moment do not show it."
)
TRACES = (
    "From the top: the sensors, the probability of each number of dipoles, each "
    "source's strength with its 95% band, and the onsets. A dashed line is inferred "
    "from other moments."
)
TOPOGRAPHIES = (
    "The measured field, that of the dipoles, and what is left. A clear pattern in the "
    "last row is activity that the dipoles do not explain."
)
DEFINITIONS = (
    "Onset and half-rise are when a source rises through 20% and 50% of its own peak. "
    "Positions are x (right), y (forward) and z (up). The goodness of fit is that of "
    "all active dipoles together, on data whitened by the noise. A number after a "
    "lobe, part or gyrus is the probability that the dipole is nearest to it."
)
_SURE_ORDER = 0.9
_MIDLINE = 0.005  # m


def count(number: int, noun: str) -> str:
    """Write "1 spike" or "2 spikes"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def whole(value: float) -> str:
    """Round, with a true minus sign."""
    return str(round(value)).replace("-", "−")


def milliseconds(time: float) -> str:
    """Write a time in s, which may be before the window or unknown."""
    if time == -np.inf:
        return "before the window"
    return f"{whole(1e3 * time)} ms" if np.isfinite(time) else "never"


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


def onset(source: Source) -> str:
    """Write an onset with its interval."""
    if source.onset_before_window:
        return milliseconds(source.onset)
    interval = span(*source.onset_interval).removesuffix(" ms")
    return f"{milliseconds(source.onset)} ({interval})"


def side(result: SmoothedDipoles, source: int) -> str:
    """Name the source's side, and say so if its credible region is not all on it."""
    across = result._record.grid.to_mri(result.credible_region(source).positions)[:, 0]
    if across.max() < -_MIDLINE:
        return "left"
    if across.min() > _MIDLINE:
        return "right"
    centre = result._record.grid.to_mri(result.sources[source].peak_position)[0]
    if abs(centre) <= _MIDLINE:
        return "near the midline"
    return f"{'left' if centre < 0 else 'right'}, but the region reaches the midline"


def places(result: SmoothedDipoles, anatomy: Anatomy | None) -> list[str]:
    """Name each source's lobes at its peak; with no atlas, only its side."""
    if (tables := peak_anatomies(result._record, anatomy)) is None:
        return [side(result, k) for k in range(len(result.sources))]
    return [describe_anatomy(table) for table in tables]


def order(result: SmoothedDipoles) -> str:
    """Say which source starts first, and how sure each step of the order is."""
    ranked = np.argsort([x.onset for x in result.sources], kind="stable").tolist()
    sentences = []
    for first, second in zip(ranked, ranked[1:], strict=False):
        probability = result.order_probability(first, second)
        claim = f"Source {first} starts before source {second}"
        if probability < _SURE_ORDER:
            claim = f"The order of sources {first} and {second} is not clear"
        sentences.append(
            f"{claim}: the probability that source {first} leads by more than 4 ms is "
            f"{chance(probability)}."
        )
    return " ".join(sentences)


def is_on_template(result: SmoothedDipoles) -> bool:
    """Tell whether the sources have a place in fsaverage's anatomy."""
    return naming.is_on_template(result._record.grid, result._record.head_model)


def head(result: SmoothedDipoles) -> str:
    """Name the head model."""
    if is_on_template(result):
        return "the fsaverage template, not this person's head"
    return {
        "template": "a typical sphere, not measured on this person",
        "sphere": "a sphere",
        "individual": "the given forward solution",
        "fitted": "this person's MRI, with parts taken from the template",
    }[result.settings["head_model"]]


def methods(result: SmoothedDipoles, groups: "SpikeGroups | None", filters: str) -> str:
    """Write the analysis up as for a paper."""
    settings, grid = result.settings, result._record.grid
    versions = settings["versions"]
    sentences = [f"Filters: {filters}."] if filters else []
    if groups is not None:
        sentences += _spike_methods(groups)
    engine = "a Gibbs sampler over whole paths on the grid"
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
    elif grid.weights is not None:
        sentences.append(
            "The prior favoured points in or near the cortex, hippocampus and amygdala."
        )
    if settings["baseline"] is not None:
        sentences.append(
            "The level and the correlation time of the noise were measured in the "
            "baseline."
        )
    sentences.append(
        "A source was reported if it more probably existed than not. The software was "
        f"mne-dipsmooth {versions['mne-dipsmooth']} with MNE-Python {versions['mne']}."
    )
    return " ".join(sentences)


def _spike_methods(groups: "SpikeGroups") -> list[str]:
    settings = groups.settings
    by = "topography" if settings["groups"] == "auto" else "their labels"
    aligned = ", aligned within 20 ms of their marks" if settings["align"] else ""
    sentences = [f"Marked spikes were grouped by {by}{aligned} and averaged."]
    if settings["cov"] == "background":
        sentences.append("The noise covariance came from the background before them.")
    sentences.append(
        "For comparison, one dipole was fitted to each average with mne.fit_dipole, in "
        f"{settings['conductor']}."
    )
    return sentences
