"""A source that is taken to exist, and what is known of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Expectation:
    """One dipole that stands still, or a mirrored pair that fires together."""

    places: np.ndarray  # (n, 1), or (n, 2) with the left first: where it may be
    step: int | None = None  # at which it is active
    axes: np.ndarray | None = None  # (1 or 2, 3) unit vectors along its moments
    positions: np.ndarray | None = None  # (1 or 2, 3) m, if it is fixed
    weights: np.ndarray | float = 1.0  # of the places, beyond any source's prior
    is_guess: bool = False  # whether it is our question, and not the user's claim

    @classmethod
    def guess(cls, location_prior: np.ndarray, step: int) -> "Expectation":
        """Ask where a source would be that is active at ``step``."""
        return cls(np.flatnonzero(location_prior)[:, None], step, is_guess=True)

    def is_confined(self, location_prior: np.ndarray) -> bool:
        """Tell whether it may be at fewer points than any other source."""
        return len(self.places) < int(np.count_nonzero(location_prior))


class Assumed(NamedTuple):
    """One dipole of an expectation, and what the data alone say of it."""

    expectation: Expectation
    column: int  # of the expectation's places
    support: float  # the probability that it is there
    is_misplaced: bool  # whether its field is clearly another dipole's
