"""The review: every discharge's row of ``spikes.tsv``, for ``review.js`` to edit."""

from collections.abc import Sequence

import numpy as np

from ..._io.tables import _cell
from ..._marks.review import OUTLIER_NAME
from ..._spikes.excerpts import MAX_SHOWN, take_turns
from ..._spikes.groups import SpikeGroups
from ..._spikes.table import spike_table
from ..._utils.digest import digest
from ..blocks import Block, Fold, Review, Table, Text
from ..preparation import Preparation
from ..render.signals import Signals
from . import words
from .findings import Finding

_COLUMNS = "time_s time_of_day label spike status group origin score".split()
_MAX_LISTED = 100  # outliers in the table
_NO_TIMES = (
    "These epochs do not say where in the recording they lie, so no table of marks "
    "can be made from them. Cut them with make_spike_epochs, or run the command on "
    "the recording."
)


def review_fold(
    groups: SpikeGroups, findings: Sequence[Finding], preparation: Preparation
) -> Fold:
    """Return the review, and a table of the outliers that can be printed."""
    table = spike_table(groups, list(preparation.unused)).reset_index(drop=True)
    # Free text may name a person. Of several labels, the user has chosen each.
    table["status"] = table["status"].str.partition(":")[0]
    if table["label"].nunique() == 1:
        table["label"] = "spike"
    spikes = table["spike"].fillna(-1).astype(int).tolist()
    reasons = dict(enumerate(groups.spikes.get("reason", ())))
    rows = [[*map(_cell, x)] for x in table[_COLUMNS].itertuples(index=False)]
    kinds = {
        rows[spikes.index(group.indices[0])][_COLUMNS.index("group")]: finding.label
        for finding, group in zip(findings, groups, strict=True)
    }
    signals = Signals(groups, preparation.recording)
    sets = table.groupby(["status", "group"], dropna=False, sort=False).indices.values()
    shown = [k for k in take_turns(sets) if signals.has(spikes[k])][:MAX_SHOWN]
    times = (table["time_s"] + table["shift_ms"].fillna(0) / 1e3).tolist()
    command = f"mne-dipsmooth spikes RECORDING --marks spikes.tsv {preparation.options}"
    layout = signals.layout() | {
        "key": digest(rows, kinds, groups[0].evoked.data),
        "columns": _COLUMNS,
        "rows": rows,
        "reasons": {k: reasons[x] for k, x in enumerate(spikes) if reasons.get(x)},
        "kinds": list(kinds.items()),
        "shown": shown,
        "command": f"{command.strip()} --out reviewed" * bool(np.isfinite(times).all()),
    }
    pieces = (signals.piece(spikes[k], times[k]) for k in shown)
    blocks: list[Block] = [Review(layout, pieces)]
    if not layout["command"]:
        blocks.append(Text("small", _NO_TIMES))
    if len(outliers := table[table["status"] == OUTLIER_NAME]):
        listed = []
        for x in outliers[:_MAX_LISTED].itertuples():
            time = f"{x.time_s:.3f} s" if np.isfinite(x.time_s) else ""
            why = reasons.get(x.spike, "")
            listed.append([f"No. {x.spike:.0f}", time, x.time_of_day, why])
        title = f"{words.count(len(outliers), 'outlier')}, as analysed"
        title += f": the first {_MAX_LISTED}" * (len(listed) < len(outliers))
        header = ["Spike", "Time", "Time of day", "Why"]
        blocks += [Text("heading", title), Table(header, listed)]
    return Fold(words.REVIEW, blocks)
