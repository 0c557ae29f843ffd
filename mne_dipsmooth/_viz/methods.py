"""The methods by which a result can draw itself."""

from .._record import Record


class PlotMethods:
    """Part of SmoothedDipoles."""

    _record: Record
