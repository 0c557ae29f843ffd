"""The likelihood of every state of one slot, given the other slots.

At level s a moment is Gaussian with variance s² per component, and is integrated
out. With G the gain of a node, d the data and C the covariance of the noise plus the
other dipoles, the log likelihood ratio of one more dipole is::

    (bᵀ (A + I/s²)⁻¹ b - log det(I + s² A)) / 2,   A = G C⁻¹ Gᵀ,   b = G C⁻¹ d

C⁻¹ is a low-rank update of the identity, so A and b come from inner products that
are computed once.
"""

import numpy as np

from ..._utils.jit import inner_kernel, kernel
from .lanes import exp2, flush, largest, load, log2, maximum, splat, store

_LOG2_E = np.float32(1 / np.log(2))
_FLOOR = np.float32(-72)  # log2 of the smallest likelihood, relative to the best
_EXCLUDED = np.float32(-1e30)
UPPER = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


@kernel(fastmath={"contract", "reassoc"})
def normalise_gains(gain: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalise the three components of each gain (n, 3, c); return (3, n, c), gram.

    A singular value s becomes s / sqrt(s² + floor), and the norm is then 1 again.
    An isotropic prior on the result expects less of the moment's direction, so a
    source that is mostly silent, like a radial one in MEG, is not pushed aside.
    """
    n_nodes, _, n_directions = gain.shape
    out = np.empty((3, n_nodes, n_directions), np.float32)
    gram = np.empty((6, n_nodes), np.float32)
    for i in range(n_nodes):
        # Gram-Schmidt with a ridge, which is a Cholesky factorisation of G Gᵀ + floor.
        for j in range(3):
            row, pivot = out[j, i], _dot(gain[i, j], gain[i, j]) + floor
            for c in range(n_directions):
                row[c] = gain[i, j, c]
            for k in range(j):
                earlier = out[k, i]
                factor = _dot(gain[i, j], earlier)
                pivot -= factor**2
                for c in range(n_directions):
                    row[c] -= factor * earlier[c]
            _scale(row, 1 / np.sqrt(pivot))
        for entry in range(6):
            j, k = UPPER[entry]
            gram[entry, i] = _dot(out[j, i], out[k, i])
        trace = max(gram[0, i] + gram[3, i] + gram[5, i], 1e-12)
        for j in range(3):
            _scale(out[j, i], 1 / np.sqrt(trace))
        for entry in range(6):
            gram[entry, i] /= trace
    return out, gram


@kernel(fastmath={"contract", "reassoc"})
def _dot(x: np.ndarray, y: np.ndarray) -> np.float32:
    product = np.float32(0)
    for i in range(len(x)):
        product += x[i] * y[i]
    return product


@inner_kernel
def _scale(x: np.ndarray, factor: float) -> None:
    single = np.float32(factor)
    for i in range(len(x)):
        x[i] *= single


@inner_kernel
def _condition(
    gram: np.ndarray,
    projection: np.ndarray,
    cross: np.ndarray,
    others: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
) -> float:
    """Turn ``gram`` (6, n) and ``projection`` (3, n) into A and b, in place.

    ``others`` rows are (node, level, row of ``cross``). The update is a Cholesky
    factorisation, one component of one dipole at a time, with ``work`` as the
    factor. Returns the log likelihood ratio of the other dipoles together.
    """
    n_nodes = gram.shape[1]
    log_ratio = 0.0
    for column in range(3 * len(others)):
        other, axis = divmod(column, 3)
        node, ridge = others[other, 0], 1.0 / levels[others[other, 1]] ** 2
        x = work[column]
        source = cross[others[other, 2], axis]
        for i in range(3 * n_nodes):
            x[i] = source[i]
        at = axis * n_nodes + node
        for earlier in range(column):
            y = work[earlier]
            factor = y[at]
            for i in range(3 * n_nodes):
                x[i] -= factor * y[i]
        pivot = max(x[at], 0.0) + ridge
        scale = np.float32(1 / np.sqrt(pivot))
        for i in range(3 * n_nodes):
            x[i] *= scale
        explained = projection[axis, node] * scale
        log_ratio += 0.5 * (explained**2 - np.log(pivot / ridge))
        for entry in range(6):
            j, k = UPPER[entry]
            a, u, v = gram[entry], x[j * n_nodes :], x[k * n_nodes :]
            for i in range(n_nodes):
                a[i] -= u[i] * v[i]
        for j in range(3):
            b, u = projection[j], x[j * n_nodes :]
            for i in range(n_nodes):
                b[i] -= u[i] * explained
    return log_ratio


@inner_kernel
def _log2_ratios(
    a: np.ndarray,
    b: np.ndarray,
    levels: np.ndarray,
    power: float,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (n, levels) by an LDL factorisation of A + I/s²."""
    variance = load(levels, 0) * load(levels, 0)
    ridge, volume = 1 / variance, variance * variance * variance
    for i in range(a.shape[1]):
        d0 = maximum(ridge + a[0, i], ridge)
        r0 = 1 / d0
        l1, l2 = r0 * a[1, i], r0 * a[2, i]
        d1 = maximum(ridge + a[3, i] - l1 * a[1, i], ridge)
        r1 = 1 / d1
        e = a[4, i] - l1 * a[2, i]
        l3 = e * r1
        d2 = maximum(ridge + a[5, i] - l2 * a[2, i] - l3 * e, ridge)
        y1 = b[1, i] - l1 * b[0, i]
        y2 = b[2, i] - l2 * b[0, i] - l3 * y1
        fit = r0 * (b[0, i] * b[0, i]) + y1 * y1 * r1 + y2 * y2 / d2
        ratio = fit * _LOG2_E - log2(d0 * d1 * d2 * volume)
        store(out, i, ratio * (0.5 * power))


@inner_kernel
def _exclude_near(
    positions: np.ndarray, node: int, separation: float, out: np.ndarray
) -> None:
    x, y, z = positions[0], positions[1], positions[2]
    limit = np.float32(separation**2)
    for i in range(len(x)):
        if (x[i] - x[node]) ** 2 + (y[i] - y[node]) ** 2 + (
            z[i] - z[node]
        ) ** 2 < limit:
            store(out, i, _EXCLUDED)


@inner_kernel
def _exponentiate(values: np.ndarray) -> float:
    """Turn log2 ratios into ratios over the best state, off included; return that."""
    best = splat(0)
    for i in range(len(values)):
        best = maximum(best, load(values, i))
    top = largest(best)
    for i in range(len(values)):
        ratio = exp2(maximum(load(values, i) - top, _FLOOR - 1))
        store(values, i, flush(ratio, 2.0**_FLOOR))
    return float(top)


@kernel
def emissions(
    gram: np.ndarray,
    projections: np.ndarray,
    positions: np.ndarray,
    cross: np.ndarray,
    others: np.ndarray,
    levels: np.ndarray,
    powers: np.ndarray,
    separation: float,
    on: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Fill ``on`` (n_steps, n, levels) with each state's scaled likelihood.

    ``gram`` (6, n) is the upper triangle of G Gᵀ, ``projections`` (n_steps, 3, n) is
    G d, and ``cross`` (rows, 3, 3 n) holds the products of some nodes' gains with
    all. ``others`` (n_steps, n_others, 3) is (node, level, row of ``cross``), with
    the slots that are off last, at node -1. Each step's likelihood is raised to its
    entry of ``powers``.

    Returns the log of each step's scale, on which off has the likelihood
    ``exp(-scale)``, and the log likelihood ratio of the other slots to no dipole.
    """
    n_steps, _, n_nodes = projections.shape
    log_scales = np.empty(n_steps)
    a, b = np.empty((6, n_nodes), np.float32), np.empty((3, n_nodes), np.float32)
    work = np.empty((3 * others.shape[1], 3 * n_nodes), np.float32)
    log_others = 0.0
    for t in range(n_steps):
        n_on = 0
        while n_on < others.shape[1] and others[t, n_on, 0] >= 0:
            n_on += 1
        _copy(gram, a)
        _copy(projections[t], b)
        log_others += powers[t] * _condition(
            a, b, cross, others[t, :n_on], levels, work
        )
        _log2_ratios(a, b, levels, powers[t], on[t])
        for k in range(n_on):
            _exclude_near(positions, others[t, k, 0], separation, on[t])
        log_scales[t] = _exponentiate(on[t]) * np.log(2)
    return log_scales, log_others


@inner_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[j, i] = source[j, i]
