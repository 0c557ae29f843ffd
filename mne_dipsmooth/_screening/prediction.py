"""Predict each channel from the others, by what the head allows.

Sources all over the brain give the channels the covariance ``K = G Gᵀ``. The
background is modelled as Gaussian with covariance ``a (K + λ I)``, with the noise share
λ fitted by maximum likelihood. The EEG reference and whatever projectors have removed
get a flat prior, so no result depends on them. With ``P`` the precision matrix, the
error in predicting channel i from the rest is ``(P x)ᵢ / Pᵢᵢ`` (Rasmussen and Williams
2006, Gaussian Processes for Machine Learning, section 5.4.2).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._inputs.channels import span

_NOISE_SHARES = np.geomspace(1e-2, 1e2, 21)
_NEIGHBOURS, _KEPT_CHOICES = 3, 4
_SWAP_CANDIDATES = 24  # one of a swapped pair is among the worst predicted


@dataclass(frozen=True)
class Sensors:
    """Channels of one type, as the head model sees them."""

    covariance: np.ndarray  # (n, n): K, with a mean variance of 1
    removed: np.ndarray  # (n_vectors, n): directions that the data tell nothing of
    is_eeg: bool
    _picked: dict[bytes, "Sensors"] = field(default_factory=dict, init=False)

    @classmethod
    def from_fields(
        cls, fields: np.ndarray, removed: np.ndarray, is_eeg: bool
    ) -> "Sensors":
        """Give equal power to the points of ``fields``, (n_points, 3, n_channels)."""
        if is_eeg:
            fields = fields - fields.mean(axis=2, keepdims=True)
            removed = np.vstack([removed, np.full(fields.shape[2], 1.0)])
        norms = np.sqrt(np.einsum("pcn,pcn->p", fields, fields))
        usable = np.isfinite(norms) & (norms > 0)
        rows = (fields[usable] / norms[usable, None, None]).reshape(-1, fields.shape[2])
        return cls(
            rows.T @ rows * fields.shape[2] / max(usable.sum(), 1), removed, is_eeg
        )

    def pick(self, rows: np.ndarray) -> "Sensors":
        """Keep these channels. The last few choices are kept, with their predictors."""
        key = rows.tobytes()
        if np.array_equal(rows, np.arange(len(self.covariance))):
            return self
        if (picked := self._picked.get(key)) is None:
            if len(self._picked) >= _KEPT_CHOICES:
                self._picked.clear()
            picked = self._picked[key] = Sensors(
                self.covariance[np.ix_(rows, rows)], self.removed[:, rows], self.is_eeg
            )
        return picked

    @cached_property
    def predictor(self) -> "Predictor":
        """What predicts each channel from the others."""
        return Predictor(self)

    @cached_property
    def nearest(self) -> np.ndarray:
        """The channels that are most like each, (n, _NEIGHBOURS)."""
        distances = squared_distances(self.covariance)
        np.fill_diagonal(distances, np.inf)
        return np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]


class Predictor:
    """The model's precision matrix, for any background on one set of sensors."""

    def __init__(self, sensors: Sensors) -> None:
        # The removed directions are set apart by a variance below all others.
        removed = span(sensors.removed)
        free = np.eye(len(removed)) - removed @ removed.T
        values, directions = np.linalg.eigh(free @ sensors.covariance @ free + free)
        kept = slice(removed.shape[1], None)
        self._values, self._directions = values[kept] - 1, directions[:, kept].copy()

    def precision(self, scatter: np.ndarray) -> np.ndarray:
        """Return ``P`` at the likeliest share of noise."""
        power = np.sum(self._directions * (scatter @ self._directions), axis=0)
        variances = self._values + _NOISE_SHARES[:, None]
        cost = np.log(np.mean(power / variances, 1)) + np.log(variances).mean(1)
        return (self._directions / variances[cost.argmin()]) @ self._directions.T


def squared_distances(covariance: np.ndarray) -> np.ndarray:
    """Return the variance of the difference between each two channels."""
    variances = np.diag(covariance)
    return variances[:, None] + variances - 2 * covariance


def relative_errors(precision: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return each channel's standardised prediction error, over the median one."""
    errors = np.sum(precision @ scatter * precision, axis=1) / np.diag(precision)
    return np.sqrt(np.maximum(errors, 0) / np.median(errors))


def agreement(precision: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return the correlation of each channel with its prediction."""
    weights = np.eye(len(scatter)) - precision / np.diag(precision)[:, None]
    cross = weights @ scatter
    scale = np.sqrt(np.abs(np.sum(cross * weights, axis=1) * np.diag(scatter)))
    return np.divide(np.diag(cross), scale, out=np.ones(len(scale)), where=scale > 0)


def swap_gains(
    precision: np.ndarray, scatter: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return some channels, and the gain from swapping each with any other, (m, n).

    The gain is the fall in the sum of the logarithms of all channels' squared
    prediction errors. Logarithms keep it blind to how active each region is.
    """
    cross = precision @ scatter
    errors = np.sum(cross * precision, axis=1)[:, None, None]
    first = np.argsort(-relative_errors(precision, scatter))[:_SWAP_CANDIDATES]
    # Swapping i and j adds (P[k, j] - P[k, i]) (x[i] - x[j]) to the error of k.
    weight = precision[:, None, :] - precision[:, first, None]
    shared = cross[:, first, None] - cross[:, None, :]
    change = weight * (2 * shared + weight * squared_distances(scatter)[first])
    return first, -np.log(np.maximum(1 + change / errors, 1e-12)).sum(axis=0)
