"""The extent of each source, at its peak and at its onset."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from .._inputs.problem import Prepared
from .._model.noise import average_steps
from .._sources.record import Record, SourceRecord
from .._sources.topography import matched_filter
from .._utils.diagnostic import Diagnostic
from .constants import EXTENT
from .cortex import Cortex
from .fitter import Dipole, Fitter
from .model import main_directions, summarise_area
from .result import label_points


def add_extents(record: Record, prepared: Prepared, cortex: Cortex) -> Record:
    """Give each source its extent. One that lies off the cortex gets none."""
    record = replace(record, grid=replace(record.grid, areas=cortex.areas))
    dipoles = []
    for x in record.sources:
        course = average_steps((x.course * x.active)[:, None], prepared.edges)[:, 0]
        dipoles.append(Dipole(x.summary.peak_position, course))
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
    if (stop := _find_flank(fitter, dipole)) is None:
        return source
    gain = fitter.gain
    if spreads := _changes_shape(fitter, dipole, others, stop):
        # Then it rises by growing, so the flank has its full density already.
        gain = gain * np.abs(dipole.course).max() / np.abs(dipole.course[:stop]).max()
    onset = fitter.fit(dipole, others, slice(stop), gain)
    labels = (label_points(record.grid, x.probability) for x in (onset, peak))
    start, end = (record.grid.positions[points] for points in labels)
    spread = float(np.quantile(KDTree(start).query(end)[0], EXTENT.reached))
    return replace(
        source,
        onset_extent=onset.probability.astype("f4"),
        onset_extent_area=summarise_area(onset.area_probability),
        onset_extent_time=float(record.times[record.step_of_sample < stop][-1]),
        extent_spread=spread if spreads else 0.0,
    )


def _find_flank(fitter: Fitter, dipole: Dipole) -> int | None:
    """Return the fewest steps from the start that show the source rising, if any."""
    if not (onset := _steps_until(dipole.course, EXTENT.onset_share)):
        return None
    whole = fitter.topography(dipole, [], slice(None))
    size = np.sqrt(max(whole.field @ whole.field - len(whole.field), 0)) / whole.scale
    for stop in range(1, _steps_until(dipole.course, EXTENT.latest_share) + 1):
        scale = matched_filter(fitter.problem, dipole.course, slice(stop))[1]
        if size * scale >= (EXTENT.min_size if stop > onset else EXTENT.ample_size):
            return stop
    return None


def _changes_shape(
    fitter: Fitter, dipole: Dipole, others: list[Dipole], stop: int
) -> bool:
    """Tell whether this flank's field, or the longest one's, differs from the rest.

    If two fields differ only by a factor, the square of their second singular value is
    about chi-squared.
    """
    around = fitter.gain[fitter.centres(dipole)]
    basis, powers = main_directions(around, EXTENT.change_directions), []
    for cut in (stop, _steps_until(dipole.course, EXTENT.latest_share)):
        early = fitter.topography(dipole, others, slice(cut))
        late = fitter.topography(dipole, others, slice(cut, None))
        nuisance = basis.T @ (early.nuisance + late.nuisance) @ basis
        fields = np.array([early.field, late.field]) @ basis
        weighted = np.linalg.solve(np.eye(len(nuisance)) + nuisance, fields.T)
        powers.append(np.linalg.eigvalsh(fields @ weighted)[0])
    n = basis.shape[1] - 1
    return bool(max(powers) > n + EXTENT.max_change * np.sqrt(2 * n))


def _steps_until(course: np.ndarray, share: float) -> int:
    """Count the steps before the last rise through a share of the peak; 0 if none."""
    peak = np.abs(course).argmax()
    below = np.flatnonzero(course[:peak] / course[peak] < share)
    return int(below[-1]) + 1 if len(below) else 0


def _diagnose(record: Record) -> Iterator[Diagnostic]:
    for k, source in enumerate(record.sources):
        if source.summary.move_probability > EXTENT.moving:
            yield Diagnostic(
                "extent_of_moving_source",
                "Source {} probably moves, or is two sources in turn. Its extent "
                "takes it as one patch that stays in place, so may be wrong.",
                [k],
            )
    if record.sources and record.head_model != "individual":
        yield Diagnostic(
            "extent_on_approximate_head",
            "The extent was checked with an accurate head model and coregistration. "
            "This head is approximate, so the extent is less sure than it is shown.",
        )
