"""The grid smoother's vector kernels in plain numba, to measure what ``lanes`` buys.

They take the same arrays. Loops run over whole arrays where they can, so that the
compiler vectorises them; level mixing goes to BLAS, and exp2 and log2 are polynomials.
"""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from numba import njit

from mne_dipsmooth._engines.grid import conditional
from mne_dipsmooth._engines.grid.emission import _FLOOR, _LOG2_E, _condition, _copy
from mne_dipsmooth._engines.grid.hmm import _TINY
from mne_dipsmooth._engines.grid.model import MOVING, N_LEVELS, STILL

_FAST = {"contract", "reassoc", "nnan", "nsz"}
fast = njit(nogil=True, error_model="numpy", fastmath=_FAST)
f4, i4 = np.float32, np.int32
_EXP = tuple(map(f4, np.cumprod([1.0, *(np.log(2) / np.arange(1, 7))])))
_LOG = tuple(map(f4, 2 / np.log(2) / np.arange(1, 8, 2)))
_ROOT_HALF = f4(np.sqrt(0.5)).view(i4)


@fast
def _exp2(x):
    whole = np.rint(x)
    r, c = x - whole, _EXP
    rest = c[0] + r * (
        c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * (c[5] + r * c[6]))))
    )
    return i4(f4(rest).view(i4) + (i4(whole) << 23)).view(f4)


@fast
def _log2(x):
    bits = f4(x).view(i4)
    exponent = i4(i4(bits - _ROOT_HALF) >> 23)
    mantissa = i4(bits - (exponent << 23)).view(f4)
    z, c = (mantissa - f4(1)) / (mantissa + f4(1)), _LOG
    return f4(exponent) + z * (c[0] + z * z * (c[1] + z * z * (c[2] + z * z * c[3])))


@fast
def _log2_ratios(a, b, level, half_power, out):
    ridge, volume = f4(1) / (level * level), level**6
    for i in range(len(out)):
        d0 = max(ridge + a[0, i], ridge)
        r0 = f4(1) / d0
        l1, l2 = r0 * a[1, i], r0 * a[2, i]
        d1 = max(ridge + a[3, i] - l1 * a[1, i], ridge)
        r1 = f4(1) / d1
        e = a[4, i] - l1 * a[2, i]
        d2 = max(ridge + a[5, i] - l2 * a[2, i] - e * r1 * e, ridge)
        y1 = b[1, i] - l1 * b[0, i]
        y2 = b[2, i] - l2 * b[0, i] - e * r1 * y1
        fit = r0 * b[0, i] * b[0, i] + y1 * y1 * r1 + y2 * y2 / d2
        out[i] = (fit * _LOG2_E - _log2(d0 * d1 * d2 * f4(volume))) * half_power


@fast
def emissions(gram, projections, positions, cross, others, levels, powers, apart, on):
    n_steps, _, n = projections.shape
    log_scales, log_others = np.empty(n_steps), 0.0
    a, b, by_level = np.empty((6, n), f4), np.empty((3, n), f4), np.empty((8, n), f4)
    work, flat = np.empty((3 * others.shape[1], 3 * n), f4), by_level.reshape(-1)
    x, y, z = positions[0], positions[1], positions[2]
    for t in range(n_steps):
        active = others[t, : np.sum(others[t, :, 0] >= 0)]
        _copy(gram, a)
        _copy(projections[t], b)
        log_others += powers[t] * _condition(a, b, cross, active, levels, work)
        for k in range(N_LEVELS):
            _log2_ratios(a, b, levels[k], f4(powers[t] / 2), by_level[k])
        for j in active[:, 0]:
            for i in range(n):
                square = (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2
                if square < f4(apart**2):
                    by_level[:, i] = -1e30
        # As integers, positive floats keep their order, and their maximum vectorises.
        best, bits = i4(0), flat.view(i4)
        for i in range(len(bits)):
            best = max(best, bits[i])
        top = i4(best).view(f4)
        for i in range(len(flat)):
            ratio = _exp2(max(flat[i] - top, _FLOOR - f4(1)))
            flat[i] = ratio if ratio > f4(2.0**_FLOOR) else f4(0)
        for i in range(n):
            for k in range(N_LEVELS):
                on[t, i, k] = by_level[k, i]
        log_scales[t] = top * np.log(2)
    return log_scales, log_others


@fast
def _total(states, i):
    mass = f4(0)
    for k in range(N_LEVELS):
        mass += states[STILL, i, k] + states[MOVING, i, k]
    return mass


@fast
def _switch(states, matrix, out):
    a, b = states[STILL].reshape(-1), states[MOVING].reshape(-1)
    for mode in range(2):
        u, v, own = matrix[STILL, mode], matrix[MOVING, mode], out[mode].reshape(-1)
        for i in range(len(a)):
            own[i] = u * a[i] + v * b[i]


@fast
def forward(on, log_scales, weights, prior, walk, alpha, rest, norms, start):
    n_steps, n, _ = on.shape
    switched, leaving = np.empty((2, n, N_LEVELS), f4), np.empty((n, N_LEVELS), f4)
    newborn = prior.newborn.reshape(2, 1, -1) * weights.reshape(1, n, 1)
    first = prior.first.reshape(2, 1, -1) * weights.reshape(1, n, 1)
    kept, (indptr, indices, steps) = np.zeros(n, np.bool_), walk
    for i in range(n if start else 0):
        kept[i] = _total(alpha[start - 1], i) > 0
    for t in range(start, n_steps):
        here, moving = alpha[t], alpha[t, MOVING]
        here.fill(0)
        born, off, entry = prior.start, 1 - prior.start, first
        if t:
            _switch(alpha[t - 1], prior.switch, switched)
            np.dot(switched[STILL], prior.hop, here[STILL])
            if prior.switch[STILL, MOVING] > 0:
                np.dot(switched[MOVING], prior.hop, leaving)
                for i in np.flatnonzero(kept):
                    for entry_ in range(indptr[i], indptr[i + 1]):
                        j, step = indices[entry_], steps[entry_]
                        for k in range(N_LEVELS):
                            moving[j, k] += step * leaving[np.uint64(i), k]
            free = rest[t - 1] + prior.death * (1 - rest[t - 1])
            born, off, entry = free * prior.birth, free * (1 - prior.birth), newborn
        mass, emission = f4(0), on[t].reshape(-1)
        for mode in range(2):
            own, new = here[mode].reshape(-1), entry[mode].reshape(-1)
            for i in range(len(own)):
                own[i] = (own[i] * f4(1 - prior.death) + new[i] * f4(born)) * emission[
                    i
                ]
                mass += own[i]
        off *= np.exp(-log_scales[t])
        norms[t] = off + mass
        rest[t], least = off / norms[t], f4(prior.negligible * norms[t])
        for i in range(n):
            kept[i] = _total(here, i) > least * weights[i]
            if not kept[i]:
                for k in range(N_LEVELS):
                    here[STILL, i, k] = here[MOVING, i, k] = 0
        flat, scale = here.reshape(-1), f4(1 / norms[t])
        for i in range(len(flat)):
            flat[i] = flat[i] * scale if flat[i] * scale > _TINY else f4(0)


@fast
def marginals(on, log_scales, weights, prior, walk, alpha, norms):
    n_steps, n, _ = on.shape
    out, (indptr, indices, steps) = np.zeros((n_steps, n), f4), walk
    hop_back = np.ascontiguousarray(prior.hop.T * f4(1 - prior.death))
    ahead, mixed = np.zeros((2, n, N_LEVELS), f4), np.zeros((2, n, N_LEVELS), f4)
    message, walked = np.empty((2, n, N_LEVELS), f4), np.empty((n, N_LEVELS), f4)
    switch_back, free, ends = np.ascontiguousarray(prior.switch.T), 1.0, 1.0
    for t in range(n_steps - 1, -1, -1):
        states = alpha[t]
        kept = np.flatnonzero(np.array([_total(states, i) > 0 for i in range(n)]))
        walked.fill(0)
        if prior.switch[STILL, MOVING] > 0:
            for i in kept:
                for entry in range(indptr[i], indptr[i + 1]):
                    j, step = indices[entry], steps[entry]
                    for k in range(N_LEVELS):
                        walked[np.uint64(i), k] += step * ahead[MOVING, j, k]
            np.dot(walked, hop_back, mixed[MOVING])
        np.dot(ahead[STILL], hop_back, mixed[STILL])
        _switch(mixed, switch_back, message)
        ahead.fill(0)
        born, scale = f4(0), f4(1 / norms[t])
        for node in kept:
            i, mass, births = np.uint64(node), f4(0), f4(0)
            for mode in range(2):
                for k in range(N_LEVELS):
                    value = message[mode, i, k] + f4(ends)
                    mass += value * states[mode, i, k]
                    value *= on[t, i, k] * scale
                    ahead[mode, i, k] = value = value if value > _TINY else f4(0)
                    births += value * prior.newborn[mode, k]
            out[t, i] = mass
            born += births * weights[i]
        off = free * np.exp(-log_scales[t]) / norms[t]
        free = prior.birth * born + (1 - prior.birth) * off
        ends = prior.death * free
    return out


@contextmanager
def without_lanes():
    """Let the smoother use these kernels. Drawing a path, which is quick, stays."""
    kernels = {"emissions": emissions, "forward": forward, "marginals": marginals}
    with patch.multiple(conditional, **kernels):
        yield
