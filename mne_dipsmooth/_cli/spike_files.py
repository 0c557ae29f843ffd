"""The files that ``mne-dipsmooth spikes`` writes beside its report."""

from collections.abc import Sequence
from pathlib import Path

from pandas import DataFrame, concat

from .._atlas.subject import Anatomy
from .._io.tables import write_tsv
from .._marks.marks import Mark
from .._sources.queries.table import describe_place
from .._spikes.groups import SpikeGroup, SpikeGroups
from .._spikes.table import spike_table
from .analysis import Analysis
from .output import EXPORTS


def write_spike_files(
    analysis: Analysis,
    groups: SpikeGroups,
    unused: Sequence[Mark],
    accuracy: DataFrame | None,
    folder: Path,
) -> None:
    """Write the tables, and a folder for each group: named by number, not by label."""
    tables = []
    for k, group in enumerate(groups, 1):
        analysis.save(group.result, own := folder / f"group-{k}")
        if group.classical_dipole is not None:
            group.classical_dipole.save(own / EXPORTS / "classical.dip")
        first = {"group": k, "name": group.name, "n_spikes": group.n_spikes}
        tables.append(_with_group(analysis.source_rows(group.result, **first), group))
    write_tsv(folder / "groups.tsv", concat(tables))
    spikes = spike_table(groups, list(unused))
    if analysis.anatomy is not None and "peak_head_x_mm" in spikes:
        _add_mri_places(spikes, groups, analysis.anatomy)
    write_tsv(folder / "spikes.tsv", spikes)
    if accuracy is not None:
        write_tsv(folder / "accuracy.tsv", _in_display_units(accuracy))


def _with_group(table: DataFrame, group: SpikeGroup) -> DataFrame:
    guess = group.result._record.best_guess
    return table.assign(
        candidate=group.is_candidate,
        best_guess=guess and describe_place(guess, 0),
        best_guess_probability=guess and guess.sources[0].summary.probability,
        scatter_mm=1e3 * group.scatter,
        cluster_scatter_mm=1e3 * group.cluster_scatter,
        noise_scatter_mm=1e3 * group.noise_scatter,
    )


def _add_mri_places(table: DataFrame, groups: SpikeGroups, mri: Anatomy) -> None:
    """Add the single spikes' places in the MRI's frames, where these are known."""
    head = table[[f"peak_head_{axis}_mm" for axis in "xyz"]].to_numpy(float)
    surface = 1e3 * groups[0].result._record.grid.to_mri(head / 1e3)
    frames = {"surface_ras": surface, "scanner_ras": mri.to_scanner(surface)}
    for frame, places in (frames | {"mni": mri.to_mni(surface)}).items():
        if places is not None:
            table[[f"peak_{frame}_{axis}_mm" for axis in "xyz"]] = places


def _in_display_units(accuracy: DataFrame) -> DataFrame:
    units = dict.fromkeys(("error", "error_low", "error_high"), ("mm", 1e3))
    units |= {"onset_error": ("ms", 1e3), "region_volume": ("cm3", 1e6)}
    table = accuracy.assign(**{k: x * accuracy[k] for k, (_, x) in units.items()})
    names = {name: f"{name}_{unit}" for name, (unit, _) in units.items()}
    return table.rename(columns={"group": "name", **names})
