"""The prior and the random walk of a dipole's moment, in (22) and (23).

Moments are tuples ``(x, y, z)`` in A·m. The walk is the paper's Gaussian, cut to the
prior's range of strengths and renormalised: the backward filter divides by the
prior, which must be positive wherever the walk can go.
"""

from math import erf, exp, expm1, log, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np

from ..._utils.jit import kernel

Vector = tuple[float, float, float]

_GAUSSIAN_TRIES = 16
_BISECTIONS = 50


class MomentLaw(NamedTuple):
    """The range of strengths, and the walk's sd as a share of the strength."""

    low: float
    high: float
    drift: float


@kernel
def length(q: Vector) -> float:
    """Return the Euclidean norm."""
    return sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])


@kernel
def _combine(a: float, u: Vector, b: float, v: Vector) -> Vector:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@kernel
def _draw_normal(rng: np.random.Generator) -> Vector:
    return rng.standard_normal(), rng.standard_normal(), rng.standard_normal()


@kernel
def draw_moment(law: MomentLaw, rng: np.random.Generator) -> Vector:
    """Draw a uniform orientation and a log-uniform strength."""
    q = _draw_normal(rng)
    scale = law.low * (law.high / law.low) ** rng.random() / length(q)
    return scale * q[0], scale * q[1], scale * q[2]


@kernel
def log_moment_prior(law: MomentLaw, q: Vector) -> float:
    """Return the log density of :func:`draw_moment` in space, Jacobian included."""
    return -log(4 * pi * length(q) ** 3 * log(law.high / law.low))


@kernel
def _ball_mass(radius: float, strength: float, sd: float) -> float:
    """Return the probability that an uncut step ends within ``radius`` of zero."""
    near = (radius - strength) / (sd * sqrt(2.0))
    far = (radius + strength) / (sd * sqrt(2.0))
    bend = sd / (strength * sqrt(2 * pi)) * (exp(-near * near) - exp(-far * far))
    return 0.5 * (erf(near) + erf(far)) - bend


@kernel
def log_step_height(law: MomentLaw, start: Vector) -> float:
    """Return the log density of the walk from ``start`` at its own centre."""
    strength = length(start)
    sd = law.drift * strength
    kept = _ball_mass(law.high, strength, sd) - _ball_mass(law.low, strength, sd)
    return -log((2 * pi) ** 1.5 * sd**3 * kept)


@kernel
def log_step_decay(law: MomentLaw, start: Vector, end: Vector) -> float:
    """Return the walk's log density at ``end``, less :func:`log_step_height`."""
    step = _combine(1.0, end, -1.0, start)
    return -0.5 * (length(step) / (law.drift * length(start))) ** 2


@kernel
def step_moment(law: MomentLaw, start: Vector, rng: np.random.Generator) -> Vector:
    """Draw one step of the walk."""
    strength = length(start)
    sd = law.drift * strength
    for _ in range(_GAUSSIAN_TRIES):
        end = _combine(1.0, start, sd, _draw_normal(rng))
        if law.low <= length(end) <= law.high:
            return end
    # In a narrow range rejection might never end. This draws from the same law.
    radius = _draw_radius(law, strength, rng)
    axis = _combine(1 / strength, start, 0.0, start)
    return _draw_on_sphere(radius, axis, radius * strength / sd**2, rng)


@kernel
def _draw_radius(law: MomentLaw, strength: float, rng: np.random.Generator) -> float:
    """Draw the strength after a step, by inverting its distribution function."""
    sd = law.drift * strength
    low, high = law.low, law.high
    below = _ball_mass(low, strength, sd)
    target = below + rng.random() * (_ball_mass(high, strength, sd) - below)
    for _ in range(_BISECTIONS):
        middle = sqrt(low * high)
        if _ball_mass(middle, strength, sd) < target:
            low = middle
        else:
            high = middle
    return sqrt(low * high)


@kernel
def _draw_on_sphere(
    radius: float, axis: Vector, concentration: float, rng: np.random.Generator
) -> Vector:
    """Draw from the von Mises-Fisher law, which is a Gaussian given its length."""
    cosine = 1 + log1p(rng.random() * expm1(-2 * concentration)) / concentration
    sine = sqrt(max(0.0, 1 - cosine * cosine))
    v = _draw_normal(rng)
    across = _combine(1.0, v, -(v[0] * axis[0] + v[1] * axis[1] + v[2] * axis[2]), axis)
    return _combine(radius * cosine, axis, radius * sine / length(across), across)
