"""Names for what is kept on disk."""

import hashlib
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Name arrays by their values, and anything else by its ``repr``."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr((part.shape, part.dtype.str)).encode())
            hasher.update(np.ascontiguousarray(part).data)
        else:
            hasher.update(repr(part).encode() + b"\0")
    return hasher.hexdigest()[:40]
