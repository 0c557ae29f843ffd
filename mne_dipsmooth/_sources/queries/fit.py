"""The goodness of fit, beside the best that the noise allows."""

import numpy as np

from ..record import Record


def attainable_fit(record: Record, sample: int) -> float:
    """Return the fit, in percent, of dipoles that leave only noise at a sample.

    Each active dipole also fits three of the noise's dimensions. The noise of one
    sample is only known on average, so the fit itself is the lower bound.
    """
    gof = float(record.gof[sample])
    power = record.misfit[sample] / max(1 - gof / 100, 1e-12)
    n_free = record.rank - 3 * sum(bool(x.active[sample]) for x in record.sources)
    noise = max(n_free, 0) * record.settings["noise_level"]
    # The level is measured along the brain's fields, where noise is loudest.
    noise = min(noise, np.median(record.misfit))
    return max(gof, 100 * (1 - noise / max(power, 1e-300)))
