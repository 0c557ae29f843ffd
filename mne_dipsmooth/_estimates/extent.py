"""The extent of each source, from its time course and the recording's noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from .._inputs.problem import Prepared
from .._model.noise import average_steps
from .._model.problem import Problem
from .._utils.diagnostic import Diagnostic
from .extent_cortex import Cortex
from .extent_model import PatchFit, fit_patch, summarise_area
from .record import Record

REACH = 0.04  # m, from a dipole to the centre of its patch
_NEIGHBOURHOOD = 0.012  # m, whose fields stand for another source's
_LEAK = 0.3  # of another source's field, that an error in the time courses lets in
_MOVES = 0.5  # probability beyond which a source is not taken as one still patch


class Dipole(NamedTuple):
    """A source as the fit of a patch needs it."""

    position: np.ndarray  # (3,) at its peak
    course: np.ndarray  # (n_steps,) in any unit


def add_extents(record: Record, prepared: Prepared, cortex: Cortex) -> Record:
    """Give each source its extent. One that lies off the cortex gets none."""
    dipoles = [
        Dipole(
            x.summary.peak_position,
            average_steps((x.course * x.active)[:, None], prepared.edges)[:, 0],
        )
        for x in record.sources
    ]
    gain, sources = cell_gain(prepared.problem, cortex), []
    for k, source in enumerate(record.sources):
        probability, area = np.zeros(len(gain)), np.full(3, np.nan)
        if is_on_cortex(prepared.problem, cortex, dipoles[k]):
            others = dipoles[:k] + dipoles[k + 1 :]
            fit = fit_dipole(prepared, cortex, gain, dipoles[k], others)
            probability, area = fit.probability, summarise_area(fit.area_probability)
        sources.append(
            replace(source, extent=probability.astype("f4"), extent_area=area)
        )
    record = replace(
        record, sources=sources, grid=replace(record.grid, areas=cortex.areas)
    )
    return replace(record, diagnostics=(*record.diagnostics, *_diagnose(record)))


def cell_gain(problem: Problem, cortex: Cortex) -> np.ndarray:
    """Return each cell's field at unit density, (n_points, n_directions)."""
    moments = cortex.moments * problem.gain_norm[:, None]
    return np.einsum("pk,pkd->pd", moments, problem.gain)


def is_on_cortex(problem: Problem, cortex: Cortex, dipole: Dipole) -> bool:
    """Tell whether a dipole has a course, and its nearest point is of the cortex."""
    nearest = distances_from(problem, dipole).argmin()
    return bool(cortex.areas[nearest] > 0 and dipole.course.any())


def distances_from(problem: Problem, dipole: Dipole) -> np.ndarray:
    """Return the distance to each point at which a source may be."""
    distances = np.linalg.norm(problem.positions - dipole.position, axis=1)
    return np.where(problem.location_prior > 0, distances, np.inf)


def fit_dipole(
    prepared: Prepared,
    cortex: Cortex,
    gain: np.ndarray,
    dipole: Dipole,
    others: list[Dipole],
) -> PatchFit:
    """Fit a patch to the field that follows a dipole's course.

    What ``others`` add to that field may be any field of their neighbourhoods.
    """
    problem = prepared.problem
    weights, peak = matched_filter(prepared, dipole.course)
    nuisance = np.zeros((gain.shape[1],) * 2)
    for other in others:
        distances = distances_from(problem, other)
        near = problem.gain[distances <= distances.min() + _NEIGHBOURHOOD]
        fields = near.reshape(-1, gain.shape[1]).astype(float)
        own = matched_filter(prepared, other.course)[0]
        size = np.linalg.norm(own @ problem.data)
        overlap = own @ weights / max(own @ own, 1e-300)
        nuisance += (size * np.hypot(overlap, _LEAK * abs(overlap) ** 0.5)) ** 2 * (
            fields.T @ fields / len(near)
        )
    is_near = distances_from(problem, dipole) <= REACH
    centres = np.flatnonzero(is_near & (cortex.areas > 0))
    return fit_patch(cortex, gain * peak, weights @ problem.data, centres, nuisance)


def matched_filter(prepared: Prepared, course: np.ndarray) -> tuple[np.ndarray, float]:
    """Return weights of the steps that give unit noise, and their gain on the peak."""
    if not course.any():
        return course, 0.0
    filtered = prepared.noise.filter(course / np.abs(course).max())
    variance = filtered @ noise_correlation(prepared) @ filtered
    weights = filtered / np.sqrt(max(variance, filtered @ filtered))
    return weights, float(weights @ filtered)


def noise_correlation(prepared: Prepared) -> np.ndarray:
    """Return the correlation of the filtered noise between steps."""
    n_steps, rho = len(prepared.steps), prepared.noise.filtered_autocorrelation
    return toeplitz(np.pad(rho, (0, n_steps))[:n_steps])


def _diagnose(record: Record) -> list[Diagnostic]:
    found = []
    for k, source in enumerate(record.sources):
        if source.summary.move_probability > _MOVES:
            message = (
                f"Source {k} probably moves, or is two sources in turn. Its extent "
                "takes it as one patch that stays in place, so may be wrong."
            )
            found.append(Diagnostic("extent_of_moving_source", message))
    if record.sources and record.head_model != "individual":
        message = (
            "The extent was checked with an accurate head model and coregistration. "
            "This head is approximate, so the extent is less sure than it is shown."
        )
        found.append(Diagnostic("extent_on_approximate_head", message))
    return found
