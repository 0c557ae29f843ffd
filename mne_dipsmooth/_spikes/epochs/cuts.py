"""The epochs of marked spikes, in memory or, if they are many, in a file.

The command does not use ``mne.Epochs``, which cannot filter unless all is in memory:
even on a mapped file, 15,000 epochs took 0.6 GB, against none here.
"""

import math
import shutil
import weakref
from dataclasses import dataclass
from tempfile import TemporaryFile, gettempdir

import mne
import numpy as np
from pandas import DataFrame

from ..._utils.memory import available_bytes
from .constants import EPOCH


class EpochFile:
    """An array of epochs in a file with no name, which goes with the process."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._shape, self._size = shape[1:], 8 * math.prod(shape[1:])
        size = shape[0] * self._size
        if size > (free := shutil.disk_usage(gettempdir()).free):
            raise ValueError(
                f"{shape[0]:,} marks on {shape[1]} channels need {size / 1e9:.1f} GB "
                f"in the folder for temporary files, which has {free / 1e9:.1f} GB. "
                "Keep fewer marks, or name another folder in the environment variable "
                "TMPDIR."
            )
        self._file = TemporaryFile()
        weakref.finalize(self, self._file.close)

    def __getitem__(self, k: int) -> np.ndarray:
        epoch = np.empty(self._shape)
        self._file.seek(k * self._size)
        self._file.readinto(epoch.data)
        return epoch

    def __setitem__(self, k: int, epoch: np.ndarray) -> None:
        self._file.seek(k * self._size)
        self._file.write(np.ascontiguousarray(epoch, float).data)

    def mapped(self, count: int) -> np.ndarray:
        """Return the first epochs as one array, which outlasts this object."""
        self._file.flush()
        shape = (count, *self._shape)
        return np.asarray(np.memmap(self._file, float, "r+", shape=shape))


def allocate(shape: tuple[int, int, int]) -> np.ndarray | EpochFile:
    """Make room for (n_epochs, n_channels, n_times)."""
    fits = 8 * math.prod(shape) <= min(EPOCH.max_in_memory, available_bytes() / 4)
    return np.empty(shape) if fits else EpochFile(shape)


@dataclass(frozen=True)
class Cuts:
    """What `smooth_spikes` reads of an ``mne.Epochs``, under the same names."""

    data: np.ndarray | EpochFile  # with spare rows, if marks were skipped
    info: mne.Info
    times: np.ndarray
    events: np.ndarray
    event_id: dict[str, int]
    metadata: DataFrame
    selection: np.ndarray
    drop_log: tuple[tuple[str, ...], ...]
    raw_sfreq: float

    def __len__(self) -> int:
        return len(self.events)

    def as_epochs(self) -> mne.EpochsArray:
        """Return MNE's object, on the same data."""
        data, count = self.data, len(self)
        return mne.EpochsArray(
            data.mapped(count) if isinstance(data, EpochFile) else data[:count],
            self.info,
            self.events,
            self.times[0],
            self.event_id,
            proj=False,
            metadata=self.metadata,
            selection=self.selection,
            drop_log=self.drop_log,
            raw_sfreq=self.raw_sfreq,
            verbose="error",
        )


Spikes = mne.BaseEpochs | Cuts
