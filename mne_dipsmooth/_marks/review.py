"""What a reviewer has written into a ``spikes.tsv``."""

import re
from typing import Any

import numpy as np

# By a person; like those; by the detector; and by the detector, then kept by a person.
ORIGINS = ("marked", "found", "candidate", "detected")
MARKED, FOUND, CANDIDATE, DETECTED = ORIGINS
REJECTED, OUTLIER_NAME = "rejected", "outlier"
COLUMNS = ("status", "group", "origin", "score", "shift ms", "spike")
_NO = re.compile(
    r"reject(ed)?|drop(ped)?|deleted?|excluded?|removed?|discard(ed)?|unused"
    r"|art[ei]fact|bad|no|false"
)
_YES = re.compile(r"use|keep|kept|accept(ed)?|ok|good|yes|true")
_UNEDITED = ("", "used", "failed")


def read_verdict(line: int, cells: list[str]) -> dict[str, Any]:
    """Return the fields of a `Mark` that a row's cells under ``COLUMNS`` set."""
    status, group, origin, score, shift, _ = cells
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
    is_scored = re.fullmatch(r"\d+([.,]\d*)?", score)
    value = float(score.replace(",", ".")) if is_scored else np.nan
    return dict(
        set_aside=set_aside, group=_group_name(group), origin=origin, score=value
    )


def _group_name(cell: str) -> str:
    """Undo a spreadsheet's ways with whole numbers."""
    if cell.casefold() == OUTLIER_NAME:
        return OUTLIER_NAME
    number = re.fullmatch(r"(?i)(?:(?:group|candidate)[ -]?)?(\d+)(?:[.,]0*)?", cell)
    return str(int(number[1])) if number else cell
