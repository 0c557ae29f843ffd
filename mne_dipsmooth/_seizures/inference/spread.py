"""Whether a rhythm is of one place, or of both hemispheres.

One dipole fits a generalised rhythm well enough, deep in the midline. But that rhythm
has several fields with courses of their own, and its power lies on both sides.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d

from ..constants import DEFAULTS
from .envelope import Envelope
from .rivals import Fields
from .smoother import Rhythm
from .spectra import Spectra

_NOISE = 1.5  # what a few seconds of noise reach, along their loudest directions


class Excess(NamedTuple):
    """What the data hold beyond their noise, at a rhythm's frequencies."""

    n_fields: int  # independent ones, that stand out from the noise
    mass: np.ndarray  # (n_points,) sLORETA's power, squared; it sums to 1
    laterality: float  # from -1, all on the left, to 1


def find_excess(
    spectra: Spectra, path: np.ndarray, steps: slice | np.ndarray, fields: Fields
) -> Excess:
    """Describe these ``steps`` of a rhythm, without assuming that it is a dipole's."""
    noise, energy = spectra.noise[steps], spectra.energy[steps]
    cells = gaussian_filter1d(path[steps] @ spectra.harmonics, 1.5)
    weights = np.minimum(3 * cells, 1) / np.einsum("tfii->tf", noise)
    # A blink in one window is no field of the rhythm.
    loud = np.maximum(energy / (2 * np.median(energy, axis=0) + 1e-300), 1)
    rows = np.concatenate(spectra.values[steps] * np.sqrt(weights / loud)[..., None])
    noise = np.tensordot(weights, noise)
    strengths, filters = eigh((rows.T @ rows.conj()).real, noise)
    extra = np.maximum(strengths - min(_NOISE, strengths[-1] / 2), 0)
    inverse, scale = fields.sloreta
    power = ((inverse @ (noise @ filters)) ** 2).sum(1) @ extra / scale
    mass, x = (power / power.max()) ** 2 * fields.prior, fields.centred[:, 0]
    sides = np.sign(x) * (np.abs(x) > DEFAULTS.midline)
    laterality = mass @ sides / (mass @ np.abs(sides) + 1e-30)
    return Excess(np.sum(strengths > DEFAULTS.own_field), mass / mass.sum(), laterality)


def normal_kind(
    rhythm: Rhythm, envelope: Envelope, fields: Fields, background: float
) -> str | None:
    """Name alpha, chewing and a faint change of the background.

    Another rhythm of one side is a "dipole", as a pair also fits one wide patch.
    """
    on, muscle = envelope.on, rhythm.spectra.muscle
    low, high = np.quantile(envelope.frequency[on], [0.15, 0.85])
    excess = find_excess(rhythm.spectra, rhythm.probability, on, fields)
    is_lateral = abs(excess.laterality) > DEFAULTS.lateralised
    is_faint = envelope.strength < DEFAULTS.waxing
    across, ahead, _ = fields.centred.T
    if DEFAULTS.alpha_band[0] < low and high < DEFAULTS.alpha_band[1]:
        # Alpha does not evolve, or has many sources, or only waxes a little.
        is_steady = high - low < DEFAULTS.steady or excess.n_fields > 2
        is_behind = excess.mass @ ahead < -DEFAULTS.alpha_behind
        if is_behind and not is_lateral and (is_faint or is_steady):
            return "alpha"
    if is_faint and envelope.size[on].max() ** 2 < DEFAULTS.least_power * background:
        return "faint"
    if is_lateral:
        return "dipole"
    is_tense = np.median(muscle[on]) > DEFAULTS.chewing_muscle * muscle.min()
    is_wide = excess.mass @ np.abs(across) > DEFAULTS.chewing_width
    return "chewing" if is_tense and is_wide and high < DEFAULTS.chewing_top else None
