"""The rows of ``spikes.tsv``, which a reviewer edits and hands back as marks."""

from typing import Any

from pandas import DataFrame

from .._marks.marks import Mark
from .groups import SpikeGroups


def spike_table(groups: SpikeGroups, unused: list[Mark]) -> DataFrame:
    """Say what became of every mark."""
    rows: list[dict[str, Any]] = [
        {"time_s": x.time, "label": x.label, "spike": k, "status": "outlier"}
        for k, x in enumerate(groups.spikes.itertuples())
    ]
    for number, group in enumerate(groups, 1):
        # A name that the reviewer gave stays, for the next review.
        is_numbered = group.name in (f"Group {number}", f"Candidate {number}")
        is_named = groups.settings["groups"] == "review" and not is_numbered
        name = group.name if is_named else number
        for k in group.indices:
            rows[k].update(status="used", group=name, shift_ms=1e3 * groups.shifts[k])
        for single in group.single_spikes:
            row = rows[single.index]
            row["n_sources"] = len(single.sources)
            if (source := single.at_mark) is not None:
                row["best_guess"] = single.best_guess is not None
                row["probability"] = source.probability
                names = [f"peak_head_{axis}_mm" for axis in "xyz"]
                row.update(zip(names, 1e3 * source.peak_position, strict=True))
                row["region_volume_cm3"] = 1e6 * source.region_volume
                row["gof_percent"] = source.gof
                row["artefact"], row["outside"] = source.artefact, source.outside
    for k, reason in groups.failures.items():
        rows[k]["status"] = f"failed: {reason}"
    rows += [
        {"time_s": x.time, "label": x.label, "status": x.set_aside} for x in unused
    ]
    table = DataFrame(rows)
    for name in ("origin", "score", "time_of_day", "reason"):
        table[name] = [*groups.spikes[name], *(getattr(x, name, "") for x in unused)]
    return table.sort_values("time_s", kind="stable")
