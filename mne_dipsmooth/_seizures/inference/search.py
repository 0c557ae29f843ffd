"""Find the rhythms of a seizure, one after another.

A rhythm is a field and a path, which are fitted in turn. The field may drift, and the
one that is kept is that at the rhythm's start: later windows inform it as far as the
drift lets them. A rhythm that is found counts as noise for the others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..._model.evidence import Topography
from ..._model.head_error import HeadError
from ..constants import DEFAULTS
from .smoother import Path, follow, harmonics
from .spectra import Spectra

_SEED_STEPS, _ROUNDS = 6, 4


class Rhythm(NamedTuple):
    """One field that oscillates."""

    seen: Topography  # of unit norm, without the head's error
    path: Path
    spectra: Spectra  # with the other rhythms in their noise


def find_rhythms(spectra: Spectra, error: HeadError, running: bool) -> list[Rhythm]:
    """Return the rhythms, each fitted given the others."""
    rhythms: list[Rhythm] = []
    rest, free = spectra, np.ones(len(spectra.times))

    def promise(field: np.ndarray) -> tuple[bool, float]:
        # The late seizure has many fields, which must not crowd out a brief first one.
        path = follow(rest, field, running)
        is_new = path.on @ free > DEFAULTS.least_steps
        return is_new and path.score > DEFAULTS.source_score, path.score

    for _ in range(1 if running else DEFAULTS.max_rhythms):
        seed = max(_seeds(rest), key=promise)
        rhythm = refit(rest, seed, error, running)
        if running or rhythm.path.score > DEFAULTS.min_score:
            rhythms.append(rhythm)
            free *= 1 - rhythm.path.on
            rest = as_noise(rest, rhythm, rhythm.seen.field, error)
        elif promise(seed)[0]:  # it looked new, but came to nothing
            free[:] = 0
        else:
            break
    return rhythms


def as_noise(
    spectra: Spectra,
    rhythm: Rhythm,
    field: np.ndarray,
    error: HeadError,
) -> Spectra:
    """Add a rhythm with this field to the noise, at all frequencies while it is on."""
    power = gaussian_filter1d(np.abs(rhythm.spectra.along(field)[0]) ** 2, 1, axis=0)
    fringe = replace(error, size=DEFAULTS.fringe).covariance(field[None])
    pattern = DEFAULTS.shield * np.outer(field, field) + fringe
    return spectra.with_noise(power * rhythm.path.on[:, None], pattern)


def _seeds(spectra: Spectra) -> list[np.ndarray]:
    """Return the field that stands out most in each few seconds."""
    seeds, n_steps = [], len(spectra.times)
    for start in range(0, max(n_steps - _SEED_STEPS // 2, 1), _SEED_STEPS // 2):
        steps = slice(start, start + _SEED_STEPS)
        energy = spectra.energy[steps]
        sizes = uniform_filter1d(np.log(energy + 1), 3).sum(0)
        k = np.argmax(sizes * (spectra.frequencies > 0.95 * DEFAULTS.band[0]))
        values = spectra.values[steps, k] / np.sqrt(energy[:, k, None] + 1)
        noise = spectra.noise[steps, k].mean(0)
        field = noise @ eigh((values.T @ values.conj()).real, noise)[1][:, -1]
        seeds.append(field / np.linalg.norm(field))
    return seeds


def refit(
    spectra: Spectra,
    field: np.ndarray,
    error: HeadError,
    running: bool,
) -> Rhythm:
    """Fit path and field in turn, from a first guess at the field."""
    path, fits = follow(spectra, field, running), []
    for _ in range(_ROUNDS):
        seen = _first_field(spectra, field, path, error, running)
        field, path = seen.field, follow(spectra, seen.field, running)
        fits.append(Rhythm(seen, path, spectra))
    # Going back to its start may lose a rhythm in some transient before it.
    return max(fits[::-1], key=lambda x: min(x.path.score, DEFAULTS.source_score))


def _first_field(
    spectra: Spectra,
    field: np.ndarray,
    path: Path,
    error: HeadError,
    running: bool,
) -> Topography:
    """Run an information filter for the field, from the last window to the first."""
    d, (amplitude, precision) = len(field), spectra.along(field)
    along = np.abs(amplitude) ** 2 * precision
    comb = harmonics(spectra.frequencies)
    # Student's t: a cell counts less if it is loud in the other directions too.
    scale = (DEFAULTS.dof + 2 * (spectra.energy - along)) / (DEFAULTS.dof + 2 * d - 2)
    weights = path.probability @ comb * along / (along + 3 * scale) / scale
    pulls = (
        2 * np.einsum("tf,tfd->td", weights * amplitude.conj(), spectra.weighted).real
    )
    sizes = 2 * weights * np.abs(amplitude) ** 2
    information = np.einsum("tf,tfij->tij", sizes, spectra.precision)
    drift = 0 if running else DEFAULTS.drift * np.sqrt(DEFAULTS.window / 2)
    wander = replace(error, size=drift).covariance(field[None])
    # It drifts most along the way that it is seen to go, as when the seizure spreads.
    change = np.linalg.solve(information.sum(0) + np.eye(d), pulls.sum(0)) - field
    wander += (not running) * DEFAULTS.trend * np.outer(change, change)
    total, pull = np.zeros((d, d)), np.zeros(d)
    is_clear = (weights * along).max(1) > DEFAULTS.clear
    first = int(np.argmax((path.on > 0.5) * (1 + is_clear)))
    for step in range(len(pulls) - 1, first - 1, -1):
        forget = np.linalg.inv(np.eye(d) + total @ wander)
        total, pull = forget @ total + information[step], forget @ pull + pulls[step]
    covariance = np.linalg.inv((total + total.T) / 2 + np.eye(d))
    field = covariance @ (pull + 1e-6 * field)
    size = float(np.linalg.norm(field))
    return Topography(field / size, covariance / max(size, 0.3) ** 2)
