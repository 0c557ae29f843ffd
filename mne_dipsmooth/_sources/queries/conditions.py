"""Questions about the sources of two results."""

import numpy as np
from scipy.spatial.distance import cdist

from ..record import Record, SourceRecord
from .probabilities import sample_at, source_map

_N_QUANTILES = 256

Chosen = tuple[Record, SourceRecord]  # a result, and one of its sources


def distance_probability(
    one: Chosen, other: Chosen, distance: float, same_head: bool
) -> float:
    """Return the probability that two sources peak over ``distance`` (m) apart.

    The engine's draws lack the blur that the maps have for the head's shift. In one
    head that shift moves both sources alike, so there the draws are compared.
    """
    a, b = (record.grid.mri_positions for record, _ in (one, other))
    if a.shape != b.shape or not np.allclose(a, b, atol=1e-5):
        raise ValueError(
            "The results have different source points, so their places cannot be "
            "compared. Use one source space for both, or compare their to_mni() maps."
        )
    points = _drawn_points if same_head else _mapped_points
    return float(np.mean(cdist(a[points(*one)], a[points(*other)]) > distance))


def _drawn_points(record: Record, source: SourceRecord) -> np.ndarray:
    """Return, of each draw at the peak, the dipole that the source's map favours."""
    sample = sample_at(record, source.summary.peak_time)
    draws = record.draws[:, record.step_of_sample[sample]]
    mass = np.append(source_map(record, source, sample), 0)[draws]
    chosen = draws[np.arange(len(draws)), mass.argmax(1)][mass.any(1)]
    return chosen if len(chosen) else _mapped_points(record, source)


def _mapped_points(record: Record, source: SourceRecord) -> np.ndarray:
    """Return points that stand for equal shares of the map at the peak."""
    mass = source_map(record, source, sample_at(record, source.summary.peak_time))
    return np.searchsorted(
        np.cumsum(mass), (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    )


def lead_probability(first: Chosen, second: Chosen, lead: float) -> float:
    """Return the probability that ``first`` starts over ``lead`` (s) earlier.

    One result's draws are joint, and are compared in pairs; two results' are not.
    """
    # An onset before the window is only known to be no later than its start.
    early = np.maximum(first[1].onset_draws, first[0].times[0])
    early = early if first[0] is second[0] else early[:, None]
    return float(np.mean(early + lead < second[1].onset_draws))
