"""The report's tables. They read no name, date, comment or path."""

from collections import Counter
from typing import Any

import mne
from pandas import DataFrame

from ..._atlas.subject import Anatomy
from ..._io.tables import coordinate_table
from ..._result import SmoothedDipoles
from ..._sources.queries.anatomy import anatomy_columns, describe_gyri, peak_anatomies
from ..._sources.queries.probabilities import sample_at
from ..._viz.snapshots import Focus
from ..blocks import Table
from . import words
from .findings import Finding

_EVENTS = {"onset": "onset", "half_rise": "half-rise", "peak": "peak"}
_FRAMES = {"head": "head", "mni": "MNI", "scanner_ras": "scanner RAS"}
_SENSORS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG electrode"}


def source_table(finding: Finding, anatomy: Anatomy | None) -> Table:
    """Return a column for each source, with what the first page does not say."""
    result, record = finding.result, finding.record
    columns = [{"Side": words.side(result, x.index)} for x in finding.foci]
    places = coordinate_table(record, anatomy).set_index(["source", "event"])
    frames = [x for x in _FRAMES if f"{x}_x_mm" in places]
    if anatomy is not None and anatomy.is_template:  # no scanner has seen it
        frames = [x for x in frames if x != "scanner_ras"]
    wanted = [("peak", x) for x in frames]
    if any(focus.moves for focus in finding.foci):
        wanted = [("onset", "head"), ("half_rise", "head"), *wanted]
    events = ["peak"] if finding.is_seizure else ["onset", "half_rise"]
    lobes = anatomy_columns(record, anatomy)
    gyri = [describe_gyri(table) for table in peak_anatomies(record, anatomy) or ()]
    for cells, focus in zip(columns, finding.foci, strict=True):
        for event in events if gyri else ():
            cells[f"Lobe at {_EVENTS[event]}"] = lobes[f"{event}_anatomy"][focus.index]
        if any(gyri):
            cells["Gyrus or structure at peak"] = gyri[focus.index] or "not known"
        cells |= _of_rhythm(focus) if finding.is_seizure else _numbers(result, focus)
        for event, frame in wanted:
            place = places.loc[focus.index, event][[f"{frame}_{x}_mm" for x in "xyz"]]
            name = f"Position at {_EVENTS[event]} ({_FRAMES[frame]}, mm)"
            cells[name] = words.point(place)
        cells["Number in the files"] = str(focus.index)
    header = [finding.label, *(f"Source {focus.name}" for focus in finding.foci)]
    return Table(header, [[name, *(x[name] for x in columns)] for name in columns[0]])


def _of_rhythm(focus: Focus) -> dict[str, str]:
    return {
        "Probability that it exists": words.chance(focus.source.probability),
        "Visible in the data from": words.seconds(focus.source.supported_from),
        "95% region": words.volume(focus.source.region_volume),
    }


def _numbers(result: SmoothedDipoles, focus: Focus) -> dict[str, str]:
    x, chance, move = focus.source, words.chance, "no clear move"
    if focus.moves:  # its probability is given only with a move that the positions show
        move = f"by {focus.path:.0f} mm (probability {chance(x.move_probability)})"
    counts = result.count_probability[sample_at(focus.record, x.peak_time)]
    count = f"{counts.argmax()} (probability {chance(counts.max())})"
    alone = ", by the data alone" if x.assumed else ""
    return {
        "Probability that it exists": chance(x.probability) + alone,
        "Visible in the data from": words.milliseconds(x.supported_from),
        "Half-rise": words.milliseconds(x.half_rise_time),
        "Peak": words.milliseconds(x.peak_time),
        "Strength at the peak": f"{1e9 * x.peak_amplitude:.0f} nAm",
        "Moves from onset to peak": move,
        "Fit at its peak": words.fit(focus.record, x.peak_time),
        "Dipoles at its peak": count,
    }


def classical_table(dipole: mne.Dipole, finding: Finding) -> Table:
    """Return MNE's single dipole, and the nearest of the sources active then."""
    rows = []
    for k, time in enumerate(dipole.times):
        gaps = finding.gaps(time, dipole.pos[k])
        near = [f"{1e3 * gap:.0f} mm from source {name}" for gap, name in gaps]
        cells = [f"At {words.milliseconds(time)}", words.point(1e3 * dipole.pos[k])]
        cells += [f"{1e9 * dipole.amplitude[k]:.0f} nAm", f"{dipole.gof[k]:.0f}%"]
        rows.append([*cells, near[0] if near else "none active"])
    header = ["Position (head, mm)", "Strength", "Its own fit", "Nearest source"]
    return Table([finding.label, *header], rows)


def accuracy_table(accuracy: DataFrame, finding: Finding) -> Table:
    """Return one group's rows of ``SpikeGroups.check_accuracy``."""

    def share(row: Any, name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return f"{row[name]:.0%} ({100 * low:.0f} to {high:.0%})"

    rows = []
    by_source = accuracy.set_index("source")
    for focus in (x for x in finding.foci if x.index in by_source.index):
        row = by_source.loc[focus.index]
        cells = [f"Source {focus.name}", str(row["n_runs"]), share(row, "found")]
        if row["found"]:
            cells += [f"{1e3 * row['error']:.0f} mm", share(row, "coverage")]
            cells.append(words.milliseconds(row["onset_error"]))
        rows.append(cells)
    header = ["Simulations", "Found", "Median error", "Inside the 95% region"]
    return Table([finding.label, *header, "Onset error"], rows)


def settings_rows(result: SmoothedDipoles) -> list[tuple[str, str]]:
    """Return what the groups of one analysis share."""
    settings, record = result.settings, result._record
    kinds = Counter(record.info.get_channel_types())
    n_points, spacing = len(record.grid.positions), 1e3 * record.grid.spacing
    return [
        ("Channels", ", ".join(words.count(n, _SENSORS[x]) for x, n in kinds.items())),
        ("Rank", str(settings["rank"])),
        ("Sampling rate", f"{record.info['sfreq']:.5g} Hz"),
        ("Source space", f"{n_points} points, {spacing:.0f} mm apart"),
        ("Model error", f"{100 * settings['model_error']:.2g}%"),
        ("Method", f"{settings['method']} smoother"),
        ("Maximum number of dipoles", str(settings["max_dipoles"])),
        ("Seed", "not kept" if settings["seed"] is None else str(settings["seed"])),
        ("Software", ", ".join(" ".join(x) for x in settings["versions"].items())),
    ]


def noise_sentence(result: SmoothedDipoles) -> str:
    """Say where this result's noise was measured, and what it was."""
    settings = result.settings
    if settings["baseline"] is None:
        return "With no baseline, the noise was taken from its estimate alone."
    return (
        f"In the baseline ({words.span(*settings['baseline'])}), the noise had "
        f"{settings['noise_level']:.2g} times the variance of its estimate, "
        f"and a correlation time of {words.milliseconds(settings['correlation_time'])}."
    )
