"""Tell a source that repeats in the trials from an event in a few of them.

The noise is measured before the window, so a blink in one trial passes for a source.
Each source's size is therefore measured again in the trials' residuals, by the filter
that matches its field and its time course. That gives Student's t, which is 1 for an
event in one trial, however large.
"""

from collections.abc import Iterator

import numpy as np

from .._inputs.head import Head
from .._inputs.samples.trials import Average
from .._sources.record import Record
from .._utils.diagnostic import Diagnostic
from .constants import THRESHOLDS


def unrepeated_sources(
    record: Record, head: Head, average: Average
) -> Iterator[Diagnostic]:
    """Name the sources that few of the trials show."""
    evoked, residuals = average
    if residuals is None or not record.sources:
        return
    residuals = residuals[:, [evoked.ch_names.index(x) for x in head.info.ch_names]]
    first = int(np.abs(evoked.times - record.times[0]).argmin())
    window = slice(first, first + len(record.times))
    for k, source in enumerate(record.sources):
        offsets = record.grid.positions - source.summary.peak_position
        fields = head.fields(np.vecdot(offsets, offsets).argmin(keepdims=True))[0]
        spatial = source.summary.orientation @ fields @ head.whitener.T @ head.whitener
        course, scatter = source.course * source.active, spatial @ residuals
        scatter = scatter[:, window] - np.nanmedian(scatter, axis=1, keepdims=True)
        error = np.sqrt(np.mean((scatter @ course) ** 2))
        if not abs(spatial @ record.data @ course) >= THRESHOLDS.min_t * error:
            yield Diagnostic(
                "unrepeated_source",
                f"Source {{}} comes from only a small part of the {record.nave:.0f} "
                "epochs, as an artefact or a burst of the background would. Look at "
                "the single epochs before you trust it.",
                [k],
            )
