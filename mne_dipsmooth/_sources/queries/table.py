"""The sources as dipoles, as a table and in words."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._atlas.naming import name_points
from ..record import Record, Source
from .anatomy import describe_anatomy, peak_anatomies, sum_by_anatomy
from .probabilities import peak_map

if TYPE_CHECKING:
    from pandas import DataFrame

_SCALARS = (
    "probability",
    "explained",
    "peak_time",
    "peak_amplitude",
    "onset",
    "onset_before_window",
    "half_rise_time",
    "supported_from",
    "gof",
    "region_volume",
    "move_probability",
)
_VECTORS = {
    "onset_interval": ("onset_low", "onset_high"),
    "onset_position": ("onset_x", "onset_y", "onset_z"),
    "half_rise_position": ("half_rise_x", "half_rise_y", "half_rise_z"),
    "peak_position": ("peak_x", "peak_y", "peak_z"),
    "orientation": ("orientation_x", "orientation_y", "orientation_z"),
}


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


def source_frame(sources: list[Source]) -> "DataFrame":
    """Return one row per source, in SI units."""
    from pandas import DataFrame

    columns: dict[str, Any] = {
        name: [getattr(source, name) for source in sources] for name in _SCALARS
    }
    for name, parts in _VECTORS.items():
        for k, part in enumerate(parts):
            columns[part] = [getattr(source, name)[k] for source in sources]
    return DataFrame(columns).rename_axis("source")


def doubt_columns(sources: list[Source]) -> dict[str, list]:
    """Return the columns that say why a source may be no finding."""
    return {
        name: [getattr(x, name) for x in sources]
        for name in ("artefact", "outside", "assumed")
    }


def describe_doubt(source: Source) -> str:
    """Say what explains a source better, if anything does."""
    if source.artefact:
        return f"probably an artefact ({source.artefact})"
    return "probably outside the source space" if source.outside else ""


def describe_onset(source: Source) -> str:
    """Put the onset and its interval in words."""
    if source.onset_before_window:
        return "before the window"
    is_slow = abs(source.peak_time) > 2  # as a seizure is
    factor, form, unit = (1, "z.1f", "s") if is_slow else (1e3, "z.0f", "ms")
    low, high = (
        "before the window" if end == float("-inf") else f"{factor * end:{form}}"
        for end in source.onset_interval
    )
    return f"{factor * source.onset:{form}} {unit} ({low} to {high})"


def describe_source(source: Source) -> str:
    """Put a source in one line."""
    notes = "".join(f"{x}; " for x in (source.assumed, describe_doubt(source)) if x)
    return notes + (
        f"p = {source.probability:.2f}, {source.explained:.0%} of the variance, "
        f"{1e9 * source.peak_amplitude:.0f} nAm at {describe_time(source.peak_time)}, "
        f"{describe_position(source.peak_position)} "
        f"in {1e6 * source.region_volume:.1f} cm³, onset {describe_onset(source)}"
    )


def describe_place(record: Record, k: int) -> str:
    """Name the lobes of a source, or give its position if the anatomy is unknown."""
    source = record.sources[k]
    if (names := name_points(record.grid, record.head_model, None)) is None:
        return describe_position(source.summary.peak_position)
    return describe_anatomy(sum_by_anatomy(names, peak_map(record, source)))


def describe_position(position: np.ndarray) -> str:
    """Write a position in the head frame, in mm."""
    return "head ({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*1e3 * position)


def describe_time(time: float) -> str:
    """Write a time in ms, or a long one in s."""
    return f"{time:z.1f} s" if abs(time) > 2 else f"{1e3 * time:z.0f} ms"


def describe_record(record: Record) -> list[str]:
    """Write a line for each source, one for a best guess, and one of diagnostics."""
    lines = [describe_source(source.summary) for source in record.sources]
    for k, table in enumerate(peak_anatomies(record, None) or ()):
        lines[k] = f"{describe_anatomy(table)}; {lines[k]}"
    lines = [f"{k}: {line}" for k, line in enumerate(lines)]
    if (guess := record.best_guess) is not None:
        source = guess.sources[0].summary
        lines.append(
            f"too weak to confirm ({source.probability:.2f}); if there is a source at "
            f"{describe_time(source.peak_time)}: {describe_place(guess, 0)}"
        )
    if record.diagnostics:
        lines.append(f"diagnostics: {', '.join(x.code for x in record.diagnostics)}")
    return lines
