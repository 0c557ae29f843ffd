"""What the first page says of a finding: how many, where, in what order, how sure.

``names`` is the anatomy of the source points, from ``name_points``.
"""

from collections.abc import Callable

import numpy as np
from pandas import DataFrame

from ..._extent.result import has_extent
from ..._marks.review import MARKED
from ..._result import SmoothedDipoles
from ..._sources.queries.anatomy import (
    _ranked,
    _worth_naming,
    describe_anatomy,
    source_anatomy,
)
from ..._sources.queries.probabilities import sample_at, source_map
from ..._sources.queries.table import describe_doubt, describe_onset
from ..._sources.record import Alternative
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._utils.messages import plain
from ..._viz import style
from ..._viz.brain.extent import CAUTION
from ..._viz.constants import DISPLAY
from ..._viz.sensors import montages
from ..._viz.sensors.traces import Signal
from ..._viz.snapshots import Focus
from . import words
from .extent import describe_extent
from .findings import Finding

# With one of these, finding no source does not mean that there is none.
_NO_VERDICT = {
    "unexplained_field": "A clear field is left unexplained",
    "poor_fit": "A clear field is left unexplained",
    "too_short": "The data are too short to tell a source from the noise",
    "signal_in_baseline": "The baseline is not quiet, which can hide a source",
}


def heading(finding: Finding, names: DataFrame | None) -> str:
    """Give the likeliest reading, with as many lobes as its doubt needs."""
    largest_first = sorted(finding.main, key=lambda x: -x.source.explained)
    places = {x.name: _short_place(x, names) for x in largest_first}
    if finding.record.widespread:
        text = "widespread, with no focus"
    elif len(set(places.values())) > 1:
        text = "; ".join(f"{name} {place}" for name, place in places.items())
    else:
        nothing = "too weak to confirm" if finding.guess else "no source found"
        nothing = "not localised" if _why_no_verdict(finding) else nothing
        text = next(iter(places.values()), nothing)
    sides = describe_sides(finding)
    return f"{finding.label}: {sides and f'{sides}; '}{text}"


def describe_sides(finding: Finding) -> str:
    """Say if the sources, weighed by their variance, are not of one side."""
    record, lefts, weights = finding.record, [], []
    for focus in finding.main:
        if not (describe_doubt(x := focus.source) or x.assumed):
            sample = sample_at(record, x.peak_time)
            mass = source_map(record, focus.track, sample)
            lefts.append(mass[record.grid.mri_positions[:, 0] < 0].sum())
            weights.append(max(x.explained * x.probability, 1e-9))
    left = np.average(lefts, weights=weights) if lefts else 1.0
    if max(left, 1 - left) >= DISPLAY.one_sided:
        return ""
    is_both = min(max(lefts), 1 - min(lefts)) >= DISPLAY.one_sided
    return "bilateral" if is_both else "midline or bilateral, with no clear side"


def describe(
    finding: Finding,
    groups: SpikeGroups | None,
    signal: Signal,
    names: DataFrame | None,
) -> list[str]:
    """Return a paragraph on the signal, one for each source, and the doubts."""
    first = [_largest(signal)]
    if groups is not None and finding.group is not None:
        noun = "unreviewed event" if finding.is_candidate else "spike"
        first.insert(0, _how_many(finding.group, groups, noun))
    if finding.main:
        time = float(signal.times[signal.peak])
        first.append(f"The fit then is {words.fit(finding.record, time)}.")
    caveat = _onset_caveat(finding, groups)
    sources = [_source(finding, x, names, caveat) for x in finding.listed]
    rest = [*describe_absence(finding, names), _disagreement(finding)]
    return [" ".join(first), *sources, *filter(None, rest)]


def describe_absence(finding: Finding, names: DataFrame | None) -> list[str]:
    """Say why there is no source where one was looked for, and give the best guess."""
    record, texts = finding.record, []
    if (wide := record.widespread) is not None:
        fitted = " The report's details have the dipoles that were fitted."
        return [
            "A wide area of the brain explains this field better than a few dipoles do "
            f"(probability {words.chance(wide.probability)}), so no place is given."
            + fitted
            * bool(finding.foci)
        ]
    if not finding.main and not record.is_guess:
        why = plain(dict(record.diagnostics).get("no_source", ""))
        why = why or "No source was found. That does not mean that there is no source."
        texts = [". ".join(filter(None, [_why_no_verdict(finding), why]))]
    if (guess := finding.guess) is not None:
        are_many = finding.group is not None and finding.group.n_spikes > 1
        premise = "If these are spikes" if are_many else "If there is a source"
        if finding.main:
            premise += f", at {words.milliseconds(guess.source.peak_time)}"
        doubt, support = describe_doubt(guess.source), guess.source.probability
        chance = "under 0.01" if support < 0.01 else f"{support:.2f}"
        texts.append(
            f"Too weak to confirm ({chance}). {premise}: "
            f"{_place(guess, names)}; 95% region "
            f"{words.volume(guess.source.region_volume)}{doubt and f'; {doubt}'}. "
            "This is a best guess, not a finding."
        )
    return texts


def describe_cluster(group: SpikeGroup) -> str:
    """Say how many single spikes the data confirm, and how wide their cluster is."""
    placed = [x.at_mark for x in group.single_spikes if x.at_mark]
    n_guessed = sum(x.assumed == "best guess" for x in placed)
    spikes = words.count(len(group.single_spikes), "spike")
    text = f"{len(placed) - n_guessed} of {spikes} showed a source at the mark when "
    text += "localised alone"
    if n_guessed:
        text += f", and {n_guessed} more are placed by a best guess"
    if not np.isfinite(group.cluster_scatter):
        return f"{text}."
    text += f". Half lie within {1e3 * group.cluster_scatter:.0f} mm of their centre."
    if group.is_wider_than_noise is not None:
        wider = "wider" if group.is_wider_than_noise else "no wider"
        text += (
            f" That is {wider} than noise alone would scatter spikes from one point "
            f"({1e3 * group.noise_scatter:.0f} mm)."
        )
    return f"{text} A cluster is not the extent of the focus."


def compare_conditions(one: Finding, other: Finding) -> str:
    """Say whether two conditions' largest sources differ in place or in onset."""
    apart = one.result.distance_probability(0, 0, other=other.result)
    earlier = one.result.order_probability(0, 0, other=other.result)
    later = other.result.order_probability(0, 0, other=one.result)
    return (
        f"The largest sources of {one.label} and {other.label} peak over 10 mm apart "
        f"with probability {words.chance(apart)}. Source {one.name(0)} starts over "
        f"4 ms before {other.name(0)} with {words.chance(earlier)}, and after it with "
        f"{words.chance(later)}."
    )


def _why_no_verdict(finding: Finding) -> str:
    if finding.listed:
        return "Only a later phase was localised, and not the marked deflection"
    codes = dict(finding.result.diagnostics)
    return next((x for code, x in _NO_VERDICT.items() if code in codes), "")


def _onset_caveat(finding: Finding, groups: SpikeGroups | None) -> str:
    """Say what makes an onset early, to stand beside it."""
    texts = [plain(dict(finding.result.diagnostics).get("filtered_onset", ""))]
    if groups is not None and (group := finding.group) and group.n_spikes > 1:
        far_off = (x for code, x in groups.diagnostics if code == "marks_far_off")
        # A search gives its finds their times by their shape, so those do not scatter.
        marked = groups.spikes["origin"].iloc[group.indices] == MARKED
        if group.name not in groups.aligned and marked.mean() >= 0.5:
            texts.append(
                "Spikes were not aligned, and scattered marks make the onset early."
            )
        elif any(x.startswith(f"{group.name}:") for x in far_off):
            texts.append("Marks that are far off their peaks make the onset early.")
    return " ".join(filter(None, texts))


def _disagreement(finding: Finding) -> str:
    """Say where the classical dipole lies far from every source."""
    if not (
        finding.main and finding.group and (dipole := finding.group.classical_dipole)
    ):
        return ""
    far = [
        f"{1e3 * gap:.0f}\xa0mm from source {name} at {words.milliseconds(time)}"
        for time, position in zip(dipole.times, dipole.pos, strict=True)
        for gap, name in finding.gaps(time, position)[:1]
        if gap > DISPLAY.disagreement
    ]
    if not far:
        return ""
    why = "With several sources, one dipole may lie between them."
    if len(finding.main) == 1:
        why = "Compare both with the maps before relying on either."
    return f"The classical single dipole disagrees: it lies {words.listing(far)}. {why}"


def _how_many(group: SpikeGroup, groups: SpikeGroups, noun: str) -> str:
    text = words.count(group.n_spikes, noun)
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
    peak = words.milliseconds(signal.times[signal.peak])
    return f"Largest {', and '.join(phrases)} at the peak, {peak}."


def _source(
    finding: Finding, focus: Focus, names: DataFrame | None, caveat: str
) -> str:
    source, place = focus.source, _place(focus, names)
    if focus.moves:
        start = _place(focus, names, onset=True)
        place = f"{start}; by its peak it has moved {focus.path:.0f}\xa0mm, to {place}"
    sentences = [f"{_role(finding, focus)}: {place}."]
    if doubt := describe_doubt(source):
        sentences.append(f"It is {doubt}.")
    if pair := alternative(focus):
        text = f"two shallower sources, {words.listing(pair['places'])} "
        text += f"(probability {words.chance(pair['probability'])})."
        if pair["probability"] > 0.5:
            one = f"If it is one source instead, as {focus.name}: {place}."
            sentences[0] = f"Most likely {text} {one}"
        else:
            sentences.append(f"It may instead be {text}")
    sure = ""
    if source.assumed:
        sure = f" The data's support for it is {words.chance(source.probability)}."
    elif source.probability <= 0.99:
        sure = f" The probability that it exists is {words.chance(source.probability)}."
    onset = describe_onset(source).replace("-", "−")
    sentences.append(
        f"95% region {words.volume(source.region_volume)}; "
        f"{style.share(source.explained)} of the variance.{sure} Onset {onset}."
    )
    if caveat and focus is finding.foci[0]:
        sentences.append(caveat)
    if has_extent(focus.track):
        sentences += [describe_extent(focus), CAUTION]
    return " ".join(sentences)


def _role(finding: Finding, focus: Focus) -> str:
    """Say where a source stands in the order, and claim none that is in doubt."""
    if finding.is_later(focus):
        return f"Source {focus.name}, of a later phase"
    if focus.source.assumed:
        return f"Source {focus.name}, expected by the user"
    real = [x for x in finding.main if not x.source.artefact]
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


def alternative(focus: Focus) -> Alternative | None:
    """Return the two shallow sources that may stand for one, if there are any."""
    pairs = (x for x in focus.record.alternatives if x["source"] == focus.index)
    return next(pairs, None)


def _place(
    focus: Focus,
    names: DataFrame | None,
    onset: bool = False,
    write: Callable[[DataFrame], str] = describe_anatomy,
) -> str:
    """Name the lobes at its peak or its onset; with no anatomy, its side."""
    record, source = focus.record, focus.source
    if names is None:
        return words.side(SmoothedDipoles(record), focus.index, onset)
    sample = sample_at(record, source.onset if onset else source.peak_time)
    return write(source_anatomy(record, focus.track, sample, names))


def _short_place(focus: Focus, names: DataFrame | None) -> str:
    if doubt := describe_doubt(focus.source):
        return doubt
    text = _place(focus, names, write=_lobes)
    if focus.source.assumed:
        doubts = {x.code for x in focus.record.diagnostics if focus.index in x.sources}
        if "expected_source_contradicted" in doubts:
            return f"the data contradict the expected source ({text})"
        is_open = "expected_source_unconfirmed" in doubts
        return f"{text} (expected{', not confirmed' * is_open})"
    if not (pair := alternative(focus)):
        return text
    if pair["probability"] > 0.5:
        return f"two sources, {', and '.join(pair['places'])}; less likely one, {text}"
    return f"{text}, or two shallower sources"


def _lobes(table: DataFrame) -> str:
    """Name only lobes whose probabilities `describe_anatomy` gives."""
    lobes = _worth_naming(_ranked(table, ["side", "lobe"]))
    lobes = lobes.iloc[: int((lobes.cumsum() < DISPLAY.sure).sum()) + 1]
    places = [" ".join(x).strip() for x in lobes.index]
    is_one_side = len({side for side, _ in lobes.index}) == 1
    if is_one_side:  # it is then said once
        places[1:] = [lobe for _, lobe in lobes.index[1:]]
    text = " or ".join(places)
    if lobes.sum() < DISPLAY.likely:
        return f"{text if is_one_side else places[0]} or elsewhere"
    return text if lobes.sum() >= DISPLAY.sure else f"probably {text}"
