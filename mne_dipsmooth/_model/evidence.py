"""How well a family of fields explains one topography."""

from collections.abc import Callable
from functools import reduce
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs

from .._utils.jit import kernel

_UNDERFLOW = -60.0  # a log below which single precision would soon be slow and inexact


class Topography(NamedTuple):
    """The field that follows one time course, as measured."""

    field: np.ndarray  # (n_directions,)
    covariance: np.ndarray  # (n_directions, n_directions) of its errors

    def whitener(self) -> np.ndarray:
        """Return the matrix that gives ``field @ whitener`` unit errors."""
        return dtrtri(dpotrf(self.covariance.T, lower=True)[0], lower=True)[0].T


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
    solve = project_dipoles if families.shape[1] == 3 else project
    distances, volumes = solve(np.ascontiguousarray(families), field, mean)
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
    constant = np.log(whitener.diagonal()).sum() + log_normaliser(len(field), dof)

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
    factor, n = dpotrf(scatter.T, lower=True)[0], len(field)
    white = dtrtrs(factor, field, lower=True)[0]
    volume = np.log(factor.diagonal()).sum()
    return float(log_student(white @ white, n, dof) + log_normaliser(n, dof) - volume)


def relative_exp(logs: np.ndarray) -> np.ndarray:
    """Return exp(logs) over its largest, in single precision, which is much faster."""
    return np.exp(np.maximum(logs - logs.max(), _UNDERFLOW, dtype=np.float32))


def log_sum(logs: np.ndarray) -> float:
    """Do as ``scipy.special.logsumexp``, without its cost for each call."""
    return float(logs.max() + np.log(relative_exp(logs).sum(dtype=float)))


def most_power(bases: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Return the most power of each of ``fields`` that one of ``bases`` holds."""
    fits = fields.astype(bases.dtype) @ bases.reshape(-1, bases.shape[2]).T
    fits *= fits
    k = bases.shape[1]
    return reduce(np.add, (fits[:, j::k] for j in range(k))).max(1)


@kernel(fastmath={"contract", "reassoc"})
def orthonormal(families: np.ndarray, ridge: float) -> np.ndarray:
    """Return L⁻¹ F for each family F, where L Lᵀ = F Fᵀ + ridge.

    The ridge is for a silent component, such as the radial one in MEG.
    """
    n, k, d = families.shape
    out = families.copy()
    for p in range(n):
        for i in range(k):
            left = ridge
            for c in range(d):
                left += families[p, i, c] ** 2
            for j in range(i):
                shared = np.float32(0)
                for c in range(d):
                    shared += families[p, i, c] * out[p, j, c]
                for c in range(d):
                    out[p, i, c] -= shared * out[p, j, c]
                left -= float(shared) ** 2
            for c in range(d):
                out[p, i, c] *= np.float32(1 / np.sqrt(left))
    return out


@kernel(fastmath={"contract", "reassoc"})
def project_dipoles(
    families: np.ndarray, field: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `project` for families of three, in one pass over each."""
    distances, volumes = np.empty(len(families)), np.empty(len(families))
    power = np.sum(field**2) + np.sum(mean**2)
    for p in range(len(families)):
        xx, yy, zz, xy, xz, yz = 1.0, 1.0, 1.0, 0.0, 0.0, 0.0
        fx, fy, fz = mean[0], mean[1], mean[2]
        for c in range(len(field)):
            x, y = np.float64(families[p, 0, c]), np.float64(families[p, 1, c])
            z = np.float64(families[p, 2, c])
            xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
            fx, fy, fz = fx + x * field[c], fy + y * field[c], fz + z * field[c]
        a, b = xy / xx, xz / xx  # eliminate x, and then y
        yy, yz, fy = max(yy - a * xy, 1.0), yz - a * xz, fy - a * fx
        zz, fz = max(zz - b * xz - yz * yz / yy, 1.0), fz - b * fx - yz / yy * fy
        distances[p] = power - fx * fx / xx - fy * fy / yy - fz * fz / zz
        volumes[p] = np.sqrt(xx * yy * zz)
    return distances, volumes


@kernel(fastmath={"contract", "reassoc"})
def project(
    families: np.ndarray, field: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared distance under I + FᵀF, and the root of its determinant."""
    n, k, d = families.shape
    distances, volumes = np.full(n, np.sum(field**2) + np.sum(mean**2)), np.ones(n)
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
