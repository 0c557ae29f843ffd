"""The report's tables. They read no name, date, comment or path."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._anatomy.subject import Anatomy
from .._estimates.anatomy import anatomy_columns, describe_gyri, peak_anatomies
from .._estimates.record import Source
from .._io.tables import coordinate_table
from .._result import SmoothedDipoles
from . import markup, words

if TYPE_CHECKING:
    from pandas import DataFrame

_EVENTS = {"onset": "onset", "half_rise": "half-rise", "peak": "peak"}
_FRAMES = {"head": "head", "scanner_ras": "scanner RAS", "mni": "MNI"}
_SENSORS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG electrode"}
_ROWS: dict[str, Callable[[Source], str]] = {
    "Probability that it exists": lambda x: words.chance(x.probability),
    "Explained variance": lambda x: f"{x.explained:.0%}",
    "Onset (90% interval)": words.onset,
    "Visible in the data from": lambda x: words.milliseconds(x.supported_from),
    "Half-rise": lambda x: words.milliseconds(x.half_rise_time),
    "Peak": lambda x: words.milliseconds(x.peak_time),
    "Strength at the peak": lambda x: f"{1e9 * x.peak_amplitude:.0f} nAm",
    "Goodness of fit at the peak": lambda x: f"{x.gof:.0f}%",
    "95% region at the peak": lambda x: f"{1e6 * x.region_volume:.1f} cm³",
    "Probability that it moves": lambda x: words.chance(x.move_probability),
}
SUMMARY = (
    "Source",
    "Where, at its peak",
    "Onset (90% interval)",
    "Peak",
    "95% region",
    "Explained variance",
    "Probability",
)


def summary_rows(result: SmoothedDipoles, anatomy: Anatomy | None) -> list[list[str]]:
    """Return a short row for each source, earliest first."""
    places = coordinate_table(result._record, anatomy).query("event == 'peak'")
    frame = "mni" if "mni_x_mm" in places else "head"
    where = words.places(result, anatomy)
    rows = []
    for k in np.argsort([x.onset for x in result.sources], kind="stable").tolist():
        source, place = result.sources[k], places.iloc[k]
        position = f"{_FRAMES[frame]} ({_point(place, frame)}) mm".replace(" ", "\xa0")
        rows.append(
            [
                str(k),
                f"{where[k]}; {position}",
                words.onset(source),
                words.milliseconds(source.peak_time),
                f"{1e6 * source.region_volume:.1f} cm³",
                f"{source.explained:.0%}",
                words.chance(source.probability),
            ]
        )
    return rows or [["None found", *[""] * (len(SUMMARY) - 1)]]


def source_table(result: SmoothedDipoles, anatomy: Anatomy | None) -> str:
    """Return a column for each source."""
    sources = result.sources
    rows = [["Side", *(words.side(result, k) for k in range(len(sources)))]]
    rows += _anatomy_rows(result, anatomy)
    rows += [[name, *map(write, sources)] for name, write in _ROWS.items()]
    places = coordinate_table(result._record, anatomy)
    for event, when in _EVENTS.items():
        at = [row for _, row in places[places["event"] == event].iterrows()]
        if "label" in places:
            rows.append([f"Nearest structure at {when}", *(x["label"] for x in at)])
        for frame, name in _FRAMES.items():
            if f"{frame}_x_mm" in places and (frame == "head" or event == "peak"):
                cells = [_point(place, frame) for place in at]
                rows.append([f"Position at {when} ({name}, mm)", *cells])
    return markup.table(["", *(f"Source {k}" for k in range(len(sources)))], rows)


def _anatomy_rows(result: SmoothedDipoles, anatomy: Anatomy | None) -> list[list[str]]:
    if not (at_peak := peak_anatomies(result._record, anatomy)):
        return []
    columns = anatomy_columns(result._record, anatomy)
    rows = [
        [f"Lobe at {when}", *columns[f"{x}_anatomy"]] for x, when in _EVENTS.items()
    ]
    if any(gyri := [describe_gyri(table) for table in at_peak]):
        rows.append(["Gyrus or structure at peak", *(x or "not known" for x in gyri)])
    return rows


def classical_table(dipole: mne.Dipole, result: SmoothedDipoles) -> str:
    """Return MNE's single dipole, and the nearest of the sources active then."""
    rows = []
    for k, when in enumerate(("Half-rise", "Peak")):
        sample = int(np.abs(result.times - dipole.times[k]).argmin())
        gaps = [
            (1e3 * np.linalg.norm(x.positions[sample] - dipole.pos[k]), number)
            for number, x in enumerate(result._record.sources)
            if x.active[sample]
        ]
        rows.append(
            [
                when,
                words.milliseconds(dipole.times[k]),
                words.point(1e3 * dipole.pos[k]),
                f"{1e9 * dipole.amplitude[k]:.0f} nAm",
                f"{dipole.gof[k]:.0f}%",
                "{:.0f} mm from source {}".format(*min(gaps))
                if gaps
                else "none active",
            ]
        )
    header = ["", "Time", "Position (head, mm)", "Strength", "Fit", "Nearest source"]
    return markup.table(header, rows)


def accuracy_table(accuracy: "DataFrame") -> str:
    """Return one group's rows of ``SpikeGroups.check_accuracy``."""

    def share(row: Any, name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        return f"{row[name]:.0%} ({100 * low:.0f} to {high:.0%})"

    rows = []
    for _, row in accuracy.iterrows():
        cells = [f"Source {row['source']}", str(row["n_runs"]), share(row, "found")]
        if row["found"]:
            cells += [f"{1e3 * row['error']:.0f} mm", share(row, "coverage")]
            cells.append(words.milliseconds(row["onset_error"]))
        rows.append(cells)
    header = ["", "Simulations", "Found", "Median error", "Inside the 95% region"]
    return markup.table([*header, "Onset error"], rows)


def settings_rows(result: SmoothedDipoles) -> list[tuple[str, str]]:
    """Return what the groups of one analysis share."""
    settings, record = result.settings, result._record
    kinds = Counter(record.info.get_channel_types())
    grid = record.grid
    return [
        ("Channels", ", ".join(words.count(n, _SENSORS[x]) for x, n in kinds.items())),
        ("Rank", str(settings["rank"])),
        ("Sampling rate", f"{record.info['sfreq']:.5g} Hz"),
        ("Window", words.span(*result.times[[0, -1]])),
        ("Head model", words.head(result)),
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
        return "With no baseline, the noise was taken from the covariance alone."
    return (
        f"In the baseline ({words.span(*settings['baseline'])}), the noise had "
        f"{settings['noise_level']:.2g} times the variance that the covariance gives, "
        f"and a correlation time of {words.milliseconds(settings['correlation_time'])}."
    )


def _point(place: Any, frame: str) -> str:
    return words.point(place[f"{frame}_{axis}_mm"] for axis in "xyz")
