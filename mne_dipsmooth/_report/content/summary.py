"""What the first page says of a finding: how many, where, in what order, how sure.

``names`` is the anatomy of the source points, from ``name_points``.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._sources.queries.anatomy import describe_anatomy, source_anatomy
from ..._sources.queries.probabilities import sample_at
from ..._sources.queries.table import describe_doubt, describe_onset
from ..._sources.record import Alternative
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._viz import style
from ..._viz.brain.foci import Focus
from ..._viz.constants import DISPLAY
from ..._viz.sensors import montages
from ..._viz.sensors.traces import Signal
from . import words
from .extent import extent_sentences
from .findings import Finding

if TYPE_CHECKING:
    from pandas import DataFrame

# With one of these, finding no source does not mean that there is none.
_NO_VERDICT = {
    "unexplained_field": "A clear field is left unexplained",
    "poor_fit": "A clear field is left unexplained",
    "too_short": "The data are too short to tell a source from the noise",
    "signal_in_baseline": "The baseline is not quiet, which can hide a source",
}


def heading(finding: Finding, names: "DataFrame | None") -> str:
    """Name the lobes that hold each source, as many as its doubt needs."""
    foci = [x for x in finding.foci if not finding.is_later(x)]
    places = {x.name: _short_place(finding, x, names) for x in foci}
    if len(set(places.values())) > 1:
        text = "; ".join(f"{name} {place}" for name, place in places.items())
    else:
        nothing = "not localised" if _why_no_verdict(finding) else "no source found"
        text = next(iter(places.values()), nothing)
    return f"{finding.label}: {text}"


def describe(
    finding: Finding,
    groups: SpikeGroups | None,
    signal: Signal,
    names: "DataFrame | None",
) -> list[str]:
    """Return a paragraph on the signal, and then one for each source."""
    first = [_largest(signal)]
    if groups is not None and finding.group is not None:
        first.insert(0, _how_many(finding.group, groups))
    foci = [x for x in finding.foci if not finding.is_later(x)]
    if foci:
        record, time = foci[0].record, float(signal.times[signal.peak])
        sample = sample_at(record, time)
        if not record.has_source_at(sample):
            time = record.sources[0].summary.peak_time
        when = words.milliseconds(record.times[sample_at(record, time)])
        first.append(f"The fit at {when} is {words.fit(record, time)}.")
    else:
        first.append(describe_absence(finding))
    return [" ".join(first), *(_source(finding, x, names) for x in finding.foci)]


def describe_absence(finding: Finding) -> str:
    """Say what it means that a finding has no source."""
    if reason := _why_no_verdict(finding):
        return f"{reason}. That does not mean that there is no source."
    return "No source stands out from the noise. A weak one can be missed."


def _why_no_verdict(finding: Finding) -> str:
    if finding.foci:
        return "Only a later phase was localised, and not the marked deflection"
    codes = dict(finding.result.diagnostics)
    return next((x for code, x in _NO_VERDICT.items() if code in codes), "")


def _how_many(group: SpikeGroup, groups: SpikeGroups) -> str:
    text = words.count(group.n_spikes, "spike")
    found = int((groups.spikes["origin"].iloc[group.indices] == "found").sum())
    if found:
        text += f" ({group.n_spikes - found} marked, {found} found by the search)"
    if np.isfinite(groups.duration):
        rate, unit = 60 * group.n_spikes / groups.duration, "a minute"
        if rate < 1:
            rate, unit = 60 * rate, "an hour"
        text += f", {rate:.{0 if rate >= 10 else 1}f} {unit}"
    return f"{text}."


def _largest(signal: Signal) -> str:
    info, field = signal.info, signal.data[:, signal.peak]
    kinds, phrases = info.get_channel_types(), []
    if "eeg" in kinds:
        top = montages.largest_electrodes(info, field)
        names = words.listing([montages.short_name(info.ch_names[k]) for k in top])
        volts = 1e6 * next(iter(top.values()))
        size = f"{volts:+.{0 if abs(volts) >= 10 else 1}f}".replace("-", "−")
        phrases.append(f"at {names} ({size}\xa0µV)")
    # Only a planar gradiometer is largest right over the source.
    if meg := next((kind for kind in ("grad", "mag") if kind in kinds), None):
        bundles = sum(montages.sensor_groups(info, meg), [])
        sizes = [np.abs(x.weights @ field).max() for x in bundles]
        _, unit, factor = style.SENSORS[meg]
        name = bundles[int(np.argmax(sizes))].name
        phrases.append(f"at the {name} sensors ({factor * max(sizes):.0f}\xa0{unit})")
    return f"Largest {', and '.join(phrases)}."


def _source(finding: Finding, focus: Focus, names: "DataFrame | None") -> str:
    source, place = focus.source, _place(finding, focus, names)
    if focus.moves:
        start = _place(finding, focus, names, onset=True)
        place = f"{start}; by its peak it has moved {focus.path:.0f}\xa0mm, to {place}"
    sentences = [f"{_role(finding, focus)}: {place}."]
    if doubt := describe_doubt(source):
        sentences.append(f"It is {doubt}.")
    for pair in _alternatives(focus):
        sentences.append(
            f"It may instead be two shallower sources, {words.listing(pair['places'])} "
            f"(probability {words.chance(pair['probability'])})."
        )
    sure = ""
    if source.probability <= 0.99:
        sure = f" The probability that it exists is {words.chance(source.probability)}."
    onset = describe_onset(source).replace("-", "−")
    sentences.append(
        f"Onset {onset}; 95% region {words.volume(source.region_volume)};"
        f" {style.share(source.explained)} of the variance.{sure}"
    )
    return " ".join([*sentences, *extent_sentences(focus)])


def _role(finding: Finding, focus: Focus) -> str:
    """Say where a source stands in the order, and claim none that is in doubt."""
    if finding.is_later(focus):
        return f"Source {focus.name}, of a later phase"
    foci = [x for x in finding.foci if not finding.is_later(x)]
    real = [x for x in foci if not x.source.artefact]
    if len(real) == 1 or focus.source.artefact:
        return f"Source {focus.name}"
    first, probability = real[0], finding.result.order_probability
    if focus is first:
        leads = all(probability(first.index, x.index) >= DISPLAY.sure for x in real[1:])
        return f"Starts in source {focus.name}" if leads else f"Source {focus.name}"
    chance = probability(first.index, focus.index)
    if chance < DISPLAY.sure:
        return f"Source {focus.name}, not clearly later than {first.name}"
    verb = "Then" if finding.group is None else "Spreads to"
    sure = f"after {first.name} with probability {words.chance(chance)}"
    return f"{verb} source {focus.name} ({sure})"


def _alternatives(focus: Focus) -> list[Alternative]:
    pairs = focus.record.alternatives
    return [pair for pair in pairs if pair["source"] == focus.index]


def _regions(
    focus: Focus, names: "DataFrame | None", onset: bool = False
) -> "DataFrame | None":
    record = focus.record
    if names is None:
        return None
    sample = sample_at(record, focus.source.onset if onset else focus.source.peak_time)
    return source_anatomy(record, record.sources[focus.index], sample, names)


def _place(
    finding: Finding, focus: Focus, names: "DataFrame | None", onset: bool = False
) -> str:
    if (table := _regions(focus, names, onset)) is None:
        return words.side(finding.result, focus.index, onset)
    return describe_anatomy(table)


def _short_place(finding: Finding, focus: Focus, names: "DataFrame | None") -> str:
    if doubt := describe_doubt(focus.source):
        return doubt
    if (table := _regions(focus, names)) is None:
        text = words.side(finding.result, focus.index)
    else:
        lobes = table.groupby(["side", "lobe"])["probability"].sum()
        lobes = lobes.sort_values(ascending=False)
        n_needed = int((lobes.cumsum() < DISPLAY.sure).sum()) + 1
        (side, lobe), *others = lobes.index[:n_needed]
        more = [x[1] if x[0] == side else " ".join(x).strip() for x in others]
        more = ["elsewhere"] if n_needed > DISPLAY.max_lobes else more
        text = " or ".join([f"{side} {lobe}".strip(), *more])
    return text + ", or two shallower sources" * bool(_alternatives(focus))
