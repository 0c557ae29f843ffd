"""What is believed of the dipoles before the data are seen."""

from dataclasses import dataclass, field
from math import expm1, log1p, sqrt
from typing import Any, Self

import numpy as np

from .._utils.checks import check_positive

_PAPER_SFREQ = 320.0


def _paper_rates(sfreq: float) -> dict[str, Any]:
    """Return the rates per second that give the paper's values per sample."""
    return {
        "birth_rate": -sfreq * log1p(-1 / 100),
        "death_rate": -sfreq * log1p(-1 / 30),
        "diffusion": sfreq * 0.005**2,
        "moment_drift": sfreq / 5**2,
    }


_DEFAULT = _paper_rates(_PAPER_SFREQ)


@dataclass(frozen=True, kw_only=True)
class DipolePrior:
    """How dipoles appear, move and vanish, in SI units.

    Rates are per second, so the prior is the same at every sampling rate. At
    320 Hz the defaults are the values per sample of Vivaldi and Sorrentino.

    Parameters
    ----------
    birth_rate : float
        Dipoles that appear per second.
    death_rate : float
        Rate at which each dipole vanishes, per second.
    diffusion : float
        Variance that a moving dipole's position gains along each axis, in m²/s.
        With 0, dipoles stay where they appear.
    moment_drift : float
        Variance that a moment gains per second, as a share of its squared length.
    initial_count : float
        Poisson rate of the number of dipoles at the first sample.
    strength_range : tuple of float | None
        Bounds of the log-uniform strength in A·m, for ``method="particle"`` only.
        None stands for 1 to 1,000 nAm.
    location : array-like, shape (n_points,) | None
        Relative weight of each source point of the forward solution. A dipole is
        never at a point of weight 0. None takes the grey-matter weights of a
        forward solution that this package built, and weighs the points of any
        other alike. See :meth:`from_subject`.
    """

    birth_rate: float = _DEFAULT["birth_rate"]
    death_rate: float = _DEFAULT["death_rate"]
    diffusion: float = _DEFAULT["diffusion"]
    moment_drift: float = _DEFAULT["moment_drift"]
    initial_count: float = 0.25
    strength_range: tuple[float, float] | None = None
    location: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("birth_rate", "death_rate", "moment_drift", "initial_count"):
            check_positive(name, getattr(self, name))
        check_positive("diffusion", self.diffusion, allow_zero=True)
        # Tuples keep the prior immutable, hashable and comparable.
        if self.strength_range is not None:
            object.__setattr__(self, "strength_range", _as_range(self.strength_range))
        if self.location is not None:
            object.__setattr__(self, "location", _as_weights(self.location))

    @classmethod
    def from_paper(cls, sfreq: float, **changes: Any) -> Self:
        """Make the prior that has the paper's values per sample at any rate.

        Parameters
        ----------
        sfreq : float
            Sampling rate of the recording, in Hz.
        **changes : dict
            Other parameters of :class:`DipolePrior`.

        Returns
        -------
        prior : instance of DipolePrior
            Per sample: birth 1/100, death 1/30, a walk of 5 mm, and a moment walk
            of a fifth of the moment's length.
        """
        check_positive("sfreq", sfreq)
        return cls(**(_paper_rates(sfreq) | changes))


@dataclass(frozen=True)
class StepPrior:
    """A :class:`DipolePrior` over one time step, as the engines take it."""

    birth: float  # probability that a dipole appears
    death: float  # probability that a given dipole vanishes
    walk_sd: float  # m, along each axis
    moment_sd: float  # as a share of the moment's length
    initial_count: float
    strength_range: tuple[float, float]  # A·m


def prior_per_step(prior: DipolePrior, step: float) -> StepPrior:
    """Turn rates per second into values for a step of ``step`` seconds."""
    return StepPrior(
        birth=-expm1(-prior.birth_rate * step),
        death=-expm1(-prior.death_rate * step),
        walk_sd=sqrt(prior.diffusion * step),
        moment_sd=sqrt(prior.moment_drift * step),
        initial_count=prior.initial_count,
        strength_range=prior.strength_range or (1e-9, 1e-6),
    )


def _as_numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a sequence of numbers, got {type(values).__name__}."
        ) from None


def _as_range(bounds: Any) -> tuple[float, float]:
    values = _as_numbers("strength_range", bounds)
    if values.shape != (2,) or not 0 < values[0] < values[1] < np.inf:
        raise ValueError(
            "strength_range must be (low, high) in A·m with 0 < low < high, "
            f"got {bounds!r}."
        )
    return float(values[0]), float(values[1])


def _as_weights(location: Any) -> tuple[float, ...]:
    weights = _as_numbers("location", location)
    if weights.ndim != 1:
        raise ValueError(
            f"location must hold one weight per source point, got shape "
            f"{weights.shape}."
        )
    if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
        raise ValueError("location weights must be finite, at least 0 and not all 0.")
    return tuple(weights.tolist())
