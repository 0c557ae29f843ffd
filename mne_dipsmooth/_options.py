"""The options of a smoother, checked once."""

import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ._prior import DipolePrior

MOST_DIPOLES = 5
_N_PARTICLES, _N_SUBSAMPLE = 10_000, 100


@dataclass(frozen=True)
class Options:
    """What the user chose, with the defaults filled in."""

    method: str
    max_dipoles: int
    model_error: float | None  # None: from the kind of head
    prior: DipolePrior
    n_particles: int | None  # None for the grid method
    n_subsample: int | None  # None for the grid method, or for all particles
    n_threads: int


def check_options(
    *,
    method: Any,
    max_dipoles: Any,
    model_error: Any,
    prior: Any,
    n_particles: Any,
    n_subsample: Any,
    n_jobs: Any,
) -> Options:
    """Refuse values that are out of range, or that the method would ignore."""
    if not isinstance(method, str) or method not in ("grid", "particle"):
        raise ValueError(f'method must be "grid" or "particle", got {method!r}.')
    prior = DipolePrior() if prior is None else prior
    if not isinstance(prior, DipolePrior):
        raise TypeError(
            f"prior must be a DipolePrior or None, got {type(prior).__name__}. For "
            "weights over the source points, pass DipolePrior(location=weights)."
        )
    if method == "grid":
        ignored = {
            "n_particles": n_particles,
            "n_subsample": n_subsample,
            "prior.strength_range": prior.strength_range,
        }
        for name, value in ignored.items():
            if value is not None:
                raise ValueError(
                    f'{name} has no effect with method="grid". Leave it out, or pass '
                    'method="particle".'
                )
    else:
        n_particles, n_subsample = _particle_counts(n_particles, n_subsample)
    return Options(
        method=method,
        max_dipoles=_whole("max_dipoles", max_dipoles, 1, MOST_DIPOLES),
        model_error=_model_error(model_error),
        prior=prior,
        n_particles=n_particles,
        n_subsample=n_subsample,
        n_threads=count_workers(n_jobs),
    )


def count_workers(n_jobs: Any) -> int:
    """Read ``n_jobs`` as MNE does: None is 1, and -1 is every core."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a positive int, -1 for all cores, or None, got {n_jobs!r}."
        )
    n_jobs = int(n_jobs)
    return n_jobs if n_jobs > 0 else max((os.cpu_count() or 1) + 1 + n_jobs, 1)


def _whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an int, got {value!r}.")
    value = int(value)
    if value < low or (high is not None and value > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {value}.")
    return value


def _particle_counts(n_particles: Any, n_subsample: Any) -> tuple[int, int | None]:
    n_particles = _N_PARTICLES if n_particles is None else n_particles
    n_particles = _whole("n_particles", n_particles, 2)
    if n_subsample is None:
        return n_particles, min(_N_SUBSAMPLE, n_particles)
    if isinstance(n_subsample, str):
        if n_subsample != "all":
            raise ValueError(
                f'n_subsample must be an int or "all", got {n_subsample!r}.'
            )
        return n_particles, None
    return n_particles, _whole("n_subsample", n_subsample, 1, n_particles)


def _model_error(value: Any) -> float | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f'model_error must be a number or "auto", got {value!r}.')
    if not 0 <= float(value) < 1:
        raise ValueError(
            f"model_error must be at least 0 and below 1, got {value!r}. It is a "
            "fraction: 0.03 means 3%."
        )
    return float(value)
