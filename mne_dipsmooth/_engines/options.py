"""The options of a smoother, checked once."""

from dataclasses import dataclass, replace
from inspect import signature
from numbers import Real
from typing import Any

from .._model.constants import DEFAULTS, Constants
from .._model.prior import DipolePrior
from .._utils.checks import check_choice, check_flag, check_int, check_positive
from .._utils.threads import count_workers
from .particle.constants import PARTICLE

MAX_DIPOLES = 5
_MAX_POSITION_ERROR = 0.02  # m; a head further off than this has no use
_MAX_SWEEPS = 1000
_EXTENT_DIRECTIONS = 160  # a patch shows its size in the faint ones


@dataclass(frozen=True)
class Options:
    """What the user chose, with the defaults filled in."""

    method: str
    max_dipoles: int
    model_error: float | None  # None: from the kind of head
    position_error: float | None  # m per axis; None likewise
    prior: DipolePrior
    n_particles: int | None  # None for the grid method
    n_subsample: int | None  # None for the grid method, or for all particles
    n_threads: int
    constants: Constants = DEFAULTS
    extent: bool = False


def check_options(
    *,
    method: str = "grid",
    max_dipoles: int = MAX_DIPOLES,
    model_error: float | str = "auto",
    position_error: float | str = "auto",
    prior: DipolePrior | None = None,
    n_particles: int | None = None,
    n_subsample: int | str | None = None,
    n_jobs: int | None = None,
    n_sweeps: int | None = None,
    extent: bool = False,
) -> Options:
    """Refuse values that are out of range, or that the method would ignore."""
    check_choice("method", method, ("grid", "particle"))
    check_flag("extent", extent)
    if extent and method != "grid":
        raise ValueError('extent=True needs method="grid". Leave one of them out.')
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
        fix = 'or pass method="particle"'
    else:
        ignored, fix = (
            {"n_sweeps": n_sweeps},
            "and raise n_particles for more precision",
        )
    for name, value in ignored.items():
        if value is not None:
            raise ValueError(
                f'{name} has no effect with method="{method}". Leave it out, {fix}.'
            )
    n_kept, constants = None, DEFAULTS
    if method == "particle":
        n_particles = PARTICLE.n_particles if n_particles is None else n_particles
        n_particles = check_int("n_particles", n_particles, 2)
        n_kept = _n_kept(n_subsample, n_particles)
    if n_sweeps is not None:
        n_sweeps = check_int("n_sweeps", n_sweeps, 2, _MAX_SWEEPS)
        constants = replace(constants, n_sweeps=n_sweeps)
    if extent:
        constants = replace(constants, max_directions=_EXTENT_DIRECTIONS)
    return Options(
        method=method,
        max_dipoles=check_int("max_dipoles", max_dipoles, 1, MAX_DIPOLES),
        model_error=_model_error(model_error),
        position_error=_position_error(position_error, model_error),
        prior=prior,
        n_particles=n_particles,
        n_subsample=n_kept,
        n_threads=count_workers(n_jobs),
        constants=constants,
        extent=bool(extent),
    )


def options_among(arguments: dict[str, Any]) -> Options:
    """Check those of a public function's ``locals()`` that `check_options` takes."""
    names = signature(check_options).parameters.keys() & arguments.keys()
    return check_options(**{name: arguments[name] for name in names})


def _n_kept(value: Any, n_particles: int) -> int | None:
    if value is None:
        return min(PARTICLE.n_subsample, n_particles)
    if not isinstance(value, str):
        return check_int("n_subsample", value, 1, n_particles)
    if value != "all":
        raise ValueError(f'n_subsample must be an int or "all", got {value!r}.')
    return None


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


def _position_error(value: Any, model_error: Any) -> float | None:
    if isinstance(value, str) and value == "auto":
        # A head that is trusted exactly is not out of place either.
        return 0.0 if _model_error(model_error) == 0 else None
    check_positive("position_error", value, allow_zero=True)
    if value > _MAX_POSITION_ERROR:
        raise ValueError(
            f"position_error is in metres, and at most {_MAX_POSITION_ERROR}; got "
            f"{value!r}. 3 mm is 0.003."
        )
    return float(value)
