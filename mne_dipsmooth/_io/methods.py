"""The methods by which a result can write itself."""

from .._record import Record


class FileMethods:
    """Part of SmoothedDipoles."""

    _record: Record
