"""Predict each channel from the others, by what the head allows.

Sources all over the brain give the channels the covariance ``K = G Gᵀ``. The
background is modelled as Gaussian with covariance ``a (K + λ I)``, with the noise share
λ fitted by maximum likelihood. The EEG reference and whatever projectors have removed
get a flat prior, so no result depends on them. With ``P`` the precision matrix, the
error in predicting channel i from the rest is ``(P x)ᵢ / Pᵢᵢ`` (Rasmussen and Williams
2006, Gaussian Processes for Machine Learning, section 5.4.2).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._inputs.channels import span
from .._model.covariance import along, misfit
from .constants import SCREENING

_KEPT_CHOICES = 4


@dataclass(frozen=True)
class Sensors:
    """Channels of one type, as the head model sees them."""

    covariance: np.ndarray  # (n, n): K, with a mean variance of 1
    removed: np.ndarray  # (n_vectors, n): directions that the data tell nothing of
    across: np.ndarray | None  # (n,) m to the right, of electrodes; None for MEG
    _picked: dict[bytes, "Sensors"] = field(default_factory=dict, init=False)

    @property
    def is_eeg(self) -> bool:
        """Whether these are electrodes."""
        return self.across is not None

    @classmethod
    def from_fields(
        cls, fields: np.ndarray, removed: np.ndarray, across: np.ndarray | None
    ) -> "Sensors":
        """Give equal power to the points of ``fields``, (n_points, 3, n_channels)."""
        if across is not None:
            fields = fields - fields.mean(axis=2, keepdims=True)
            removed = np.vstack([removed, np.full(fields.shape[2], 1.0)])
        norms = np.sqrt(np.einsum("pcn,pcn->p", fields, fields))
        usable = np.isfinite(norms) & (norms > 0)
        rows = fields[usable]
        rows *= 1 / norms[usable, None, None]
        rows = rows.reshape(-1, fields.shape[2])
        return cls(
            rows.T @ rows * fields.shape[2] / max(usable.sum(), 1), removed, across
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
                self.covariance[np.ix_(rows, rows)],
                self.removed[:, rows],
                None if self.across is None else self.across[rows],
            )
        return picked

    @property
    def sides(self) -> np.ndarray:
        """Ones at the left electrodes, and at the right ones, (2, n)."""
        return 1.0 * (np.outer([-1, 1], np.asarray(self.across)) > SCREENING.midline)

    def by_sides(self) -> "Sensors":
        """Give each side of the head a reference of its own."""
        return replace(self, removed=np.vstack([self.removed, self.sides]))

    @cached_property
    def predictor(self) -> "Predictor":
        """What predicts each channel from the others."""
        return Predictor(self)

    def completed(self, scatter: np.ndarray) -> np.ndarray:
        """Put the likeliest values into what projectors took out of the EEG.

        Electrodes of unconnected chains can then be compared. The reference stays.
        """
        removed = span(self.removed) if self.is_eeg else np.empty((0, 0))
        if removed.shape[1] < 2:
            return scatter
        unit = np.eye(len(scatter))
        weighted = np.linalg.solve(
            self.covariance + SCREENING.filling_noise * unit, removed
        )
        filling = removed @ np.linalg.solve(weighted.T @ removed, weighted.T)
        operator = unit - filling + filling.mean(axis=0)
        return operator @ scatter @ operator.T

    @cached_property
    def nearest(self) -> np.ndarray:
        """The channels that are most like each, (n, n_neighbours)."""
        distances = squared_distances(self.covariance)
        np.fill_diagonal(distances, np.inf)
        count = SCREENING.neighbours
        return np.argpartition(distances, count, axis=1)[:, :count]


class Predictor:
    """The model's precision matrix, for any background on one set of sensors."""

    def __init__(self, sensors: Sensors) -> None:
        # The removed directions are set apart by a variance below all others.
        removed = span(sensors.removed)
        free = sensors.covariance + np.eye(len(removed))
        free -= removed @ (removed.T @ free)
        values, directions = np.linalg.eigh(free - free @ removed @ removed.T)
        # Electrodes of two unconnected chains share no part of what is removed.
        self.are_joined = np.abs(removed @ removed.T) > 1e-9
        kept = slice(removed.shape[1], None)
        self._values, self.directions = values[kept] - 1, directions[:, kept].copy()

    def precision(self, scatter: np.ndarray) -> np.ndarray:
        """Return ``P`` at the likeliest share of noise."""
        variances = self._values + np.geomspace(*SCREENING.noise_shares, 21)[:, None]
        cost = misfit(along(self.directions, scatter), variances)
        root = self.directions * variances[cost.argmin()] ** -0.5
        return root @ root.T


def squared_distances(covariance: np.ndarray) -> np.ndarray:
    """Return the variance of the difference between each two channels."""
    variances = np.diag(covariance)
    return variances[:, None] + variances - 2 * covariance


def relative_errors(precision: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return each channel's standardised prediction error, over the median one."""
    errors = along(precision, scatter) / np.diag(precision)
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
    first = np.argsort(-relative_errors(precision, scatter))[
        : SCREENING.swap_candidates
    ]
    # Swapping i and j adds (P[k, j] - P[k, i]) (x[i] - x[j]) to the error of k.
    weight = precision[:, None, :] - precision[:, first, None]
    shared = cross[:, first, None] - cross[:, None, :]
    change = weight * (2 * shared + weight * squared_distances(scatter)[first])
    return first, -np.log(np.maximum(1 + change / errors, 1e-12)).sum(axis=0)
