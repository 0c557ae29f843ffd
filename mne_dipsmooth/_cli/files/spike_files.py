"""The files that ``mne-dipsmooth spikes`` writes beside its report."""

from pathlib import Path
from typing import Any

from pandas import DataFrame, concat

from ..._io.tables import source_table, write_tsv
from ..._marks.marks import Mark
from ..._sources.queries.table import describe_place
from ..._spikes.groups import SpikeGroup, SpikeGroups
from ..._spikes.table import spike_table
from ..output import EXPORTS, RESULT
from .handing_on import Handover


def write_spike_files(
    folder: Path,
    groups: SpikeGroups,
    unused: list[Mark],
    accuracy: DataFrame | None,
    anatomy: dict[str, Any],
    handover: Handover,
) -> None:
    """Write the tables, and a folder for each group: named by number, not by label."""
    for k, group in enumerate(groups):
        own = folder / f"group-{k + 1}"
        own.mkdir()
        group.result.save(own / RESULT)
        group.result.export(own / EXPORTS, **anatomy)
        handover.write(own / EXPORTS, group.result)
        if group.classical_dipole is not None:
            group.classical_dipole.save(own / EXPORTS / "classical.dip")
    tables = [_group_table(k, group, anatomy) for k, group in enumerate(groups)]
    write_tsv(folder / "groups.tsv", concat(tables))
    spikes = _with_mri_places(spike_table(groups, unused), groups, anatomy)
    write_tsv(folder / "spikes.tsv", spikes)
    if accuracy is not None:
        write_tsv(folder / "accuracy.tsv", _in_display_units(accuracy))


def _group_table(k: int, group: SpikeGroup, anatomy: dict[str, Any]) -> DataFrame:
    """Return a row for each source, or one empty row for a group with none."""
    record = group.result._record
    table = source_table(record, record.find_anatomy(**anatomy))
    table = table.astype(object).reindex(range(max(len(table), 1)))
    first = {"group": k + 1, "name": group.name, "n_spikes": group.n_spikes}
    table = DataFrame(first, table.index).join(table)
    guess = record.best_guess
    return table.assign(
        candidate=group.is_candidate,
        best_guess=guess and describe_place(guess, 0),
        best_guess_probability=guess and guess.sources[0].summary.probability,
        scatter_mm=1e3 * group.scatter,
        cluster_scatter_mm=1e3 * group.cluster_scatter,
        noise_scatter_mm=1e3 * group.noise_scatter,
    )


def _with_mri_places(
    table: DataFrame, groups: SpikeGroups, anatomy: dict[str, Any]
) -> DataFrame:
    """Add the single spikes' places in the MRI's frames, where these are known."""
    record = groups[0].result._record
    mri = record.find_anatomy(**anatomy)
    if mri is None or "peak_head_x_mm" not in table:
        return table
    head = table[[f"peak_head_{axis}_mm" for axis in "xyz"]].to_numpy(float)
    surface = 1e3 * record.grid.to_mri(head / 1e3)
    frames = {"surface_ras": surface, "scanner_ras": mri.to_scanner(surface)}
    for frame, places in (frames | {"mni": mri.to_mni(surface)}).items():
        if places is not None:
            table[[f"peak_{frame}_{axis}_mm" for axis in "xyz"]] = places
    return table


def _in_display_units(accuracy: DataFrame) -> DataFrame:
    units = dict.fromkeys(("error", "error_low", "error_high"), ("mm", 1e3))
    units |= {"onset_error": ("ms", 1e3), "region_volume": ("cm3", 1e6)}
    table = accuracy.assign(**{k: x * accuracy[k] for k, (_, x) in units.items()})
    names = {name: f"{name}_{unit}" for name, (unit, _) in units.items()}
    return table.rename(columns={"group": "name", **names})
