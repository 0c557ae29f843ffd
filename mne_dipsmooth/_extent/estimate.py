"""The extent of each source, at its peak and at its onset."""

from dataclasses import replace

import numpy as np

from .._inputs.problem import Prepared
from .._model.noise import average_steps
from .._sources.record import Record, SourceRecord
from .._utils.diagnostic import Diagnostic
from .constants import EXTENT
from .cortex import Cortex
from .fitter import Dipole, Fitter
from .label import measure_spread
from .model import summarise_area
from .onset import changes_shape, find_flank


def add_extents(record: Record, prepared: Prepared, cortex: Cortex) -> Record:
    """Give each source its extent. One that lies off the cortex gets none."""
    record = replace(record, grid=replace(record.grid, areas=cortex.areas))
    dipoles = [
        Dipole(
            x.summary.peak_position,
            average_steps((x.course * x.active)[:, None], prepared.edges)[:, 0],
        )
        for x in record.sources
    ]
    fitter = Fitter(prepared.problem, cortex)
    sources = [_add_extent(record, k, dipoles, fitter) for k in range(len(dipoles))]
    return replace(record, sources=sources).with_diagnostics(*_diagnose(record))


def _add_extent(
    record: Record, k: int, dipoles: list[Dipole], fitter: Fitter
) -> SourceRecord:
    dipole, others = dipoles[k], dipoles[:k] + dipoles[k + 1 :]
    nowhere, unknown = np.zeros(len(fitter.gain), "f4"), np.full(3, np.nan)
    source = replace(
        record.sources[k],
        extent=nowhere,
        extent_area=unknown,
        onset_extent=nowhere,
        onset_extent_area=unknown,
        onset_extent_time=np.nan,
        extent_spread=np.nan,
    )
    if not fitter.is_on_cortex(dipole):
        return source
    peak = fitter.fit(dipole, others)
    source = replace(
        source,
        extent=peak.probability.astype("f4"),
        extent_area=summarise_area(peak.area_probability),
    )
    if (stop := find_flank(fitter, dipole)) is None:
        return source
    gain = fitter.gain
    if spreads := changes_shape(fitter, dipole, others, stop):
        # Then it rises by growing, so the flank has its full density already.
        gain = gain * np.abs(dipole.course).max() / np.abs(dipole.course[:stop]).max()
    onset = fitter.fit(dipole, others, slice(stop), gain)
    spread = measure_spread(record.grid, onset.probability, peak.probability)
    return replace(
        source,
        onset_extent=onset.probability.astype("f4"),
        onset_extent_area=summarise_area(onset.area_probability),
        onset_extent_time=float(record.times[record.step_of_sample < stop][-1]),
        extent_spread=spread if spreads else 0.0,
    )


def _diagnose(record: Record) -> list[Diagnostic]:
    found = []
    for k, source in enumerate(record.sources):
        if source.summary.move_probability > EXTENT.moving:
            message = (
                "Source {} probably moves, or is two sources in turn. Its extent "
                "takes it as one patch that stays in place, so may be wrong."
            )
            found.append(Diagnostic("extent_of_moving_source", message, [k]))
    if record.sources and record.head_model != "individual":
        message = (
            "The extent was checked with an accurate head model and coregistration. "
            "This head is approximate, so the extent is less sure than it is shown."
        )
        found.append(Diagnostic("extent_on_approximate_head", message))
    return found
