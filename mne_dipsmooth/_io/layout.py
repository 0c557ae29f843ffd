"""The layout of a result file, as ``doc/files.rst`` describes it.

Each table maps a name in the file to the attribute that holds it in the code. The
names, types and axes are the format, and those of a release never change.

Each version is the one before plus entries that are ``optional`` and groups that may be
absent, so one reader opens all; migrate.py moves what older ones held elsewhere. To
save a new field, give it a default in its dataclass, and add an optional entry to that
class's table: ESTIMATE for a Record, COURSES for a SourceRecord, SUMMARIES for a
Source, GRID for a SourceGrid. All sources have it, or none. If the last release wrote
this VERSION, raise it.
"""

from typing import NamedTuple

FORMAT = "mne-dipsmooth result"
VERSION = 3


class Entry(NamedTuple):
    """One dataset. Axes of the same name have the same length."""

    attribute: str
    dtype: str  # of NumPy, or "text" for UTF-8
    axes: tuple[str | int, ...] = ()
    optional: bool = False  # None is not written, and what is absent keeps its default


Table = dict[str, Entry]

RECORDING: Table = {
    "times": Entry("times", "<f8", ("sample",)),
    "step_of_sample": Entry("step_of_sample", "<i8", ("sample",)),
    "data": Entry("data", "<f8", ("channel", "sample")),
    "nave": Entry("nave", "<f8"),
    "rank": Entry("rank", "<i8"),
}
INFO: Table = {
    "sfreq": Entry("sfreq", "<f8"),
    "highpass": Entry("highpass", "<f8"),
    "lowpass": Entry("lowpass", "<f8"),
    "custom_reference": Entry("custom_ref_applied", "<i8"),
}
DEVICE: Table = {"device_to_head": Entry("trans", "<f8", (4, 4))}
CHANNELS: Table = {
    "name": Entry("ch_name", "text", ("channel",)),
    "kind": Entry("kind", "<i8", ("channel",)),
    "coil_type": Entry("coil_type", "<i8", ("channel",)),
    "unit": Entry("unit", "<i8", ("channel",)),
    "frame": Entry("coord_frame", "<i8", ("channel",)),
    "location": Entry("loc", "<f8", ("channel", 12)),
}
PROJECTORS: Table = {
    "vector": Entry("vector", "<f8", ("projector", "channel")),
    "kind": Entry("kind", "<i8", ("projector",)),
    "active": Entry("active", "bool", ("projector",)),
}
GRID: Table = {
    "kind": Entry("kind", "text"),
    "positions": Entry("positions", "<f8", ("point", 3)),
    "spacing": Entry("spacing", "<f8"),
    "volumes": Entry("volumes", "<f8", ("point",)),
    "mri_to_head": Entry("mri_head_t", "<f8", (4, 4)),
    "weights": Entry("weights", "<f8", ("point",), optional=True),
    "areas": Entry("areas", "<f8", ("point",), optional=True),
}
SPACES: Table = {
    "vertices": Entry("vertices", "<i8", ("point",)),
    "space_sizes": Entry("sizes", "<i8", ("space",)),
}
ESTIMATE: Table = {
    "fitted": Entry("fitted", "<f8", ("channel", "sample")),
    "gof": Entry("gof", "<f8", ("sample",)),
    "misfit": Entry("misfit", "<f8", ("sample",)),
    "count_probability": Entry("count_probability", "<f8", ("step", "count")),
    "intensity": Entry("intensity", "<f4", ("step", "point")),
    "draws": Entry("draws", "<i4", ("draw", "step", "slot")),
    "mark": Entry("mark", "<f8", optional=True),
    "later_sources": Entry("later_sources", "<i8", ("later_source",), optional=True),
    "filters": Entry("filters", "<f8", ("source", "channel"), optional=True),
    "crosstalk": Entry("crosstalk", "<f8", ("source", "source"), optional=True),
    "n_incompatible": Entry("n_incompatible", "<i8", optional=True),
}
ALTERNATIVES: Table = {
    "source": Entry("source", "<i8", ("alternative",)),
    "probability": Entry("probability", "<f8", ("alternative",)),
    "positions": Entry("positions", "<f8", ("alternative", 2, 3)),
    "places": Entry("places", "text", ("alternative", 2)),
    "source_place": Entry("source_place", "text", ("alternative",)),
}
WIDESPREAD: Table = {
    "probability": Entry("probability", "<f8"),
    "time": Entry("time", "<f8"),
    "sloreta": Entry("sloreta", "<f4", ("point",)),
}
SETTINGS: Table = {"settings": Entry("json", "text")}
DIAGNOSTICS: Table = {
    "code": Entry("code", "text", ("diagnostic",)),
    "message": Entry("message", "text", ("diagnostic",)),
    "sources": Entry("sources", "text", ("diagnostic",), optional=True),
}
SUMMARIES: Table = {
    "probability": Entry("probability", "<f8", ("source",)),
    "explained": Entry("explained", "<f8", ("source",)),
    "peak_time": Entry("peak_time", "<f8", ("source",)),
    "peak_amplitude": Entry("peak_amplitude", "<f8", ("source",)),
    "onset": Entry("onset", "<f8", ("source",)),
    "onset_interval": Entry("onset_interval", "<f8", ("source", 2)),
    "half_rise_time": Entry("half_rise_time", "<f8", ("source",)),
    "supported_from": Entry("supported_from", "<f8", ("source",)),
    "onset_position": Entry("onset_position", "<f8", ("source", 3)),
    "half_rise_position": Entry("half_rise_position", "<f8", ("source", 3)),
    "peak_position": Entry("peak_position", "<f8", ("source", 3)),
    "orientation": Entry("orientation", "<f8", ("source", 3)),
    "gof": Entry("gof", "<f8", ("source",)),
    "region_volume": Entry("region_volume", "<f8", ("source",)),
    "move_probability": Entry("move_probability", "<f8", ("source",)),
    "artefact": Entry("artefact", "text", ("source",), optional=True),
    "outside": Entry("outside", "bool", ("source",), optional=True),
    "assumed": Entry("assumed", "text", ("source",), optional=True),
}
COURSES: Table = {
    "active": Entry("active", "bool", ("source", "sample")),
    "supported": Entry("supported", "bool", ("source", "sample")),
    "positions": Entry("positions", "<f8", ("source", "sample", 3)),
    "moments": Entry("moments", "<f8", ("source", "sample", 3)),
    "course": Entry("course", "<f8", ("source", "sample")),
    "course_error": Entry("course_error", "<f8", ("source", "sample")),
    "onset_draws": Entry("onset_draws", "<f8", ("source", "onset_draw")),
    "extent": Entry("extent", "<f4", ("source", "point"), optional=True),
    "extent_area": Entry("extent_area", "<f8", ("source", 3), optional=True),
    "onset_extent": Entry("onset_extent", "<f4", ("source", "point"), optional=True),
    "onset_extent_area": Entry(
        "onset_extent_area", "<f8", ("source", 3), optional=True
    ),
    "onset_extent_time": Entry("onset_extent_time", "<f8", ("source",), optional=True),
    "extent_spread": Entry("extent_spread", "<f8", ("source",), optional=True),
    "frequencies": Entry("frequencies", "<f8", ("source", "sample"), optional=True),
}
LIMITS: Table = {
    "volume": Entry("vol", "<f8", ("active_sample",)),
    "depth": Entry("depth", "<f8", ("active_sample",)),
    "long": Entry("long", "<f8", ("active_sample",)),
    "trans": Entry("trans", "<f8", ("active_sample",)),
    "qlong": Entry("qlong", "<f8", ("active_sample",)),
    "qtrans": Entry("qtrans", "<f8", ("active_sample",)),
}
MAP: Table = {
    "values": Entry("data", "<f4", ("entry",)),
    "points": Entry("indices", "<i4", ("entry",)),
    "starts": Entry("indptr", "<i8", ("step_edge",)),
}
WEIGHTING: Table = {"weighting": Entry("weighting", "<i8", ("sample",))}
SAMPLE_SIZES: Table = {
    "forward": Entry("forward", "<f8", ("sample",)),
    "backward": Entry("backward", "<f8", ("sample",)),
    "smoothing": Entry("smoothing", "<f8", ("sample",)),
}
