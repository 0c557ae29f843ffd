"""How well a family of fields explains one topography."""

from collections.abc import Callable
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs

from .._utils.jit import kernel


class Topography(NamedTuple):
    """The field that follows one time course, as measured."""

    field: np.ndarray  # (n_directions,)
    covariance: np.ndarray  # (n_directions, n_directions) of its errors

    def whitener(self) -> np.ndarray:
        """Return the matrix that gives ``field @ whitener`` unit errors."""
        return dtrtri(dpotrf(self.covariance)[0])[0]


def evidence(
    field: np.ndarray, families: np.ndarray, dof: float, mean: np.ndarray | None = None
) -> np.ndarray:
    """Return the log density of a whitened ``field`` under each family.

    A family F, of ``families`` (n, k, n_directions), says that the field is z F plus
    unit noise, with z Gaussian about ``mean`` with unit variances. An unknown scale on
    both makes it Student's t with ``dof`` degrees of freedom. Terms that depend only
    on ``dof`` and the number of directions are left out: see `log_normaliser`.
    """
    mean = np.zeros(families.shape[1]) if mean is None else mean
    field = np.ascontiguousarray(field, float)
    distances, volumes = project(np.ascontiguousarray(families), field, mean)
    return log_student(np.maximum(distances, 0), len(field), dof) - np.log(volumes)


def scanner(
    seen: Topography, size: float, dof: float, mean: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives the log density of ``seen`` for dipoles with any gains.

    Gains are (n, 3, n_directions), or (n, 6, n_directions) for pairs, and each
    component of a moment has the prior sd ``size``.
    """
    whitener = seen.whitener()
    field = seen.field @ whitener
    constant = np.log(np.diag(whitener)).sum() + log_normaliser(len(field), dof)

    def weigh(gain: np.ndarray) -> np.ndarray:
        white = gain.reshape(-1, len(field)) @ (size * whitener).astype(gain.dtype)
        return evidence(field, white.reshape(gain.shape), dof, mean) + constant

    return weigh


def log_student(distance: np.ndarray | float, n: int, dof: float) -> np.ndarray:
    """Return the kernel of Student's t in ``n`` dimensions, at a squared distance."""
    if dof == np.inf:
        return -np.asarray(distance) / 2
    return -(dof + n) / 2 * np.log1p(distance / dof)


def log_normaliser(n: int, dof: float) -> float:
    """Return what `log_student` lacks of a density, but for the 2π of a Gaussian."""
    if dof == np.inf:
        return 0.0
    return lgamma((dof + n) / 2) - lgamma(dof / 2) - n / 2 * np.log(dof / 2)


def log_density(field: np.ndarray, scatter: np.ndarray, dof: float) -> float:
    """Return the log density of one field, under a family of full rank."""
    factor, n = dpotrf(scatter, lower=True)[0], len(field)
    white = dtrtrs(factor, field, lower=True)[0]
    volume = np.log(np.diag(factor)).sum()
    return float(log_student(white @ white, n, dof) + log_normaliser(n, dof) - volume)


def log_sum(logs: np.ndarray) -> float:
    """Do as ``scipy.special.logsumexp``, without its cost for each call."""
    top = logs.max()
    return float(top + np.log(np.exp(np.maximum(logs - top, -60)).sum()))


@kernel(fastmath={"contract", "reassoc"})
def project(
    families: np.ndarray, field: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared distance under I + FᵀF, and the root of its determinant."""
    n, k, d = families.shape
    distances, volumes = np.full(n, field @ field + mean @ mean), np.ones(n)
    factor, fits = np.empty((k, k)), np.empty(k)
    for p in range(n):
        for i in range(k):  # the Cholesky factor of I + F Fᵀ, and forward substitution
            fit = mean[i]
            for c in range(d):
                fit += families[p, i, c] * field[c]
            for j in range(i + 1):
                total = 1.0 if i == j else 0.0
                for c in range(d):
                    total += np.float64(families[p, i, c]) * families[p, j, c]
                for m in range(j):
                    total -= factor[i, m] * factor[j, m]
                if j < i:
                    factor[i, j] = total / factor[j, j]
                    fit -= factor[i, j] * fits[j]
                else:
                    factor[i, i] = np.sqrt(max(total, 1.0))
            fits[i] = fit / factor[i, i]
            distances[p] -= fits[i] ** 2
            volumes[p] *= factor[i, i]
    return distances, volumes
