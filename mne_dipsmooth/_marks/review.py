"""What a reviewer has written into a ``spikes.tsv``."""

import re
from typing import NamedTuple

import numpy as np

# By a person; like those; by the detector; and by the detector, then kept by a person.
MARKED, FOUND, CANDIDATE, DETECTED = ORIGINS = (
    "marked",
    "found",
    "candidate",
    "detected",
)
REJECTED, OUTLIER_NAME = "rejected", "outlier"
COLUMNS = ("status", "group", "origin", "score", "shift ms", "spike")
_NO = re.compile(
    r"reject(ed)?|drop(ped)?|deleted?|excluded?|removed?|discard(ed)?|unused"
    r"|art[ei]fact|bad|no|false"
)
_YES = re.compile(r"use|keep|kept|accept(ed)?|ok|good|yes|true")
_UNEDITED = ("", "used", "failed")


class Verdict(NamedTuple):
    """What is to become of one row."""

    set_aside: str  # its status, if it is not to be used
    group: str  # empty if it is to be found
    origin: str
    score: float


def read_verdict(line: int, cells: dict[str, str]) -> Verdict:
    """Read the cells of ``COLUMNS``, any of which may be missing."""
    status, group, origin, score, shift, _ = (cells.get(x, "") for x in COLUMNS)
    word = status.casefold().partition(":")[0].strip(" .!")
    origin = origin.casefold() or MARKED
    if origin not in ORIGINS:
        raise ValueError(
            f"The origin in line {line} is {origin!r}. It must be "
            f"{', '.join(ORIGINS)} or empty."
        )
    set_aside = ""
    if any(_NO.fullmatch(x.casefold()) for x in (word, group)):
        set_aside = REJECTED
    elif word == "skipped":  # the BAD span that it was in may not be in this file
        set_aside = status
    elif word == OUTLIER_NAME:
        # Only a row that was in a group has a shift: then the status is the edit.
        group = OUTLIER_NAME if shift or not group else group
    elif _YES.fullmatch(word):
        origin = DETECTED if origin == CANDIDATE else origin
    elif word not in _UNEDITED:
        raise ValueError(
            f"The status in line {line} is {status!r}. Write {REJECTED}, used or "
            f"{OUTLIER_NAME}."
        )
    return Verdict(set_aside, _group_name(group), origin, _score(score))


def _group_name(cell: str) -> str:
    """Undo a spreadsheet's ways with whole numbers."""
    number = re.fullmatch(
        r"(?:(?:group|candidate)[ -]?)?(\d+)(?:[.,]0*)?", cell, re.IGNORECASE
    )
    if cell.casefold() == OUTLIER_NAME:
        return OUTLIER_NAME
    return str(int(number[1])) if number else cell


def _score(cell: str) -> float:
    is_number = re.fullmatch(r"\d+([.,]\d*)?", cell)
    return float(cell.replace(",", ".")) if is_number else np.nan
