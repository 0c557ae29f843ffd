"""The report's tables. They read no name, date, comment or path."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mne

from ..._atlas.subject import Anatomy
from ..._io.tables import coordinate_table
from ..._result import SmoothedDipoles
from ..._sources.queries.anatomy import anatomy_columns, describe_gyri, peak_anatomies
from ..._sources.queries.probabilities import sample_at
from ..._sources.record import Source
from ..._viz.brain.foci import Focus
from ..blocks import Table
from . import words
from .findings import Finding

if TYPE_CHECKING:
    from pandas import DataFrame

_EVENTS = {"onset": "onset", "half_rise": "half-rise", "peak": "peak"}
_FRAMES = {"head": "head", "mni": "MNI", "scanner_ras": "scanner RAS"}
_SENSORS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG electrode"}
_ROWS: dict[str, Callable[[Source], str]] = {
    "Probability that it exists": lambda x: (
        words.chance(x.probability) + ", by the data alone" * bool(x.assumed)
    ),
    "Visible in the data from": lambda x: words.milliseconds(x.supported_from),
    "Half-rise": lambda x: words.milliseconds(x.half_rise_time),
    "Peak": lambda x: words.milliseconds(x.peak_time),
    "Strength at the peak": lambda x: f"{1e9 * x.peak_amplitude:.0f} nAm",
}


def source_table(finding: Finding, anatomy: Anatomy | None) -> Table:
    """Return a column for each source, with what the first page does not say."""
    result, record = finding.result, finding.result._record
    sources = result.sources
    rows = [["Side", *(words.side(result, k) for k in range(len(sources)))]]
    rows += _anatomy_rows(result, anatomy)
    rows += [[name, *map(write, sources)] for name, write in _ROWS.items()]
    by_index = sorted(finding.foci, key=lambda x: x.index)
    rows.append(["Moves from onset to peak", *map(_movement, by_index)])
    rows.append(["Fit at its peak", *(words.fit(record, x.peak_time) for x in sources)])
    rows.append(["Dipoles at its peak", *(_count(result, x) for x in sources)])
    places = coordinate_table(record, anatomy)
    moves = any(focus.moves for focus in finding.foci)
    for event, when in _EVENTS.items():
        at = [row for _, row in places[places["event"] == event].iterrows()]
        for frame, name in _FRAMES.items():
            wanted = event == "peak" or (frame == "head" and moves)
            if wanted and f"{frame}_x_mm" in places:
                cells = [_point(place, frame) for place in at]
                if frame == "scanner_ras" and anatomy and anatomy.is_template:
                    continue  # no scanner has seen it
                rows.append([f"Position at {when} ({name}, mm)", *cells])
    rows.append(["Number in the files", *map(str, range(len(sources)))])
    return Table(
        [finding.label, *(f"Source {focus.name}" for focus in finding.foci)],
        [[name, *(cells[x.index] for x in finding.foci)] for name, *cells in rows],
    )


def _movement(focus: Focus) -> str:
    """Give the probability of a move only with a move that the positions show."""
    if not focus.moves:
        return "no clear move"
    chance = words.chance(focus.source.move_probability)
    return f"by {focus.path:.0f} mm (probability {chance})"


def _count(result: SmoothedDipoles, source: Source) -> str:
    counts = result.count_probability[sample_at(result._record, source.peak_time)]
    return f"{counts.argmax()} (probability {words.chance(counts.max())})"


def _anatomy_rows(result: SmoothedDipoles, anatomy: Anatomy | None) -> list[list[str]]:
    if not (at_peak := peak_anatomies(result._record, anatomy)):
        return []
    columns = anatomy_columns(result._record, anatomy)
    rows = [
        [f"Lobe at {_EVENTS[x]}", *columns[f"{x}_anatomy"]]
        for x in ("onset", "half_rise")
    ]
    if any(gyri := [describe_gyri(table) for table in at_peak]):
        rows.append(["Gyrus or structure at peak", *(x or "not known" for x in gyri)])
    return rows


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


def accuracy_table(accuracy: "DataFrame", finding: Finding) -> Table:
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
    grid = record.grid
    return [
        ("Channels", ", ".join(words.count(n, _SENSORS[x]) for x, n in kinds.items())),
        ("Rank", str(settings["rank"])),
        ("Sampling rate", f"{record.info['sfreq']:.5g} Hz"),
        (
            "Source space",
            f"{len(grid.positions)} points, {1e3 * grid.spacing:.0f} mm apart",
        ),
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


def _point(place: Any, frame: str) -> str:
    return words.point(place[f"{frame}_{axis}_mm"] for axis in "xyz")
