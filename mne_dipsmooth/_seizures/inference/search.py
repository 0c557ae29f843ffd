"""Find the rhythms of a seizure, one after another.

A rhythm is a field and a path, which are fitted in turn. The field may drift, and the
one that is kept is that at the rhythm's start: later windows inform it as far as the
drift lets them. A rhythm that is found counts as noise for the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..._model.head_error import HeadError
from ..constants import DEFAULTS
from .smoother import Rhythm, follow
from .spectra import Spectra

_SEED_STEPS, _ROUNDS = 6, 4


def find_rhythms(spectra: Spectra, error: HeadError) -> list[Rhythm]:
    """Return the rhythms, each fitted given the others."""
    rhythms, free = list[Rhythm](), np.ones(len(spectra.times))

    def is_new(seed: Rhythm) -> bool:
        # The late seizure has many fields, which must not crowd out a brief first one.
        is_long = seed.on @ free > DEFAULTS.least_steps
        return is_long and seed.score > DEFAULTS.source_score

    for _ in range(1 if spectra.running else DEFAULTS.max_rhythms):
        seed = max(_seeds(spectra), key=lambda x: (is_new(x), x.score))
        rhythm = refit(seed, error)
        if spectra.running or rhythm.score > DEFAULTS.min_score:
            rhythms.append(rhythm)
            free *= 1 - rhythm.on
            spectra = as_noise(spectra, rhythm, rhythm.field, error)
        elif is_new(seed):  # it came to nothing
            free[:] = 0
        else:
            break
    return rhythms


def as_noise(
    spectra: Spectra, rhythm: Rhythm, field: np.ndarray, error: HeadError
) -> Spectra:
    """Add a rhythm with this field to the noise, at all frequencies while it is on."""
    power = gaussian_filter1d(np.abs(rhythm.spectra.along(field)[0]) ** 2, 1, axis=0)
    fringe = replace(error, size=DEFAULTS.fringe).covariance(field[None])
    pattern = DEFAULTS.shield * np.outer(field, field) + fringe
    power *= rhythm.on[:, None]
    return replace(spectra, noise=spectra.noise + power[..., None, None] * pattern)


def _seeds(spectra: Spectra) -> Iterator[Rhythm]:
    """Follow the field that stands out most in each few seconds."""
    hop = _SEED_STEPS // 2
    for start in range(0, max(len(spectra.times) - hop, 1), hop):
        steps = slice(start, start + _SEED_STEPS)
        energy = spectra.energy[steps]
        sizes = uniform_filter1d(np.log(energy + 1), 3).sum(0)
        k = np.argmax(sizes * (spectra.frequencies > 0.95 * DEFAULTS.band[0]))
        values = spectra.values[steps, k] / np.sqrt(energy[:, k, None] + 1)
        noise = spectra.noise[steps, k].mean(0)
        field = noise @ eigh((values.T @ values.conj()).real, noise)[1][:, -1]
        yield follow(spectra, field / np.linalg.norm(field))


def refit(rhythm: Rhythm, error: HeadError) -> Rhythm:
    """Fit field and path in turn, from a first guess."""
    fits = []
    for _ in range(_ROUNDS):
        rhythm = follow(rhythm.spectra, *_first_field(rhythm, error))
        fits.append(rhythm)
    # Going back to its start may lose a rhythm in some transient before it.
    return max(fits[::-1], key=lambda x: min(x.score, DEFAULTS.source_score))


def _first_field(rhythm: Rhythm, error: HeadError) -> tuple[np.ndarray, np.ndarray]:
    """Return field and covariance, by an information filter from the last window."""
    spectra, field, running = rhythm.spectra, rhythm.field, rhythm.spectra.running
    d, (amplitude, precision) = len(field), spectra.along(field)
    along = np.abs(amplitude) ** 2 * precision
    # Student's t: a cell counts less if it is loud in the other directions too.
    scale = (DEFAULTS.dof + 2 * (spectra.energy - along)) / (DEFAULTS.dof + 2 * d - 2)
    cells = rhythm.probability @ spectra.harmonics
    weights = cells * along / (along + 3 * scale) / scale
    shares = 2 * weights * amplitude.conj()
    pulls = np.einsum("tf,tfd->td", shares, spectra.weighted).real
    sizes = 2 * weights * np.abs(amplitude) ** 2
    information = np.einsum("tf,tfij->tij", sizes, spectra.precision)
    drift = 0 if running else DEFAULTS.drift * np.sqrt(DEFAULTS.window / 2)
    wander = replace(error, size=drift).covariance(field[None])
    # It drifts most along the way that it is seen to go, as when the seizure spreads.
    change = np.linalg.solve(information.sum(0) + np.eye(d), pulls.sum(0)) - field
    wander += (not running) * DEFAULTS.trend * np.outer(change, change)
    total, pull = np.zeros((d, d)), np.zeros(d)
    is_clear = (weights * along).max(1) > DEFAULTS.clear
    first = int(np.argmax((rhythm.on > 0.5) * (1 + is_clear)))
    for step in range(len(pulls) - 1, first - 1, -1):
        forget = np.linalg.inv(np.eye(d) + total @ wander)
        total, pull = forget @ total + information[step], forget @ pull + pulls[step]
    covariance = np.linalg.inv((total + total.T) / 2 + np.eye(d))
    field = covariance @ (pull + 1e-6 * field)
    size = float(np.linalg.norm(field))
    return field / size, covariance / max(size, 0.3) ** 2
