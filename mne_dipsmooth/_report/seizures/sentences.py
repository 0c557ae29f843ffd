"""What is said of each seizure, and of them together."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from pandas import DataFrame

from ..._atlas.subject import Anatomy
from ..._sources.queries.anatomy import peak_anatomies
from ..._sources.record import Source
from ..._viz.snapshots import Focus
from ..content import words
from ..content.findings import Finding

# Two maps of one place lie some 15 mm apart by noise alone.
_SAME_PLACE, _SURE = 0.03, 0.9
_MIDLINE = 0.01  # m
_WHOLE = ("insula", "cerebellum", "brainstem")  # these are not called a region


def start_of(finding: Finding) -> float:
    """Return when the first rhythm begins; the mark, if there is none."""
    record = finding.record
    starts = [np.fmin(x.onset, x.supported_from) for x in finding.result.sources[:1]]
    start = record.widespread.time if record.widespread else min(starts, default=0.0)
    return float(np.clip(start, *record.times[[0, -2]]))


def describe(finding: Finding, anatomy: Anatomy | None) -> str:
    """Put one seizure in a sentence."""
    record, codes = finding.record, dict(finding.result.diagnostics)
    is_piece = record.settings["marked_at"] is None
    if record.widespread:
        since = "" if is_piece else f" from {words.seconds(start_of(finding))}"
        return (
            f"{finding.label} is generalised or diffuse{since}: its rhythm lies over "
            "both hemispheres, and no focus can be told."
        )
    if not finding.foci:
        return (
            f"{finding.label} shows no lasting rhythm of the brain, so no focal onset "
            "could be told. That does not rule out a seizure."
        )
    first, *later = sorted(finding.foci, key=lambda x: x.index)
    frequencies = record.sources[0].frequencies
    assert frequencies is not None
    early = frequencies[np.isfinite(frequencies)][: round(3 * record.info["sfreq"])]
    tables = peak_anatomies(record, anatomy)
    where = f"{_place(first, tables)} as a rhythm of {np.median(early):.2g} Hz"
    if "running_seizure" in codes:
        text = f"is already under way, and lies in {where}"
    else:
        # With nothing before the mark, or a rhythm in doubt, the start may be missed.
        is_seen = record.times[0] < -2 and "doubtful_rhythm" not in codes
        text = f"{'starts' if is_seen else 'is first seen'} in {where}, {_when(first)}"
    for focus in later:
        follows = finding.result.order_probability(0, focus.index) > _SURE
        verb = "spreads to" if follows else "is also, perhaps as early, in"
        text += f"; it {verb} {_place(focus, tables)} {_when(focus)}"
    return f"{finding.label} {text}."


def compare(findings: Sequence[Finding]) -> Iterator[str]:
    """Say whether the seizures' first sources lie in one place, and the spikes' too."""
    seizures = [x for x in findings if x.is_seizure]
    focal = [x for x in seizures if x.foci]
    pairs = [(a, b, *_apart(a, b)) for a, b in combinations(focal, 2)]
    is_running = any("running_seizure" in dict(x.result.diagnostics) for x in focal)
    verb = "lie" if is_running else "start"
    if pairs:
        names = words.listing([x.label for x in focal])
        a, b, gap, apart = max(pairs, key=lambda x: x[3])
        verdict = f"It cannot be told whether {names} {verb} in one place"
        if apart < 0.5 or apart > _SURE:
            verdict = f"{names} {'do not ' * (apart > _SURE)}{verb} in one place"
        worst = "The least alike: " * (len(pairs) > 1)
        if len(sides := {_side(x.result.sources[0]) for x in focal}) == 1:
            verdict += f"; all are in the {sides.pop()}"
        yield f"{verdict}. {worst}{_gap(a, b, gap, apart)}"
    if len(seizures) > 1 and (rest := [x.label for x in seizures if not x.foci]):
        yield f"There is no focus to compare in {words.listing(rest)}."
    for spikes in (x for x in findings if not x.is_seizure):
        if not spikes.listed:
            yield f"There is no source to compare in {spikes.label}."
        for seizure in focal if spikes.listed else ():
            yield _gap(seizure, spikes, *_apart(seizure, spikes))


def _apart(a: Finding, b: Finding) -> tuple[float, float]:
    one, other = (
        x.record.grid.to_mri(x.result.sources[0].peak_position) for x in (a, b)
    )
    apart = a.result.distance_probability(0, 0, distance=_SAME_PLACE, other=b.result)
    return float(np.linalg.norm(one - other)), apart


def _gap(a: Finding, b: Finding, gap: float, apart: float) -> str:
    return (
        f"{a.label} ({a.name(0)}) and {b.label} ({b.name(0)}) are {1e3 * gap:.0f} mm "
        f"apart; the probability of over {1e3 * _SAME_PLACE:.0f} mm is "
        f"{words.chance(apart)}."
    )


def _place(focus: Focus, tables: list[DataFrame] | None) -> str:
    if not tables:
        return f"the {_side(focus.source)} ({focus.name})"
    lobes = tables[focus.index].groupby(["side", "lobe"])["probability"].sum()
    (name, chance), *rest = (
        (" ".join(x).strip() + " region" * (x[1] not in _WHOLE), p)
        for x, p in lobes.nlargest(2).items()
    )
    text = f"the {name} ({focus.name}: {words.chance(chance)}"
    if not rest or rest[0][1] <= 0.15:
        return f"{text})"
    other, second = rest[0][0], words.chance(rest[0][1])
    if chance < 0.5:  # it is then more likely wrong than right, so it is not said alone
        return f"{text}) or the {other} ({second})"
    return f"{text}, or {other.removesuffix(' region')} {second})"


def _side(source: Source) -> str:
    across = source.peak_position[0]
    side = "right hemisphere" if across > 0 else "left hemisphere"
    return side if abs(across) > _MIDLINE else "midline"


def _when(focus: Focus) -> str:
    if focus.source.onset_before_window:
        return "from the first sample"
    ends = np.maximum(focus.source.onset_interval, focus.record.times[0])
    interval = " to ".join(words.seconds(x).removesuffix(" s") for x in ends)
    return f"at {words.seconds(focus.source.onset)} ({interval})"
