"""A source as an :class:`mne.Dipole`."""

from copy import deepcopy

import mne
import numpy as np

from ..record import Record


def make_dipole(record: Record, index: int) -> mne.Dipole:
    """Return one source over the samples at which it is active."""
    source = record.sources[index]
    active = source.active
    amplitude = np.linalg.norm(source.moments[active], axis=1)
    silent = amplitude[:, None] == 0
    directions = np.where(silent, source.summary.orientation, source.moments[active])
    n_active = sum(other.active[active].astype(int) for other in record.sources)
    note = source.summary.assumed
    return mne.Dipole(
        times=record.times[active],
        pos=source.positions[active],
        amplitude=amplitude,
        ori=directions / np.linalg.norm(directions, axis=1, keepdims=True),
        gof=record.gof[active],
        name=f"Source {index}" + (note and f" ({note})"),
        conf=deepcopy(source.conf),
        khi2=record.misfit[active],
        nfree=np.maximum(record.rank - 6 * n_active, 0),
    )
