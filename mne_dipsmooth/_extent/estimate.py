"""The extent of each source, at its peak and at its onset."""

from dataclasses import replace

import numpy as np

from .._inputs.problem import Prepared
from .._model.noise import average_steps
from .._sources.record import Record, SourceRecord
from .._utils.diagnostic import Diagnostic
from .cortex import Cortex
from .label import measure_spread
from .model import summarise_area
from .onset import changes_shape, find_flank
from .topography import Dipole, cell_gain, centres_near, fit_dipole, is_on_cortex

_MOVES = 0.5  # probability beyond which a source is not taken as one still patch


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
    gain = cell_gain(prepared.problem, cortex)
    sources = [
        _add_extent(record, k, dipoles, prepared, cortex, gain)
        for k in range(len(dipoles))
    ]
    record = replace(record, sources=sources)
    return replace(record, diagnostics=(*record.diagnostics, *_diagnose(record)))


def _add_extent(
    record: Record,
    k: int,
    dipoles: list[Dipole],
    prepared: Prepared,
    cortex: Cortex,
    gain: np.ndarray,
) -> SourceRecord:
    dipole, others = dipoles[k], dipoles[:k] + dipoles[k + 1 :]
    source = _without_extent(record.sources[k], len(gain))
    if not is_on_cortex(prepared.problem, cortex, dipole):
        return source
    peak = fit_dipole(prepared, cortex, gain, dipole, others)
    source = replace(
        source,
        extent=peak.probability.astype("f4"),
        extent_area=summarise_area(peak.area_probability),
    )
    if (stop := find_flank(prepared, dipole)) is None:
        return source
    around = gain[centres_near(prepared.problem, cortex, dipole)]
    if spreads := changes_shape(prepared, dipole, others, around, stop):
        # Then it rises by growing, so the flank has its full density already.
        gain = gain * np.abs(dipole.course).max() / np.abs(dipole.course[:stop]).max()
    onset = fit_dipole(prepared, cortex, gain, dipole, others, slice(stop))
    spread = measure_spread(record.grid, onset.probability, peak.probability)
    return replace(
        source,
        onset_extent=onset.probability.astype("f4"),
        onset_extent_area=summarise_area(onset.area_probability),
        onset_extent_time=float(record.times[prepared.edges[stop] - 1]),
        extent_spread=spread if spreads else 0.0,
    )


def _without_extent(source: SourceRecord, n_points: int) -> SourceRecord:
    nowhere, unknown = np.zeros(n_points, "f4"), np.full(3, np.nan)
    return replace(
        source,
        extent=nowhere,
        extent_area=unknown,
        onset_extent=nowhere,
        onset_extent_area=unknown,
        onset_extent_time=np.nan,
        extent_spread=np.nan,
    )


def _diagnose(record: Record) -> list[Diagnostic]:
    found = []
    for k, source in enumerate(record.sources):
        if source.summary.move_probability > _MOVES:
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
