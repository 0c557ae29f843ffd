"""Randomness that can be repeated."""

from numbers import Integral

import numpy as np

Rng = int | np.random.Generator | None


def seeded(rng: Rng) -> tuple[int | None, np.random.Generator]:
    """Return a seed that repeats the run, if there is one, and a generator."""
    if rng is None:
        rng = int(np.random.default_rng().integers(2**31))
    try:
        entropy = np.random.default_rng(rng).integers(2**63)
    except (TypeError, ValueError):
        raise ValueError(
            "rng must be None, an int of at least 0 or a numpy.random.Generator, "
            f"got {rng!r}."
        ) from None
    seed = int(rng) if isinstance(rng, Integral) else None
    return seed, np.random.default_rng(entropy)
