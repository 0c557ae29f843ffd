"""The layout of a result file, as ``doc/files.rst`` describes it.

Each table lists datasets of one group. Their names, types and axes are the format, and
those of a release never change.

Each version is the one before plus entries that are ``optional`` and groups that may be
absent, so one reader opens all; migrate.py moves what older ones held elsewhere. To
save a new field, give it a default in its dataclass, and add an optional entry to that
class's table: ESTIMATE for a Record, COURSES for a SourceRecord, SUMMARIES for a
Source, GRID for a SourceGrid. All sources have it, or none. If tests/data has a file
of this VERSION, raise it.
"""

from typing import NamedTuple

FORMAT = "mne-dipsmooth result"
VERSION = 3


class Entry(NamedTuple):
    """One dataset. Axes of the same name have the same length."""

    dtype: str  # of NumPy, or "text" for UTF-8
    axes: tuple[str | int, ...] = ()
    attribute: str = ""  # that holds it in the code, if that has another name
    optional: bool = False  # None is not written, and what is absent keeps its default


Table = dict[str, Entry]


def _floats(axes: tuple[str | int, ...], *names: str, optional: bool = False) -> Table:
    return dict.fromkeys(names, Entry("<f8", axes, optional=optional))


RECORDING: Table = {
    "times": Entry("<f8", ("sample",)),
    "step_of_sample": Entry("<i8", ("sample",)),
    "data": Entry("<f8", ("channel", "sample")),
    "nave": Entry("<f8"),
    "rank": Entry("<i8"),
}
INFO: Table = {
    **_floats((), "sfreq", "highpass", "lowpass"),
    "custom_reference": Entry("<i8", (), "custom_ref_applied"),
    "device_to_head": Entry("<f8", (4, 4), "dev_head_t", optional=True),
}
CHANNELS: Table = {
    "name": Entry("text", ("channel",), "ch_name"),
    **dict.fromkeys(("kind", "coil_type", "unit"), Entry("<i8", ("channel",))),
    "frame": Entry("<i8", ("channel",), "coord_frame"),
    "location": Entry("<f8", ("channel", 12), "loc"),
}
PROJECTORS: Table = {
    "vector": Entry("<f8", ("projector", "channel")),
    "kind": Entry("<i8", ("projector",)),
    "active": Entry("bool", ("projector",)),
}
GRID: Table = {
    "kind": Entry("text"),
    "positions": Entry("<f8", ("point", 3)),
    "spacing": Entry("<f8"),
    "volumes": Entry("<f8", ("point",)),
    "vertices": Entry("<i8", ("point",)),
    "space_sizes": Entry("<i8", ("space",)),
    "mri_to_head": Entry("<f8", (4, 4), "mri_head_t"),
    **_floats(("point",), "weights", "areas", optional=True),
}
ESTIMATE: Table = {
    "fitted": Entry("<f8", ("channel", "sample")),
    **_floats(("sample",), "gof", "misfit"),
    "count_probability": Entry("<f8", ("step", "count")),
    "intensity": Entry("<f4", ("step", "point")),
    "draws": Entry("<i4", ("draw", "step", "slot")),
    "settings": Entry("text"),
    "mark": Entry("<f8", optional=True),
    "later_sources": Entry("<i8", ("later_source",), optional=True),
    "filters": Entry("<f8", ("source", "channel"), optional=True),
    "crosstalk": Entry("<f8", ("source", "source"), optional=True),
    "n_incompatible": Entry("<i8", optional=True),
}
ALTERNATIVES: Table = {
    "source": Entry("<i8", ("alternative",)),
    "probability": Entry("<f8", ("alternative",)),
    "positions": Entry("<f8", ("alternative", 2, 3)),
    "places": Entry("text", ("alternative", 2)),
    "source_place": Entry("text", ("alternative",)),
}
WIDESPREAD: Table = {
    **_floats((), "probability", "time"),
    "sloreta": Entry("<f4", ("point",)),
}
DIAGNOSTICS: Table = {
    **dict.fromkeys(("code", "message"), Entry("text", ("diagnostic",))),
    "sources": Entry("text", ("diagnostic",), optional=True),
}
SUMMARIES: Table = {
    **_floats(("source",), "probability", "move_probability", "explained", "gof"),
    **_floats(("source",), "onset", "half_rise_time", "peak_time", "supported_from"),
    **_floats(("source",), "peak_amplitude", "region_volume"),
    **_floats(("source", 3), "onset_position", "half_rise_position", "peak_position"),
    "onset_interval": Entry("<f8", ("source", 2)),
    "orientation": Entry("<f8", ("source", 3)),
    **dict.fromkeys(("artefact", "assumed"), Entry("text", ("source",), optional=True)),
    "outside": Entry("bool", ("source",), optional=True),
}
COURSES: Table = {
    **dict.fromkeys(("active", "supported"), Entry("bool", ("source", "sample"))),
    **_floats(("source", "sample", 3), "positions", "moments"),
    **_floats(("source", "sample"), "course", "course_error"),
    "onset_draws": Entry("<f8", ("source", "onset_draw")),
    "extent": Entry("<f4", ("source", "point"), optional=True),
    "onset_extent": Entry("<f4", ("source", "point"), optional=True),
    **_floats(("source", 3), "extent_area", "onset_extent_area", optional=True),
    **_floats(("source",), "onset_extent_time", "extent_spread", optional=True),
    "frequencies": Entry("<f8", ("source", "sample"), optional=True),
}
LIMITS: Table = {
    "volume": Entry("<f8", ("active_sample",), "vol"),
    **_floats(("active_sample",), "depth", "long", "trans", "qlong", "qtrans"),
}
MAP: Table = {
    "values": Entry("<f4", ("entry",), "data"),
    "points": Entry("<i4", ("entry",), "indices"),
    "starts": Entry("<i8", ("step_edge",), "indptr"),
}
PARTICLES: Table = {
    "weighting": Entry("<i8", ("sample",)),
    **_floats(("sample",), "forward", "backward", "smoothing"),
}
