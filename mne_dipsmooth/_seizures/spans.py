"""Which samples are a seizure's, and which are its baseline."""

import re
from collections.abc import Callable

import numpy as np

from .._marks.marks import Mark, Marks, Wanted
from .._recordings.timeline import Timeline
from .._utils.diagnostic import Diagnostic
from .constants import DEFAULTS

SEIZURES = Wanted(
    "seizures",
    re.compile(
        r"^(?!.*(?:(?<![a-z])(?:end(?:e|s|ed)?|off(?:set)?|stops?|fin|no)(?![a-z])|post"
        r"|pre.?ictal|inter)).*(?:seiz|(?<![a-z])sz|ictal|onset|anfall|crise|crisi)",
        re.IGNORECASE | re.DOTALL,
    ),
)
Span = tuple[float, float]  # s from the recording's first sample
_BLOCK, _MAX_BLOCKS = 5.0, 60


def first_marks(marks: Marks, duration: float) -> list[Mark]:
    """Drop a mark such as "clinical onset" that follows another of the same seizure."""
    kept = marks.spikes[:1]
    for mark in marks.spikes[1:]:
        if mark.label == kept[-1].label or mark.time > _end(kept[-1], duration):
            kept.append(mark)
    return kept


def choose_spans(
    mark: Mark,
    marks: Marks,
    timeline: Timeline,
    baseline: Span | None,
    duration: float,
    power: Callable[[Span], float],
) -> tuple[Span, list[Span], list[Diagnostic]]:
    """Return the window and the baseline, from before the mark or else quiet time."""
    (first, last), time = timeline.part_at(mark.time), mark.time
    ends = [_end(x, duration) for x in marks.spikes]
    first = max([first, *(end for end in ends if end < time)])
    before = time - first
    lead = before / 3 if before >= 1.5 * DEFAULTS.min_baseline else before
    if baseline is not None:
        lead = min(before, -baseline[1] if baseline[1] <= 0 else np.inf)
    lead = min(lead, DEFAULTS.lead)
    window = time - lead, min(time + duration, last)
    if window[1] - time < DEFAULTS.min_duration:
        raise ValueError(
            f"The recording stops {window[1] - time:.1f} s after the onset at "
            f"{mark.where}, and at least {DEFAULTS.min_duration:g} s are needed. Leave "
            "this mark out, or pass the piece as epochs."
        )
    if baseline is not None:
        given = max(time + baseline[0], 0), min(time + baseline[1], timeline.duration)
        spans = _outside(given, marks.bad_spans)
        if _total(spans) < DEFAULTS.min_baseline / 2:
            raise ValueError(
                f"The baseline of the onset at {mark.where} holds {_total(spans):.1f} "
                "s of the recording outside its BAD spans, and at least "
                f"{DEFAULTS.min_baseline / 2:g} s are needed. Choose another, or none."
            )
        return window, spans, []
    seizures = np.c_[[x.time - lead for x in marks.spikes], ends]
    avoided = np.vstack([marks.bad_spans, seizures, window])
    spans = _outside((max(window[0] - DEFAULTS.baseline, first), window[0]), avoided)
    if _total(spans) >= DEFAULTS.min_baseline:
        return window, spans, []
    length = max(duration, DEFAULTS.usual_length)
    seizures[:, 1] = [_end(x, length) for x in marks.spikes]
    free = _blocks(_outside((0, timeline.duration), np.vstack([avoided, seizures])))
    free = sorted(free, key=lambda x: abs(x[0] - time))[:_MAX_BLOCKS]
    # What is louder than the seizure's own start is likely to be more of it.
    limit = DEFAULTS.quiet * np.median([*map(power, _blocks([window]) or [window])])
    quiet = [x for size, x in sorted((power(x), x) for x in free) if size < limit]
    spans = sorted(quiet[: round(DEFAULTS.baseline / _BLOCK)])
    message = "The recording has too little background before the onset. "
    if _total(spans) >= DEFAULTS.min_baseline:
        message += (
            f"Its quietest {_total(spans):.0f} s between {spans[0][0] - time:.0f} and "
            f"{spans[-1][1] - time:.0f} s from the mark stand in for it. A rhythm that "
            "is in those too, such as slowing after the seizure, may be missed."
        )
    else:
        spans = []
        message += (
            "It has no quiet stretch elsewhere either, so the background is taken to "
            "come from all over the brain. A normal rhythm may pass for the seizure's."
        )
    return window, spans, [Diagnostic("no_baseline", message)]


def _end(mark: Mark, duration: float) -> float:
    return mark.time + max(mark.duration, duration)


def _outside(span: Span, avoided: np.ndarray) -> list[Span]:
    """Return the parts of ``span`` that are clear, and hold a few windows."""
    start, parts = span[0], []
    for low, high in [*sorted(avoided.tolist()), (span[1], span[1])]:
        parts.append((start, min(low, span[1])))
        start = max(start, high)
    return [x for x in parts if x[1] - x[0] >= 2 * DEFAULTS.window]


def _blocks(spans: list[Span]) -> list[Span]:
    starts = (x for a, b in spans for x in np.arange(a, b - _BLOCK + 1e-6, _BLOCK))
    return [(float(x), float(x) + _BLOCK) for x in starts]


def _total(spans: list[Span]) -> float:
    return sum(stop - start for start, stop in spans)
