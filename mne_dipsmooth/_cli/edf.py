"""EDF files."""

from .._recordings.edf import channels_to_exclude as channels_to_exclude
