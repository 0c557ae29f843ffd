"""Whether a seizure's first seconds are of one place, or of both hemispheres.

One dipole fits a generalised rhythm well enough, deep in the midline. But that rhythm
has several fields with courses of their own, and its power lies on both sides.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d

from ..constants import DEFAULTS
from .rivals import Fields
from .smoother import harmonics
from .spectra import Spectra

_NOISE = 1.5  # what a few seconds of noise reach, along their loudest directions
_RIDGE = 0.03


class Excess(NamedTuple):
    """What the data hold beyond their noise, at a rhythm's frequencies."""

    strengths: np.ndarray  # of each independent field over its noise, decreasing
    power: np.ndarray  # (n_points,) by sLORETA
    mass: np.ndarray  # (n_points,) its square on the prior, which sums to 1
    laterality: float  # from -1, all on the left, to 1


def find_excess(
    spectra: Spectra, path: np.ndarray, steps: slice, fields: Fields
) -> Excess:
    """Describe these ``steps`` of a rhythm, without assuming that it is a dipole's."""
    cells = path[steps] @ harmonics(spectra.frequencies)
    values, noise = spectra.values[steps], spectra.noise[steps]
    weights = np.minimum(3 * gaussian_filter1d(cells, 1.5), 1) / np.einsum(
        "tfii->tf", noise
    )
    rows = (values * np.sqrt(weights)[..., None]).reshape(-1, values.shape[-1])
    noise = np.tensordot(weights, noise)
    strengths, filters = eigh((rows.T @ rows.conj()).real, noise)
    extra = strengths - min(_NOISE, strengths[-1] / 2)
    patterns = noise @ filters * np.sqrt(np.maximum(extra, 0))
    gram = fields.generic + _RIDGE * np.eye(len(noise)) * np.trace(
        fields.generic
    ) / len(noise)
    inverse = fields.gain @ np.linalg.inv(gram)
    power = ((inverse @ patterns) ** 2).sum((1, 2))
    power /= np.maximum((inverse * fields.gain).sum((1, 2)), 1e-30)
    mass, x = (power / power.max()) ** 2 * fields.prior, fields.centred[:, 0]
    left, right = mass[x < -DEFAULTS.midline].sum(), mass[x > DEFAULTS.midline].sum()
    return Excess(
        strengths[::-1],
        power,
        mass / mass.sum(),
        (right - left) / (right + left + 1e-30),
    )
