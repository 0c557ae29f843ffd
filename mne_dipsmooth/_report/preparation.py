"""What a report needs to know of the recording, and its result does not hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from .._inputs.montage import read_montage
from .._marks.marks import Mark
from .._recordings.filters import Filters, design_filters
from .._spikes.groups import SpikeGroups


class Recording(NamedTuple):
    """What the review reads its signals from."""

    raw: mne.io.BaseRaw
    filters: Filters
    gains: np.ndarray | None = None  # of each channel


@dataclass(frozen=True)
class Preparation:
    """What was done to the data before the analysis."""

    filters: str = ""
    settings: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    recording: Recording | None = None
    unused: Sequence[Mark] = ()  # each with why it was set aside
    options: str = ""  # of the command, to run a review with; they name no file

    def with_recording(
        self, raw: mne.io.BaseRaw, groups: SpikeGroups | None
    ) -> "Preparation":
        """Add a recording from Python, refusing one that the spikes are not from."""
        if not isinstance(raw, mne.io.BaseRaw):
            raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
        if (
            groups is None
            or not np.isclose(groups.duration, raw.duration)
            or set((used := groups[0].result._record.info).ch_names)
            - set(read_montage(raw.info, used).info.ch_names)
        ):
            raise ValueError(
                "raw must be the recording that make_spike_epochs() cut these spikes "
                "from, with the same length and channels. Or leave it out."
            )
        filters = design_filters(raw.info["sfreq"], 1.0, None, 0.0)
        return replace(self, recording=Recording(raw, filters))
